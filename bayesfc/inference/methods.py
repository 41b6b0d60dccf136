"""The three ways to fit one likelihood."""

from bayesfc.inference.estimate import Estimate
from bayesfc.inference.laplace import fit_laplace
from bayesfc.inference.mcmc import fit_nuts
from bayesfc.inference.mle import fit_mle
from bayesfc.inference.objective import Objective
from bayesfc.inference.problem import Problem, Settings


def estimate(problem: Problem, settings: Settings, kind: type[Objective] = Objective) -> Estimate:
    """Fit by `settings.method`. NUTS needs exact gradients, whatever the `kind`."""
    if settings.method in (None, "nuts"):
        return fit_nuts(problem, settings)
    return (fit_mle if settings.method == "mle" else fit_laplace)(problem, settings, kind)

"""The three ways to fit one likelihood."""

from bayesfc.inference.estimate import Estimate
from bayesfc.inference.laplace import fit_laplace
from bayesfc.inference.mcmc import fit_nuts
from bayesfc.inference.mle import fit_mle
from bayesfc.inference.problem import Problem, Settings

ESTIMATORS = {"nuts": fit_nuts, "laplace": fit_laplace, "mle": fit_mle}


def estimate(problem: Problem, settings: Settings) -> Estimate:
    """Fit by `settings.method`."""
    return ESTIMATORS[settings.method or "nuts"](problem, settings)

"""The Laplace approximation, checked and corrected by importance sampling."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesfc.inference.estimate import Estimate
from bayesfc.inference.mle import NO_OPTIMUM
from bayesfc.inference.objective import Objective
from bayesfc.inference.optimise import find_mode, inverse_root
from bayesfc.inference.posterior import summarise_draws
from bayesfc.inference.problem import Problem, Settings
from bayesfc.parallel import thread_map
from bayesfc.progress import progress_bar

DRAWS, ROUNDS = 500, 3
# The proposal is a t, whose tails cover those of a skewed posterior.
PROPOSAL_NU = 8.0
# Above this Pareto shape, importance estimates do not settle (Vehtari et al.).
MAX_PARETO_K = 0.7
MIN_EFFECTIVE_DRAWS = 100


class Weighted(NamedTuple):
    vectors: np.ndarray
    daily: np.ndarray
    weights: np.ndarray  # sum to 1

    @property
    def effective(self) -> float:
        return float(1 / np.sum(self.weights**2))


def fit_laplace(problem: Problem, settings: Settings) -> Estimate:
    """Draw around the mode, weigh by the exact posterior, and resample.

    Where the weights are uneven, the proposal moves to their mean and covariance and tries again.
    """
    objective, rng = Objective(problem, with_prior=True), np.random.default_rng(settings.seed)
    with progress_bar("Finding the posterior mode", show=settings.progress):
        mode = find_mode(objective)
    centre, root = mode.vector, inverse_root(mode.curvature.information)
    count, tries = settings.draws or DRAWS, []
    for _ in range(ROUNDS):
        with progress_bar("Weighing draws", count, show=settings.progress) as advance:
            tries.append(_weigh(objective, centre, root, count, rng, advance))
        last = tries[-1]
        if last.effective >= count * MIN_EFFECTIVE_DRAWS / DRAWS and _settled(last):
            break
        centre, root = _move_proposal(last, centre, root)
    best = max(tries, key=lambda sample: (_settled(sample), sample.effective))

    problems = [] if mode.converged or _trusted(best) else [NO_OPTIMUM]
    shape = pareto_shape(best.weights)
    if not _trusted(best):
        problems.append(
            f"The Laplace approximation fails its importance check: {best.effective:.0f} "
            f"effective draws (at least {MIN_EFFECTIVE_DRAWS} needed), Pareto k {shape:.2f} (at "
            f"most {MAX_PARETO_K}). Ask for more draws, or use method 'nuts'."
        )
    grid = (rng.random() + np.arange(count)) / count
    kept = rng.permutation(np.minimum(np.searchsorted(best.weights.cumsum(), grid), count - 1))
    return summarise_draws(
        "laplace",
        objective,
        best.vectors[None, kept],
        best.daily[None, kept],
        {"importance_weight": best.weights[None, kept]},
        {"pareto_k": shape, "importance_ess": best.effective},
        tuple(problems),
    )


def _settled(sample: Weighted) -> bool:
    # The shape is noisy, and says nothing where no weight stands out.
    nearly_even = sample.effective > len(sample.weights) / 2
    return nearly_even or pareto_shape(sample.weights) <= MAX_PARETO_K


def _trusted(sample: Weighted) -> bool:
    return sample.effective >= MIN_EFFECTIVE_DRAWS and _settled(sample)


def _weigh(
    objective: Objective,
    centre: np.ndarray,
    root: np.ndarray,
    count: int,
    rng: np.random.Generator,
    advance: Callable[..., None],
) -> Weighted:
    size = len(centre)
    mixing = rng.chisquare(PROPOSAL_NU, (count, 1)) / PROPOSAL_NU
    steps = rng.standard_normal((count, size)) / np.sqrt(mixing)
    log_proposal = -(PROPOSAL_NU + size) / 2 * np.log1p((steps**2).sum(axis=1) / PROPOSAL_NU)
    vectors = centre + steps @ root.T
    objective.value(centre)  # compiles, before the threads start
    values, daily = [], []
    for value, terms in thread_map(objective.value, vectors):
        values.append(value if np.isfinite(value) else -np.inf)
        daily.append(terms.astype(np.float32))
        advance()
    log_weights = np.array(values) - log_proposal
    weights = np.exp(log_weights - log_weights.max())
    return Weighted(vectors, np.array(daily), weights / weights.sum())


def _move_proposal(
    sample: Weighted, centre: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Towards the weighted moments, as far as the effective number of draws supports."""
    trust = sample.effective / (sample.effective + 2 * len(centre))
    mean = sample.weights @ sample.vectors
    centred = sample.vectors - mean
    covariance = trust * (centred.T * sample.weights) @ centred + (1 - trust) * root @ root.T
    return centre + trust * (mean - centre), np.linalg.cholesky(covariance)


def pareto_shape(weights: np.ndarray) -> float:
    """The shape k of a generalised Pareto law fitted to the largest weights."""
    from scipy.stats import genpareto

    size = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    largest = np.sort(weights)[-size - 1 :]
    excess = largest[1:] - largest[0]
    if size < 5 or not excess.min() > 0:
        return float("inf")
    return float(genpareto.fit(excess / excess.mean(), 0.1, floc=0)[0])

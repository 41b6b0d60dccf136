"""The method of moments, simulated or exact: estimate, covariance, J test and Wald tests.

The theory is that of Oh and Patton (2012, section 3.2). The covariance of the sample moments is
held as its bootstrap draws, so that thousands of moments need no matrix of their pairs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import least_squares
from scipy.special import chdtrc

from bayesfc.errors import InputError

WEIGHTINGS = ("identity", "efficient")
J_SIMULATIONS = 10_000
J_LEVEL = 0.95
MAX_EVALUATIONS = 200
# A direction that moves the moments by less than this share of the strongest is not identified.
# It is ten times the error of a numerical Jacobian.
SINGULAR = 3e-3


@dataclass(frozen=True)
class MomentProblem:
    """A model's moments as a smooth function of a vector in a box, and the data's.

    jacobian: [moments, parameters].
    resampled: [resamples, moments], the sample moments of bootstrap resamples.
    """

    moments: Callable[[np.ndarray], np.ndarray]
    jacobian: Callable[[np.ndarray], np.ndarray]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    observed: np.ndarray
    resampled: np.ndarray
    observations: int


class JTest(NamedTuple):
    """The test of over-identifying restrictions. `critical_value` is at 95%."""

    statistic: float
    degrees_of_freedom: int
    critical_value: float
    p_value: float


class WaldTest(NamedTuple):
    """A chi-squared test of restrictions on the parameters."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


class MomentFit(NamedTuple):
    """`identified` is False for parameters that can move without moving the moments."""

    point: np.ndarray
    covariance: np.ndarray
    fitted: np.ndarray
    objective: float
    j_test: JTest | None
    identified: np.ndarray
    converged: bool


def match_moments(problem: MomentProblem, weighting: str, seed: int) -> MomentFit:
    """Minimise g'Wg, where g is the model's moments less the data's."""
    count, size = len(problem.observed), len(problem.start)
    if count < size:
        raise InputError(
            f"There are {size} parameters but only {count} moments. "
            "Match more quantiles, or choose a model with fewer parameters."
        )
    draws = problem.resampled - problem.resampled.mean(axis=0)
    noise = draws.T / np.sqrt(len(draws) - 1)  # noise @ noise.T is the moments' covariance
    whiten = _whitener(noise, problem.observations) if weighting == "efficient" else np.asarray
    result = least_squares(
        lambda point: whiten(problem.moments(point) - problem.observed),
        np.clip(problem.start, problem.lower, problem.upper),
        lambda point: whiten(problem.jacobian(point)),
        bounds=(problem.lower, problem.upper),
        ftol=1e-7,
        xtol=1e-6,
        max_nfev=MAX_EVALUATIONS,
    )
    # Columns of unit length, so that identification does not depend on the parameters' units.
    lengths = np.maximum(np.linalg.norm(result.jac, axis=0), 1e-12)
    left, singular, right = np.linalg.svd(result.jac / lengths, full_matrices=False)
    strong = singular > SINGULAR * singular[0]
    left, noise = left[:, strong], whiten(noise)
    absorbed = left.T @ noise
    errors = (right[strong].T / singular[strong]) @ absorbed / lengths[:, None]
    objective, spare = 2 * float(result.cost), count - int(strong.sum())
    left_over = np.sqrt(problem.observations) * (noise - left @ absorbed)
    statistic = problem.observations * objective
    return MomentFit(
        point=result.x,
        covariance=errors @ errors.T,
        fitted=problem.moments(result.x),
        objective=objective,
        j_test=_j_test(statistic, left_over, spare, seed) if spare else None,
        identified=np.linalg.norm(right[~strong], axis=0) < 0.01,
        converged=bool(result.success),
    )


def _whitener(noise: np.ndarray, observations: int) -> Callable[[np.ndarray], np.ndarray]:
    """Multiplication by a square root of the efficient weights."""
    count, resamples = noise.shape
    remedy = 'Match fewer moments, or use weighting="identity".'
    if 2 * count > min(resamples, observations):
        raise InputError(
            f"Efficient weights for {count:,} moments need at least {2 * count:,} days and "
            f"bootstraps; there are {observations:,} and {resamples:,}. {remedy}"
        )
    try:
        root = np.linalg.cholesky(observations * noise @ noise.T)
    except np.linalg.LinAlgError:
        raise InputError(f"Some moments do not vary, so have no weight. {remedy}") from None
    return lambda gaps: solve_triangular(root, gaps, lower=True)


def _j_test(statistic: float, left_over: np.ndarray, spare: int, seed: int) -> JTest:
    """Under the model, J is a sum of squared normals weighted by the residuals' eigenvalues."""
    narrow = left_over if len(left_over) <= left_over.shape[1] else left_over.T
    weights = np.linalg.eigvalsh(narrow @ narrow.T)[-spare:]
    random = np.random.default_rng(seed)
    simulated = np.zeros(J_SIMULATIONS)
    for weight in weights:
        simulated += weight * random.standard_normal(J_SIMULATIONS) ** 2
    p_value = (1 + np.count_nonzero(simulated >= statistic)) / (1 + J_SIMULATIONS)
    return JTest(statistic, spare, float(np.quantile(simulated, J_LEVEL)), float(p_value))


def wald_test(gaps: np.ndarray, restrictions: np.ndarray, covariance: np.ndarray) -> WaldTest:
    """Test that `gaps` are zero, given their derivatives [gaps, parameters]."""
    spread = restrictions @ covariance @ restrictions.T
    if np.linalg.matrix_rank(spread, hermitian=True) < len(gaps):
        raise InputError(
            "These restrictions cannot be tested together: one repeats the others, or there are "
            "more of them than days or bootstraps. Test fewer."
        )
    statistic = float(gaps @ np.linalg.solve(spread, gaps))
    return WaldTest(statistic, len(gaps), float(chdtrc(len(gaps), statistic)))

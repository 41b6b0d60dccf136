"""The mode of a likelihood or a posterior."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesfc.inference.bhhh import maximise
from bayesfc.inference.objective import Curvature, Objective, Point

# The search has converged when the predicted gain of a Newton step is below this.
TOLERANCE = 0.01
# The same for a costly likelihood whose mode only centres a proposal, or needs no standard error.
# It is then within a fraction of a standard deviation in each parameter.
ROUGH_TOLERANCE = 0.3
ROUNDS, ITERATIONS = 6, 150
# BHHH stays this near its start in every coordinate; L-BFGS goes on from there if need be.
BHHH_REACH = 10.0
# Added to every curvature, so that a flat direction has a standard deviation of 3, not infinity.
RIDGE = 1 / 9
# A second search is heading for a known mode once that mode's quadratic approximation predicts
# its value, and the gain of its Newton step, to within this many log points.
SAME_MODE = 1.0

# Is shown each point that is the best so far.
Watch = Callable[[np.ndarray, Point], None]


class Mode(NamedTuple):
    params: dict[str, np.ndarray]
    loglik: float
    converged: bool
    vector: np.ndarray
    curvature: Curvature


class _SameModeError(Exception):
    """Ends a search that is heading for a mode that is already known."""


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """A with A A' the inverse of a curvature, its eigenvalues made positive."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.abs(values) + RIDGE)


def find_mode(objective: Objective) -> Mode:
    """The mode that is reached from the objective's start."""
    point = objective.first()
    if not len(objective.start):
        empty = Curvature(np.zeros((0, 0)), np.zeros((0, 0)))
        return Mode({}, float(point.daily.sum()), True, objective.start, empty)
    return _search(objective, objective.start, point, lambda vector, point: None)


def find_best_maximum(objective: Objective) -> Mode:
    """The higher of the likelihood's maxima from a warm start and from the default start.

    An earlier estimate can lie at a local maximum that is no longer the highest.
    """
    warm, default = find_mode(objective), objective.problem.default_start
    if default is None or np.array_equal(start := objective.start_at(default), objective.start):
        return warm
    information, scale = warm.curvature.information, inverse_root(warm.curvature.information)

    def stop_if_same(vector: np.ndarray, point: Point) -> None:
        slope = information @ (warm.vector - vector)
        fall = warm.loglik - point.value
        errors = (
            abs(fall - slope @ (warm.vector - vector) / 2),
            np.sum(((point.gradient - slope) @ scale) ** 2) / 2,
        )
        if warm.converged and fall > -TOLERANCE and max(errors) < SAME_MODE:
            raise _SameModeError

    if not (point := objective(start)).finite:
        return warm
    try:
        stop_if_same(start, point)
        cold = _search(objective, start, point, stop_if_same)
    except _SameModeError:
        return warm
    margin = -TOLERANCE if cold.converged and not warm.converged else TOLERANCE
    return cold if cold.loglik > warm.loglik + margin else warm


def _search(objective: Objective, vector: np.ndarray, point: Point, watch: Watch) -> Mode:
    """L-BFGS in coordinates whitened by the curvature, whitened anew until nothing is gained.

    Where the scores' variance comes with each gradient, BHHH steps go first: they need fewer.
    """
    if point.score_variance is not None:
        vector, point, reached = _bhhh(objective, vector, point, watch)
        outer = objective.score_variance(vector, point)
        rough = objective.rough and reached
        curvature = Curvature(outer, outer) if rough else objective.curvature(vector, point)
        if rough or _at_top(objective, point, curvature):
            loglik = float(point.daily.sum())
            return Mode(objective.constrain(vector), loglik, True, vector, curvature)
    # Far from the mode the Hessian may be indefinite; the scores' variance never is.
    scale = inverse_root(objective.score_variance(vector, point))
    converged = False
    for _ in range(ROUNDS):
        before = point.value
        vector, point = _climb(objective, vector, point, scale, watch)
        curvature = objective.curvature(vector, point)
        scale = inverse_root(curvature.information)
        converged = _at_top(objective, point, curvature)
        if converged or point.value - before < TOLERANCE / 100:
            break
    return Mode(objective.constrain(vector), float(point.daily.sum()), converged, vector, curvature)


def _tolerance(objective: Objective) -> float:
    costly = objective.problem.on_host is not None
    return ROUGH_TOLERANCE if costly and (objective.rough or objective.with_prior) else TOLERANCE


def _at_top(objective: Objective, point: Point, curvature: Curvature) -> bool:
    gain = np.sum((point.gradient @ inverse_root(curvature.information)) ** 2) / 2
    return bool(gain < _tolerance(objective))


def _bhhh(
    objective: Objective, origin: np.ndarray, first: Point, watch: Watch
) -> tuple[np.ndarray, Point, bool]:
    best = (origin, first)
    # A prior's curvature is about 1 in the unconstrained coordinates.
    floor = (1.0 if objective.with_prior else RIDGE) * np.eye(len(origin))

    def evaluate(_: np.ndarray, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        nonlocal best
        vector = vectors[0].copy()
        point = first if np.array_equal(vector, origin) else objective(vector)
        if point.finite and point.value > best[1].value:
            best = (vector, point)
            watch(vector, point)
        outer = objective.score_variance(vector, point) + floor
        return np.array([point.value]), point.gradient[None].copy(), outer[None]

    box = (origin[None] - BHHH_REACH, origin[None] + BHHH_REACH)
    (reached,) = maximise(evaluate, origin[None], *box, _tolerance(objective) / 2).converged
    return *best, bool(reached) and np.abs(best[0] - origin).max() < 0.99 * BHHH_REACH


def _climb(
    objective: Objective, origin: np.ndarray, first: Point, scale: np.ndarray, watch: Watch
) -> tuple[np.ndarray, Point]:
    best = (origin, first)

    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal best
        vector = origin + scale @ step
        point = objective(vector) if step.any() else first
        slope = point.gradient @ scale
        # Past the edge of stability a recursion is chaotic and its gradient means nothing.
        if not (np.isfinite(point.value) and np.abs(slope).max() < 1e6):
            return 1.0 + float(step @ step), 2 * step
        if point.value > best[1].value:
            best = (vector, point)
            watch(vector, point)
        return first.value - point.value, -slope

    options = {"maxiter": ITERATIONS, "maxcor": 40, "gtol": 0.01, "ftol": 1e-10}
    minimize(loss, np.zeros(len(origin)), jac=True, method="L-BFGS-B", options=options)
    return best

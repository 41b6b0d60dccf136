"""The mode of a likelihood or a posterior."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesfc.inference.objective import Curvature, Objective, Point

# The search has converged when a Newton step promises less log-likelihood than this.
TOLERANCE = 0.01
ROUNDS, ITERATIONS = 6, 150
# Added to every curvature, so that a flat direction has a standard deviation of 3, not infinity.
RIDGE = 1 / 9


class Mode(NamedTuple):
    params: dict[str, np.ndarray]
    loglik: float
    converged: bool
    vector: np.ndarray
    curvature: Curvature


def inverse_root(matrix: np.ndarray) -> np.ndarray:
    """A with A A' the inverse of a curvature, its eigenvalues made positive."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors / np.sqrt(np.abs(values) + RIDGE)


def find_mode(objective: Objective) -> Mode:
    """L-BFGS in coordinates whitened by the curvature, whitened anew until nothing is gained."""
    vector, point = objective.start, objective.first()
    if not len(vector):
        empty = Curvature(np.zeros((0, 0)), np.zeros((0, 0)))
        return Mode({}, float(point.daily.sum()), True, vector, empty)
    # Far from the mode the Hessian may be indefinite; the scores' variance never is.
    scale = inverse_root(objective.score_variance(vector, point))
    converged = False
    for _ in range(ROUNDS):
        before = point.value
        vector, point = _climb(objective, vector, point, scale)
        curvature = objective.curvature(vector, point)
        scale = inverse_root(curvature.information)
        converged = bool(np.sum((point.gradient @ scale) ** 2) / 2 < TOLERANCE)
        if converged or point.value - before < TOLERANCE / 100:
            break
    return Mode(objective.constrain(vector), float(point.daily.sum()), converged, vector, curvature)


def _climb(
    objective: Objective, origin: np.ndarray, first: Point, scale: np.ndarray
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
        return first.value - point.value, -slope

    options = {"maxiter": ITERATIONS, "maxcor": 40, "gtol": 0.01, "ftol": 1e-10}
    minimize(loss, np.zeros(len(origin)), jac=True, method="L-BFGS-B", options=options)
    return best

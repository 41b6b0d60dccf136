"""An objective differentiated by differences, for a costly likelihood of few parameters."""

import numpy as np

from bayesfc.inference.objective import DIFFERENCE_STEP, Curvature, Objective, Point
from bayesfc.parallel import thread_map

# Second differences need a longer step to stand out from rounding.
CURVATURE_STEP = 1e-3


class DifferencedObjective(Objective):
    """Compiles no gradient, stores nothing for a backward pass, and keeps every core busy."""

    def __call__(self, vector: np.ndarray) -> Point:
        value, daily = self.value(vector)
        nearby = thread_map(self.value, vector + DIFFERENCE_STEP * np.eye(len(vector)))
        return Point(value, np.array([v - value for v, _ in nearby]) / DIFFERENCE_STEP, daily)

    def score_variance(self, vector: np.ndarray, at: Point) -> np.ndarray:
        nearby = thread_map(self.value, vector + DIFFERENCE_STEP * np.eye(len(vector)))
        scores = np.nan_to_num([daily - at.daily for _, daily in nearby]) / DIFFERENCE_STEP
        return scores @ scores.T

    def curvature(self, vector: np.ndarray, at: Point) -> Curvature:
        size = len(vector)
        steps, (i, j) = CURVATURE_STEP * np.eye(size), np.triu_indices(size)
        nearby = list(thread_map(self.value, vector + np.vstack([steps, steps[i] + steps[j]])))
        gains = np.array([value - at.value for value, _ in nearby])
        hessian = np.empty((size, size))
        hessian[i, j] = hessian[j, i] = (gains[size:] - gains[i] - gains[j]) / CURVATURE_STEP**2
        scores = np.array([daily - at.daily for _, daily in nearby[:size]]) / CURVATURE_STEP
        hessian, scores = np.nan_to_num(hessian), np.nan_to_num(scores)
        return Curvature(-hessian, scores @ scores.T)

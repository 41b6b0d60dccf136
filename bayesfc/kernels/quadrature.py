"""Many quantiles of many distributions, on the host, from their unnormalised densities.

The line is cut into panels of a few e-folds each, on which the density is a polynomial. Masses are
summed from both ends, so that each tail keeps its relative accuracy.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.special import ndtr

Function = Callable[[np.ndarray], np.ndarray]

# Rough normal scores of the edges. The mass left out is about 1e-10 of that beyond a score of 6.
_EDGE_SCORES = np.linspace(-9.5, 9.5, 39)
_POINTS, _WEIGHTS = legendre.leggauss(11)
# Values at the points, times this, give their interpolant's power series on [−1, 1].
_SERIES = np.linalg.inv(polynomial.polyvander(_POINTS, len(_POINTS) - 1))
_NEWTON_STEPS = 3


def quantiles(
    log_kernel: Function, rough_score: Function, grid: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The points [B, K] with these K normal scores, and the log density there.

    Both functions map points [B, M] to values [B, M], a row for each distribution. `rough_score`
    increases and is within about 1 of the normal score. `grid` [B, M] increases and spans the mass.
    """
    rows = np.arange(len(grid))[:, None]
    edges = np.array(
        [np.interp(_EDGE_SCORES, *pair) for pair in zip(rough_score(grid), grid, strict=True)]
    )
    half = np.diff(edges)[..., None] / 2
    points = edges[:, :-1, None] + half * (1 + _POINTS)
    heights = np.exp(log_kernel(points.reshape(len(grid), -1))).reshape(points.shape) * half
    masses = heights @ _WEIGHTS
    total = masses.sum(axis=1, keepdims=True)
    below = np.c_[0 * total, masses[:, :-1].cumsum(axis=1)]
    above = masses[:, ::-1].cumsum(axis=1)[:, ::-1]

    # The mass from each panel's left edge to each quantile, counted from the nearer end.
    lower = scores < 0
    tail = (total * ndtr(-np.abs(scores)))[..., None]
    ahead = np.where(lower[:, None], tail - below[:, None], above[:, None] - tail)
    panel = np.sum(ahead[..., 1:] > 0, axis=-1)
    wanted = ahead[rows, np.arange(len(scores)), panel]

    root = _solve(heights[rows, panel], wanted)
    found = edges[rows, panel] + half[rows, panel, 0] * (1 + root)
    return found, log_kernel(found) - np.log(total)


def _solve(heights: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where on [−1, 1] the integral reaches `wanted`; from where an exponential's would."""
    rate = np.log(heights[..., -1] / heights[..., 0]) / _POINTS[-1]
    rate[np.abs(rate) < 1e-9] = 1e-9
    root = 2 * np.log1p(wanted / (heights @ _WEIGHTS) * np.expm1(rate)) / rate - 1
    density = np.tensordot(_SERIES, heights, (1, -1))
    integral = polynomial.polyint(density, lbnd=-1)
    for _ in range(_NEWTON_STEPS):
        excess = polynomial.polyval(root, integral, tensor=False) - wanted
        root -= excess / polynomial.polyval(root, density, tensor=False)
    return root

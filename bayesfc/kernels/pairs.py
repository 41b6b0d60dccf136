"""Rank correlation and tail dependence of two assets in x = γW + √W z, from their correlation.

Given W the pair is normal, so each measure is a quadrature over W. It is taken on a grid of
correlations and interpolated. The work is small and is done in NumPy, so nothing compiles.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.optimize import brentq
from scipy.special import gammainccinv, gammaincinv, ndtr, owens_t, stdtr

# Correlation is the sine of these angles; every measure is smooth in the angle up to ±1.
_ANGLES = np.linspace(-np.pi / 2, np.pi / 2, 513)
_TAIL_SCORES = np.linspace(-8, 8, 161)
_RANK_SCORES, _RANK_WEIGHTS = np.polynomial.hermite_e.hermegauss(16)
_RANK_DEGREE = 15


def mixture_measure(
    correlation: np.ndarray, nu: Any, skew: Any, measure: str, quantile: float
) -> np.ndarray:
    """Spearman's "rank", "lower" or "upper" dependence, for correlations of any shape.

    "lower" is P(V < q | U < q) at q = `quantile`, or its limit if that is 0; "upper" is its mirror
    image. `nu` and `skew` are scalars, None for the Gaussian and for symmetry. NaN stays NaN.
    """
    nu, skew = None if nu is None else float(nu), 0.0 if nu is None or skew is None else float(skew)
    if measure == "rank":
        values = _rank(nu, skew)
    else:
        skew = skew if measure == "lower" else -skew
        values = _lower(nu, skew, quantile) if quantile else _lower_limit(nu, skew)
    return np.interp(np.arcsin(np.clip(correlation, -1, 1)), _ANGLES, values)


def mixing_at(nu: float | None, scores: np.ndarray) -> np.ndarray:
    """W at its normal scores."""
    if nu is None:
        return np.ones_like(scores)
    tail = ndtr(-np.abs(scores))
    return nu / 2 / np.where(scores > 0, gammaincinv(nu / 2, tail), gammainccinv(nu / 2, tail))


def _rank(nu: float | None, skew: float) -> np.ndarray:
    """12 P(X < X', Y < Y'') − 3, where the pair and the two lone copies each have their own W."""
    mixing, weights = mixing_at(nu, _RANK_SCORES), _RANK_WEIGHTS / _RANK_WEIGHTS.sum()
    total = np.add.outer(mixing, mixing)  # [the pair's W, a copy's W]
    limit = skew * (mixing - mixing[:, None]) / np.sqrt(total)
    share = np.sqrt(mixing[:, None] / total)
    first, second = limit[:, :, None], limit[:, None, :]
    damping = share[:, :, None] * share[:, None, :]
    mass = np.einsum("i,j,k->ijk", weights, weights, weights) * damping / (2 * np.pi)

    def slope(angles: np.ndarray) -> np.ndarray:
        """A bivariate normal probability grows with the correlation at the rate of its density."""
        r = np.sin(angles)[:, None, None, None] * damping
        form = (first**2 - 2 * r * first * second + second**2) / (1 - r**2)
        return np.cos(angles) * np.sum(mass * np.exp(-form / 2) / np.sqrt(1 - r**2), axis=(1, 2, 3))

    growth = Chebyshev.interpolate(slope, _RANK_DEGREE, domain=_ANGLES[[0, -1]]).integ(lbnd=0)
    uncorrelated = weights @ (ndtr(limit) @ weights) ** 2
    return np.clip(12 * (uncorrelated + growth(_ANGLES)) - 3, -1, 1)


def tail_limits(nu: float | None, skew: float, quantile: float) -> tuple[np.ndarray, np.ndarray]:
    """The z below which x is below its quantile, at nodes of W, and the nodes' weights."""
    scores = np.zeros(1) if nu is None else _TAIL_SCORES
    mixing, weights = mixing_at(nu, scores), np.exp(-(scores**2) / 2)
    weights /= weights.sum()

    def limits(y: float) -> np.ndarray:
        return (np.sinh(y) - skew * mixing) / np.sqrt(mixing)

    return limits(brentq(lambda y: weights @ ndtr(limits(y)) - quantile, -40, 40)), weights


def _lower(nu: float | None, skew: float, quantile: float) -> np.ndarray:
    limit, weights = tail_limits(nu, skew, quantile)
    apart = 2 * owens_t(limit, np.tan(np.pi / 4 - _ANGLES / 2)[:, None]) @ weights
    return np.clip(1 - apart / quantile, 0, 1)


def _lower_limit(nu: float | None, skew: float) -> np.ndarray:
    """With skew, W alone drives one tail, for both assets; in the other they are independent."""
    if nu is None or skew:
        return np.full(len(_ANGLES), float(skew < 0))
    return 2 * stdtr(nu + 1, -np.sqrt(nu + 1) * np.tan(np.pi / 4 - _ANGLES / 2))

"""Rank correlation and tail dependence of pairs, where each group has its own mixing variable.

Within a group the pair shares ζ, as in any normal mixture. Between groups the two are independent,
so Mehler's expansion of the normal pair gives a power series in the correlation whose coefficients
are products of one number for each group.
"""

import numpy as np
from scipy.special import ndtr

from bayesfc.kernels.pairs import mixing_at, mixture_measure, tail_limits

# Enough for 1e-4 up to a correlation of 0.95.
_TERMS = 160
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


def grouped_measure(
    correlation: np.ndarray, nu: np.ndarray, skew: np.ndarray, measure: str, quantile: float
) -> np.ndarray:
    """`mixture_measure` for correlations [..., groups, groups] and shapes [groups]."""
    result = np.zeros(correlation.shape)
    if len(nu) > 1 and (measure == "rank" or quantile):
        series = np.array(
            [_series(*shape, measure, quantile) for shape in zip(nu, skew, strict=True)]
        )
        largest = max(float(np.nanmax(np.abs(correlation), initial=0.1)), 0.1)
        needed = _TERMS if largest >= 1 else int(np.log(1e-6) / np.log(largest)) + 2
        for terms in series.T[:needed][::-1]:
            result *= correlation
            result += np.outer(terms, terms)
        result = np.clip(12 * result - 3, -1, 1) if measure == "rank" else result / quantile
    for g, shape in enumerate(zip(nu, skew, strict=True)):
        result[..., g, g] = mixture_measure(correlation[..., g, g], *shape, measure, quantile)
    return result


def _series(nu: float, skew: float, measure: str, quantile: float) -> np.ndarray:
    """Hermite coefficients in z of P(X < q's quantile | z) or, for ranks, of P(X < X' | z)."""
    if measure == "rank":
        mixing = mixing_at(nu, _SCORES)
        total = np.add.outer(mixing, mixing)
        limit = (skew * (mixing - mixing[:, None]) / np.sqrt(total)).ravel()
        share = np.sqrt(mixing[:, None] / total).ravel()
        weights = np.outer(_WEIGHTS, _WEIGHTS).ravel() / _WEIGHTS.sum() ** 2
    else:
        limit, weights = tail_limits(nu, skew if measure == "lower" else -skew, quantile)
        share = np.ones(1)
    series = [weights @ ndtr(limit)]
    before, hermite = 0.0, np.exp(-(limit**2) / 2) / np.sqrt(2 * np.pi)
    for k in range(1, _TERMS):
        weights = weights * share
        series.append(weights @ hermite / np.sqrt(k))
        before, hermite = hermite, (limit * hermite - np.sqrt(k - 1) * before) / np.sqrt(k)
    return np.array(series)

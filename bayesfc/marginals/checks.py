"""Tests of each asset's residuals: are the uniforms uniform, and is any dependence in time left?"""

import numpy as np
import pandas as pd
from scipy.special import chdtrc, kolmogorov

from bayesfc.errors import InputError, check_count

TESTS = ("ks", "ad", "ljung_box", "ljung_box_squares")
# With fewer values than this, the tests' limiting distributions are no guide.
MIN_VALUES = 20

# Anderson and Darling's statistic tends to Σ χ²₁ / (j (j + 1)). Smirnov's formula gives the tail of
# such a sum as an alternating series of integrals, each taken here at Chebyshev's points.
_ORDERS = np.arange(1, 80, 2)[:, None]
_ANGLES = np.pi * (np.arange(48) + 0.5) / 48
# Below this the series needs more terms, and the tail is 1 to nine digits.
_LEAST_STATISTIC = 0.05


def residual_checks(
    uniforms: pd.DataFrame, residuals: pd.DataFrame, lags: int, significance: float
) -> pd.DataFrame:
    """P-values by asset, NaN where there are too few values to test."""
    lags = check_count("lags", lags, 1)
    if not (isinstance(significance, float) and 0 < significance < 0.5):
        raise InputError(f"significance is {significance!r}; give a small share, such as 0.05.")
    rows = []
    for u, z in zip(uniforms.to_numpy().T, residuals.to_numpy().T, strict=True):
        u, z = np.sort(u[~np.isnan(u)]), z[~np.isnan(z)]
        shape = [_kolmogorov_smirnov(u), _anderson_darling(u)] if len(u) >= MIN_VALUES else None
        rows.append([*(shape or [np.nan] * 2), _ljung_box(z, lags), _ljung_box(z**2, lags)])
    table = pd.DataFrame(rows, index=uniforms.columns, columns=list(TESTS))
    return table.assign(passed=(table >= significance / len(TESTS)).all(axis=1))


def _kolmogorov_smirnov(ordered: np.ndarray) -> float:
    """Kolmogorov's limit, with Stephens's correction for the sample's size."""
    n = len(ordered)
    above = np.arange(1, n + 1) / n - ordered
    distance = max(above.max(), 1 / n - above.min())
    return kolmogorov(distance * (np.sqrt(n) + 0.12 + 0.11 / np.sqrt(n)))


def _anderson_darling(ordered: np.ndarray) -> float:
    n = len(ordered)
    logs = np.log(ordered) + np.log1p(-ordered[::-1])
    return anderson_darling_tail(-n - np.arange(1, 2 * n, 2) @ logs / n)


def anderson_darling_tail(statistic: float) -> float:
    """The chance of a larger statistic, in a large sample from a known distribution."""
    if statistic < _LEAST_STATISTIC:
        return 1.0
    low, high = _ORDERS * (_ORDERS + 1), (_ORDERS + 1) * (_ORDERS + 2)
    x = (low + high) / 2 + (high - low) / 2 * np.cos(_ANGLES)
    determinant = np.cos(np.pi * np.sqrt(x + 0.25)) / (np.pi * x)
    heights = np.exp(-statistic * x / 2) / x * np.sqrt((x - low) * (high - x) / abs(determinant))
    return float(np.clip(heights.mean(1) @ (-1.0) ** np.arange(len(_ORDERS)), 0, 1))


def _ljung_box(values: np.ndarray, lags: int) -> float:
    n = len(values)
    if n < max(MIN_VALUES, 2 * lags) or not np.ptp(values):
        return np.nan
    centred, orders = values - values.mean(), np.arange(1, lags + 1)
    correlations = np.array([centred[k:] @ centred[:-k] for k in orders]) / (centred @ centred)
    return chdtrc(lags, n * (n + 2) * (correlations**2 / (n - orders)).sum())

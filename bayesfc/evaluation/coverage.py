"""Tests of one series of VaR and CVaR forecasts against the returns that followed."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.special import xlogy

from bayesfc.errors import InputError
from bayesfc.evaluation.series import line_up, one_column
from bayesfc.risk.measures import check_level

QUANTILE_LAGS = 4  # Engle and Manganelli's choice
# The Basel zones end where this share of correct models would have as few violations.
GREEN_BELOW, YELLOW_BELOW = 0.95, 0.9999
BASEL_DAYS = 250
# With more expected violations than this, the shortfall statistic is taken as normal.
MOST_EXACT_VIOLATIONS = 200


def var_tests(returns: ArrayLike, var: ArrayLike, level: float) -> pd.Series:
    """Test VaR forecasts (positive losses) against returns. Days with a NaN are left out.

    Gives `days`, `violations` (losses above the VaR), `expected`, and p-values for the rate
    (`kupiec_p`), for runs of violations (`independence_p`), for both (`christoffersen_p`) and for
    violations that the last four days or the VaR itself predict (`dynamic_quantile_p`).
    `traffic_light` is the Basel zone of the last 250 days.
    """
    check_level(level)
    realized, forecast = line_up(1, returns=returns, var=var)
    bound = one_column("var", forecast)
    if (bound < 0).all():
        raise InputError("var is negative on every day, but a VaR is a positive loss. Negate it.")
    return pd.Series(violation_tests(-one_column("returns", realized) > bound, bound, level))


def violation_tests(hits: np.ndarray, var: np.ndarray, level: float) -> dict[str, Any]:
    """`var_tests` on checked days."""
    days, violations, rate = len(hits), int(hits.sum()), 1 - level
    coverage = 2 * (_best_loglik(hits) - _loglik(hits, rate))
    after_hit, after_calm = hits[1:][hits[:-1]], hits[1:][~hits[:-1]]
    runs = 2 * (_best_loglik(after_hit) + _best_loglik(after_calm) - _best_loglik(hits[1:]))
    return {
        "days": days,
        "violations": violations,
        "expected": days * rate,
        "kupiec_p": float(stats.chi2.sf(coverage, 1)),
        "independence_p": float(stats.chi2.sf(runs, 1)),
        "christoffersen_p": float(stats.chi2.sf(coverage + runs, 2)),
        "dynamic_quantile_p": _dynamic_quantile(hits, var, rate),
        "traffic_light": _zone(hits[-BASEL_DAYS:], rate),
    }


def _loglik(hits: np.ndarray, rate: float) -> float:
    return float(xlogy(hits.sum(), rate) + xlogy((~hits).sum(), 1 - rate))


def _best_loglik(hits: np.ndarray) -> float:
    return _loglik(hits, hits.mean()) if len(hits) else 0.0


def _dynamic_quantile(hits: np.ndarray, var: np.ndarray, rate: float) -> float:
    """Regressors that never move (no violations, a constant VaR) cost no degree of freedom."""
    if len(hits) <= 2 * (QUANTILE_LAGS + 2):
        return np.nan
    lagged = np.lib.stride_tricks.sliding_window_view(hits - rate, QUANTILE_LAGS + 1)
    scaled = var[QUANTILE_LAGS:] / (np.abs(var).max() or 1.0)
    design = np.column_stack([np.ones(len(lagged)), lagged[:, :-1], scaled])
    slopes, _, rank, _ = np.linalg.lstsq(design, lagged[:, -1], rcond=1e-10)
    return float(stats.chi2.sf(np.sum((design @ slopes) ** 2) / (rate * (1 - rate)), rank))


def _zone(hits: np.ndarray, rate: float) -> str:
    share = stats.binom.cdf(hits.sum(), len(hits), rate)
    if share < GREEN_BELOW or not hits.any():
        return "green"
    return "yellow" if share < YELLOW_BELOW else "red"


def shortfall_test(probabilities: ArrayLike, level: float) -> pd.Series:
    """Du and Escanciano's test of expected shortfall, on each day's forecast P(return ≤ realised).

    A day scores its depth in the forecast tail, from 0 at the VaR to 1 beyond every scenario.
    `ratio` is the total depth over its expectation: above 1, the tail was underestimated.
    `p_value` is two-sided, and exact in short samples, where a normal approximation is poor.
    """
    check_level(level)
    ranks = one_column("probabilities", line_up(1, probabilities=probabilities)[0])
    if ranks.min() < 0 or ranks.max() > 1:
        raise InputError("probabilities has values outside 0 to 1; give the forecast cdf's values.")
    days, rate = len(ranks), 1 - level
    depth, expected = np.maximum(1 - ranks / rate, 0).sum(), days * rate / 2
    if days * rate > MOST_EXACT_VIOLATIONS:
        law = stats.norm(expected, np.sqrt(days * rate * (1 / 3 - rate / 4)))
        below, above = law.cdf(depth), law.sf(depth)
    else:
        # Given k violations, the depths are k independent uniforms.
        counts = np.arange(1, int(stats.binom.isf(1e-15, days, rate)) + 1)
        chance, none = stats.binom.pmf(counts, days, rate), (1 - rate) ** days
        below = none + chance @ stats.irwinhall.cdf(depth, counts)
        above = chance @ stats.irwinhall.sf(depth, counts) if depth else 1.0
    p_value = min(1.0, 2 * min(below, above))
    return pd.Series({"days": days, "ratio": depth / expected, "p_value": p_value})


def fissler_ziegel(returns: ArrayLike, var: ArrayLike, cvar: ArrayLike, level: float) -> pd.Series:
    """Each day's FZ0 loss, which the true VaR and CVaR together minimise on average.

    Differences between models do not depend on units. NaN where the CVaR is not positive.
    """
    check_level(level)
    frames = line_up(1, returns=returns, var=var, cvar=cvar)
    columns = map(one_column, ("returns", "var", "cvar"), frames)
    realized, bound, tail = (pd.Series(values, frames[0].index) for values in columns)
    return fz_loss(realized, bound, tail, level).rename("fissler_ziegel")


def fz_loss(returns: pd.Series, var: pd.Series, cvar: pd.Series, level: float) -> pd.Series:
    """`fissler_ziegel` on checked days."""
    cvar, excess = cvar.where(cvar > 0), np.maximum(-returns - var, 0)
    return (excess / (1 - level) + var) / cvar + np.log(cvar) - 1

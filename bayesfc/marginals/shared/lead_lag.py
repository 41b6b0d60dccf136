"""Markets that close at different hours: the regions' last shocks in each asset's mean.

News after one market's close reaches its prices a day later, which is a moving average in the
shocks (Burns, Engle and Mezrich 1998). With m an asset's move in standard units:

    m_i' = x_i' + Σ_k lead_k,i g_k          g_k = Σ_i region_k,i x_i / Σ_i region_k,i²

x is what the autoregression and the volatility describe. g_k is the shock of region k's first
principal portfolio, over the assets that have a one-period move. Both `lead_k` and `region_k` are
among a fit's coefficients. The equations take NumPy or JAX arrays alike.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfc.errors import listing
from bayesfc.marginals.dynamics import RESIDUAL_BOUND, Coefficients
from bayesfc.marginals.series import Series


class Pending(NamedTuple):
    """What has happened elsewhere, and is not yet in the prices."""

    shocks: np.ndarray  # [regions], g of the last day
    missed: np.ndarray  # [regions, assets], the sum of g before that, since the asset last moved

    @classmethod
    def none(cls, c: Coefficients) -> "Pending":
        regions, assets = region_count(c), next(iter(c.values())).shape[-1]
        return cls(np.zeros(regions), np.zeros((regions, assets)))


def region_count(c: Coefficients) -> int:
    """0 for a model without lead and lag."""
    return sum(name.startswith("region_") for name in c)


def expected_move(c: Coefficients, shocks: Any) -> Any:
    """Σ lead_k g_k, from a sequence of g."""
    return sum(c[f"lead_{k}"] * shock for k, shock in enumerate(shocks, 1))


def region_shocks(c: Coefficients, x: Any, present: Any) -> tuple[Any, ...]:
    """Each region's g, with a last axis of length 1. It is 0 where the region is closed."""
    weights = (c[f"region_{k + 1}"] * present for k in range(region_count(c)))
    return tuple(portfolio_move(w, x) for w in weights)


def portfolio_move(weights: Any, x: Any) -> Any:
    """The slope of x on `weights`, whose mean square in a whole region is 1."""
    xp = x.__array_namespace__()
    total = (weights * xp.clip(x, -RESIDUAL_BOUND, RESIDUAL_BOUND)).sum(-1, keepdims=True)
    return total / xp.maximum((weights**2).sum(-1, keepdims=True), 1.0)


def take_day(
    c: Coefficients, pending: Pending, move: np.ndarray, span: np.ndarray
) -> tuple[np.ndarray, Pending]:
    """x [rows, assets] of a day's moves, and what is pending after it, by the first row."""
    due = pending.missed * (span != 1) + pending.shocks[:, None]  # a first move has missed nothing
    x = move - expected_move(c, due * (span > 0) / np.sqrt(np.maximum(span, 1)))
    first = {name: values[0] for name, values in c.items() if name.startswith("region_")}
    shocks = np.concatenate(region_shocks(first, x[0], span == 1))
    return x, Pending(shocks, due * (span == 0))


def own_moves(c: Coefficients, series: Series) -> np.ndarray:
    """x [days, assets] at the estimate, from the first day."""
    point = {name: values[:1] for name, values in c.items()}
    own, pending = np.empty_like(series.moves), Pending.none(c)
    for day, (move, span) in enumerate(zip(series.moves, series.span, strict=True)):
        own[day : day + 1], pending = take_day(point, pending, move, span)
    return own


def notes(c: Coefficients, assets: pd.Index) -> tuple[str, ...]:
    """Name the regions. `c` is one row."""
    regions = [listing(assets[c[f"region_{k + 1}"] != 0]) for k in range(region_count(c))]
    if not regions:
        return ()
    return (
        "Some assets move after others, as where markets close at different hours. From the first "
        f"to close: {'; then '.join(regions)}. Each group's last shock is in the next period's "
        "means, and is carried along the scenarios. The marginals' option lead_lag turns this off.",
    )

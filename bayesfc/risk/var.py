"""A portfolio's VaR and CVaR under a forecast: their uncertainty, and each asset's part."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfc.errors import InputError, check_choice
from bayesfc.forecast import ForecastRecord
from bayesfc.risk import measures

LEVELS = (0.95, 0.975, 0.99)
CREDIBLE_MASS = 0.9


def risk_table(forecast: ForecastRecord, weights: Any, levels: Sequence[float]) -> pd.DataFrame:
    """VaR and CVaR by level, with the columns of `Forecast.risk`."""
    held = forecast.held(weights)
    losses = forecast.losses_of(held)
    by_draw = forecast.simulator.losses_by_draw(held) if forecast.simulator.draws > 1 else None
    rows = []
    for level in levels:
        var, cvar = measures.tail_risk(losses, level)
        var_reach = cvar_reach = np.nan
        if by_draw is not None:
            figures = [
                (measures.smoothed_var(row, level), measures.tail_risk(row, level)[1])
                for row in by_draw
            ]
            spread = np.std(figures, axis=0, ddof=1)
            var_reach, cvar_reach = ndtri((1 + CREDIBLE_MASS) / 2) * spread
        bounds = (var - var_reach, var + var_reach, cvar - cvar_reach, cvar + cvar_reach)
        rows.append((var, cvar, *measures.monte_carlo_errors(losses, level), *bounds))
    columns = "var cvar var_error cvar_error var_low var_high cvar_low cvar_high".split()  # noqa: SIM905
    return pd.DataFrame(rows, pd.Index(levels, name="level"), columns)


def contributions(
    forecast: ForecastRecord, weights: Any, level: float, by: str = "asset"
) -> pd.Series:
    """Each asset's or group's mean loss in the scenarios behind CVaR. They add up to it."""
    check_choice("by", by, ("asset", "group"))
    held = forecast.held(weights)
    tail = measures.tail_weights(forecast.losses_of(held), level)
    mean, row = np.zeros(len(held)), 0
    for block in forecast.chunks():
        mean += tail[row : row + len(block)] @ block
        row += len(block)
    parts = pd.Series(0.0 - held * mean, forecast.groups.index, name="contribution")
    return parts if by == "asset" else parts.groupby(forecast.groups, sort=False).sum()


def doubts(forecast: ForecastRecord, levels: Sequence[float]) -> list[str]:
    """Check the levels, and say why figures at them cannot be trusted."""
    if not levels:
        raise InputError("levels is empty; give at least one, such as 0.99.")
    thin = measures.thin_tail(forecast.scenarios, max(map(measures.check_level, levels)))
    doubts = [f"The fit behind this forecast is unreliable. {p}" for p in forecast.problems[:1]]
    return [*doubts, thin] if thin else doubts

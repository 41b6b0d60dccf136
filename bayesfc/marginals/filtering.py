"""Fitted models run forward over days, in NumPy: a day costs little and compiles nothing."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from bayesfc.inference.bootstrap import OWN_DAYS
from bayesfc.marginals import dynamics
from bayesfc.marginals.series import Clock, Series, Units, prepare
from bayesfc.marginals.shared import lead_lag, recursion
from bayesfc.marginals.shared.lead_lag import Pending
from bayesfc.marginals.shared.recursion import Parts

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class MarginalParameters:
    """All that the training days determine, in standard units.

    coefficients: [1 + draws, assets]. The first row is the estimate; posterior draws follow.
    """

    units: Units
    backcast: np.ndarray
    volatility: np.ndarray  # [assets], each one's model
    order: np.ndarray  # [assets], each one's number of lags
    lags: int  # the most that any could have had
    coefficients: Arrays

    @property
    def models(self) -> Arrays:
        """For each volatility model in use, the assets that have it."""
        return {str(name): self.volatility == name for name in np.unique(self.volatility)}

    @property
    def shared(self) -> bool:
        """Whether the volatility has parts that the panel shares."""
        return "exposure" in self.coefficients

    def row(self, row: int) -> Arrays:
        return {name: values[row] for name, values in self.coefficients.items()}


class FilterState(NamedTuple):
    """What is known before a day."""

    variance: np.ndarray  # [1 + draws, assets], of that day
    lags: np.ndarray  # [lags, assets], newest first
    market: np.ndarray  # its last return
    clock: Clock
    parts: Parts | None  # of a shared volatility
    settled: np.ndarray  # the asset's own states after its last return that was not zero
    pending: Pending  # of markets that close at different hours


class Filtered(NamedTuple):
    """Some days at the estimate. The arrays are [days, assets]."""

    series: Series
    residuals: np.ndarray  # NaN where a day does not count
    variances: np.ndarray


def first_state(fitted: MarginalParameters) -> FilterState:
    assets = len(fitted.backcast)
    c, parts = fitted.coefficients, None
    if fitted.shared:
        parts = recursion.at_rest(c)
        variance, settled = parts.garch, np.stack([parts.garch, parts.own])
    else:
        variance = dynamics.by_asset(dynamics.first_variance, fitted.models, c, fitted.backcast)
        settled = variance
    lags = np.zeros((fitted.lags, assets))
    clock, pending = Clock.fresh(assets), Pending.none(c)
    return FilterState(variance, lags, np.zeros(()), clock, parts, settled, pending)


def filter_from_start(
    fitted: MarginalParameters, values: np.ndarray
) -> tuple[Filtered, FilterState]:
    """`run_filter` from the first state. Bootstrap draws filter only the last days themselves."""
    rows, cut = len(fitted.coefficients["omega"]), len(values) - OWN_DAYS
    if not fitted.shared or rows == 1 or cut <= 0:
        return run_filter(fitted, first_state(fitted), values)
    point = replace(fitted, coefficients={k: v[:1] for k, v in fitted.coefficients.items()})
    early, state = run_filter(point, first_state(point), values[:cut])
    by_row = (state.variance, state.parts, state.settled)
    variance, parts, settled = jax.tree.map(lambda row: row.repeat(rows, axis=-2), by_row)
    state = state._replace(variance=variance, parts=parts, settled=settled)
    late, state = run_filter(fitted, state, values[cut:])
    return jax.tree.map(lambda *days: np.concatenate(days), early, late), state


def run_filter(
    fitted: MarginalParameters, state: FilterState, values: np.ndarray
) -> tuple[Filtered, FilterState]:
    """Take in returns [days, assets]. An asset's variance waits while it has no move.

    Once a run of zeros proves stale, the variance returns to where it stood before the run.
    """
    series, clock = prepare(values, fitted.units, fitted.lags, state.clock)
    c, models = fitted.coefficients, fitted.models
    variance, lags, market = state.variance, list(state.lags), state.market
    parts, settled, changed = state.parts, state.settled, np.nan_to_num(values) != 0
    stale, pending = (values == 0) & (series.span == 0), state.pending
    shocks, variances = np.empty(values.shape), np.empty(values.shape)
    for day, (move, counts) in enumerate(zip(series.moves, series.counted, strict=True)):
        own_move = move[None]
        if len(pending.shocks):
            own_move, pending = lead_lag.take_day(c, pending, move, series.span[day])
        shock = own_move - dynamics.mean(c, lags, market)
        shocks[day], variances[day], market = shock[0], variance[0], series.market[day]
        lags = [own_move[0], *lags][: fitted.lags]
        if parts is None:
            moved = dynamics.by_asset(dynamics.next_variance, models, c, variance, shock, market)
            own = np.where(counts, moved, variance)
        else:
            parts, _ = recursion.step(c, parts, shock / np.sqrt(variance), counts)
            own = np.stack([parts.garch, parts.own])
        settled = np.where(changed[day], own, settled)
        variance = own = np.where(stale[day], settled, own)
        if parts is not None:
            parts = parts._replace(garch=own[0], own=own[1])
            variance = recursion.variance(c, parts)
    residuals = np.where(series.counted, shocks / np.sqrt(variances), np.nan)
    last = np.reshape(lags, state.lags.shape), np.asarray(market)
    after = FilterState(variance, *last, clock, parts, settled, pending)
    return Filtered(series, residuals, variances), after

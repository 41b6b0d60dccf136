"""VaR and CVaR with the model in the state of the book's most volatile year."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfc.forecast import ForecastRecord
from bayesfc.model import FitRecord, correlation
from bayesfc.risk import states
from bayesfc.risk.dates import TRADING_DAYS, periods_per_year
from bayesfc.risk.measures import tail_risk
from bayesfc.risk.replays import filled_returns, modelled_note, unlisted_days


@dataclass(frozen=True, eq=False)
class StressedRisk:
    """Today's book over the forecast's horizon, with the volatilities and dependence of the past.

    Attributes
    ----------
    level : float
        The confidence level.
    var, cvar : float
        Fractions of portfolio value.
    first, last : Timestamp or int
        The year in which the book was most volatile.
    date : Timestamp or int
        The day whose volatilities were most like that year's as a whole. Its state is used.
    modelled : tuple of str
        The held assets that were not yet listed.
    notes : tuple of str
        What to know before relying on it.
    """

    level: float
    var: float
    cvar: float
    first: Any
    last: Any
    date: Any
    modelled: tuple[str, ...]
    notes: tuple[str, ...]


def stressed_risk(forecast: ForecastRecord, weights: Any, level: float) -> StressedRisk:
    """The parameters are today's; only the filtered states are of the past."""
    held, simulator, dates = forecast.held(weights), forecast.simulator, forecast.history.index
    fit = FitRecord(simulator.marginals, simulator.copula, forecast.history)
    year = max(round(np.nan_to_num(periods_per_year(dates), nan=TRADING_DAYS)), 2)
    length = min(year, len(dates))
    book = pd.Series(filled_returns(fit, held != 0) @ held[held != 0])
    stop = int((book**2).rolling(length).sum().idxmax()) + 1
    row = _typical_row(fit, held, slice(stop - length, stop))
    marginals = states.marginals_after(fit.marginals, row)
    unlisted = unlisted_days(fit.returns)[row - 1] & forecast.trading
    scaled = held * _scales(fit, marginals.next_volatility.to_numpy(), unlisted, forecast.trading)
    copula = states.copula_after(fit.copula, row)
    var, cvar = tail_risk(states.losses_in_state(forecast, marginals, copula, scaled), level)
    modelled = tuple(map(str, fit.returns.columns[unlisted & (held != 0)]))
    notes = modelled_note(modelled, "Each one's volatility is raised as those most like it were.")
    if len(dates) < 2 * year:
        notes += ("The data is shorter than two years, so it may hold no time of stress.",)
    return StressedRisk(
        level, var, cvar, dates[stop - length], dates[stop - 1], dates[row], modelled, notes
    )


def _typical_row(fit: FitRecord, held: np.ndarray, year: slice) -> int:
    """The row whose volatilities are nearest, in logs, to the year's root mean squares."""
    volatility = fit.marginals.volatility.reset_index(drop=True).iloc[
        max(year.start, 1) : year.stop
    ]
    typical = (volatility**2).mean() ** 0.5
    stakes = (typical * np.abs(held)).fillna(0.0)
    stakes = stakes if stakes.any() else typical.notna().astype(float)
    distance = np.log(volatility.ffill() / typical) ** 2
    # A day before an asset's listing counts as far from typical.
    return int((distance.fillna(1.0) @ stakes).idxmin())


def _scales(
    fit: FitRecord, then: np.ndarray, unlisted: np.ndarray, trading: np.ndarray
) -> np.ndarray:
    """[assets]: what takes each unlisted asset to today's volatility times its peers' rise.

    The rise is a geometric mean over the listed assets, weighted by squared correlation.
    """
    scales, listed = np.ones(len(then)), trading & ~unlisted
    if unlisted.any() and listed.any():
        rise = np.log(then / fit.marginals.next_volatility.to_numpy())
        likeness = correlation(fit).to_numpy()[np.ix_(unlisted[trading], listed[trading])] ** 2
        likeness += np.finfo(float).eps
        scales[unlisted] = np.exp(likeness @ rise[listed] / likeness.sum(axis=1) - rise[unlisted])
    return scales

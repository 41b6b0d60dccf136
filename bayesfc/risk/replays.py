"""Today's book, bought and held through past days."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesfc.data import align_weights, trading_assets
from bayesfc.data.periods import date_text, frequency
from bayesfc.errors import InputError, listing
from bayesfc.model import FitRecord, covariance_factors
from bayesfc.risk.dates import periods_per_year, rows_of

# Keeps the regression on the factors defined where an asset has no variance of its own.
LEAST_SPECIFIC_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class ReplayLoss:
    """The loss of today's book, bought the day before `first` and held through `last`.

    Attributes
    ----------
    name : str
        Such as "Worst day", or the dates.
    first, last : Timestamp or int
        The first and the last period whose returns count.
    days : int
        The number of periods.
    loss : float
        A fraction of portfolio value; a gain is negative.
    modelled : tuple of str
        The held assets that were not yet listed, and follow the model given those that were.
    notes : tuple of str
        What to know before relying on it.
    contributions : Series
        Each asset's part of the loss.
    """

    name: str
    first: Any
    last: Any
    days: int
    loss: float
    modelled: tuple[str, ...]
    notes: tuple[str, ...]
    contributions: pd.Series = field(repr=False)


def parse_replay(text: str) -> tuple[str, str]:
    """The first and last date of "FIRST:LAST". One day, month or year stands for both."""
    dates = [part.strip() for part in re.split(r":(?=\s*\d{4})" if "-" in text else ":", text)]
    if len(dates) > 2 or not all(date[-1:].isdecimal() for date in dates):
        raise InputError(
            f"The replay {text!r} cannot be read. Write it like 2008-09-01:2009-03-09."
        )
    return dates[0], dates[-1]


def check_replay(first: Any, last: Any, returns: pd.DataFrame) -> slice:
    """The rows from `first` to `last`, both included, or a refusal. It needs no fit."""
    start = rows_of("The replay's first date", first, returns.index).start
    stop = rows_of("The replay's last date", last, returns.index).stop
    if stop <= start:
        raise InputError(
            f"The data has no row from {date_text(first)} to {date_text(last)}. Give the earlier "
            "date first, and dates on which the market was open."
        )
    return slice(start, stop)


def unlisted_days(returns: pd.DataFrame) -> np.ndarray:
    """[days, assets], True before an asset's first return."""
    return ~np.logical_or.accumulate(returns.notna().to_numpy(), axis=0)


def filled_returns(fit: FitRecord, wanted: np.ndarray) -> np.ndarray:
    """[days, wanted assets], for assets that still trade, with no value missing.

    A price stands still on a day without one. Before its listing, an asset has the return that
    today's covariance expects of it, given the assets that were listed.
    """
    trading = trading_assets(fit.returns)
    values = np.nan_to_num(fit.returns.to_numpy()[:, trading])
    unlisted, wanted = unlisted_days(fit.returns)[:, trading], wanted[trading]
    if not unlisted[0, wanted].any():
        return values[:, wanted]
    exposures, specific = (table.to_numpy() for table in covariance_factors(fit))
    specific = np.maximum(specific, LEAST_SPECIFIC_SHARE * (exposures**2).sum(axis=1))
    weighted, filled = exposures / specific[:, None], values[:, wanted]
    listings = unlisted.sum(axis=0)
    edges = np.unique([0, *listings[listings <= listings[wanted].max()]])
    for start, stop in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
        listed = ~unlisted[start]
        precision = np.eye(exposures.shape[1]) + exposures[listed].T @ weighted[listed]
        factors = np.linalg.solve(precision, (values[start:stop] @ weighted).T)
        filled[start:stop, ~listed[wanted]] = (exposures[wanted & ~listed] @ factors).T
    return np.maximum(filled, -1.0)


def modelled_note(tickers: Sequence[str], how: str) -> tuple[str, ...]:
    """The sentence that marks assets which were not yet listed; none if all were."""
    return (f"Not yet listed then: {listing(tickers)}. {how}",) if len(tickers) else ()


def replay_losses(
    fit: FitRecord, weights: Any, periods: Sequence[tuple[Any, Any]] | None = None
) -> list[ReplayLoss]:
    """The loss in each (first, last); by default in the book's worst day, ten days and month."""
    held = align_weights(weights, fit.assets, trading_assets(fit.returns))
    dates, owned = fit.returns.index, held != 0
    named = [(None, check_replay(first, last, fit.returns)) for first, last in periods or ()]
    growth, unlisted = 1 + filled_returns(fit, owned), unlisted_days(fit.returns)
    worst = [] if periods is not None else _worst_rows(growth, held[owned], dates)
    results = []
    for name, rows in (*named, *worst):
        first, last = dates[rows][[0, -1]]
        parts = pd.Series(0.0, pd.Index(fit.assets, name="ticker"), name="contribution")
        parts[owned] = held[owned] * (1 - growth[rows].prod(axis=0))
        modelled = tuple(parts.index[owned & unlisted[rows.start]])
        notes = modelled_note(modelled, "Each follows the model, given the assets that were.")
        span = " to ".join(dict.fromkeys(map(date_text, (first, last))))
        days, loss = rows.stop - rows.start, float(parts.sum())
        results.append(ReplayLoss(name or span, first, last, days, loss, modelled, notes, parts))
    return results


def _worst_rows(growth: np.ndarray, held: np.ndarray, dates: pd.Index) -> list[tuple[str, slice]]:
    period = frequency(dates)
    lengths = {
        "week": {"week": 1, "four weeks": 4, "quarter": 13},
        "month": {"month": 1, "quarter": 3, "year": 12},
    }.get(period, {period: 1, f"ten {period}s": 10})
    if period == "day":
        lengths["month"] = round(periods_per_year(dates) / 12)
    logs = np.vstack([np.zeros(len(held)), np.log(np.maximum(growth, 1e-12)).cumsum(axis=0)])
    worst = []
    for name, length in lengths.items():
        if length <= len(dates):
            start = int(np.argmin(np.expm1(logs[length:] - logs[:-length]) @ held))
            worst.append((f"Worst {name}", slice(start, start + length)))
    return worst

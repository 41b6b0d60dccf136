"""A portfolio's weights: read from a file, and matched to the assets."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesfc.data.labels import fold, match_labels, refuse_repeats
from bayesfc.data.notes import Notes, excerpt, warn_of_data
from bayesfc.data.reading import words
from bayesfc.data.reading.lists import TOTAL, TickerList, read_list
from bayesfc.data.reading.loading import Options, is_path
from bayesfc.data.reading.numerals import Numbers, parse_numbers
from bayesfc.errors import InputError, check_choice, listing

_SHARES = (
    *("weight", "weights", "weighting", "portfolioweight", "allocation", "fraction", "percent"),
    *("percentage", "pct", "weightpct", "weightpercent", "ofportfolio", "ofnetassets", "w"),
    *("gewicht", "gewichtung", "anteil", "poids", "peso"),
)
_AMOUNTS = ("amount", "marketvalue", "value", "notional", "exposure", "position", "mv", "betrag")
_COUNTS = ("shares", "quantity", "qty", "units", "price", "close")
# Fractions may be levered, but not beyond these: one position, and all together.
_LARGEST_FRACTION, _LARGEST_GROSS = 3.0, 10.0
# Weights in memory that add up to more than this many portfolios draw a warning.
_MOST_LEVERAGE = 20


def read_weights(
    source: Any,
    *,
    unit: str | None = None,
    value: float | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.Series:
    """Fractions of portfolio value by ticker, from a table with the columns ticker and weight.

    unit: "fraction", "percent" or "amount". The first two are inferred where that is clear.
    value: what amounts are fractions of; by default their sum. It is kept in `attrs["value"]`.
    """
    if unit is not None:
        check_choice("--weights-unit", unit, ("fraction", "percent", "amount"))
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"--value is {value:g}; give the portfolio's value, a positive amount.")
    notes, names = Notes(), (*_SHARES, *_AMOUNTS)
    if unit == "amount":
        names = (*_AMOUNTS, *_SHARES)
    found = read_list(source, names, Options(decimal=decimal, encoding=encoding), notes)
    name = found.grid.name
    if words.key(found.name) in _COUNTS:
        raise InputError(
            f"'{name}' holds {found.name!r}, not weights. Give a column weight, or a column amount "
            "with each position's value in money."
        )

    def place(position: int) -> str:
        return (
            f"The weight of {found.tickers[position]!r} ({found.grid.place(found.rows[position])})"
        )

    numbers = parse_numbers(
        found.values, place, notes, decimal=decimal, delimiter=found.grid.delimiter
    )
    if (absent := np.isnan(numbers.values)).any():
        first = int(absent.argmax())
        cell = excerpt(found.values[first].as_py())
        raise InputError(f"{place(first)} is {cell}. Give a number, or delete the row.")
    if numbers.percent.any() and (plain := ~numbers.percent & (numbers.values != 0)).any():
        raise InputError(f"{place(int(plain.argmax()))} has no percent sign, as others do. Add it.")
    weights = _without_total(found, numbers.values, notes)
    refuse_repeats(weights.index, f"'{name}'")
    if not weights.any():
        raise InputError(f"All weights in '{name}' are zero. Give the portfolio's positions.")
    unit = _unit(found, numbers, weights, unit)
    if unit == "amount":
        value = value or _net_value(weights, name)
        weights = weights / value
        weights.attrs["value"] = value
        notes.add(f"The weights were read as amounts, in a portfolio worth {value:,.2f}.")
    elif unit == "percent":
        weights = weights / 100
        notes.add("The weights were read as percentages.")
    if abs(weights.sum() - 1) > 0.005:
        (notes.warn if weights.sum() > 1 else notes.add)(
            f"The weights add up to {weights.sum():.1%}, and are not rescaled: the other "
            f"{1 - weights.sum():.1%} is cash at zero return."
        )
    notes.attach(weights)
    return weights


def align_weights(weights: Any, assets: Sequence[str], trading: Any = None) -> np.ndarray:
    """Weights by ticker, in the order of `assets`. None is equal weights on those that trade."""
    trading = np.ones(len(assets), bool) if trading is None else np.asarray(trading, bool)
    if weights is None:
        if not trading.any():
            raise InputError("No asset has a value in the last rows. Drop those empty rows.")
        return trading / trading.sum()
    if is_path(weights) or hasattr(weights, "columns"):
        weights = read_weights(weights)
    elif hasattr(weights, "to_series") and hasattr(weights, "dims"):
        weights = weights.to_series()
    if not isinstance(weights, Mapping | pd.Series):
        raise InputError(
            f"weights is a {type(weights).__name__}, but weights are matched by label, never by "
            "position. Give a dict or a Series, by ticker."
        )
    labels, given = match_labels(weights.keys(), assets), [value for _, value in weights.items()]
    refuse_repeats(labels, "the weights")
    values = pd.to_numeric(pd.Series(given, labels, object), errors="coerce").astype(float)
    if len(bad := values.index[~np.isfinite(values)]):
        raise InputError(f"The weights of {listing(bad)} are not finite numbers. Correct them.")
    foreign = values.index[(values != 0) & ~values.index.isin(list(assets))]
    if unknown := [label for label in foreign if fold(label) != "cash"]:
        raise InputError(
            f"There is a weight on {listing(unknown)}, which the data does not hold; it has "
            f"{listing(assets)}. Correct the tickers, or remove them from the weights."
        )
    held = values.reindex(list(assets), fill_value=0.0).to_numpy(copy=True)
    if (stopped := (held != 0) & ~trading).any():
        raise InputError(
            f"There is a weight on {listing(np.array(assets)[stopped])}, which no longer trades "
            "at the end of the data. Remove the weight, or give later prices."
        )
    if np.abs(held).sum() > _MOST_LEVERAGE:
        warn_of_data(
            f"The weights add up to {held.sum():,.4g} times the portfolio's value, and are never "
            "rescaled. If they are percentages or amounts, turn them into fractions."
        )
    return held


def _without_total(found: TickerList, values: np.ndarray, notes: Notes) -> pd.Series:
    """TOTAL may be a ticker: the row is a total only if it is the sum of the others."""
    weights = pd.Series(values, pd.Index(found.tickers, name="ticker"), name="weight")
    for position, ticker in enumerate(found.tickers):
        if ticker and not TOTAL.fullmatch(ticker):
            continue
        others, where = np.delete(values, position), found.grid.place(found.rows[position])
        if abs(others.sum() - values[position]) <= 0.01 * np.abs(others).sum():
            notes.add(f"Left out the total on {where}.")
            return weights.iloc[np.arange(len(values)) != position]
        if ticker != "TOTAL":
            raise InputError(
                f"The row on {where} has no ticker, and {values[position]:g} is not the total of "
                f"the others, {others.sum():g}. Correct it, or delete it."
            )
    return weights


def _unit(found: TickerList, numbers: Numbers, weights: pd.Series, unit: str | None) -> str:
    name, gross = found.grid.name, weights.abs().sum()
    if numbers.percent.any():
        if unit == "amount":
            raise InputError(f"'{name}' has percent signs. Leave out --weights-unit amount.")
        return "percent"
    if unit is not None:
        return unit
    if numbers.money.any() or (words.key(found.name) in _AMOUNTS and gross > _LARGEST_GROSS):
        raise InputError(
            f"'{name}' seems to hold money amounts. If so, give --weights-unit amount."
        )
    small = gross <= _LARGEST_GROSS and weights.abs().max() <= _LARGEST_FRACTION
    if re.search(r"(?i)%|percent|pct", found.name):
        if not small:
            return "percent"
    elif small:
        return "fraction"
    elif abs(weights.sum() - 100) <= 1:
        return "percent"
    raise InputError(
        f"The weights in '{name}' add up to {weights.sum():,.6g}, which does not show their unit. "
        "Give --weights-unit fraction, percent or amount."
    )


def _net_value(amounts: pd.Series, name: str) -> float:
    if amounts.sum() < amounts.abs().sum() / _LARGEST_GROSS:
        raise InputError(
            f"The amounts in '{name}' net to {amounts.sum():,.2f}, which cannot be the portfolio's "
            "value. Give it with --value."
        )
    return float(amounts.sum())

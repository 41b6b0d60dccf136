"""A period is that of the book's own markets, however the files are dated."""

import numpy as np
import pandas as pd
import pytest

from bayesfc import read_returns
from bayesfc.data import new_days, on_calendar_of
from bayesfc.data.calendars import calendar_mismatch
from bayesfc.data.continuation import read_continuation
from bayesfc.data.prices import last_prices

pytestmark = pytest.mark.filterwarnings("ignore::bayesfc.DataWarning")


def walk(index, names=("AAA", "BBB", "CCC", "DDD"), seed=0, correlation=0.5):
    random = np.random.default_rng(seed)
    common, own = random.normal(size=(len(index), 1)), random.normal(size=(len(index), len(names)))
    steps = 0.012 * (correlation**0.5 * common + (1 - correlation) ** 0.5 * own)
    return pd.DataFrame(100 * np.exp(steps.cumsum(0)), index, list(names))


def assert_returns_of(found, prices):
    expected = (prices / prices.ffill().shift() - 1).iloc[1:]
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found[expected.columns], expected, atol=1e-12)


def stocks_and_coin():
    """From a Monday to a Sunday."""
    prices = walk(pd.date_range("2022-01-03", periods=210), ("AAA", "BBB", "COIN"))
    prices.loc[prices.index.day_of_week > 4, ["AAA", "BBB"]] = np.nan
    return prices, prices.dropna()


@pytest.mark.parametrize("filled", [False, True])
def test_an_unheld_coin_does_not_change_the_period(filled):
    prices, weekdays = stocks_and_coin()
    returns = read_returns(prices.ffill() if filled else prices)
    book = on_calendar_of(returns, {"aaa": 0.5, "BBB": 0.3, "COIN": 0, "Cash": 0.2})
    assert_returns_of(book, weekdays)
    np.testing.assert_allclose(last_prices(book)["price"], weekdays.iloc[-1])
    assert "29%" in calendar_mismatch(returns, ["AAA"])
    assert calendar_mismatch(book, ["AAA"]) is None
    assert on_calendar_of(returns, ["AAA", "COIN"]) is returns


def test_a_late_listing_and_a_long_halt_keep_their_rows():
    prices, weekdays = stocks_and_coin()
    prices.iloc[:60, 0] = prices.iloc[100:130, 0] = np.nan
    assert_returns_of(on_calendar_of(read_returns(prices), ["AAA"]), prices.loc[weekdays.index])


def test_a_book_of_a_weekly_fund_is_weekly():
    prices = walk(pd.bdate_range("2022-01-03", periods=400))
    prices.loc[prices.index.day_of_week != 4, "AAA"] = np.nan
    book = on_calendar_of(read_returns(prices), ["AAA"])
    assert_returns_of(book, prices.dropna())
    assert book.attrs["frequency"] == "week"


@pytest.mark.parametrize("first", [0, 139, 145, 146])
def test_later_days_follow_the_calendar_of_the_fit(first):
    prices, weekdays = stocks_and_coin()
    history = on_calendar_of(read_returns(prices.iloc[:146]), ["AAA"])
    later = new_days(history, read_continuation(history, [prices.iloc[first:]]))
    whole = pd.concat([history, later])
    assert_returns_of(whole, weekdays)
    whole.attrs = history.attrs
    np.testing.assert_allclose(last_prices(whole)["price"], weekdays.iloc[-1])


def test_last_prices_say_whether_they_are_adjusted():
    prices = walk(pd.bdate_range("2022-01-03", periods=60))
    assert not last_prices(read_returns(prices))["adjusted"].any()
    assert last_prices(read_returns(pd.concat({"Adj Close": prices}, axis=1)))["adjusted"].all()
    assert last_prices(read_returns(prices.pct_change())).empty

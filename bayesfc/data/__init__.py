"""Reading and checking panels of returns, groups and weights."""

from bayesfc.data.base_currency import in_currency
from bayesfc.data.calendars import on_calendar_of
from bayesfc.data.groups import read_groups
from bayesfc.data.histories import trading_assets
from bayesfc.data.holdings.book import read_holdings
from bayesfc.data.periods import next_date
from bayesfc.data.reader import read_covariates, read_returns
from bayesfc.data.updates import new_days
from bayesfc.data.validation import as_returns, as_uniforms
from bayesfc.data.weights import align_weights, read_weights

__all__ = [
    "align_weights",
    "as_returns",
    "as_uniforms",
    "in_currency",
    "new_days",
    "next_date",
    "on_calendar_of",
    "read_covariates",
    "read_groups",
    "read_holdings",
    "read_returns",
    "read_weights",
    "trading_assets",
]

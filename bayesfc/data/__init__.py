"""Reading and checking panels of returns, groups and weights."""

from bayesfc.data.doors import (
    align_weights,
    as_returns,
    as_uniforms,
    new_days,
    read_covariates,
    read_groups,
    read_returns,
    read_weights,
    trading_assets,
)
from bayesfc.data.periods import next_date

__all__ = [
    "align_weights",
    "as_returns",
    "as_uniforms",
    "new_days",
    "next_date",
    "read_covariates",
    "read_groups",
    "read_returns",
    "read_weights",
    "trading_assets",
]

"""A marginal fit as datasets. They hold the returns and the estimates; the rest is filtered anew."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfc.marginals.filtering import Fitted
from bayesfc.marginals.outcome import Outcome
from bayesfc.marginals.series import Units

_SAMPLED = ("posterior", "sample_stats")


def to_datasets(
    fitted: Fitted, outcome: Outcome, returns: pd.DataFrame, training: int
) -> dict[str, xr.Dataset]:
    """`training` is the number of days, at the start of `returns`, that were fitted."""
    arrays = fitted.units._asdict() | {
        "backcast": fitted.backcast,
        "order": fitted.order,
        "loglik": outcome.loglik,
        "converged": outcome.converged,
    }
    index = returns.index
    zone = getattr(index, "tz", None)
    facts = {
        "assets": list(returns.columns),
        "volatility": fitted.volatility.tolist(),
        "lags": fitted.lags,
        "training": training,
        "notes": outcome.notes,
        "problems": outcome.problems,
        "diagnostics": dict(outcome.diagnostics),
        "index": [index.name, str(index.dtype), zone and str(zone)],
        "attrs": returns.attrs,
    }
    variables: dict[str, Any] = {
        name: (("asset",)[: np.ndim(a)], np.asarray(a, np.int8) if a.dtype == bool else a)
        for name, a in arrays.items()
    }
    variables["returns"] = (("day", "asset"), returns.to_numpy())
    variables["dates"] = (
        "day",
        index.asi8 if isinstance(index, pd.DatetimeIndex) else index.values,
    )
    coefficients = {name: (("row", "asset"), c) for name, c in fitted.coefficients.items()}
    return {
        "data": xr.Dataset(variables, attrs={"facts": json.dumps(facts, default=str)}),
        "coefficients": xr.Dataset(coefficients),
        **outcome.groups,
    }


def from_datasets(datasets: Mapping[str, xr.Dataset]) -> tuple[Fitted, Outcome, pd.DataFrame, int]:
    """The arguments of `to_datasets`."""
    facts, data = json.loads(datasets["data"].attrs["facts"]), _arrays(datasets["data"])
    data |= {name: data[name].astype(bool) for name in ("in_market", "converged")}
    fitted = Fitted(
        Units(*(data[name] for name in Units._fields)),
        data["backcast"],
        np.array(facts["volatility"]),
        data["order"],
        facts["lags"],
        _arrays(datasets["coefficients"]),
    )
    outcome = Outcome(
        data["loglik"],
        data["converged"],
        tuple(facts["notes"]),
        tuple(facts["problems"]),
        facts["diagnostics"],
        {name: datasets[name] for name in _SAMPLED if name in datasets},
    )
    returns = pd.DataFrame(data["returns"], _index(data["dates"], *facts["index"]), facts["assets"])
    returns.attrs = facts["attrs"]
    return fitted, outcome, returns, facts["training"]


def _arrays(dataset: xr.Dataset) -> dict[str, np.ndarray]:
    return {str(name): array.to_numpy() for name, array in dataset.items()}


def _index(values: np.ndarray, name: str | None, dtype: str, zone: str | None) -> pd.Index:
    if not dtype.startswith("datetime64"):
        return pd.Index(values, name=name)
    dates = pd.DatetimeIndex(values.astype(dtype.split(",")[0].rstrip("]") + "]"), name=name)
    return dates.tz_localize("UTC").tz_convert(zone) if zone else dates

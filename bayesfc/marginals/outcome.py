"""How an estimation went, and its coefficients in the returns' own units."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bayesfc.marginals.dynamics import Coefficients
from bayesfc.marginals.series import Units

_ORDER = ("market", "omega", "alpha", "gamma", "beta", "alpha_market", "gamma_market", "nu", "skew")
_SHARED = (
    "exposure",
    *(f"{part}_{name}" for part in ("fast", "slow", "own") for name in ("alpha", "gamma", "beta")),
)


@dataclass(frozen=True)
class MarginalOutcome:
    """groups: ArviZ's `posterior` and `sample_stats`, after NUTS."""

    loglik: np.ndarray  # [assets]
    converged: np.ndarray  # [assets]
    problems: tuple[str, ...]
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)


def in_own_units(units: Units, logs: np.ndarray, c: Coefficients) -> dict[str, Any]:
    """Coefficients [..., assets] of the same equations written for the returns themselves.

    `logs` is True for the assets whose equation is for the log of the variance.
    """
    own = dict(c)
    lags = sorted((name for name in c if name.startswith("ar")), key=lambda name: int(name[2:]))
    own["const"] = units.scale * c["const"] + units.centre * (1 - sum(c[lag] for lag in lags))
    shift = (1 - c["beta"]) * np.where(logs, np.log(units.scale**2), 0.0)
    own["omega"] = c["omega"] * np.where(logs, 1.0, units.scale**2) + shift
    if "market" in c:
        ratio = units.scale / units.market_scale
        own["market"] = c["market"] * ratio
        own["const"] = own["const"] - own["market"] * units.market_centre
        own |= {name: c[name] * ratio**2 for name in c if name.endswith("_market")}
    return {name: own[name] for name in ("const", *lags, *_ORDER, *_SHARED) if name in own}


def in_standard_units(units: Units, logs: np.ndarray, own: Coefficients) -> dict[str, Any]:
    """The inverse of `in_own_units`."""
    c, const = dict(own), own["const"]
    if "market" in own:
        ratio = units.scale / units.market_scale
        c |= {name: own[name] / ratio**2 for name in own if name.endswith("_market")}
        c["market"], const = own["market"] / ratio, const + own["market"] * units.market_centre
    lags = sum(own[name] for name in own if name.startswith("ar"))
    c["const"] = (const - units.centre * (1 - lags)) / units.scale
    shift = (1 - own["beta"]) * np.where(logs, np.log(units.scale**2), 0.0)
    c["omega"] = (own["omega"] - shift) / np.where(logs, 1.0, units.scale**2)
    return c

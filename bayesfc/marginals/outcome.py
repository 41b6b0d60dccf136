"""How an estimation went, and its coefficients in the returns' own units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from bayesfc.marginals.filtering import Arrays, Fitted

_ORDER = ("market", "omega", "alpha", "gamma", "beta", "alpha_market", "gamma_market", "nu", "skew")


@dataclass(frozen=True)
class Outcome:
    """groups: ArviZ's `posterior` and `sample_stats`, after NUTS."""

    loglik: np.ndarray  # [assets]
    converged: np.ndarray  # [assets]
    notes: tuple[str, ...]
    problems: tuple[str, ...]
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    groups: Mapping[str, xr.Dataset] = field(default_factory=dict)


def in_own_units(fitted: Fitted, c: Arrays) -> Arrays:
    """Coefficients [..., assets] of the same equations written for the returns themselves."""
    units, own = fitted.units, dict(c)
    lags = [f"ar{order}" for order in range(1, fitted.lags + 1)]
    own["const"] = units.scale * c["const"] + units.centre * (1 - sum(c[lag] for lag in lags))
    own["omega"] = np.where(
        fitted.volatility == "egarch",
        c["omega"] + (1 - c["beta"]) * np.log(units.scale**2),
        c["omega"] * units.scale**2,
    )
    if "market" in c:
        ratio = units.scale / units.market_scale
        own["market"] = c["market"] * ratio
        own["const"] = own["const"] - own["market"] * units.market_centre
        own |= {name: c[name] * ratio**2 for name in c if name.endswith("_market")}
    return {name: np.array(own[name]) for name in ("const", *lags, *_ORDER) if name in own}

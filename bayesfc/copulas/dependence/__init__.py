"""Dependence over time, for any fitted copula. `CopulaFit.dependence` is the way in."""

from numbers import Real

import xarray as xr

from bayesfc.copulas.dependence.bands import PAIRS, loading_bands, pair_bands
from bayesfc.copulas.dependence.summaries import dispersion, eigenvalue_share, qlike
from bayesfc.copulas.record import CopulaRecord
from bayesfc.errors import InputError, check_choice, check_count

__all__ = ["dependence_paths"]

# Below this the quadrature cannot resolve the tail.
LEAST_QUANTILE = 1e-6
TITLES = {
    "correlation": "Correlation",
    "rank": "Rank correlation",
    "lower": "Lower tail dependence",
    "upper": "Upper tail dependence",
    "loadings": "Loading",
    "eigenvalue-share": "Share of the leading eigenvalues",
    "dispersion": "Dispersion of rank correlations",
    "qlike": "QLIKE distance",
}


def dependence_paths(
    fit: CopulaRecord,
    measure: str = "correlation",
    *,
    pairs: str = "groups",
    quantile: float = 0.05,
    interval: float = 0.9,
    draws: int = 39,
    factors: int | None = None,
    other: CopulaRecord | None = None,
    every: int = 1,
) -> xr.DataArray:
    """A measure for each day that the fit has seen. `CopulaFit.dependence` has the options."""
    check_choice("measure", measure, TITLES)
    check_choice("pairs", pairs, PAIRS)
    check_count("draws", draws, 1)
    check_count("every", every, 1)
    if not isinstance(interval, Real) or not 0 < interval < 1:
        raise InputError(f"interval is {interval!r}; give a probability between 0 and 1, like 0.9.")
    if not isinstance(quantile, Real) or not (quantile == 0 or LEAST_QUANTILE <= quantile <= 0.5):
        raise InputError(
            f"quantile is {quantile!r}; give the tail's probability, from {LEAST_QUANTILE:g} to "
            "0.5 (0.05 serves both tails), or 0 for the limit."
        )
    for name, value, user in (("other", other, "qlike"), ("factors", factors, "eigenvalue-share")):
        if value is not None and measure != user:
            raise InputError(f"{name} is an option of {user!r}, not of {measure!r}; remove it.")
    if not len(fit.history):
        raise InputError("This copula has seen no days. Fit it, or `update` it with uniforms.")

    if measure == "qlike":
        result = qlike(fit, other, every)
    elif measure == "eigenvalue-share":
        result = eigenvalue_share(fit, factors, every)
    elif measure == "dispersion":
        result = dispersion(fit, every)
    elif measure == "loadings":
        result = loading_bands(fit, interval, draws, every)
    else:
        result = pair_bands(fit, measure, pairs, quantile, interval, draws, every)
    tail = {"quantile": quantile} if measure in ("lower", "upper") else {}
    warning = {"problems": " ".join(fit.problems)} if fit.problems else {}
    return result.rename(measure).assign_attrs(long_name=TITLES[measure], **tail, **warning)

"""The risk report: its options, and the order of its work."""

import math
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from numbers import Real
from typing import Any

import pandas as pd

from bayesfc.aliases import Weights
from bayesfc.copulas.record import CopulaRecord
from bayesfc.data import align_weights, read_weights, trading_assets
from bayesfc.data.files import PathLike, check_writable
from bayesfc.data.limits import MAX_HORIZON, MAX_SCENARIOS
from bayesfc.data.periods import frequency
from bayesfc.data.reading.loading import is_path
from bayesfc.errors import InputError, ReliabilityWarning, check_count, warn_unreliable
from bayesfc.model import AnyFit, FitRecord, fit_notes, fit_of
from bayesfc.report import evidence, parameters, portfolio, provenance, structure, tails
from bayesfc.report.page import write_page
from bayesfc.report.precision import precise_forecast
from bayesfc.risk import measures
from bayesfc.risk.var import LEVELS, contributions, risk_table


def write_report(
    fit: AnyFit,
    path: PathLike,
    *,
    weights: Weights | None = None,
    levels: Iterable[float] = LEVELS,
    horizons: Iterable[int] = (1, 10),
    value: float | None = None,
    scenarios: int | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Write a portfolio's risk as one self-contained HTML page, and return its table.

    A copula fitted alone knows nothing of the size of returns: its page shows the dependence and
    the fit, and its table is empty.

    Parameters
    ----------
    fit : Fit or CopulaFit
        The fitted model.
    path : str or path
        The page to write.
    weights : mapping, Series or path, optional
        Fractions of portfolio value by ticker. By default, equal weights.
    levels : iterable of float
        The confidence levels.
    horizons : iterable of int
        In the data's own periods.
    value : float, optional
        The portfolio's value, to show losses in money too. Weights read as amounts bring theirs.
    scenarios : int, optional
        For each horizon. By default, enough to hold the Monte Carlo error of the 99% VaR to 1.5% of
        it.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    DataFrame
        A row for each horizon and level, with the columns of `Forecast.risk` and `reliable`. Its
        `attrs["problems"]` say why figures cannot be trusted, if so.

    Examples
    --------
    >>> table = bfc.write_report(fit, "report.html", horizons=[1], scenarios=20_000)
    >>> table["level"].tolist()
    [0.95, 0.975, 0.99]
    """
    fit = fit_of(fit)
    levels = sorted({measures.check_level(level) for level in _several("levels", levels)})
    horizons = sorted(
        {check_count("horizon", h, 1, MAX_HORIZON) for h in _several("horizons", horizons)}
    )
    if scenarios is not None:
        scenarios = check_count("scenarios", scenarios, 1, MAX_SCENARIOS)
    if value is not None:
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf:
            raise InputError(f"value is {value!r}; give the portfolio's value, a positive amount.")
        value = float(value)
    if is_path(weights) or isinstance(weights, pd.DataFrame):
        weights = read_weights(weights, value=value)
    value = value or getattr(weights, "attrs", {}).get("value")
    seed = check_count("seed", seed, 0)
    check_writable(path)

    if isinstance(fit, CopulaRecord):
        _check_copula(fit, weights, value)
        write_page("copula.html", path, **_about_fit(fit, None, [], {}))
        risk = pd.DataFrame(columns=["horizon", "level", "var", "cvar"], dtype=float)
        risk.attrs = {"problems": list(fit.problems), "scenarios": {}}
    else:
        options = {"levels": levels, "horizons": horizons, "value": value, "scenarios": scenarios}
        risk = _write_risk(fit, path, weights, {**options, "seed": seed})
    warn_unreliable(risk.attrs["problems"])
    return risk


def _several(argument: str, values: Any) -> list[Any]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    values = list(values) if several else [values]
    if not values:
        raise InputError(f"{argument} is empty; give at least one.")
    return values


def _check_copula(copula: CopulaRecord, weights: Any, value: float | None) -> None:
    if weights is not None or value is not None:
        raise InputError(
            "This copula was fitted to uniforms, which say nothing of the size of a loss. Leave "
            "out weights and value, or fit a Model to returns."
        )
    if not len(copula.history):
        raise InputError("This copula has seen no days. Fit it, or `update` it with uniforms.")


def _write_risk(
    fit: FitRecord, path: PathLike, weights: Any, options: dict[str, Any]
) -> pd.DataFrame:
    trading = trading_assets(fit.returns)
    held = pd.Series(align_weights(weights, fit.assets, trading), fit.groups.index)[trading]
    given = {"weights": None if weights is None else held[held != 0].to_dict(), **options}
    notes = list(getattr(weights, "attrs", {}).get("notes", ()))
    # Compiling takes one core, and both halves of the page have their own programs to compile.
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("ignore", ReliabilityWarning)  # each is raised once, at the end
        about_fit = pool.submit(_about_fit, fit, held, notes, given)
        risk, about_risk = _about_risk(fit, held, **options)
    holding = portfolio.holding(held, equal=weights is None)
    write_page("risk.html", path, holding=holding, **about_risk, **about_fit.result())
    return risk


def _about_risk(
    fit: FitRecord,
    held: pd.Series,
    levels: list[float],
    horizons: list[int],
    value: float | None,
    scenarios: int | None,
    seed: int,
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table, and the sections that rest on scenarios. One horizon is in memory at a time."""
    tables, losses, counts, problems = [], {}, {}, list(fit.problems)
    for horizon in horizons:
        drawn = precise_forecast(fit, horizon, held, levels[-1], scenarios, seed)
        forecast = drawn.forecast
        losses[horizon], counts[horizon] = drawn.losses, forecast.scenarios
        thin = [measures.thin_tail(forecast.scenarios, level) for level in levels]
        problems += [*drawn.problems, *filter(None, thin)]
        table = risk_table(forecast, held, levels).reset_index()
        table.insert(0, "horizon", horizon)
        tables.append(table.assign(reliable=[fit.converged and not reason for reason in thin]))
        if horizon == horizons[0]:
            parts = contributions(forecast, held, levels[-1]).loc[held.index]
            nearest = {
                "date": forecast.date,
                "contributions": portfolio.contributions(parts, held, fit.groups),
                "tails": tails.section(fit, forecast, held),
            }
    risk = pd.concat(tables, ignore_index=True)
    shown = risk.assign(doubt=~risk["reliable"])
    risk.attrs = {"problems": list(dict.fromkeys(problems)), "scenarios": counts}
    return risk, {
        **nearest,
        **risk.attrs,
        "value": value,
        "risk": list(shown.itertuples()),
        "headline": list(shown[shown["level"] == levels[-1]].itertuples()),
        "histograms": portfolio.histograms(shown, losses, frequency(fit.returns.index)),
    }


def _about_fit(
    fit: FitRecord | CopulaRecord,
    held: pd.Series | None,
    notes: list[str],
    options: Mapping[str, Any],
) -> dict[str, Any]:
    """The sections that need no scenarios."""
    copula, marginals, history = (
        (fit.copula, fit.marginals, fit.returns)
        if isinstance(fit, FitRecord)
        else (fit, None, fit.history)
    )
    notes = [*history.attrs.get("notes", ()), *fit_notes(fit), *notes]
    fingerprints = {"Data": provenance.data_hash(history)}
    if held is not None:
        fingerprints["Weights"] = provenance.data_hash(held)
    return {
        "period": frequency(history.index),
        "dependence": structure.dependence(copula, unreliable=not fit.converged),
        "clusters": structure.clusters(copula, held),
        "model": evidence.model(copula, marginals),
        "parameters": parameters.of_copula(copula),
        "marginals": marginals and parameters.of_marginals(marginals),
        "diagnostics": evidence.diagnostics(copula, marginals),
        "residuals": marginals and evidence.residuals(marginals, held),
        "data": evidence.data(history, copula, notes),
        "cautions": marginals and evidence.cautions(history),
        "recipe": provenance.recipe(fit, history, options),
        "fingerprints": fingerprints,
        "software": provenance.software(),
    }

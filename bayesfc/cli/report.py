"""`bayesfc report`."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from bayesfc.cli import common, options
from bayesfc.cli.console import Console, bullets, number, table
from bayesfc.cli.currency_flags import CurrencyFlags
from bayesfc.cli.model_flags import ModelFlags
from bayesfc.errors import InputError, check_choice, check_count

if TYPE_CHECKING:
    import pandas as pd

_NO_RISK = "The data is uniforms, which say nothing of the size of a loss: there is no VaR or CVaR."


def report(
    files: Annotated[
        list[Path] | None,
        Argument(metavar="FILE", help="Prices or returns. With none, a simulated example."),
    ] = None,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="The page to write.")
    ] = Path("risk.html"),
    saved: Annotated[
        Path | None,
        Option("--fit", metavar="FIT", help="Use a saved fit, moved forward through any FILE."),
    ] = None,
    example: Annotated[
        str | None,
        Option(metavar="simulated|skfolio", help="Use an example: skfolio's is 20 real stocks."),
    ] = None,
    levels: options.Levels = None,
    horizons: Annotated[
        list[int] | None,
        Option("--horizon", metavar="H", help="In periods. May be repeated.  [default: 1, 10]"),
    ] = None,
    value: Annotated[
        float | None, Option(metavar="MONEY", help="The portfolio's, to show losses in money too.")
    ] = None,
    scenarios: options.Scenarios = None,
    until: options.Until = None,
    drop_unusable: options.DropUnusable = False,
    *,
    portfolio: options.WeightFlags,
    money: CurrencyFlags,
    spec: ModelFlags,
    reading: options.ReadingFlags,
    console: Console,
) -> None:
    """Fit a model, and write a VaR and CVaR report as one HTML page."""
    files = files or []
    inputs = (*files, saved, portfolio.weights, spec.model, spec.groups, spec.covariates)
    options.check_output(output, *inputs, money.fx, money.currencies)
    request = _request(levels, horizons, value, scenarios)
    from bayesfc.data import on_calendar_of
    from bayesfc.data.holdings.book import value_holdings
    from bayesfc.data.holdings.statement import read_statement
    from bayesfc.data.holdings.tickers import find_assets
    from bayesfc.data.notes import Notes

    if portfolio.weights_unit and not portfolio.weights:
        raise InputError("--weights-unit describes a file; give it with --weights.")
    book = portfolio.weights and reading.beside(
        read_statement, portfolio.weights, "decimal", unit=portfolio.weights_unit
    )
    if example and (files or saved):
        raise InputError("--example takes the place of FILE and --fit; give only one of them.")

    if saved is None:
        if files:
            data = reading.read_to_fit(files, until=until, drop_unusable=drop_unusable)
        else:
            data = _example(example or "simulated", reading, until)
        if book:
            data = on_calendar_of(data, list(find_assets(book, list(data.columns), Notes())))
        data = money.convert(data, reading, [book] if book else [])
        weights = book and value_holdings(book, data, value, reading.rates(money.fx))
        _check_portfolio(data, weights, value)
        model, settings = spec.build(reading, data)
        fitter = model.copula if data.attrs["kind"] == "uniform" else model
        fitted = fitter.fit(data, progress=console.progress, **settings)
        seed = settings.get("seed", 0)
    else:
        if replace(spec, seed=None, covariates=None) != ModelFlags() or until or drop_unusable:
            raise InputError(
                "--fit names a model that is already fitted; leave out --until, --drop-unusable "
                "and the model's flags, or leave out --fit."
            )
        fitted, seed = common.load_fit(saved, progress=console.progress), spec.seed or 0
        money.check_saved(common.history_of(fitted), reading)
        if files:
            data, informed = common.later_inputs(
                fitted, files, reading, spec.covariates, fx=money.fx
            )
            fitted = fitted.update(data, **informed)
        elif spec.covariates:
            raise InputError("With --fit, --covariates go with a FILE of later days; give one.")
        data = common.history_of(fitted)
        weights = book and value_holdings(book, data, value, reading.rates(money.fx))
        _check_portfolio(data, weights, value)

    from bayesfc.data.periods import date_text, frequency, next_date
    from bayesfc.report import write_report

    held = {} if weights is None else weights.attrs
    value = value or held.get("value")
    risk = write_report(fitted, output, weights=weights, value=value, seed=seed, **request)
    console.status(f"Wrote {output}")

    history = common.history_of(fitted)
    notes = list(dict.fromkeys([*history.attrs["notes"], *fitted.notes, *held.get("notes", ())]))
    dates = history.index
    date, shares = date_text(next_date(dates)), "equal" if weights is None else "the given"
    console.result(
        {
            "risk": risk.to_dict("records"),
            "date": date,
            "value": value,
            "weights": weights,
            "assets": fitted.assets,
            "converged": fitted.converged,
            "problems": risk.attrs.get("problems", fitted.problems),
            "diagnostics": fitted.diagnostics,
            "notes": notes,
            "output": output,
        },
        common.headline(fitted),
        bullets("Notes:", notes),
        _NO_RISK if risk.empty else f"Losses from {date}, with {shares} weights:",
        "" if risk.empty else _risk_table(risk, frequency(dates), value),
        common.verdict(fitted),
    )


def _request(
    levels: list[float] | None,
    horizons: list[int] | None,
    value: float | None,
    scenarios: int | None,
) -> dict[str, Any]:
    """The options of `write_report` that were given, checked before the fit."""
    from bayesfc.data.limits import MAX_HORIZON, MAX_SCENARIOS
    from bayesfc.risk.measures import check_level

    request: dict[str, Any] = {}
    if levels:
        request["levels"] = [check_level(level) for level in dict.fromkeys(levels)]
    if horizons:
        distinct = dict.fromkeys(horizons)
        request["horizons"] = [check_count("--horizon", h, 1, MAX_HORIZON) for h in distinct]
    if scenarios is not None:
        request["scenarios"] = check_count("--scenarios", scenarios, 1, MAX_SCENARIOS)
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"--value is {value:g}; give the portfolio's value, a positive amount.")
    return request


def _example(name: str, reading: options.ReadingFlags, until: str | None) -> "pd.DataFrame":
    from bayesfc.data import example
    from bayesfc.data.notes import Notes
    from bayesfc.data.reader import cut_at

    check_choice("--example", name, ("simulated", "skfolio"))
    if replace(reading, decimal=None, encoding=None) != options.ReadingFlags():
        raise InputError("--kind, --column, --date-order and --sheet describe a FILE; give one.")
    data = example.skfolio_returns() if name == "skfolio" else example.simulated_returns()
    return cut_at(data, until, Notes())


def _check_portfolio(
    data: "pd.DataFrame", weights: "pd.Series | None", value: float | None
) -> None:
    from bayesfc.data import align_weights, trading_assets

    if data.attrs.get("kind") == "uniform" and (weights is not None or value):
        raise InputError(f"{_NO_RISK} Leave out --weights and --value, or give prices or returns.")
    align_weights(weights, list(data.columns), trading_assets(data))


def _risk_table(risk: "pd.DataFrame", period: str, value: float | None) -> str:
    columns = {
        "Horizon": [f"{h} {period}{'' if h == 1 else 's'}" for h in risk["horizon"]],
        "Level": [f"{100 * level:g}%" for level in risk["level"]],
    }
    for key, name in (("var", "VaR"), ("cvar", "CVaR")):
        columns[name] = [number(x, ".2%") for x in risk[key]]
        if value:
            columns[f"{name}, money"] = [number(x * value, ",.0f") for x in risk[key]]
        columns[f"{name} MC error"] = [number(x, ".3%") for x in risk[f"{key}_error"]]
        if risk[f"{key}_low"].notna().any():
            bounds = zip(risk[f"{key}_low"], risk[f"{key}_high"], strict=True)
            columns[f"{name} 90% interval"] = [f"{low:.2%} to {high:.2%}" for low, high in bounds]
    if not risk["reliable"].all():
        columns["Reliable"] = ["yes" if reliable else "NO" for reliable in risk["reliable"]]
    return table(list(columns), zip(*columns.values(), strict=True))

"""The record of a finished backtest, and its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfc.errors import InputError, check_choice
from bayesfc.evaluation import comparison, coverage, performance
from bayesfc.evaluation.plan import Plan
from bayesfc.evaluation.positions import period_returns
from bayesfc.evaluation.schedule import Entrant, model_names
from bayesfc.evaluation.scores import SCORES
from bayesfc.risk.measures import check_level

TAIL_LOSS = "fissler-ziegel"
_VAR_COLUMNS = (
    *("days", "violations", "expected", "kupiec_p", "independence_p", "christoffersen_p"),
    *("dynamic_quantile_p", "traffic_light", "shortfall_ratio", "shortfall_p", "fissler_ziegel"),
    "days_without_var",
)


@dataclass(frozen=True, eq=False, repr=False)
class BacktestRecord:
    """Every forecast of `bayesfc.backtest`, and what came of it.

    `Backtest` documents the first four fields.
    """

    forecasts: xr.Dataset
    windows: pd.DataFrame
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    panel: pd.DataFrame
    plan: Plan
    entrants: Mapping[str, Entrant]

    @property
    def dates(self) -> pd.Index:
        """The first day of each period."""
        return self.panel.index[self.plan.origins(len(self.panel))]

    @property
    def span(self) -> pd.Index:
        """All days from the first period's first to the last period's last."""
        end = self.plan.origins(len(self.panel))[-1] + self.plan.horizon
        return self.panel.index[self.plan.window : end]

    @property
    def models(self) -> list[str]:
        return model_names(self.entrants)

    @property
    def flagged(self) -> pd.Series:
        return (self.windows["status"] != "ok").groupby(self.windows["model"]).sum()


def var_table(result: BacktestRecord) -> pd.DataFrame:
    """By portfolio, level and model: `var_tests`, `shortfall_test` and the mean FZ0 loss."""
    keys, rows = list(product(result.plan.portfolios, result.plan.levels, result.entrants)), []
    for portfolio, level, model in keys:
        due = daily_risk(result, model, portfolio, level)
        due, days = due[due["realized"].notna() | due["var"].isna()], due.dropna()
        if days.empty:
            rows.append({"days": 0, "violations": 0})
            continue
        _, ratio, p_value = coverage.shortfall_test(days["probability"], level)
        loss = coverage.fz_loss(days["realized"], days["var"], days["cvar"], level).mean()
        tests = coverage.violation_tests(-due["realized"].to_numpy(), due["var"].to_numpy(), level)
        rows.append(
            tests | {"shortfall_ratio": ratio, "shortfall_p": p_value, "fissler_ziegel": loss}
        )
    index = pd.MultiIndex.from_tuples(keys, names=["portfolio", "level", "model"])
    return _with_flags(result, pd.DataFrame(rows, index, list(_VAR_COLUMNS)))


def score_table(
    result: BacktestRecord,
    score: str = "log",
    *,
    portfolio: str | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """Dates by models; see `Backtest.scores`."""
    check_choice("score", score, (*SCORES, TAIL_LOSS))
    if score != TAIL_LOSS:
        values = result.forecasts["scores"].sel(score=score).to_numpy().T
    else:
        portfolio, level = choose(result, portfolio, level)
        days = [daily_risk(result, model, portfolio, level) for model in result.entrants]
        values = -np.transpose(
            [coverage.fz_loss(d["realized"], d["var"], d["cvar"], level) for d in days]
        )
    table = pd.DataFrame(values, result.dates, pd.Index(list(result.entrants), name="model"))
    return table.dropna(axis=1, how="all").copy()


def comparison_table(
    result: BacktestRecord,
    score: str = "log",
    *,
    benchmark: str | None = None,
    portfolio: str | None = None,
    level: float | None = None,
) -> pd.DataFrame:
    """Mean scores and their tests, by model; see `Backtest.compare`."""
    table, gains = score_gains(result, score, benchmark, portfolio, level)
    tests = gains.apply(comparison.diebold_mariano).T.rename(columns={"mean": "gain"})
    chosen = comparison.model_confidence_set(table).rename(columns={"p_value": "set_p_value"})
    columns = ["days", "mean", "gain", "statistic", "p_value", "set_p_value", "included"]
    return _with_flags(result, tests.join(chosen)[columns].astype({"days": int}))


def portfolio_table(
    result: BacktestRecord, level: float = 0.95, *, realized_covariance: Any = None
) -> pd.DataFrame:
    """Performance by portfolio and model; see `Backtest.portfolios`."""
    check_level(level)
    weights = result.forecasts["weights"].transpose("portfolio", "model", ...).to_numpy()
    weights = weights.reshape(-1, len(result.dates), result.panel.shape[1])
    realized = result.forecasts["realized"].transpose("portfolio", "model", ...).to_numpy()
    origins = result.plan.origins(len(result.panel))
    returns = period_returns(result.panel.to_numpy(), origins, result.plan.horizon)
    rows = [
        performance.performance(held, gains, returns, level)
        for held, gains in zip(weights, realized.reshape(weights.shape[:2]), strict=True)
    ]
    labels: Sequence[Any] = [result.plan.portfolios, list(result.entrants)]
    index = pd.MultiIndex.from_product(labels, names=["portfolio", "model"])
    table = pd.DataFrame(rows, index, list(performance.COLUMNS))
    if realized_covariance is not None:
        assets = result.panel.columns
        daily = performance.realized_variances(realized_covariance, weights, result.dates, assets)
        table["realized_variance"] = pd.DataFrame(daily, index).mean(axis=1)
    return _with_flags(result, table)


def choose(result: BacktestRecord, portfolio: str | None, level: float | None) -> tuple[str, float]:
    plan = result.plan
    if not plan.portfolios:
        raise InputError("A backtest on uniforms has no portfolios. Run one on returns.")
    portfolio = plan.portfolios[0] if portfolio is None else portfolio
    level = plan.levels[-1] if level is None else check_level(level)
    check_choice("portfolio", portfolio, plan.portfolios)
    check_choice("level", level, plan.levels)  # type: ignore[arg-type]
    return portfolio, level


def daily_risk(result: BacktestRecord, model: str, portfolio: str, level: float) -> pd.DataFrame:
    chosen = result.forecasts.sel(model=model, portfolio=portfolio, level=level)
    names = ("realized", "var", "cvar", "probability")
    return pd.DataFrame({name: chosen[name].to_numpy() for name in names}, result.dates)


def score_gains(
    result: BacktestRecord,
    score: str,
    benchmark: str | None,
    portfolio: str | None,
    level: float | None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The scores of the days that all models have, and the same less the benchmark's."""
    table = score_table(result, score, portfolio=portfolio, level=level).dropna()
    if table.empty:
        raise InputError(f"No day has the score {score!r} for these models. Choose another.")
    benchmark = table.columns[0] if benchmark is None else benchmark
    check_choice("benchmark", benchmark, table.columns)
    return table, table.sub(table[benchmark], axis=0)


def _with_flags(result: BacktestRecord, table: pd.DataFrame) -> pd.DataFrame:
    if result.plan.horizon > 1:
        table = table.assign(horizon=result.plan.horizon)
    return table.assign(flagged=result.flagged[table.index.get_level_values("model")].to_numpy())

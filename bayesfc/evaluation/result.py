"""A finished backtest, and its tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfc.data.files import PathLike
from bayesfc.data.periods import date_text
from bayesfc.errors import InputError, check_choice
from bayesfc.evaluation import comparison, coverage, performance
from bayesfc.evaluation.plan import Plan
from bayesfc.evaluation.schedule import Entrant, model_names
from bayesfc.evaluation.scores import SCORES
from bayesfc.risk.measures import check_level

TAIL_LOSS = "fissler-ziegel"
_VAR_COLUMNS = (
    *("days", "violations", "expected", "kupiec_p", "independence_p", "christoffersen_p"),
    *("dynamic_quantile_p", "traffic_light", "shortfall_ratio", "shortfall_p", "fissler_ziegel"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """Every forecast of `bayesfc.backtest`, and what came of it.

    forecasts: by model and date; NaN where there is none. `realized` (the return), `probability`
        (of one as low) and `weights` are by portfolio, `var` and `cvar` also by level, and
        `scores` by score.
    windows: each refit's days, `status` ("ok", "unconverged", "kept" for the last parameters in
        place of a failed fit, or "failed") and `reason`. Tables count those not "ok" as `flagged`.
    problems: why some figures cannot be trusted; empty if all can.
    notes: what was done to the data.
    """

    forecasts: xr.Dataset
    windows: pd.DataFrame
    problems: tuple[str, ...]
    notes: tuple[str, ...]
    _panel: pd.DataFrame
    _plan: Plan
    _entrants: Mapping[str, Entrant]

    def __repr__(self) -> str:
        first, last = map(date_text, self._dates[[0, -1]])
        verdict = ", with PROBLEMS" if self.problems else ""
        return (
            f"<Backtest of {', '.join(self._entrants)}: {len(self._dates):,} periods, "
            f"{first} to {last}{verdict}>"
        )

    def var_tests(self) -> pd.DataFrame:
        """By portfolio, level and model: `var_tests`, `shortfall_test` and the mean FZ0 loss."""
        keys, rows = list(product(self._plan.portfolios, self._plan.levels, self._entrants)), []
        for portfolio, level, model in keys:
            days = self._days(model, portfolio, level).dropna()
            if days.empty:
                rows.append({"days": 0, "violations": 0})
                continue
            realized, var = days["realized"], days["var"]
            _, ratio, p_value = coverage.shortfall_test(days["probability"], level)
            loss = coverage.fz_loss(realized, var, days["cvar"], level).mean()
            tests = coverage.violation_tests((-realized > var).to_numpy(), var.to_numpy(), level)
            rows.append(tests | dict(zip(_VAR_COLUMNS[-3:], (ratio, p_value, loss), strict=True)))
        index = pd.MultiIndex.from_tuples(keys, names=["portfolio", "level", "model"])
        return self._with_flags(pd.DataFrame(rows, index, list(_VAR_COLUMNS)))

    def scores(
        self, score: str = "log", *, portfolio: str | None = None, level: float | None = None
    ) -> pd.DataFrame:
        """Daily scores of the models that have them, dates by models. Higher is better.

        "log" is the copula's log density; "joint" adds the marginals'; "tail 1%" and "tail 5%" are
        the conditional likelihood in the joint lower tail; "fissler-ziegel" is minus that loss, by
        default for the first portfolio at the highest level.
        """
        check_choice("score", score, (*SCORES, TAIL_LOSS))
        if score != TAIL_LOSS:
            values = self.forecasts["scores"].sel(score=score).to_numpy().T
        else:
            portfolio, level = self._choose(portfolio, level)
            days = [self._days(model, portfolio, level) for model in self._entrants]
            values = -np.transpose(
                [coverage.fz_loss(d["realized"], d["var"], d["cvar"], level) for d in days]
            )
        table = pd.DataFrame(values, self._dates, pd.Index(list(self._entrants), name="model"))
        return table.dropna(axis=1, how="all").copy()

    def compare(
        self,
        score: str = "log",
        *,
        benchmark: str | None = None,
        portfolio: str | None = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """Each model's `mean` score on the days that all have one; see `scores`.

        `gain`, `statistic` and `p_value` are Diebold and Mariano's against `benchmark`, by default
        the first model. `set_p_value` and `included` are of the 95% model confidence set.
        """
        table, gains = self._gains(score, benchmark, portfolio, level)
        tests = gains.apply(comparison.diebold_mariano).T.rename(columns={"mean": "gain"})
        chosen = comparison.model_confidence_set(table).rename(columns={"p_value": "set_p_value"})
        columns = ["days", "mean", "gain", "statistic", "p_value", "set_p_value", "included"]
        return self._with_flags(tests.join(chosen)[columns].astype({"days": int}))

    def portfolios(self, level: float = 0.95, *, realized_covariance: Any = None) -> pd.DataFrame:
        """By portfolio and model, for one period: the returns' `mean`, `volatility` and `cvar`.

        Then daily means of `turnover` (purchases plus sales), `concentration` (√Σw²) and `short`
        (the size of all short positions). `realized_covariance`, with (date, ticker) down its rows
        and tickers across, adds the mean `realized_variance`.
        """
        check_level(level)
        weights = self.forecasts["weights"].transpose("portfolio", "model", ...).to_numpy()
        weights = weights.reshape(-1, len(self._dates), self._panel.shape[1])
        realized = self.forecasts["realized"].transpose("portfolio", "model", ...).to_numpy()
        returns = self._panel.to_numpy()[self._plan.window :]
        rows = [
            performance.performance(held, gains, returns, level)
            for held, gains in zip(weights, realized.reshape(weights.shape[:2]), strict=True)
        ]
        labels: Sequence[Any] = [self._plan.portfolios, list(self._entrants)]
        index = pd.MultiIndex.from_product(labels, names=["portfolio", "model"])
        table = pd.DataFrame(rows, index, list(performance.COLUMNS))
        if realized_covariance is not None:
            assets = self._panel.columns
            daily = performance.realized_variances(
                realized_covariance, weights, self._dates, assets
            )
            table["realized_variance"] = pd.DataFrame(daily, index).mean(axis=1)
        return self._with_flags(table)

    def write_report(self, path: PathLike, *, realized_covariance: Any = None) -> None:
        """Write the backtest as one HTML page."""
        # Pages sit above the evaluation; this method is only a shorthand for one.
        import_module("bayesfc.report.backtest").write_backtest(self, path, realized_covariance)

    @property
    def _dates(self) -> pd.Index:
        return self._panel.index[self._plan.window :]

    @property
    def _models(self) -> list[str]:
        return model_names(self._entrants)

    @property
    def _flagged(self) -> pd.Series:
        return (self.windows["status"] != "ok").groupby(self.windows["model"]).sum()

    def _with_flags(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(flagged=self._flagged[table.index.get_level_values("model")].to_numpy())

    def _choose(self, portfolio: str | None, level: float | None) -> tuple[str, float]:
        plan = self._plan
        if not plan.portfolios:
            raise InputError("A backtest on uniforms has no portfolios. Run one on returns.")
        portfolio = plan.portfolios[0] if portfolio is None else portfolio
        level = plan.levels[-1] if level is None else check_level(level)
        check_choice("portfolio", portfolio, plan.portfolios)
        check_choice("level", level, plan.levels)  # type: ignore[arg-type]
        return portfolio, level

    def _days(self, model: str, portfolio: str, level: float) -> pd.DataFrame:
        chosen = self.forecasts.sel(model=model, portfolio=portfolio, level=level)
        names = ("realized", "var", "cvar", "probability")
        return pd.DataFrame({name: chosen[name].to_numpy() for name in names}, self._dates)

    def _gains(
        self, score: str, benchmark: str | None, portfolio: str | None, level: float | None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The scores of the days that all models have, and the same less the benchmark's."""
        table = self.scores(score, portfolio=portfolio, level=level).dropna()
        if table.empty:
            raise InputError(f"No day has the score {score!r} for these models. Choose another.")
        benchmark = table.columns[0] if benchmark is None else benchmark
        check_choice("benchmark", benchmark, table.columns)
        return table, table.sub(table[benchmark], axis=0)

"""One job: fit a model on the days before a window, then forecast the window day by day."""

import threading
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from bayesfc.copulas.operations import fit_copula
from bayesfc.copulas.protocol import CopulaSpec
from bayesfc.copulas.record import CopulaRecord
from bayesfc.data import trading_assets
from bayesfc.data.histories import unusable
from bayesfc.data.periods import date_text
from bayesfc.errors import InputError
from bayesfc.evaluation.baselines import start_baseline
from bayesfc.evaluation.forecaster import Forecaster
from bayesfc.evaluation.plan import Plan
from bayesfc.evaluation.positions import Positions
from bayesfc.evaluation.scores import SCORES, ModelForecaster, day_scores, tail_edges
from bayesfc.inference.problem import Settings
from bayesfc.model import FitRecord, ModelSpec, fit_model

# An asset enters once it has this many returns, or half a window's if that is fewer.
SEASONED = 250
# Each daily array's dimensions after the date.
DAILY = {
    "realized": ("portfolio",),
    "var": ("portfolio", "level"),
    "cvar": ("portfolio", "level"),
    "probability": ("portfolio",),
    "weights": ("portfolio", "asset"),
    "scores": ("score",),
}


@dataclass(frozen=True)
class Job:
    """All that one window of one model depends on.

    days: the panel from the fit's first day to the window's last; later days are never sent.
    fitted_at, start: positions in the whole panel of the day after the fit and of the window's
        first day. They differ when the window's own fit has failed.
    anchor: the warm start, which is the first window's fit whatever order the jobs run in.
    holdings: [portfolios, assets] from the window before, under a turnover limit.
    """

    name: str
    model: ModelSpec | CopulaSpec | str
    settings: Settings
    plan: Plan
    days: pd.DataFrame
    fitted_at: int
    start: int
    anchor: FitRecord | CopulaRecord | None = None
    holdings: np.ndarray | None = None


@dataclass(frozen=True)
class WindowOutcome:
    """arrays: `DAILY`'s and the last `holdings`; none if the window failed from its first day.

    error: why it failed, or stopped early.
    problems: why its fit cannot be trusted.
    refusals: by portfolio, the days on which it could not be formed and the first reason.
    fit: from the first window only.
    """

    arrays: dict[str, np.ndarray] = field(default_factory=dict)
    assets: int = 0
    error: str | None = None
    problems: tuple[str, ...] = ()
    refusals: dict[str, tuple[int, str]] = field(default_factory=dict)
    fit: FitRecord | CopulaRecord | None = None


def blank_arrays(plan: Plan, days: int, assets: int) -> dict[str, np.ndarray]:
    sizes = {
        "portfolio": len(plan.portfolios),
        "level": len(plan.levels),
        "asset": assets,
        "score": len(SCORES),
    }
    return {k: np.full((days, *(sizes[dim] for dim in dims)), np.nan) for k, dims in DAILY.items()}


def run_window(job: Job, stop: threading.Event) -> WindowOutcome:
    """Whatever goes wrong in a model is reported in the outcome, so that the run goes on."""
    try:
        return _Window(job).run(stop)
    except CancelledError:
        raise
    except Exception as error:
        return WindowOutcome(error=_reason(error))


def _reason(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


def _modelled(training: pd.DataFrame, window: int) -> np.ndarray:
    """The assets that a fit can use, judged by its own days alone."""
    lacking = unusable(training, min(SEASONED, window // 2))
    usable = ~training.columns.isin(list(lacking)) & trading_assets(training)
    if not usable.any():
        raise InputError("No asset has enough returns in the window. Start the data later.")
    return usable


class _Window:
    def __init__(self, job: Job) -> None:
        self.job, self.plan = job, job.plan
        origin = job.plan.first_row(job.fitted_at)
        fitted, self.first = job.fitted_at - origin, job.start - origin
        self.modelled = _modelled(job.days.iloc[:fitted], job.plan.window)
        self.own = job.days.loc[:, self.modelled]
        self.positions = Positions(job.plan, job.days.columns, self.modelled, job.holdings)
        self.arrays = blank_arrays(job.plan, len(job.days) - self.first, job.days.shape[1])
        self.fit: FitRecord | CopulaRecord | None = None
        self.forecaster = self._fitted(self.own.iloc[:fitted])
        if fitted < self.first:
            self.forecaster = self.forecaster.update(self.own.iloc[fitted : self.first])
        if isinstance(self.forecaster, ModelForecaster):
            self.edges = tail_edges(self.forecaster.copula)

    def _fitted(self, training: pd.DataFrame) -> Forecaster:
        job = self.job
        if isinstance(job.model, str):
            keep = job.settings.capacity if self.plan.expanding else None
            return start_baseline(job.model, training, job.settings, keep or self.plan.window)
        fit = fit_model if isinstance(job.model, ModelSpec) else fit_copula
        self.fit = fit(job.model, training, job.settings, job.anchor)  # type: ignore[arg-type]
        fitted = ModelForecaster(self.fit)
        if not np.isfinite(fitted.copula.estimate.loglik or 0.0):
            raise FloatingPointError("the fit's log-likelihood is not finite")
        return fitted

    def run(self, stop: threading.Event) -> WindowOutcome:
        outcome = WindowOutcome(
            self.arrays,
            int(self.modelled.sum()),
            problems=self.forecaster.problems(),
            fit=self.fit if self.job.start == self.plan.window else None,
        )
        for day in range(len(self.job.days) - self.first):
            if stop.is_set():
                raise CancelledError
            try:
                self._forecast(day)
            except Exception as error:
                if day == 0:
                    raise
                # Other parameters for the whole window would let this day change earlier ones.
                date = date_text(self.own.index[self.first + day])
                outcome = replace(outcome, error=f"no forecasts from {date}: {_reason(error)}")
                break
        self.arrays["holdings"] = self.positions.weights
        return replace(outcome, refusals=self.positions.refusals())

    def _forecast(self, day: int) -> None:
        row, before = self.first + day, self.forecaster
        entropy = np.random.SeedSequence([self.job.settings.seed, self.job.start + day])
        risk_seed, trade_seed, score_seed = entropy.generate_state(3).tolist()
        if self.plan.portfolios:
            trading = self.modelled & trading_assets(self.job.days.iloc[:row])
            self.positions.trade(before, trading, day, trade_seed)
            self._measure(day, risk_seed)
        today = self.own.iloc[row : row + 1]
        self.forecaster = after = before.update(today)
        if isinstance(before, ModelForecaster) and isinstance(after, ModelForecaster):
            self.arrays["scores"][day] = day_scores(before, after, today, self.edges, score_seed)

    def _measure(self, day: int, seed: int) -> None:
        weights = self.positions.weights.copy()
        realized = self.positions.settle(self.job.days.iloc[self.first + day].to_numpy())
        formed = ~np.isnan(weights).any(axis=1)
        if not formed.any():
            return
        held, levels = weights[np.ix_(formed, self.modelled)], np.array(self.plan.levels)
        risks = self.forecaster.risk(held, realized[formed], levels, self.plan.scenarios, seed)
        var, cvar, probability = map(np.array, zip(*risks, strict=True))
        if not np.isfinite(cvar).all():
            raise FloatingPointError("the forecast is not finite")
        probability[np.isnan(realized[formed])] = np.nan
        self.arrays["weights"][day], self.arrays["realized"][day] = weights, realized
        for name, values in (("var", var), ("cvar", cvar), ("probability", probability)):
            self.arrays[name][day, formed] = values

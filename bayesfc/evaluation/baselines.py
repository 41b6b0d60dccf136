"""Historical simulation, filtered historical simulation and RiskMetrics."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from bayesfc.evaluation.forecaster import DayRisk, Forecaster
from bayesfc.inference.problem import Settings
from bayesfc.marginals.operations import advance_marginals, fit_marginals
from bayesfc.marginals.record import MarginalRecord
from bayesfc.marginals.spec import GarchSpec

BASELINES = ("historical", "filtered-historical", "riskmetrics")
DECAY = 0.94  # RiskMetrics' choice for daily data
MEMORY = 500  # older days have a weight below 1e-13


def start_baseline(name: str, training: pd.DataFrame, settings: Settings, keep: int) -> Forecaster:
    """A baseline that has seen `training` and looks back at most `keep` days."""
    if name == "filtered-historical":
        return FilteredHistorical(
            fit_marginals(GarchSpec(), training, replace(settings, method=None), None), keep
        )
    if name == "historical":
        return Historical(training.to_numpy(), keep)
    return RiskMetrics(training.to_numpy(), min(keep, MEMORY))


def _recent(history: np.ndarray, keep: int) -> np.ndarray:
    """The last days since the youngest asset listed. On a day without a trade, no price moves."""
    listed = np.argmax(~np.isnan(history), axis=0).max()
    return np.nan_to_num(history[listed:][-keep:])


@dataclass(frozen=True)
class Historical(Forecaster):
    """Today will be one of the last days."""

    history: np.ndarray
    keep: int

    def update(self, days: pd.DataFrame) -> Self:
        return replace(self, history=np.vstack([self.history, days.to_numpy()]))

    def scenarios(self, count: int, seed: int) -> Iterable[np.ndarray]:
        return [_recent(self.history, self.keep)]


@dataclass(frozen=True)
class FilteredHistorical(Forecaster):
    """Today will be one of the last days' GARCH residuals, at each asset's volatility for today."""

    marginals: MarginalRecord
    keep: int

    def update(self, days: pd.DataFrame) -> Self:
        return replace(self, marginals=advance_marginals(self.marginals, days)[0])

    def scenarios(self, count: int, seed: int) -> Iterable[np.ndarray]:
        fit = self.marginals
        residuals = _recent(fit.residuals.to_numpy(), self.keep)
        returns = fit.next_mean.to_numpy() + fit.next_volatility.to_numpy() * residuals
        return [np.maximum(returns, -1.0)]

    def problems(self) -> tuple[str, ...]:
        return self.marginals.problems


class RiskMetrics(Historical):
    """Normal returns with mean zero and an exponentially weighted covariance."""

    def _root(self) -> np.ndarray:
        """B, [days, assets], with B'B the covariance."""
        recent = _recent(self.history, self.keep)
        weights = DECAY ** np.arange(len(recent))[::-1]
        return np.sqrt(weights / weights.sum())[:, None] * recent

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        root = self._root()
        return np.zeros(root.shape[1]), root.T @ root

    def scenarios(self, count: int, seed: int) -> Iterable[np.ndarray]:
        root = np.linalg.qr(self._root(), mode="r")
        return [np.random.default_rng(seed).standard_normal((count, len(root))) @ root]

    def risk(
        self, weights: np.ndarray, realized: np.ndarray, levels: np.ndarray, count: int, seed: int
    ) -> list[DayRisk]:
        quantile = stats.norm.ppf(levels)
        beyond = stats.norm.pdf(quantile) / (1 - levels)
        volatilities = np.linalg.norm(self._root() @ weights.T, axis=0)
        return [
            DayRisk(size * quantile, size * beyond, stats.norm.cdf(outcome, scale=size))
            for size, outcome in zip(volatilities, realized, strict=True)
        ]

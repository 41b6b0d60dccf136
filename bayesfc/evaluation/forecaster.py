"""What a backtest asks of a model or a baseline at the start of each period."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesfc.inference.problem import Settings
from bayesfc.risk.measures import tail_risk
from bayesfc.risk.portfolio_constraints import Region


class Outlook(NamedTuple):
    """How many days to forecast, and the number and seed of any random scenarios."""

    horizon: int
    scenarios: int
    seed: int


class PeriodRisk(NamedTuple):
    """One portfolio's forecast: VaR and CVaR by level, and P(return ≤ the one that came)."""

    var: np.ndarray
    cvar: np.ndarray
    probability: float
    volatility: float


def scenario_risk(losses: np.ndarray, realized: float, levels: np.ndarray) -> PeriodRisk:
    """The risk of equally likely losses."""
    var, cvar = np.transpose([tail_risk(losses, level) for level in levels])
    rank = (np.sum(losses >= -realized) + 0.5) / (len(losses) + 1)
    return PeriodRisk(var, cvar, rank, losses.std())


class Forecaster(ABC):
    """Knows the days up to yesterday and forecasts from today, for a fixed list of assets."""

    @abstractmethod
    def update(self, days: pd.DataFrame) -> Self:
        """The forecaster that has seen these days too, at the same parameters."""

    @abstractmethod
    def scenarios(self, outlook: Outlook) -> Iterable[np.ndarray]:
        """Buy-and-hold returns over the horizon, in blocks [scenarios, assets]."""

    def moments(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of those returns."""
        returns = np.concatenate(list(self.scenarios(outlook)))
        return returns.mean(axis=0), np.atleast_2d(np.cov(returns, rowvar=False))

    def groups(self) -> Mapping[str, str] | None:
        """The model's own groups, for bounds by group."""
        return None

    def optimiser_errors(self, assets: pd.Index, region: Region) -> np.ndarray | None:
        """See `held_out_errors`. None if the risk of optimised portfolios is not to be scaled."""
        return None

    def problems(self) -> tuple[str, ...]:
        """Why the parameters cannot be trusted."""
        return ()

    def risk(
        self, weights: np.ndarray, realized: np.ndarray, levels: np.ndarray, outlook: Outlook
    ) -> list[PeriodRisk]:
        """The risk of each row of `weights`, all from the same scenarios."""
        losses = np.hstack([-weights @ block.T for block in self.scenarios(outlook)])
        return [scenario_risk(*pair, levels) for pair in zip(losses, realized, strict=True)]


@dataclass(frozen=True)
class Baseline:
    """A forecaster that is not a model of this package.

    start: from the training days, the settings, and the most days to look back.
    """

    name: str
    start: Callable[[pd.DataFrame, Settings, int], Forecaster]

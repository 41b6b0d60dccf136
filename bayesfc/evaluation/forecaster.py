"""What a backtest asks of a model or a baseline on each day."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesfc.risk.measures import tail_risk


class DayRisk(NamedTuple):
    """One portfolio's forecast: VaR and CVaR by level, and P(return ≤ the one that came)."""

    var: np.ndarray
    cvar: np.ndarray
    probability: float


class Forecaster(ABC):
    """Knows the days up to yesterday and forecasts today, for a fixed list of assets."""

    @abstractmethod
    def update(self, days: pd.DataFrame) -> Self:
        """The forecaster that has seen these days too, at the same parameters."""

    @abstractmethod
    def scenarios(self, count: int, seed: int) -> Iterable[np.ndarray]:
        """Today's returns, in blocks [scenarios, assets]."""

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Today's mean and covariance. The default suits scenarios that are not random."""
        returns = np.concatenate(list(self.scenarios(0, 0)))
        return returns.mean(axis=0), np.atleast_2d(np.cov(returns, rowvar=False))

    def groups(self) -> Mapping[str, str] | None:
        """The model's own groups, for bounds by group."""
        return None

    def problems(self) -> tuple[str, ...]:
        """Why the parameters cannot be trusted."""
        return ()

    def risk(
        self, weights: np.ndarray, realized: np.ndarray, levels: np.ndarray, count: int, seed: int
    ) -> list[DayRisk]:
        """The risk of each row of `weights`, all from the same scenarios."""
        blocks = [block @ -weights.T for block in self.scenarios(count, seed)]
        risks = []
        for losses, outcome in zip(np.concatenate(blocks).T, realized, strict=True):
            var, cvar = np.transpose([tail_risk(losses, level) for level in levels])
            rank = (np.sum(losses >= -outcome) + 0.5) / (len(losses) + 1)
            risks.append(DayRisk(var, cvar, rank))
        return risks

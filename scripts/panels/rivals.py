"""What the models are measured against."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import stats

from bayesfc.evaluation.baselines import BASELINES
from bayesfc.evaluation.forecaster import Baseline, Forecaster, Outlook, PeriodRisk
from bayesfc.inference.problem import Settings

FILTERED, OWN_GJR, SKFOLIO, SAMPLE = (
    "filtered historical",
    "own GJR",
    "skfolio",
    "sample covariance",
)
FREEDOM = 8


@dataclass(frozen=True)
class RegimeAdjusted(Forecaster):
    """skfolio's `RegimeAdjustedEWCovariance` at its defaults.

    It gives a covariance alone, so a portfolio's return is taken as a t(8) with mean zero.
    """

    estimator: Any

    @classmethod
    def start(cls, training: pd.DataFrame, settings: Settings, keep: int) -> Self:
        from skfolio.moments import RegimeAdjustedEWCovariance

        return cls(RegimeAdjustedEWCovariance()).update(training)

    def update(self, days: pd.DataFrame) -> Self:
        self.estimator.partial_fit(days.to_numpy())
        return self

    def scenarios(self, outlook: Outlook) -> Iterable[np.ndarray]:
        shape = self.moments(outlook)[1] * (FREEDOM - 2) / FREEDOM
        law = stats.multivariate_t(shape=shape, df=FREEDOM, seed=outlook.seed)
        return [law.rvs(outlook.scenarios)]

    def moments(self, outlook: Outlook) -> tuple[np.ndarray, np.ndarray]:
        covariance = outlook.horizon * self.estimator.covariance_
        return np.zeros(len(covariance)), covariance

    def risk(
        self, weights: np.ndarray, realized: np.ndarray, levels: np.ndarray, outlook: Outlook
    ) -> list[PeriodRisk]:
        volatility = np.sqrt((weights @ self.moments(outlook)[1] * weights).sum(axis=1))
        scale, edge = volatility * np.sqrt(1 - 2 / FREEDOM), stats.t.ppf(levels, FREEDOM)
        beyond = stats.t.pdf(edge, FREEDOM) * (FREEDOM + edge**2) / ((FREEDOM - 1) * (1 - levels))
        ranks = stats.t.cdf(realized / scale, FREEDOM)
        figures = (np.outer(scale, edge), np.outer(scale, beyond), ranks, volatility)
        return [PeriodRisk(*row) for row in zip(*figures, strict=True)]


RIVALS = {
    FILTERED: BASELINES["filtered-historical"],
    OWN_GJR: BASELINES["portfolio-gjr"],
    SKFOLIO: Baseline("skfolio", RegimeAdjusted.start),
    SAMPLE: BASELINES["historical"],
}

"""A fitted model as a forecaster, and the scores of its density."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfc.copulas.fit import CopulaFit
from bayesfc.copulas.particles import raw_key
from bayesfc.evaluation.forecaster import Forecaster
from bayesfc.model import Fit

TAILS = (0.01, 0.05)  # the joint lower regions of Opschoor et al.
SCORES = ("log", "joint", *(f"tail {tail:.0%}" for tail in TAILS))
REGION_DRAWS, REGION_PATHS = 20_000, 2_000


@dataclass(frozen=True)
class Fitted(Forecaster):
    """A model on returns, or a copula alone on uniforms, which has scores and no scenarios.

    log_density: the copula's, of the last day that it was updated with.
    """

    fit: Fit | CopulaFit
    log_density: float = np.nan

    @property
    def copula(self) -> CopulaFit:
        return self.fit.copula if isinstance(self.fit, Fit) else self.fit

    @property
    def _whole(self) -> Fit:
        assert isinstance(self.fit, Fit), "uniforms have no portfolios"
        return self.fit

    def update(self, days: pd.DataFrame) -> Self:
        fit, log_densities = self.fit._advance(days)
        return type(self)(fit, log_densities.iloc[-1])

    def scenarios(self, count: int, seed: int) -> Iterable[np.ndarray]:
        return self._whole.forecast(scenarios=count, seed=seed)._chunks()

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        marginals = self._whole.marginals
        volatility = marginals.next_volatility.to_numpy()
        covariance = self.copula.correlation().to_numpy() * np.outer(volatility, volatility)
        return marginals.next_mean.to_numpy(), covariance

    def groups(self) -> Mapping[str, str]:
        return self.copula.groups.to_dict()

    def problems(self) -> tuple[str, ...]:
        return self.fit.problems


class Scorer:
    """Scores the days of one window. The tail regions are set by the days of its fit."""

    def __init__(self, fitted: Fitted, days: pd.DataFrame) -> None:
        highest = fitted.copula.uniforms.max(axis=1).dropna()
        self._edges = np.quantile(highest, TAILS)
        self._marginal = np.full(len(days), np.nan)
        if isinstance(fitted.fit, Fit) and fitted.fit.marginals.spec.innovations != "empirical":
            self._marginal = fitted.fit.marginals.score(days).sum(axis=1).to_numpy()

    def score(self, before: Fitted, after: Fitted, day: int, seed: int) -> np.ndarray:
        """The day's `SCORES`, from the forecasters on either side of it."""
        if before.copula.copula.NO_DENSITY:
            return np.full(len(SCORES), np.nan)
        uniforms = after.copula._history.iloc[-1].to_numpy()
        present, tails = ~np.isnan(uniforms), np.zeros(len(TAILS))
        if present.any() and (inside := uniforms[present].max() < self._edges).any():
            mass = region_probabilities(before.copula, present, self._edges, seed)
            tails = np.where(inside, after.log_density - np.log(mass), 0.0)
        return np.array([after.log_density, after.log_density + self._marginal[day], *tails])


def region_probabilities(
    copula: CopulaFit, present: np.ndarray, edges: np.ndarray, seed: int
) -> np.ndarray:
    """The next day's C(q, ..., q) for each q in `edges`, over the assets present, simulated."""
    paths = min(REGION_PATHS, -(-REGION_DRAWS // copula._draws))
    highest = np.concatenate(
        [
            np.asarray(copula._draw_scores(i % copula._draws, raw_key(seed, i), paths, 1))[0].max(
                axis=1, where=present, initial=-np.inf
            )
            for i in range(-(-REGION_DRAWS // paths))
        ]
    )
    # Half a draw keeps the score finite where no draw falls in the region.
    return ((highest[:, None] < ndtri(edges)).sum(axis=0) + 0.5) / (len(highest) + 1)

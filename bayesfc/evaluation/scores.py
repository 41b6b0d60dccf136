"""A fitted model as a forecaster, and the scores of its density."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfc.copulas import tables
from bayesfc.copulas.operations import advance_copula, simulate_scores
from bayesfc.copulas.particles import raw_key
from bayesfc.copulas.record import CopulaRecord
from bayesfc.evaluation.forecaster import Forecaster
from bayesfc.marginals.operations import score_marginals
from bayesfc.model import FitRecord, advance_fit, copula_of
from bayesfc.scenarios import Simulator

TAILS = (0.01, 0.05)  # the joint lower regions of Opschoor et al.
SCORES = ("log", "joint", *(f"tail {tail:.0%}" for tail in TAILS))
REGION_DRAWS, REGION_PATHS = 20_000, 2_000


@dataclass(frozen=True)
class ModelForecaster(Forecaster):
    """A model on returns, or a copula alone on uniforms, which has scores and no scenarios.

    log_density: the copula's, of the last day that it was updated with.
    """

    fit: FitRecord | CopulaRecord
    log_density: float = np.nan

    @property
    def copula(self) -> CopulaRecord:
        return copula_of(self.fit)

    @property
    def _whole(self) -> FitRecord:
        assert isinstance(self.fit, FitRecord), "uniforms have no portfolios"
        return self.fit

    def update(self, days: pd.DataFrame) -> Self:
        fit: FitRecord | CopulaRecord
        if isinstance(self.fit, FitRecord):
            fit, log_densities = advance_fit(self.fit, days)
        else:
            fit, log_densities = advance_copula(self.fit, days)
        return type(self)(fit, log_densities.iloc[-1])

    def scenarios(self, count: int, seed: int) -> Iterable[np.ndarray]:
        simulator = Simulator(self._whole.marginals, self.copula, 1, count, seed, progress=False)
        return (block.astype(float) for block in simulator.returns())

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        marginals = self._whole.marginals
        volatility = marginals.next_volatility.to_numpy()
        covariance = tables.correlation(self.copula).to_numpy() * np.outer(volatility, volatility)
        return marginals.next_mean.to_numpy(), covariance

    def groups(self) -> Mapping[str, str]:
        return self.copula.groups.to_dict()

    def problems(self) -> tuple[str, ...]:
        return self.fit.problems


def tail_edges(copula: CopulaRecord) -> np.ndarray:
    """For each of `TAILS`, the q that all uniforms were below on that share of the fit's days."""
    return np.quantile(copula.history.max(axis=1).dropna(), TAILS)


def day_scores(
    before: ModelForecaster, after: ModelForecaster, day: pd.DataFrame, edges: np.ndarray, seed: int
) -> np.ndarray:
    """A day's `SCORES`, from the forecasters on either side of it."""
    if before.copula.spec.NO_DENSITY:
        return np.full(len(SCORES), np.nan)
    joint, fit = np.nan, before.fit
    if isinstance(fit, FitRecord) and fit.marginals.spec.innovations != "empirical":
        joint = after.log_density + np.nansum(score_marginals(fit.marginals, day).to_numpy())
    uniforms = after.copula.history.to_numpy()[-1]
    present, tails = ~np.isnan(uniforms), np.zeros(len(TAILS))
    if present.any() and (inside := uniforms[present].max() < edges).any():
        mass = region_probabilities(before.copula, present, edges, seed)
        tails = np.where(inside, after.log_density - np.log(mass), 0.0)
    return np.array([after.log_density, joint, *tails])


def region_probabilities(
    copula: CopulaRecord, present: np.ndarray, edges: np.ndarray, seed: int
) -> np.ndarray:
    """The next day's C(q, ..., q) for each q in `edges`, over the assets present, simulated."""
    paths = min(REGION_PATHS, -(-REGION_DRAWS // copula.draws))
    highest = np.concatenate(
        [
            np.asarray(simulate_scores(copula, i % copula.draws, raw_key(seed, i), paths, 1))[
                0
            ].max(axis=1, where=present, initial=-np.inf)
            for i in range(-(-REGION_DRAWS // paths))
        ]
    )
    # Half a draw keeps the score finite where no draw falls in the region.
    return ((highest[:, None] < ndtri(edges)).sum(axis=0) + 0.5) / (len(highest) + 1)

"""A fitted model as a forecaster, and the scores of its density."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfc.copulas.fit import CopulaFit, copula_of
from bayesfc.copulas.particles import raw_key
from bayesfc.evaluation.forecaster import Forecaster
from bayesfc.model import Fit
from bayesfc.scenarios import Simulator

TAILS = (0.01, 0.05)  # the joint lower regions of Opschoor et al.
SCORES = ("log", "joint", *(f"tail {tail:.0%}" for tail in TAILS))
REGION_DRAWS, REGION_PATHS = 20_000, 2_000


@dataclass(frozen=True)
class ModelForecaster(Forecaster):
    """A model on returns, or a copula alone on uniforms, which has scores and no scenarios.

    log_density: the copula's, of the last day that it was updated with.
    """

    fit: Fit | CopulaFit
    log_density: float = np.nan

    @property
    def copula(self) -> CopulaFit:
        return copula_of(self.fit)

    @property
    def _whole(self) -> Fit:
        assert isinstance(self.fit, Fit), "uniforms have no portfolios"
        return self.fit

    def update(self, days: pd.DataFrame) -> Self:
        fit, log_densities = self.fit._advance(days)
        return type(self)(fit, log_densities.iloc[-1])

    def scenarios(self, count: int, seed: int) -> Iterable[np.ndarray]:
        simulator = Simulator(self._whole.marginals, self.copula, 1, count, seed, progress=False)
        return (block.astype(float) for block in simulator.returns())

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        marginals = self._whole.marginals
        volatility = marginals.next_volatility.to_numpy()
        covariance = self.copula.correlation().to_numpy() * np.outer(volatility, volatility)
        return marginals.next_mean.to_numpy(), covariance

    def groups(self) -> Mapping[str, str]:
        return self.copula.groups.to_dict()

    def problems(self) -> tuple[str, ...]:
        return self.fit.problems


def tail_edges(copula: CopulaFit) -> np.ndarray:
    """For each of `TAILS`, the q that all uniforms were below on that share of the fit's days."""
    return np.quantile(copula.uniforms.max(axis=1).dropna(), TAILS)


def day_scores(
    before: ModelForecaster, after: ModelForecaster, day: pd.DataFrame, edges: np.ndarray, seed: int
) -> np.ndarray:
    """A day's `SCORES`, from the forecasters on either side of it."""
    if before.copula.spec.NO_DENSITY:
        return np.full(len(SCORES), np.nan)
    joint, fit = np.nan, before.fit
    if isinstance(fit, Fit) and fit.marginals.spec.innovations != "empirical":
        joint = after.log_density + np.nansum(fit.marginals._score(day).to_numpy())
    uniforms = after.copula._history.to_numpy()[-1]
    present, tails = ~np.isnan(uniforms), np.zeros(len(TAILS))
    if present.any() and (inside := uniforms[present].max() < edges).any():
        mass = region_probabilities(before.copula, present, edges, seed)
        tails = np.where(inside, after.log_density - np.log(mass), 0.0)
    return np.array([after.log_density, joint, *tails])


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

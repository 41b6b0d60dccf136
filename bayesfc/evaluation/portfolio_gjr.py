"""A GJR skew t of one portfolio's own returns, and its VaR and CVaR."""

from dataclasses import dataclass, field, replace
from typing import Self

import jax.numpy as jnp
import numpy as np
import pandas as pd
import scipy

from bayesfc.evaluation.forecaster import Outlook, PeriodRisk, scenario_risk
from bayesfc.inference.problem import Settings
from bayesfc.kernels.chebyshev import SCORE_BOUND
from bayesfc.marginals.operations import advance_marginals, fit_marginals, simulate_returns
from bayesfc.marginals.record import MarginalRecord
from bayesfc.marginals.spec import GarchSpec

TAIL_NODES = 48  # of the Gauss-Legendre rule for the mean beyond the VaR


@dataclass(frozen=True)
class PortfolioModel:
    """The model of the daily returns of fixed `weights`.

    compounding: κ = Σ w β², with β each asset's slope on the portfolio. Bought and held, the
        portfolio's gain so far, G, grows by p (1 + κ G) on a day that its weights return p. So κ is
        about 1 for a long portfolio, −1 for a short one and 0 for a hedged one.
    tails: the innovations' quantile and mean below it, by level, made on first use.
    """

    weights: np.ndarray
    marginal: MarginalRecord
    compounding: float
    tails: dict[float, tuple[float, float]] = field(default_factory=dict)

    @classmethod
    def fit(cls, returns: np.ndarray, weights: np.ndarray, capacity: int) -> Self:
        """From the assets' returns [days, assets], none missing."""
        own, settings = returns @ weights, Settings(progress=False, capacity=capacity)
        marginal = fit_marginals(GarchSpec(ar=0), pd.DataFrame({"a portfolio": own}), settings)
        slopes = own @ returns / (own @ own)
        return cls(weights, marginal, float(weights @ slopes**2))

    def update(self, returns: np.ndarray) -> Self:
        days = pd.DataFrame(returns @ self.weights[:, None], columns=self.marginal.assets)
        return replace(self, marginal=advance_marginals(self.marginal, days)[0])

    def risk(self, realized: float, levels: np.ndarray, outlook: Outlook) -> PeriodRisk:
        """Exact for one day, and simulated for more."""
        if outlook.horizon > 1:
            return scenario_risk(-self._gains(outlook), realized, levels)
        mean, size = self.marginal.next_mean.item(), self.marginal.next_volatility.item()
        var, cvar = -mean - size * np.transpose([self._tail(level) for level in levels])
        rank = self.marginal.margins.point.uniforms(np.array([[(realized - mean) / size]]))
        return PeriodRisk(var, cvar, rank.item(), size)

    def _tail(self, level: float) -> tuple[float, float]:
        if level not in self.tails:
            edge, (nodes, masses) = (
                scipy.stats.norm.isf(level),
                np.polynomial.legendre.leggauss(TAIL_NODES),
            )
            scores = edge - (edge + SCORE_BOUND) * (nodes + 1) / 2
            quantiles = self.marginal.margins.point.quantiles(np.append(edge, scores))[0]
            beyond = np.average(quantiles[1:], weights=masses * scipy.stats.norm.pdf(scores))
            self.tails[level] = (quantiles[0], beyond)
        return self.tails[level]

    def _gains(self, outlook: Outlook) -> np.ndarray:
        shape = (outlook.horizon, outlook.scenarios, 1)
        scores = jnp.asarray(np.random.default_rng(outlook.seed).standard_normal(shape))
        gains = np.zeros(outlook.scenarios)
        for day in np.asarray(simulate_returns(self.marginal, 0, scores))[..., 0]:
            gains += day * (1 + self.compounding * gains)
        return gains

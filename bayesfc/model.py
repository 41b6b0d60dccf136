"""Marginals joined to a copula: fit, update, forecast."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfc.copulas.factor import FactorCopula
from bayesfc.copulas.fit import CopulaFit
from bayesfc.copulas.protocol import Copula
from bayesfc.data import as_returns, new_days, trading_assets
from bayesfc.data.files import PathLike
from bayesfc.data.limits import MAX_HORIZON, MAX_SCENARIOS
from bayesfc.data.periods import date_text, next_date
from bayesfc.errors import InputError, check_count, warn_unreliable
from bayesfc.forecast import Forecast
from bayesfc.inference.problem import Settings
from bayesfc.marginals import Garch, MarginalFit
from bayesfc.scenarios import Simulator

# 50,000 scenarios put the Monte Carlo error of a 99% VaR near 1.2% for tails like a t(5). Small
# problems, whose portfolios have the fattest tails, get more, since they cost little.
FEWEST_SCENARIOS, MOST_SCENARIOS, SCENARIO_CELLS = 50_000, 200_000, 12_000_000


@dataclass(frozen=True)
class Model:
    """A model of each asset's returns, and a copula of their dependence.

    The defaults, which backtested best, are AR(1)-GJR skew-t marginals and the adaptive t copula.
    """

    marginal: Garch = field(default_factory=Garch)
    copula: Copula = field(default_factory=lambda: FactorCopula("adaptive", "t"))

    def __post_init__(self) -> None:
        if not isinstance(self.marginal, Garch):
            raise InputError(f"marginal is {self.marginal!r}; give one such as bayesfc.Garch().")
        if not isinstance(self.copula, Copula):
            raise InputError(f"copula is {self.copula!r}; give one such as bayesfc.FactorCopula().")

    def fit(
        self,
        returns: Any,
        method: str | None = None,
        *,
        seed: int = 0,
        chains: int | None = None,
        draws: int | None = None,
        warmup: int | None = None,
        start: "Fit | None" = None,
        progress: bool = True,
    ) -> "Fit":
        """Fit the marginals, and then the copula on their probability integral transforms.

        returns: simple returns, dates by assets, NaN where missing.
        method: the copula's; None is its default.
        chains, draws, warmup: for the copula's sampler; draws are for each chain. Left alone,
            NUTS runs until it has converged, within a limit.
        start: an earlier fit of this model, as a warm start.
        """
        settings = Settings(self.copula._method(method), seed, chains, draws, warmup, progress)
        fit = self._fit(as_returns(returns), settings, start)
        warn_unreliable(fit.problems)
        return fit

    def _fit(
        self, returns: pd.DataFrame, settings: Settings, previous: "Fit | None" = None
    ) -> "Fit":
        """Fit checked returns. Raises no warning, so threads may call it."""
        own = Settings(seed=settings.seed, progress=settings.progress, capacity=settings.capacity)
        marginals = self.marginal._fit(returns, own, previous.marginals if previous else None)
        start = previous.copula if previous else None
        copula = self.copula._fit(marginals.uniforms, settings, start)
        return Fit(marginals, copula, returns, settings.progress)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model, filtered to the last day that it has seen.

    `params`, `idata` and `summary()` are the copula's; the rest is on `marginals` and `copula`.
    """

    marginals: MarginalFit
    copula: CopulaFit
    _returns: pd.DataFrame
    _progress: bool = True

    def __repr__(self) -> str:
        inner = repr(self.copula).removeprefix("<CopulaFit: ").removesuffix(">")
        return f"<Fit to {date_text(self._returns.index[-1])}: {inner}>"

    @property
    def model(self) -> Model:
        return Model(self.marginals.spec, self.copula.spec)

    @property
    def returns(self) -> pd.DataFrame:
        """All days seen, updates included."""
        return self._returns.copy()

    @property
    def assets(self) -> tuple[str, ...]:
        return self.copula.assets

    @property
    def groups(self) -> pd.Series:
        return self.copula.groups

    @property
    def params(self) -> dict[str, Any]:
        return self.copula.params

    @property
    def idata(self) -> Any:
        return self.copula.idata

    @property
    def diagnostics(self) -> Mapping[str, Any]:
        return self.copula.diagnostics

    def summary(self) -> pd.DataFrame:
        return self.copula.summary()

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the fit cannot be trusted; empty if it can."""
        return (*self.marginals.problems, *self.copula.problems)

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def notes(self) -> tuple[str, ...]:
        """What was inferred from the data, and done to it."""
        notes = (*self._returns.attrs.get("notes", ()), *self.marginals.notes, *self.copula.notes)
        return tuple(dict.fromkeys(notes))

    def update(self, returns: Any, *, covariates: Any = None, groups: Any = None) -> "Fit":
        """Filter through later days, with no refit. Days already seen must agree, and are skipped.

        `covariates` and dated `groups` extend those of a copula that has them.
        """
        informed = replace(self, copula=self.copula._informed(covariates, groups))
        return informed._advance(new_days(self._returns, returns))[0]

    def score(self, returns: Any, *, covariates: Any = None, groups: Any = None) -> pd.Series:
        """The copula's one-day predictive log density of each later day, parameters fixed."""
        new, copula = new_days(self._returns, returns), self.copula._informed(covariates, groups)
        return copula._score(self._filter_marginals(new)[1])

    def forecast(
        self, horizon: int = 1, *, scenarios: int | None = None, seed: int = 0
    ) -> Forecast:
        """The next `horizon` periods, across the posterior's draws. 50,000 to 200,000 scenarios."""
        horizon = check_count("horizon", horizon, 1, MAX_HORIZON)
        if scenarios is None:
            affordable = round(SCENARIO_CELLS // (horizon * len(self.assets)), -4)
            scenarios = int(np.clip(affordable, FEWEST_SCENARIOS, MOST_SCENARIOS))
        count = check_count("scenarios", scenarios, 1, MAX_SCENARIOS)
        seed = check_count("seed", seed, 0)
        simulator = Simulator(self.marginals, self.copula, horizon, count, seed, self._progress)
        date = next_date(self._returns.index)
        return Forecast(date, self.problems, trading_assets(self._returns), simulator)

    def correlation(self) -> pd.DataFrame:
        """The copula's correlation matrix for the next day, of the assets that still trade."""
        trading = trading_assets(self._returns)
        return self.copula.correlation().loc[trading, trading]

    def covariance(self) -> pd.DataFrame:
        """That correlation, scaled by the next day's volatilities."""
        correlation = self.correlation()
        volatility = self.marginals.next_volatility[correlation.index].to_numpy()
        return correlation * np.outer(volatility, volatility)

    def covariance_factors(self) -> tuple[pd.DataFrame, pd.Series]:
        """Exposures B and specific variances d: the covariance is B B' + diag(d)."""
        loadings = self.copula.loadings().loc[trading_assets(self._returns)]
        volatility = self.marginals.next_volatility[loadings.index]
        specific = volatility**2 * (1 - (loadings**2).sum(axis=1)).clip(lower=0)
        return loadings.mul(volatility, axis=0), specific.rename("specific_variance")

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `bayesfc.load` opens."""
        from bayesfc.store import save

        save(self, path)

    def _filter_marginals(self, new: pd.DataFrame) -> tuple[MarginalFit, pd.DataFrame]:
        return self.marginals._advance(new) if len(new) else (self.marginals, new)

    def _advance(self, new: pd.DataFrame) -> tuple["Fit", pd.Series]:
        """The fit after checked new days, and the copula's log densities of them."""
        marginals, uniforms = self._filter_marginals(new)
        copula, log_density = self.copula._advance(uniforms)
        returns = pd.concat([self._returns, new]) if len(new) else self._returns.copy()
        notes = (*self._returns.attrs.get("notes", ()), *new.attrs.get("notes", ()))
        returns.attrs = {**self._returns.attrs, "notes": list(dict.fromkeys(notes))}
        return replace(self, marginals=marginals, copula=copula, _returns=returns), log_density

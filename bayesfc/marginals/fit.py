"""Fitted marginals: their tables, their uniforms, and the way on from their last day."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from bayesfc.data import new_days, trading_assets
from bayesfc.errors import InputError
from bayesfc.inference.idata import to_arviz
from bayesfc.marginals import dynamics, storage
from bayesfc.marginals.checks import residual_checks
from bayesfc.marginals.filtering import FilterState, MarginalParameters, first_state, run_filter
from bayesfc.marginals.history import History, Margins, record
from bayesfc.marginals.outcome import MarginalOutcome, in_own_units
from bayesfc.marginals.simulation import Origin, simulate

if TYPE_CHECKING:
    from bayesfc.marginals.spec import Garch


@dataclass(frozen=True, repr=False, eq=False)
class MarginalFit:
    """Every asset's marginal model, filtered to the last day given. `Garch.fit` makes one.

    Tables by day are NaN where an asset has no move, and on its first `ar` days, which only serve
    as lags. After NUTS they are taken at the posterior means.
    """

    spec: "Garch"
    _fitted: MarginalParameters
    _outcome: MarginalOutcome
    _margins: Margins
    _history: History
    _state: FilterState
    _origins: dict[int, Origin] = field(default_factory=dict)

    @classmethod
    def _begin(
        cls,
        spec: "Garch",
        fitted: MarginalParameters,
        outcome: MarginalOutcome,
        returns: pd.DataFrame,
    ) -> "MarginalFit":
        """Filter the training days."""
        filtered, state = run_filter(fitted, first_state(fitted), returns.to_numpy())
        margins = Margins(spec.innovations, fitted, filtered.residuals)
        history = History((record(returns, filtered, margins),))
        return cls(spec, fitted, outcome, margins, history, state)

    def __repr__(self) -> str:
        verdict = "" if self.converged else ", NOT converged"
        return f"<MarginalFit: {self.spec}, {len(self.assets)} assets{verdict}>"

    @property
    def assets(self) -> pd.Index:
        return self._history.parts[0].returns.columns

    @property
    def returns(self) -> pd.DataFrame:
        """The training days, and those that `update` added."""
        return self._history.returns.copy()

    @property
    def params(self) -> pd.DataFrame:
        """Estimates or posterior means by asset, in the returns' own units."""
        fitted = self._fitted
        own = in_own_units(fitted.units, fitted.volatility == "egarch", fitted.row(0))
        return pd.DataFrame(own, index=self.assets, copy=True)

    @property
    def models(self) -> pd.DataFrame:
        """Each asset's volatility model, AR order and persistence, and whether it converged."""
        fitted = self._fitted
        lasting = dynamics.by_asset(dynamics.persistence, fitted.models, fitted.row(0))
        columns = {"volatility": fitted.volatility, "ar": fitted.order, "persistence": lasting}
        return pd.DataFrame(columns | {"converged": self._outcome.converged}, index=self.assets)

    @property
    def loglik(self) -> pd.Series:
        """Each asset's log-likelihood on the training days, in the returns' own units."""
        return pd.Series(self._outcome.loglik.copy(), index=self.assets, name="loglik")

    @property
    def uniforms(self) -> pd.DataFrame:
        """Probability integral transforms, for the copula. Also NaN for a move across a gap."""
        return self._history.table("uniforms")

    @property
    def residuals(self) -> pd.DataFrame:
        """Standardised residuals."""
        return self._history.table("residuals")

    @property
    def volatility(self) -> pd.DataFrame:
        """Each period's standard deviation, as known on its eve."""
        return self._history.table("volatility")

    @property
    def next_mean(self) -> pd.Series:
        """The expected return of the period after the last."""
        units, state = self._fitted.units, self._state
        move = dynamics.mean(self._fitted.row(0), list(state.lags), state.market)
        return pd.Series(units.centre + units.scale * move, index=self.assets, name="mean")

    @property
    def next_volatility(self) -> pd.Series:
        """The standard deviation of the period after the last."""
        spread = self._fitted.units.scale * np.sqrt(self._state.variance[0])
        return pd.Series(spread, index=self.assets, name="volatility")

    @property
    def notes(self) -> tuple[str, ...]:
        """What the data made necessary: stale prices, gaps, clipped moves."""
        return self._history.notes()

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the fit cannot be trusted, with the assets' names."""
        return self._outcome.problems

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def diagnostics(self) -> dict[str, float]:
        """After NUTS: `max_rhat`, `min_ess_bulk` and `divergences`, over all assets."""
        return dict(self._outcome.diagnostics)

    @property
    def idata(self) -> Any:
        """The posterior, as the installed ArviZ reads it."""
        if not self._outcome.groups:
            raise InputError(
                "These marginals were fitted by maximum likelihood, so they have no posterior. "
                "Fit Garch(method='nuts')."
            )
        return to_arviz(self._outcome.groups)

    def checks(self, *, lags: int = 10, significance: float = 0.05) -> pd.DataFrame:
        """P-values of residual tests by asset; a small one speaks against the model.

        `ks` and `ad` are the Kolmogorov-Smirnov and Anderson-Darling tests of the uniforms;
        `ljung_box` and `ljung_box_squares` test `lags` autocorrelations of the residuals and of
        their squares. `passed` is False where any is below `significance` / 4, so that about that
        share of right models fail, or fewer, and where there are too few days to test.
        """
        return residual_checks(self.uniforms, self.residuals, lags, significance)

    def update(self, returns: Any) -> "MarginalFit":
        """The fit after some later days, with the parameters unchanged."""
        return self._advance(self._new_days(returns))[0]

    def score(self, returns: Any) -> pd.DataFrame:
        """The one-period predictive log density of each later return, at the estimate.

        With empirical innovations, which have no density, this is refused.
        """
        return self._score(self._new_days(returns))

    def _score(self, new: pd.DataFrame) -> pd.DataFrame:
        scores = np.empty(new.shape)
        if len(new):
            filtered, _ = run_filter(self._fitted, self._state, new.to_numpy())
            scores = self._margins.log_densities(filtered)
        return pd.DataFrame(scores, index=new.index, columns=self.assets)

    def _new_days(self, returns: Any) -> pd.DataFrame:
        return new_days(self._history.before(returns), returns)

    def _advance(self, new: pd.DataFrame) -> tuple["MarginalFit", pd.DataFrame]:
        """The fit after days that `new_days` has checked, and those days' uniforms."""
        if not len(new):
            return self, new
        filtered, state = run_filter(self._fitted, self._state, new.to_numpy())
        part = record(new, filtered, self._margins)
        history = History((*self._history.parts, part))
        uniforms = pd.DataFrame(part.uniforms, index=new.index, columns=self.assets, copy=True)
        return replace(self, _history=history, _state=state, _origins={}), uniforms

    @property
    def _draws(self) -> int:
        """How many parameter draws `_simulate` has: 1 after maximum likelihood."""
        return max(len(self._state.variance) - 1, 1)

    def _simulate(self, draw: int, scores: Array) -> Array:
        """Simple returns from normal scores [days, paths, assets]. `draw` wraps around."""
        row = 1 + draw % self._draws if len(self._state.variance) > 1 else 0
        if row not in self._origins:
            fitted, state = self._fitted, self._state
            origin = Origin(
                fitted.row(row),
                fitted.models,
                self._margins.table(row),
                fitted.units,
                self._market_weights,
                state.variance[row],
                tuple(state.lags),
                state.market,
            )
            self._origins[row] = jax.device_put(origin)
        return simulate(self._origins[row], scores)

    @cached_property
    def _market_weights(self) -> np.ndarray:
        members = self._fitted.units.in_market
        if members.sum() > 1 and (trading := trading_assets(self._history.returns)).any():
            members = members & trading
        return members / max(members.sum(), 1)

    def _to_datasets(self) -> dict[str, xr.Dataset]:
        return storage.to_datasets(self._fitted, self._outcome, len(self._history.parts[0].returns))

    @classmethod
    def _from_datasets(
        cls, spec: "Garch", datasets: Mapping[str, xr.Dataset], returns: pd.DataFrame
    ) -> "MarginalFit":
        fitted, outcome, training = storage.from_datasets(datasets)
        trained = cls._begin(spec, fitted, outcome, returns.iloc[:training])
        return trained._advance(returns.iloc[training:])[0]

"""A fitted copula: what every model can do, written once against the protocol."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from typing import Any, Self

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array
from scipy.special import logsumexp, ndtr

from bayesfc.copulas import particles, tables
from bayesfc.copulas.days import Days
from bayesfc.copulas.engine import Engine
from bayesfc.copulas.particles import PARTICLES, Stack, raw_key, take
from bayesfc.copulas.protocol import Copula, Layout
from bayesfc.data import as_uniforms, new_days
from bayesfc.data.files import PathLike
from bayesfc.data.limits import check_panel_size
from bayesfc.data.periods import next_date
from bayesfc.errors import InputError, check_count, listing
from bayesfc.inference.estimate import Estimate
from bayesfc.inference.idata import to_arviz
from bayesfc.kernels.chebyshev import SCORE_BOUND

ARVIZ_GROUPS = ("posterior", "sample_stats", "log_likelihood", "posterior_predictive", "prior")


@dataclass(frozen=True, eq=False, repr=False)
class CopulaFit:
    """A copula with its estimate, filtered to the last day that it has seen.

    observations: the days that the estimate rests on.
    """

    spec: Copula
    _layout: Layout
    _estimate: Estimate
    _history: pd.DataFrame
    _states: Stack
    observations: int
    seed: int
    _options: Mapping[str, int] = field(default_factory=dict)  # the sampler's, as far as given

    def __repr__(self) -> str:
        verdict = "" if self.converged else ", NOT converged"
        return (
            f"<CopulaFit: {self.spec.structure} {self.spec.family} by {self.method}, "
            f"{len(self.assets)} assets, {len(self._layout.labels)} groups, "
            f"{self.observations} periods{verdict}>"
        )

    @property
    def assets(self) -> tuple[str, ...]:
        return self._layout.assets

    @property
    def groups(self) -> pd.Series:
        """Each asset's group."""
        labels = np.array(self._layout.labels, dtype=object)[self._layout.group]
        return pd.Series(labels, pd.Index(self.assets, name="ticker"), name="group")

    @property
    def uniforms(self) -> pd.DataFrame:
        """All days seen, updates included."""
        return self._history.copy()

    @property
    def method(self) -> str:
        return self._estimate.method

    @property
    def params(self) -> dict[str, Any]:
        """Each estimate or posterior mean, as a float or by label; then the targeted levels."""
        targets, coords = self.spec._targets(self._layout), self.spec._coords(self._layout)
        labelled: dict[Any, xr.DataArray] = {
            name: xr.DataArray(values, {dim: coords[dim] for dim in dims}, dims)
            for name, (dims, values) in targets.items()
        }
        return tables.by_name({**self._estimate.point, **labelled})

    @property
    def std_errors(self) -> dict[str, Any]:
        """Standard errors or posterior standard deviations; NaN where the data say nothing."""
        return tables.by_name(dict(self._estimate.std_error))

    def summary(self) -> pd.DataFrame:
        """A row for each parameter: estimate, std_error, and low and high of a 90% interval."""
        return tables.summary(self._estimate, self.spec._with_priors(self._layout))

    @property
    def loglik(self) -> float | None:
        """The copula log-likelihood at the estimate; None for a model without a density."""
        return self._estimate.loglik

    @property
    def aic(self) -> float | None:
        return self._criterion(2.0)

    @property
    def bic(self) -> float | None:
        return self._criterion(float(np.log(max(self.observations, 1))))

    def _criterion(self, penalty: float) -> float | None:
        size = self._layout.targeted + sum(array.size for array in self._estimate.point.values())
        return None if self.loglik is None else penalty * size - 2 * self.loglik

    @property
    def idata(self) -> Any:
        """The posterior, in the form that the installed ArviZ reads."""
        groups = self._estimate.groups
        if "posterior" not in groups:
            raise InputError(
                f"A fit by {self.method!r} has no posterior. See `summary()`, or fit by a "
                "Bayesian method."
            )
        return to_arviz({name: groups[name] for name in ARVIZ_GROUPS if name in groups})

    @property
    def converged(self) -> bool:
        return self._estimate.converged

    @property
    def problems(self) -> tuple[str, ...]:
        """Why the estimate cannot be trusted; empty if it can."""
        return self._estimate.problems

    @property
    def diagnostics(self) -> dict[str, Any]:
        return dict(self._estimate.diagnostics)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was done to the data and the groups."""
        values = self._history.to_numpy()
        clipped = (np.minimum(values, 1 - values) < ndtr(-SCORE_BOUND)).sum(axis=0)
        if not clipped.any():
            return self._layout.notes
        note = (
            f"Extreme values of {listing(self._history.columns[clipped > 0])}, {clipped.sum()} in "
            f"all, were clipped for the copula at a tail probability of {ndtr(-SCORE_BOUND):.0e}."
        )
        return (*self._layout.notes, note)

    def update(self, uniforms: Any, *, covariates: Any = None, groups: Any = None) -> Self:
        """Filter through later days, parameters fixed.

        `covariates` and dated `groups` extend those of a copula that has them.
        """
        return self._informed(covariates, groups)._advance(self._new_days(uniforms))[0]

    def score(self, uniforms: Any, *, covariates: Any = None, groups: Any = None) -> pd.Series:
        """The one-day predictive log density of each later day, parameters fixed."""
        return self._informed(covariates, groups)._score(self._new_days(uniforms))

    def simulate(self, days: int, *, seed: int = 0) -> pd.DataFrame:
        """Uniforms for one path of later days, under one draw of the parameters."""
        check_panel_size(check_count("days", days, 1), len(self.assets))
        check_count("seed", seed, 0)
        particle = int(np.random.default_rng(seed).integers(self._draws))
        scores = self._draw_scores(particle, raw_key(seed), 1, days)
        return pd.DataFrame(
            ndtr(np.asarray(scores)[:, 0]), _later(self._history.index, days), list(self.assets)
        )

    def correlation(self) -> pd.DataFrame:
        """The copula's correlation matrix for the next day, averaged over the posterior."""
        return pd.DataFrame(self._mean("correlation"), list(self.assets), list(self.assets))

    def loadings(self) -> pd.DataFrame:
        """The next day's L, assets by factors: off its diagonal, the correlation is L L'."""
        table = pd.DataFrame(self._mean("loadings"), list(self.assets))
        return table.rename(columns=lambda k: k + 1).rename_axis(columns="factor")

    def dependence(self, measure: str = "correlation", **options: Any) -> xr.DataArray:
        """Dependence within and between groups over time, with a credible band."""
        from bayesfc.copulas.dependence import dependence

        return dependence(self, measure, **options)

    def save(self, path: PathLike) -> None:
        """Write one netCDF file, which `bayesfc.load` opens."""
        # Storage sits above every model; this method is only a shorthand for it.
        import_module("bayesfc.store").save(self, path)

    @cached_property
    def _engine(self) -> Engine:
        return jax.device_put(self.spec._engine(self._layout))

    @cached_property
    def _particles(self) -> Stack:
        return self._estimate.sample(PARTICLES)

    @property
    def _draws(self) -> int:
        return particles.count(self._particles, self._states)

    def _prepared(self) -> tuple[Days, Any]:
        """The whole history, and the engine's data for it."""
        days = Days.from_uniforms(self._history)
        return days, self.spec._prepare(self._layout, days)

    def _draw_scores(self, particle: int, key: Any, paths: int, horizon: int) -> Array:
        """Normal scores [horizon, paths, assets] under one particle."""
        params, state = take(self._particles, particle), take(self._states, particle)
        return particles.draw_scores(self._engine, params, state, key, paths, horizon)

    def _mean(self, method: str) -> np.ndarray:
        total: Any = 0.0
        for i in range(self._draws):
            params, state = take(self._particles, i), take(self._states, i)
            total = total + np.asarray(particles.observe(self._engine, params, state, method))
        return total / self._draws

    def _informed(self, covariates: Any, groups: Any) -> Self:
        given: Mapping[str, Any] = {"covariates": covariates, "groups": groups}
        news = {name: table for name, table in given.items() if table is not None}
        if not news:
            return self
        spec = self.spec._informed(**news)
        return replace(self, spec=spec, _layout=spec._extend(self._layout, self._history))

    def _new_days(self, uniforms: Any) -> pd.DataFrame:
        if len(self._history):
            return new_days(self._history, uniforms)
        table = as_uniforms(uniforms)
        if set(table.columns) != set(self.assets):
            raise InputError(
                f"The uniforms are of {listing(table.columns)}; give those of "
                f"{listing(self.assets)}."
            )
        return table[list(self.assets)]

    def _score(self, new: pd.DataFrame) -> pd.Series:
        if self.spec.NO_DENSITY:
            raise InputError(self.spec.NO_DENSITY)
        return self._advance(new)[1]

    def _advance(self, new: pd.DataFrame) -> tuple[Self, pd.Series]:
        """The fit after checked new days, and their log densities."""
        if not len(new):
            return self, pd.Series([], new.index, float, "log_density")
        history = pd.concat([self._history, new]) if len(self._history) else new.copy()
        history.attrs = dict(self._history.attrs or new.attrs)
        layout, days = self.spec._extend(self._layout, history), Days.from_uniforms(new)
        engine = self._engine if layout is self._layout else self.spec._engine(layout)
        data, entropy = self.spec._prepare(layout, days), (self.seed, len(self._history))
        states, terms = particles.filter_particles(
            engine, self._particles, self._states, data, days.live, *entropy
        )
        moved = replace(self, _layout=layout, _history=history, _states=states)
        moved.__dict__.update(_engine=engine, _particles=self._particles)
        mixture = logsumexp(terms, axis=0) - np.log(len(terms))
        return moved, pd.Series(mixture, new.index, name="log_density")


def _later(index: pd.Index, periods: int) -> pd.Index:
    if not isinstance(index, pd.DatetimeIndex):
        first = index[-1] + 1 if len(index) else 0
        return pd.RangeIndex(first, first + periods)
    dates = list(index[-250:])
    for _ in range(periods):
        dates.append(next_date(pd.DatetimeIndex(dates[-250:])))
    return pd.DatetimeIndex(dates[-periods:], name=index.name)


def copula_of(fit: Any) -> CopulaFit:
    """The copula of a model's fit, or a copula's own."""
    copula = fit if isinstance(fit, CopulaFit) else getattr(fit, "copula", None)
    if not isinstance(copula, CopulaFit):
        raise InputError(f"fit is a {type(fit).__name__}; give the result of a model's `fit`.")
    return copula

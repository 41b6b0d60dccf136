"""What a latent-factor fit offers beyond any other copula's."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from bayesfc.copulas import particles
from bayesfc.copulas.days import Days
from bayesfc.copulas.engine import Engine
from bayesfc.copulas.fit import ARVIZ_GROUPS, CopulaFit
from bayesfc.copulas.latent.joint import Joint, conditional_loglik
from bayesfc.copulas.latent.predictive import posterior_check
from bayesfc.copulas.particles import Stack
from bayesfc.errors import InputError, listing, warn_unreliable
from bayesfc.inference.idata import to_arviz
from bayesfc.inference.posterior import SAMPLE_DIMS
from bayesfc.inference.problem import Settings
from bayesfc.progress import progress_bar


def _flat(draws: xr.Dataset) -> Stack:
    """Chains and draws on one axis."""
    return {str(k): v.to_numpy().reshape(-1, *v.shape[2:]) for k, v in draws.items()}


def daily_logliks(
    engine: Engine, days: Days, point: xr.Dataset, draws: xr.Dataset, settings: Settings
) -> tuple[float, xr.Dataset]:
    """With the latents integrated out: the total at `point`, and each day's under each draw."""
    stack = {k: np.concatenate([point[k].to_numpy()[None], v]) for k, v in _flat(draws).items()}
    with progress_bar("Filtering", show=settings.progress):
        first, data = particles.start_states(engine, stack), engine.prepare(days)
        _, terms = particles.filter_particles(engine, stack, first, data, days.live, settings.seed)
    daily = terms[1:].astype(np.float32).reshape(draws.sizes["chain"], draws.sizes["draw"], -1)
    coords = {dim: draws[dim] for dim in SAMPLE_DIMS}
    return float(terms[0].sum()), xr.Dataset({"copula": ((*SAMPLE_DIMS, "date"), daily)}, coords)


_given_latents = jax.jit(conditional_loglik)


class LatentFit(CopulaFit):
    """`loglik`, `aic`, `bic` and `score` have each day's latents integrated out."""

    @property
    def idata(self) -> Any:
        """For ArviZ. The groups `latent` (z and zeta) and `log_likelihood` are thinned."""
        groups = self._sampled()
        return to_arviz({k: groups[k] for k in (*ARVIZ_GROUPS, "latent") if k in groups})

    def conditional_criteria(self) -> pd.Series:
        """AIC, BIC and DIC given the latents, as in the paper's appendix C; lower is better.

        They do not charge for the latents, so they favour models that have more of them. To choose
        a model, or to compare with another class of copula, use `score`, `aic` or `bic`.
        """
        groups, point = self._sampled(), self._estimate.values()
        own = groups["sample_stats"]["conditional_loglik"]
        at_mean = np.mean([float(loglik) for loglik, _ in self._replayed(point)])
        # The two means are compared on the same draws, whose noise then cancels.
        gain = at_mean - float(own.sel(draw=groups["latent"]["draw"]).mean())
        deviance, count = -2 * (float(own.mean()) + gain), sum(v.size for v in point.values())
        criteria = {
            "aic": deviance + 2 * count,
            "bic": deviance + count * np.log(self.observations),
            "dic": deviance + 4 * gain,
            "parameters": count,
        }
        warn_unreliable(self.problems)
        return pd.Series(criteria, name="conditional on the latents")

    def tail_dependence(self, quantile: float = 0.005) -> pd.DataFrame:
        """Penultimate `lower` and `upper` tail dependence in each group, averaged over the days."""
        paths = {
            tail: self.dependence(tail, pairs="within", quantile=quantile, draws=20)
            for tail in ("lower", "upper")
        }
        warn_unreliable(self.problems)
        return pd.DataFrame(
            {k: v.sel(stat="mean").mean("date").to_pandas() for k, v in paths.items()}
        )

    def loading_paths(self, assets: Sequence[str] | None = None) -> xr.DataArray:
        """Draws of each asset's loading on the days of the fit: [chain, draw, date, asset].

        Their quantiles are credible bands, and two assets' product is their correlation.
        """
        latent = self._sampled()["latent"]
        names = list(
            self.assets if assets is None else [assets] if isinstance(assets, str) else assets
        )
        if unknown := [name for name in names if name not in self.assets]:
            raise InputError(
                f"The fit has no {listing(unknown)}; its assets are {listing(self.assets)}."
            )
        columns, days = [self.assets.index(name) for name in names], latent.sizes["date"]
        paths = [
            np.tanh(np.asarray(path)[:days, columns] / 2, dtype=np.float32)
            for _, path in self._replayed()
        ]
        values = np.reshape(paths, (*latent["z"].shape, len(names)))
        warn_unreliable(self.problems)
        coords = {**latent["z"].coords, "asset": names}
        return xr.DataArray(values, coords, (*latent["z"].dims, "asset"), "loading")

    def predictive_check(
        self, quantiles: Sequence[float] = (0.05, 0.1, 0.9, 0.95), *, seed: int = 0
    ) -> xr.Dataset:
        """Rank and quantile dependence by pair of groups, in the data and in replicas of it.

        `observed`, `replicated` (one panel for each of 100 posterior draws) and `p_value`, the
        share of replicas at or above the data: near 0 or 1, the model misses that feature.
        """
        days = self._sampled()["latent"].sizes["date"]
        observed = self._history.to_numpy()[:days]
        warn_unreliable(self.problems)
        return posterior_check(
            self._engine, self._particles, observed, self._layout, quantiles, seed
        )

    def _sampled(self) -> Any:
        if "latent" not in self._estimate.groups:
            raise InputError("This copula is at given parameters, and has no posterior. Fit it.")
        return self._estimate.groups

    def _replayed(self, params: Stack | None = None) -> Iterator[tuple[Array, Array]]:
        """`conditional_loglik` for each thinned draw, at its own parameters or at `params`."""
        groups = self._sampled()
        latents, count = _flat(groups["latent"]), groups["latent"].sizes["date"]
        drawn = _flat(groups["posterior"].sel(draw=groups["latent"]["draw"]))
        days = Days.from_uniforms(self._history.iloc[:count])
        joint = Joint.of(self._engine, days, self.spec.family)  # type: ignore[arg-type]
        for draw in range(len(latents["z"])):
            z, u = np.zeros(len(days.live)), np.zeros((len(days.live), len(self._layout.labels)))
            z[:count] = latents["z"][draw]
            if "zeta" in latents:
                u[:count] = -np.log(latents["zeta"][draw]) / 2
            yield _given_latents(joint, params or particles.take(drawn, draw), z, u.T)

"""The latent-factor copula day by day: its predictive density, its filter and its draws."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bayesfc.copulas.days import Days
from bayesfc.copulas.engine import Engine, State
from bayesfc.copulas.latent import day as latents
from bayesfc.copulas.latent.pairs import grouped_measure
from bayesfc.copulas.latent.recursion import Dynamics, advance
from bayesfc.inference.problem import Params
from bayesfc.kernels import chebyshev, mixture, noise
from bayesfc.kernels.tails import LOG_ROOT_TWO_PI


@jax.custom_jvp
def _margins(nu: Array, skew: Array | None) -> tuple[Array, Array]:
    return jax.vmap(mixture.margin_at_nodes)(nu, skew)


@_margins.defjvp
def _margins_jvp(shapes: tuple, changes: tuple) -> tuple:
    """A group has two shapes and many nodes, so its derivatives are cheaper taken forwards."""
    (nu, skew), plain, ones = shapes, jax.vmap(mixture.margin_at_nodes), jnp.ones_like(shapes[0])
    values, by_nu = jax.jvp(lambda nu: plain(nu, skew), (nu,), (ones,))
    change = jnp.stack(by_nu) * changes[0][:, None]
    if skew is not None:
        by_skew = jax.jvp(lambda skew: plain(nu, skew), (skew,), (ones,))[1]
        change += jnp.stack(by_skew) * changes[1][:, None]
    return values, tuple(change)


class LatentConstants(NamedTuple):
    """The dynamics by asset, and the shapes by group; None where the family lacks one."""

    dynamics: Dynamics
    nu: Array | None
    skew: Array | None

    def margins(self) -> tuple[Array, Array]:
        """Each group's quantiles at `chebyshev.NODES`, and its log density at them."""
        if self.nu is None:
            x, log_density = mixture.margin_at_nodes(None, None)
            return x[None], log_density[None]
        return _margins(self.nu, self.skew)


class LatentDay(NamedTuple):
    x: Array
    present: Array
    margins: Array  # Σ log f(x)


class LatentEngine(Engine):
    """The state is each asset's f, of which its loading is tanh(f/2)."""

    block: bool = eqx.field(static=True)  # the long-run loadings are by group

    def prepare(self, days: Days) -> tuple[np.ndarray, np.ndarray]:
        return days.scores, days.present

    def constants(self, params: Params) -> LatentConstants:
        groups = {
            name: jnp.broadcast_to(params[name], (self.n_groups,))
            for name in params
            if name != "loading"
        }
        level, still = 2 * jnp.arctanh(params["loading"]), jnp.zeros(self.n_groups)
        dynamics = Dynamics(
            level[self.group] if self.block else level,
            groups.get("alpha", still)[self.group],
            groups.get("beta", still)[self.group],
        )
        return LatentConstants(dynamics, groups.get("nu"), groups.get("skew"))

    def inputs(self, constants: LatentConstants, data: tuple[Array, Array]) -> LatentDay:
        scores, present = data
        if constants.nu is None:
            x, log_density = scores, -(scores**2) / 2 - LOG_ROOT_TWO_PI
        else:
            series = chebyshev.coefficients(jnp.stack(constants.margins()))
            x, log_density = chebyshev.evaluate(series[:, None, self.group], scores)
        return LatentDay(x, present, (present * log_density).sum(axis=1))

    def start(self, constants: LatentConstants) -> State:
        return {"logit": constants.dynamics.level}

    def step(
        self, constants: LatentConstants, state: State, day: LatentDay, key: Array
    ) -> tuple[State, Array]:
        logit, x, present = state["logit"], day.x, day.present.astype(float)
        plain, loaded = latents.weights(logit, present)
        terms = jnp.stack([present, plain * x * x, loaded * x, plain, loaded, plain - present])
        sums = latents.WeightedSums(*(terms @ jax.nn.one_hot(self.group, self.n_groups))[..., None])
        nu = None if constants.nu is None else constants.nu[:, None]
        skew = jnp.zeros(self.n_groups) if constants.skew is None else constants.skew
        normal = noise.normal(key, (1 + self.n_groups,))
        z, u, total = latents.infer(sums, nu, skew[:, None], normal)
        rest = jnp.log(jnp.maximum(plain, 1)) / 2 + skew[self.group] * plain * x
        total += (rest - present * LOG_ROOT_TWO_PI).sum() - day.margins
        standard = x * jnp.exp(u)[self.group] - (skew * jnp.exp(-u))[self.group]
        moved = advance(constants.dynamics, logit, standard, z, present)
        return {"logit": moved}, jnp.where(day.present.any(), total, 0.0)

    def draw(
        self, constants: LatentConstants, state: State, key: Array, paths: int, horizon: int
    ) -> Array:
        nu, skew, assets = constants.nu, constants.skew, len(self.group)
        tables = mixture.tables(None, None) if nu is None else jax.vmap(mixture.tables)(nu, skew)

        def one_day(logit: Array, day_key: Array) -> tuple[Array, Array]:
            shared_key, own_key = noise.split(day_key)
            shared = noise.normal(shared_key, (paths, 1 + self.n_groups))
            z, mixing = shared[:, :1], mixture.mixing(tables, shared[:, 1:])
            half = jnp.exp(logit / 2)
            own = 2 * half * noise.normal(own_key, (paths, assets))
            standard = ((half**2 - 1) * z + own) / (half**2 + 1)
            # A product, not a gather, into which XLA would fuse the groups' work for every asset.
            members = jax.nn.one_hot(self.group, self.n_groups).T
            x = standard if nu is None else (jnp.sqrt(mixing) @ members) * standard
            if skew is not None:
                x += (skew * mixing) @ members
            if horizon > 1:
                logit = advance(constants.dynamics, logit, standard, z, jnp.ones(()))
            return logit, mixture.to_score(tables, x, self.group)

        first = jnp.broadcast_to(state["logit"], (paths if horizon > 1 else 1, assets))
        return lax.scan(one_day, first, noise.split(key, horizon))[1]

    def loadings(self, constants: LatentConstants, state: State) -> Array:
        return jnp.tanh(state["logit"] / 2)[:, None]

    def pair_measure(
        self, params: dict[str, np.ndarray], correlation: np.ndarray, measure: str, quantile: float
    ) -> np.ndarray:
        if "nu" not in params:
            return super().pair_measure(params, correlation, measure, quantile)
        nu, skew = (np.broadcast_to(params.get(k, 0.0), self.n_groups) for k in ("nu", "skew"))
        return grouped_measure(correlation, nu, skew, measure, quantile)

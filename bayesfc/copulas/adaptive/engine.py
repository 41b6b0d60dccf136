"""The adaptive copula bound to its assets: a day's density and step, and draws of later days."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import ndtr
from scipy.special import ndtri

from bayesfc.copulas.adaptive import density, recursion
from bayesfc.copulas.adaptive.density import JUMP_VARIANCE, TailShape, jump_probability
from bayesfc.copulas.adaptive.recursion import Loadings
from bayesfc.copulas.adaptive.system import Membership, factorise
from bayesfc.copulas.days import Days
from bayesfc.copulas.engine import Engine, State
from bayesfc.copulas.factor.sums import group_sums
from bayesfc.inference.problem import Params
from bayesfc.kernels import chebyshev, mixture, noise, table
from bayesfc.kernels.chebyshev import SCORE_BOUND

# Quantiles are interpolated between these scores, to about a millionth.
_GRID = np.linspace(-SCORE_BOUND, SCORE_BOUND, 4097)


class Data(NamedTuple):
    """scores, present: [days, assets]. margins: [days, terms], the summed Chebyshev basis."""

    scores: Any
    present: Any
    margins: Any


class AdaptiveDay(NamedTuple):
    x: Array
    present: Array
    offset: Array  # the part of the log density that is free of the loadings


class AdaptiveConstants(NamedTuple):
    shape: TailShape
    alpha: Array | None
    beta: Array | None
    clusters: Membership


class PathShocks(NamedTuple):
    """One path's draws for a day. `jump` is True for the asset that jumps."""

    mixing: Array
    factors: Array
    clusters: Array
    noise: Array
    jump: Array | bool


class AdaptiveEngine(Engine):
    """common, own: the levels. first: the state to start from, if not the levels themselves."""

    common: Array
    own: Array
    first: State | None = None

    def prepare(self, days: Days) -> Data:
        margins = group_sums(days, np.zeros(len(days.assets), int), 1, "gaussian").margins
        return Data(days.scores, days.present, margins)

    def constants(self, params: Params) -> AdaptiveConstants:
        shape = TailShape(*map(params.get, TailShape._fields))
        clusters = Membership(self.group, self.n_groups)
        return AdaptiveConstants(shape, params.get("alpha"), params.get("beta"), clusters)

    def inputs(self, constants: AdaptiveConstants, data: Data) -> AdaptiveDay:
        nu, skew, _ = constants.shape
        quantile, log_margin = chebyshev.coefficients(jnp.stack(mixture.margin_at_nodes(nu, skew)))
        x, present = data.scores, data.present.astype(float)
        if nu is not None:
            x = table.lookup(chebyshev.evaluate(quantile, _GRID), -SCORE_BOUND, SCORE_BOUND, x)
        offset = mixture.joint_constant(present.sum(axis=1), nu) - data.margins @ log_margin
        return AdaptiveDay(x * present, present, offset)

    def start(self, constants: AdaptiveConstants) -> State:
        return self.first or recursion.at_rest(len(self.common), len(self.own), self.n_groups)

    def _loadings(self, constants: AdaptiveConstants, state: State) -> Loadings:
        return recursion.loadings_at(self.common, self.own, state, constants.clusters)

    def step(
        self, constants: AdaptiveConstants, state: State, day: AdaptiveDay, key: Array
    ) -> tuple[State, Array]:
        shape, alpha, beta, clusters = constants
        loadings = self._loadings(constants, state)
        system = factorise(loadings.common * day.present, loadings.own * day.present, clusters)
        value, score = density.evaluate(system, day.x, day.present, shape, clusters)
        if alpha is not None and beta is not None:
            score = lax.optimization_barrier(recursion.restrained(score, system))
            moved = recursion.move_loadings(state, system, score, alpha, beta)
            state = moved | recursion.move_multipliers(state, system, score, alpha, beta, clusters)
        return state, value + day.offset

    def loadings(self, constants: AdaptiveConstants, state: State) -> Array:
        """Columns: the market, the other global factors, the clusters. Jumps are averaged in."""
        loadings, rate = self._loadings(constants, state), constants.shape.jump
        variance, count = loadings.variance, len(self.group)
        chance = 0.0 if rate is None else jump_probability(rate, count) / count
        scale = (1 - chance) * lax.rsqrt(variance) + chance * lax.rsqrt(variance + JUMP_VARIANCE)
        own = jax.nn.one_hot(self.group, self.n_groups) * loadings.own[:, None]
        return jnp.hstack([loadings.common.T, own]) * scale[:, None]

    def draw(
        self, constants: AdaptiveConstants, state: State, key: Array, paths: int, horizon: int
    ) -> Array:
        return self.simulate(constants, state, key, paths, horizon, exact=paths == 1)

    def simulate(
        self,
        constants: AdaptiveConstants,
        state: State,
        key: Array,
        paths: int,
        horizon: int,
        *,
        exact: bool,
    ) -> Array:
        """`draw`, by the exact recursion or by a shortcut in which all paths share one system.

        The shortcut holds `common` and `own`. It moves every multiplier by the score that the
        path's shocks, without their jump, would have had at the first day's loadings.
        """
        shape, alpha, beta, clusters = constants
        tables, everyone = mixture.tables(shape.nu, shape.skew), jnp.ones(len(self.group))
        first = self._loadings(constants, state)
        system = factorise(first.common, first.own, clusters)

        def one_path(moving: State, shocks: PathShocks) -> tuple[State, Array]:
            x = _observation(self._loadings(constants, state | moving), shocks, constants)
            if not moving or alpha is None or beta is None:
                return moving, x
            if exact:
                return self.step(constants, moving, AdaptiveDay(x, everyone, jnp.zeros(())), key)[
                    0
                ], x
            calm = _observation(first, shocks._replace(jump=False), constants)
            _, score = density.evaluate(system, calm, everyone, shape._replace(jump=None), clusters)
            score = recursion.restrained(score, system)
            return recursion.move_multipliers(moving, system, score, alpha, beta, clusters), x

        def one_day(moving: State, day_key: Array) -> tuple[State, Array]:
            shocks = self._shocks(shape, tables, day_key, paths)
            moving, x = jax.vmap(one_path)(moving, shocks)
            # A branch keeps XLA from working x out anew, one by one, inside the table's look-ups.
            x = lax.cond(self.group[0] >= 0, lambda: x, lambda: jnp.zeros_like(x))
            return moving, mixture.to_score(tables, x)

        held = state if horizon == 1 or alpha is None else () if exact else ("common", "own")
        moving = {
            k: jnp.broadcast_to(v, (paths, *v.shape)) for k, v in state.items() if k not in held
        }
        return lax.scan(one_day, moving, noise.split(key, horizon))[1]

    def _shocks(
        self, shape: TailShape, tables: mixture.Tables, key: Array, paths: int
    ) -> PathShocks:
        (width, count), (shared_key, own_key) = self.common.shape, noise.split(key)
        shared = noise.normal(shared_key, (paths, 3 + width + self.n_groups))
        jump = jnp.zeros((paths, 1), bool)
        if shape.jump is not None:
            # Each asset has a stretch of one normal draw; the ends are the same on every path.
            ends = np.r_[-np.inf, ndtri(np.arange(1, count) / count), np.inf]
            jump = (ends[:-1] <= shared[:, 2:3]) & (shared[:, 2:3] < ends[1:])
            jump &= ndtr(shared[:, 1:2]) < jump_probability(shape.jump, count)
        mixing, own = mixture.mixing(tables, shared[:, 0]), noise.normal(own_key, (paths, count))
        return PathShocks(mixing, shared[:, 3 : 3 + width], shared[:, 3 + width :], own, jump)


def _observation(loadings: Loadings, shocks: PathShocks, constants: AdaptiveConstants) -> Array:
    """x = γW + √W z for one path."""
    z = loadings.scale * ((shocks.factors * loadings.factor) @ loadings.base)
    z += loadings.own * constants.clusters.spread(shocks.clusters)
    z += jnp.where(shocks.jump, np.sqrt(1 + JUMP_VARIANCE), 1.0) * shocks.noise
    x = jnp.sqrt(shocks.mixing / (loadings.variance + JUMP_VARIANCE * shocks.jump)) * z
    skew = constants.shape.skew
    return x if skew is None else x + skew * shocks.mixing

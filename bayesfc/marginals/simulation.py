"""Paths of returns from a copula's normal scores."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesfc.kernels import table
from bayesfc.kernels.chebyshev import SCORE_BOUND
from bayesfc.kernels.elementary import stored
from bayesfc.kernels.precision import in_single_precision
from bayesfc.kernels.programs import jit_by_width
from bayesfc.marginals import dynamics
from bayesfc.marginals.dynamics import Coefficients
from bayesfc.marginals.series import Units
from bayesfc.marginals.shared import lead_lag, recursion
from bayesfc.marginals.shared.recursion import Parts

# On a path, volatility may not grow past this, 100% a period, or past today's if that is more.
MAX_VOLATILITY = 1.0


class Origin(NamedTuple):
    """One draw of the model before the first simulated day."""

    coefficients: Coefficients
    models: Coefficients  # each volatility model's assets
    quantiles: ArrayLike  # [assets, TABLE_SCORES]
    units: Units
    market_weights: ArrayLike
    variance: ArrayLike
    lags: tuple[ArrayLike, ...]
    market: ArrayLike
    parts: Parts | None  # of a shared volatility
    trading: ArrayLike  # [assets], True for those whose shocks move the panel's parts
    region_shocks: tuple[ArrayLike, ...]  # the last day's, if markets close at different hours


def simulate(origin: Origin, scores: Array) -> Array:
    """Simple returns, never below −1, for `scores` [days, paths, assets], in their precision."""
    if scores.dtype == jnp.float32:
        return in_single_precision(_simulate, origin, scores)
    return _simulate(origin, scores)


simulate_by_width = jit_by_width(simulate)


def _simulate(origin: Origin, scores: Array) -> Array:
    c, units = origin.coefficients, origin.units
    ceiling = jnp.maximum((MAX_VOLATILITY / units.scale) ** 2, origin.variance)

    def step(state: tuple, score: Array) -> tuple[tuple, Array]:
        variance, lags, parts, market, regions = state
        z = table.lookup(origin.quantiles, -SCORE_BOUND, SCORE_BOUND, score)
        z = stored(z, jnp.asarray(units.scale)[0] > 0)
        shock = jnp.sqrt(variance) * z
        move = dynamics.mean(c, lags, market) + shock
        whole = move + lead_lag.expected_move(c, regions) if regions else move
        returns = jnp.maximum(units.centre + units.scale * whole, -1.0)
        if "market" in c:
            market = returns @ jnp.asarray(origin.market_weights)[:, None]
            market = (market - units.market_centre) / units.market_scale
        if parts is None:
            news = (c, variance, shock, market)
            moved = dynamics.by_asset(dynamics.next_variance, origin.models, *news)
        else:
            parts, _ = recursion.step(c, parts, z, origin.trading)
            moved = recursion.variance(c, parts)
        lags, regions = (move, *lags)[: len(lags)], lead_lag.region_shocks(c, move, origin.trading)
        return (jnp.minimum(moved, ceiling), lags, parts, market, regions), returns

    state: tuple = (origin.variance, origin.lags, origin.parts, origin.market, origin.region_shocks)
    if len(scores) == 1:
        return step(state, scores[0])[1][None]
    by_path = jax.tree.map(lambda leaf: jnp.tile(leaf, (scores.shape[1], 1)), state)
    return jax.lax.scan(step, by_path, scores)[1]

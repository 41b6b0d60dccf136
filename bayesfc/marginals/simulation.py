"""Paths of returns from a copula's normal scores."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesfc.kernels import table
from bayesfc.kernels.chebyshev import SCORE_BOUND
from bayesfc.marginals import dynamics
from bayesfc.marginals.dynamics import Coefficients
from bayesfc.marginals.series import Units

# On a path, volatility may not grow past this, 100% a period, or past today's if that is more.
MAX_VOLATILITY = 1.0


class Origin(NamedTuple):
    """One draw of the model on the eve of the first simulated day."""

    coefficients: Coefficients
    models: Coefficients  # each volatility model's assets
    quantiles: ArrayLike  # [assets, TABLE_SCORES]
    units: Units
    market_weights: ArrayLike
    variance: ArrayLike
    lags: tuple[ArrayLike, ...]
    market: ArrayLike


@jax.jit
def simulate(origin: Origin, scores: Array) -> Array:
    """Simple returns, never below −1, for `scores` [days, paths, assets]."""
    c, units = origin.coefficients, origin.units
    ceiling = jnp.maximum((MAX_VOLATILITY / units.scale) ** 2, origin.variance)

    def step(state: tuple, score: Array) -> tuple[tuple, Array]:
        variance, lags, market = state
        shock = jnp.sqrt(variance) * table.lookup(
            origin.quantiles, -SCORE_BOUND, SCORE_BOUND, score
        )
        move = dynamics.mean(c, lags, market) + shock
        returns = jnp.maximum(units.centre + units.scale * move, -1.0)
        if "market" in c:
            market = returns @ jnp.asarray(origin.market_weights)[:, None]
            market = (market - units.market_centre) / units.market_scale
        moved = dynamics.by_asset(dynamics.next_variance, origin.models, c, variance, shock, market)
        return (jnp.minimum(moved, ceiling), (move, *lags)[: len(lags)], market), returns

    state: tuple = (origin.variance, origin.lags, origin.market)
    if len(scores) == 1:
        return step(state, scores[0])[1][None]
    by_path = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, scores.shape[1:]), state[:2])
    state = (*by_path, jnp.broadcast_to(origin.market, (scores.shape[1], 1)))
    return jax.lax.scan(step, state, scores)[1]

"""Weighted particles of f, in independent runs of a particle filter.

Their state is `logit` [runs, particles, assets] and `weight` [runs, particles], which sums to 1 in
each run. A state without `weight` is a single f.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from bayesfc.copulas.engine import State


def pooled(state: State) -> tuple[Array, Array]:
    """f [particles, assets] and the weights, of all runs together or of a single f."""
    weight = jnp.ravel(state.get("weight", 1.0))
    return state["logit"].reshape(len(weight), -1), weight / weight.sum()


def systematic(weight: Array, normal: Array, count: int) -> Array:
    """`count` positions drawn by systematic resampling, from one standard normal number."""
    points = (jnp.arange(count) + ndtr(normal)) / count
    return jnp.minimum(jnp.searchsorted(weight.cumsum(), points), len(weight) - 1)


def resampled(state: State, normal: Array) -> State:
    """Each run resampled if its effective number of particles is below a half. normal: [runs]."""
    size = state["weight"].shape[1]
    few = size * (state["weight"] ** 2).sum(axis=1) > 2

    def one_run(logit: Array, weight: Array, few: Array, normal: Array) -> State:
        parents = jnp.where(few, systematic(weight, normal, size), jnp.arange(size))
        return {"logit": logit[parents], "weight": jnp.where(few, 1 / size, weight)}

    return lax.cond(
        few.any(),
        lambda: jax.vmap(one_run)(state["logit"], state["weight"], few, normal),
        lambda: state,
    )

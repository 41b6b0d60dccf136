"""The loadings' recursion given the latents, equations (8) and (9), with its gradient by hand.

An asset's loading is ρ = tanh(f/2), and x̃ is normal about ρz with variance 1 − ρ². With E = exp f,
p = (x̃ − z)/2 and q = (x̃ + z)/2, the squared standardised residual is p²E + q²/E + 2pq. So a day
costs one exponential an asset, and no asset needs another. Results have the precision of x̃.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesfc.kernels.tails import LOG_ROOT_TWO_PI

# A loading of 0.9999. The bound keeps a runaway recursion finite.
MAX_LOGIT = 10.0


class Dynamics(NamedTuple):
    """f_c, a and b, each [assets]."""

    level: Array
    alpha: Array
    beta: Array


def _score(growth: Array, x: Array, z: Array) -> Array:
    """∂ log p / ∂f at E = `growth`, with a single division."""
    p, q, more = (x - z) / 2, (x + z) / 2, 1 + growth
    return ((growth * (growth - 1) + q * q * more) / (growth * more) - p * p * growth) / 2


def advance(dynamics: Dynamics, logit: Array, x: Array, z: Array, present: Array) -> Array:
    """Tomorrow's f. An asset that does not trade has no score, and drifts towards its level."""
    level, alpha, beta = dynamics
    score = present * _score(jnp.exp(logit), x, z)
    return jnp.clip(level + beta * (logit - level) + alpha * score, -MAX_LOGIT, MAX_LOGIT)


def logit_path(dynamics: Dynamics, x: Array, z: Array, present: Array) -> Array:
    """f on each day, [days, assets], starting at the level. x: x̃ [days, assets]; z: [days]."""

    def step(logit: Array, day: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        return advance(dynamics, logit, *day), logit

    return lax.scan(step, dynamics.level, (x, z, present))[1]


def daily_log_density(logit: Array, x: Array, z: Array, present: Array) -> Array:
    """Σ log φ(x̃ | ρz, √(1 − ρ²)) over the assets of each day."""
    growth, p, q = jnp.exp(logit), (x - z[:, None]) / 2, (x + z[:, None]) / 2
    squares = (p * growth + q) ** 2 / growth
    terms = jnp.log((1 + growth) / 2) - (logit + squares) / 2 - LOG_ROOT_TWO_PI.item()
    return (present * terms).sum(axis=1)


@jax.custom_vjp
def log_density(dynamics: Dynamics, x: Array, z: Array, present: Array) -> Array:
    """The log density of all x̃ given z, summed over the days in double precision."""
    return _forward(dynamics, x, z, present)[0]


def _forward(dynamics: Dynamics, x: Array, z: Array, present: Array) -> tuple[Array, tuple]:
    logit = logit_path(dynamics, x, z, present)
    total = daily_log_density(logit, x, z, present).astype(float).sum()
    return total, (dynamics, logit, x, z, present)


def _backward(saved: tuple, cotangent: Array) -> tuple[Dynamics, Array, Array, None]:
    """What f_t is worth to days t and later obeys λ_t = s_t + λ_{t+1} (b + a ∂s_t/∂f_t)."""
    (level, alpha, beta), logit, x, z, present = saved
    growth, p, q = jnp.exp(logit), (x - z[:, None]) / 2, (x + z[:, None]) / 2
    score = present * _score(growth, x, z[:, None])
    slope = present * (growth / (1 + growth) ** 2 - (p * p * growth + q * q / growth) / 2)
    free = jnp.abs(logit) < MAX_LOGIT

    def step(later: Array, day: tuple[Array, Array]) -> tuple[Array, Array]:
        return day[0] + day[1] * later, later

    rows = (free * score, free * (beta + alpha * slope))
    first, later = lax.scan(step, jnp.zeros_like(level), rows, reverse=True)
    by_p = -present * ((1 + alpha * later) * p * growth + q)
    by_q = -present * ((1 - alpha * later) * q / growth + p)
    dynamics = Dynamics(
        level=first + (1 - beta) * later.sum(axis=0),
        alpha=(later * score).sum(axis=0),
        beta=(later * (logit - level)).sum(axis=0),
    )
    gradients = (dynamics, (by_p + by_q) / 2, (by_q - by_p).sum(axis=1) / 2)
    return *jax.tree.map(lambda part: cotangent.astype(x.dtype) * part, gradients), None


log_density.defvjp(_forward, _backward)

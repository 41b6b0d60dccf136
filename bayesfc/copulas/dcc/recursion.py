"""Aielli's (2013) corrected DCC: Q' = (1 − α − β) S + α y y' + β Q, with y = √diag(Q) e.

e is the copula's coordinate at unit variance, and S the target. Where an asset is missing, y y' is
replaced by its expectation under S given the sum of the assets that are present. That keeps Q
positive definite, and leaves the entries of the assets that are present as they are.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayesfc.inference.problem import Params


class DccShocks(NamedTuple):
    """All [days, assets]. The last two are None for data without gaps.

    value: e, or its expectation where it is missing.
    absent: 1 where missing, else 0.
    explained: where missing, the asset's correlation with the sum of those present, else 0.
    """

    value: Array
    absent: Any = None
    explained: Any = None


def standardised(x: Array, params: Params) -> Array:
    return x * jnp.sqrt(1 - 2 / params["nu"]) if "nu" in params else x


def filled(value: Array, present: Array, target: Array) -> DccShocks:
    """Shocks from values that are 0 where missing."""
    present = present.astype(float)
    covariance = present @ target
    spread = jnp.sqrt(jnp.maximum((covariance * present).sum(axis=1, keepdims=True), 1e-12))
    explained = (1 - present) * covariance / spread
    expected = explained * value.sum(axis=1, keepdims=True) / spread
    return DccShocks(value + expected, 1 - present, explained)


def scaled(shocks: DccShocks, factor: Array) -> DccShocks:
    return jax.tree.map(lambda part: part * factor, shocks)


def decayed(params: Params, q: Array, target: Array | float, days: int = 1) -> Array:
    """What is left of Q after some days, and what the target adds, without the days' shocks."""
    alpha, beta = params["alpha"], params["beta"]
    return (1 - alpha - beta) * jnp.sum(beta ** jnp.arange(days)) * target + beta**days * q


def entries(params: Params, target: Array, products: Array) -> Array:
    """The path [days, entries] of some entries of Q, given those of each day's y y'."""

    def step(q: Array, product: Array) -> tuple[Array, Array]:
        return decayed(params, q, target) + params["alpha"] * product, q

    return lax.scan(step, target, products)[1]


def diagonal(params: Params, shocks: DccShocks) -> Array:
    """diag(Q) before each day, [days, assets]. It needs no other entry of Q."""
    squares = shocks.value**2
    if shocks.absent is not None:
        squares += shocks.absent - shocks.explained**2

    def step(q: Array, square: Array) -> tuple[Array, Array]:
        return decayed(params, q, 1.0) + params["alpha"] * q * square, q

    return lax.scan(step, jnp.ones(squares.shape[1]), squares)[1]


def advance(params: Params, q: Array, target: Array, y: DccShocks) -> Array:
    """Q after all the days of `y`, shocks already scaled by √diag(Q), in one matrix product."""
    days = len(y.value)
    weights = params["alpha"] * params["beta"] ** jnp.arange(days)[::-1]

    def products(part: Array) -> Array:
        if days == 1:  # fuses with the sums around it
            return jnp.outer(weights * part[0], part[0])
        return (part.T * weights) @ part

    q = decayed(params, q, target, days) + products(y.value)
    return q if y.absent is None else q + products(y.absent) * target - products(y.explained)

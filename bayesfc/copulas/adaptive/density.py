"""A day's joint density, and its score for every loading, in closed form.

On a day, at most one asset jumps: its own noise has 1 + JUMP_VARIANCE times the usual variance,
and its row is normalised again. Each case is a copula, so their mixture is one too, and each is
a rank-one change to Σ, so the sum over all of them costs O(N).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesfc.copulas.adaptive.system import Membership, System, solve
from bayesfc.kernels import mixture
from bayesfc.kernels.elementary import log1p, reciprocal

# Enough to set an ordinary stock free of its factors, while two share classes stay together.
JUMP_VARIANCE = 100.0


class TailShape(NamedTuple):
    """`jump` is each asset's rate of jumps. Each is None in a family without it."""

    nu: Array | None
    skew: Array | None
    jump: Array | None


class Score(NamedTuple):
    """∂ log c / ∂B = factors' residual − weight × gain + pull × B, and likewise for C.

    Rows belong to x and, in the skew t, to the vector of ones.
    """

    factors: Array  # [rows, global factors]
    own_factor: Array  # [rows, assets]
    residual: Array  # [rows, assets]
    weight: Array  # [assets]
    pull: Array  # [assets]


def jump_probability(rate: Array, assets: Array | int) -> Array:
    """That one of so many assets jumps on a day."""
    return -jnp.expm1(-rate * assets)


def evaluate(
    system: System, x: Array, present: Array, shape: TailShape, clusters: Membership
) -> tuple[Array, Score]:
    """`mixture.joint_kernel` of the day, and the score. x and `present` are 0 where missing.

    With jumps, an asset's score allows for its own jump exactly, and for another asset's only
    through the day's scale.
    """
    rows = x[None] if shape.skew is None else jnp.stack([x, present])
    y, count = rows * jnp.sqrt(system.variance), present.sum()
    factors, own_factor, z = solve(system, y, clusters)
    forms = (y[:, None] * z).sum(axis=-1, keepdims=True)
    value, slopes = _kernel(forms, system.logdet, count, shape)
    if shape.jump is None:
        residual = (slopes * z).sum(axis=1)
        pull = (1 - (residual * y).sum(axis=0)) * reciprocal(system.variance)
        return value[0], Score(factors, own_factor, residual, jnp.ones_like(x), pull)

    precision, wider = system.precision, system.variance + JUMP_VARIANCE
    jumped_y = rows * jnp.sqrt(wider)
    shift = jumped_y - y
    shifted = z + shift * precision
    kept = reciprocal(1 + JUMP_VARIANCE * precision)
    jumped_z = shifted * kept
    change = shift[:, None] * shifted + z[:, None] * shift
    change -= JUMP_VARIANCE * shifted[:, None] * jumped_z
    growth = log1p(JUMP_VARIANCE * (precision * system.variance - 1) * reciprocal(wider))
    values, jumped_slopes = _kernel(forms + change, system.logdet + growth, count, shape)

    top = jax.lax.stop_gradient(jnp.maximum(value[0], values.max()))
    each = jump_probability(shape.jump, count) / jnp.maximum(count, 1)
    calm, odds = (
        jnp.exp(value[0] - top - shape.jump * count),
        each * present * jnp.exp(values - top),
    )
    total = calm + odds.sum()
    chance = odds * reciprocal(total)
    jumped_slopes *= chance
    others = slopes * calm * reciprocal(total) + jumped_slopes.sum(axis=-1, keepdims=True)
    usual = ((others - jumped_slopes) * z).sum(axis=1)
    jumped = (jumped_slopes * jumped_z).sum(axis=1)
    weight = 1 - chance * (1 - kept) - (jumped * (shift - JUMP_VARIANCE * jumped_z)).sum(axis=0)
    pull = (1 - chance - (usual * y).sum(axis=0)) * reciprocal(system.variance)
    pull += (chance - (jumped * jumped_y).sum(axis=0)) * reciprocal(wider)
    return top + jnp.log(total), Score(factors, own_factor, usual + jumped, weight, pull)


def _kernel(forms: Array, logdet: Array, count: Array, shape: TailShape) -> tuple[Array, Array]:
    """The log kernel of each case in forms [rows, rows, cases], and −2 × its slope in them."""

    def total(forms: Array) -> tuple[Array, Array]:
        named = mixture.Forms(forms[0, 0], forms[0, -1], forms[-1, -1], logdet)
        values = mixture.joint_kernel(named, count, shape.nu, shape.skew)
        return values.sum(), values

    slopes, values = jax.grad(total, has_aux=True)(forms)
    return values, -slopes - slopes.swapaxes(0, 1)


def common_score(system: System, score: Score) -> Array:
    """∂ log c / ∂B, [global factors, assets]."""
    outer = (score.factors[:, :, None] * score.residual[:, None]).sum(axis=0)
    return outer - score.weight * system.gain + score.pull * system.common


def own_score(system: System, score: Score) -> Array:
    """∂ log c / ∂c, [assets]."""
    outer = (score.own_factor * score.residual).sum(axis=0)
    return outer - score.weight * system.own_gain + score.pull * system.own


def scale_scores(system: System, score: Score) -> tuple[Array, Array]:
    """The sums of B ∘ ∂ log c / ∂B for each asset and for each factor, without forming it."""
    common, squares, overlap = system.common, system.common**2, system.gain * system.common
    by_asset = (score.residual * (score.factors @ common)).sum(axis=0)
    by_asset += score.pull * squares.sum(axis=0) - score.weight * overlap.sum(axis=0)
    by_factor = (score.factors * (score.residual @ common.T)).sum(axis=0)
    return by_asset, by_factor + squares @ score.pull - overlap @ score.weight

"""Σ = I + B'B + C C' and its inverse at a cost that is linear in the number of assets.

B is [global factors, assets], and C [assets, clusters] holds each asset's loading on its own
cluster's factor. Those factors are eliminated first, which leaves a small system in the others:

    D⁻¹ = (I + C C')⁻¹ = I − C (I + C'C)⁻¹ C'         C'C is diagonal
    M   = I + B D⁻¹ B'                                 [factors, factors]
    Σ⁻¹ = D⁻¹ − D⁻¹ B' M⁻¹ B D⁻¹                       and so B Σ⁻¹ = M⁻¹ B D⁻¹
    |Σ| = |I + C'C| |M|
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from bayesfc.kernels.elementary import log1p, reciprocal, stored

_UNCHECKED: Any = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Membership(eqx.Module):
    """Sums over each cluster's members and back, on the last axis."""

    group: Array
    size: int = eqx.field(static=True)

    def total(self, values: Array) -> Array:
        sums = jnp.zeros((*values.shape[:-1], self.size))
        return sums.at[..., self.group].add(values, **_UNCHECKED)

    def spread(self, values: Array) -> Array:
        return values.at[..., self.group].get(**_UNCHECKED)

    def stored(self, values: Any) -> Any:
        """`elementary.stored`, by a condition that is at hand wherever the clusters are."""
        return stored(values, self.group[0] >= 0)


class DenseMembership(Membership):
    """The same by matrix products, which are faster for many paths at once."""

    def total(self, values: Array) -> Array:
        return values @ jax.nn.one_hot(self.group, self.size)

    def spread(self, values: Array) -> Array:
        return values @ jax.nn.one_hot(self.group, self.size, axis=0)


class System(NamedTuple):
    """Everything about Σ that is free of the day's data. The last axis is always the assets."""

    common: Float[Array, "factors assets"]  # B
    own: Float[Array, " assets"]  # c, the one entry in each row of C
    variance: Float[Array, " assets"]  # diag Σ
    shrink: Float[Array, " assets"]  # 1 / (1 + Σ c²) over the asset's cluster
    link: Float[Array, "factors assets"]  # shrink × Σ c B over the asset's cluster
    gain: Float[Array, "factors assets"]  # B Σ⁻¹
    own_gain: Float[Array, " assets"]  # Σ⁻¹C, at the asset's cluster
    precision: Float[Array, " assets"]  # diag Σ⁻¹
    logdet: Float[Array, ""]  # of the correlation matrix


def factorise(common: Array, own: Array, clusters: Membership) -> System:
    """An asset whose loadings are all 0, as for a missing one, changes nothing for the rest."""
    common, own = clusters.stored((common, own))
    explained = (common**2).sum(axis=0) + own**2
    strength = clusters.total(own**2)
    by_cluster = reciprocal(1 + strength)
    shrink = clusters.spread(by_cluster)
    link = clusters.spread(clusters.total(common * own) * by_cluster)
    reduced = common - link * own
    inverse, logdet = _invert(jnp.eye(len(common)) + reduced @ lax.optimization_barrier(common.T))
    gain = inverse @ reduced
    own_gain = own * shrink - (gain * link).sum(axis=0)
    precision = 1 - (gain * common).sum(axis=0) - own * own_gain
    logdet += log1p(strength).sum() - log1p(explained).sum()
    return System(common, own, 1 + explained, shrink, link, gain, own_gain, precision, logdet)


def solve(system: System, y: Array, clusters: Membership) -> tuple[Array, Array, Array]:
    """For rows y: the expected global factors, each asset's expected cluster factor, and Σ⁻¹y."""
    factors = y @ system.gain.T
    own = clusters.spread(clusters.total(y * system.own)) * system.shrink - factors @ system.link
    return factors, own, y - factors @ system.common - own * system.own


@jax.custom_jvp
def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse and log determinant of a positive definite matrix, by the sweep operator.

    A call to LAPACK would keep XLA from compiling the loop over days as one function.
    """
    index = jnp.arange(len(matrix))

    def sweep(carry: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], None]:
        swept, logdet = carry
        pivot, at_pivot = swept[k, k], index == k
        row = jnp.where(at_pivot, -1.0, swept[k])
        rest = jnp.where(at_pivot[:, None] | at_pivot, 0.0, swept)
        return (rest - jnp.outer(row, row / pivot), logdet + jnp.log(pivot)), None

    (swept, logdet), _ = lax.scan(sweep, (matrix, jnp.zeros(())), index)
    return -swept, logdet


@_invert.defjvp
def _invert_jvp(primals: Any, tangents: Any) -> Any:
    inverse, logdet = _invert(*primals)
    return (inverse, logdet), (-inverse @ tangents[0] @ inverse, (inverse * tangents[0]).sum())

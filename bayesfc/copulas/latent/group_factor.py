"""A factor for each group, integrated out.

Given z and ζ, an asset's standardised residual e = (x̃ − ρz) / √(1 − ρ²) is λw + √(1 − λ²) ε, with
one standard normal w for its group. The n residuals of a group then have the correlation c = λ²,
and the precision (I − k 11') / (1 − c), where k = c / (1 + (n − 1) c).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesfc.copulas.latent.day import WeightedSums

# Beyond this the residuals of a group are all but identical.
MAX_GROUP_LOADING = 0.99


class RootSums(NamedTuple):
    """Each group's sums of √W x, √W and √W ρ, with W = 1 / (1 − ρ²)."""

    x: Array
    ones: Array
    r: Array


class Equicorrelation(NamedTuple):
    """The residuals' correlation c in each group, and the number n of its assets that trade."""

    correlation: Array
    size: Array

    def product(self, plain: Array, first: Array, second: Array) -> Array:
        """a' P b for the precision P, from Σ a b, Σ a and Σ b."""
        c = self.correlation
        return (plain - c / (1 + (self.size - 1) * c) * first * second) / (1 - c)

    def log_determinant(self) -> Array:
        c, others = self.correlation, self.size - 1
        return others * jnp.log1p(-c) + jnp.log1p(others * c)

    def weighted(self, sums: WeightedSums, roots: RootSums) -> WeightedSums:
        """The sums with the group's precision matrix in place of the diagonal W."""
        return WeightedSums(
            size=sums.size,
            xx=self.product(sums.xx, roots.x, roots.x),
            xr=self.product(sums.xr, roots.x, roots.r),
            ones=self.product(sums.ones, roots.ones, roots.ones),
            r=self.product(sums.r, roots.ones, roots.r),
            rr=self.product(sums.rr, roots.r, roots.r),
        )

    def log_density_gain(self, squares: Array, total: Array) -> Array:
        """The residuals' log density less that of independent ones, from Σ e² and Σ e."""
        return (squares - self.product(squares, total, total) - self.log_determinant()) / 2


def root_weights(logit: Array, present: Array) -> tuple[Array, Array]:
    """√W and √W ρ, which are 0 for an asset that does not trade."""
    half = jnp.exp(logit / 2)
    return present * (half + 1 / half) / 2, present * (half - 1 / half) / 2

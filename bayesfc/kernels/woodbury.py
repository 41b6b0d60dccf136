"""Quadratic forms of a block factor correlation matrix, from sums over each group."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from bayesfc.kernels.elementary import log1p, reciprocal, rsqrt
from bayesfc.kernels.mixture import Forms

# Up to this many common factors, elimination by hand beats a call to LAPACK.
MAX_UNROLLED = 3


def group_forms(common: Array, own: Array, size: Array, total: Array, squares: Array) -> Forms:
    """x'R⁻¹x, 1'R⁻¹x, 1'R⁻¹1 and log|R| at a cost that is free of the number of assets.

    common: [groups, factors] and own: [groups] are unnormalised loadings on the factors that all
    groups share and on each group's own. size, total, squares: [groups], the count, Σx and Σx² of
    the members that are present.
    """
    explained = (common**2).sum(axis=1) + own**2
    variance = 1 + explained
    scale = variance * rsqrt(variance)
    # Each group's own factor is eliminated first, which leaves a small system in the common ones.
    shrink = reciprocal(1 + size * own**2)
    x, ones = total * scale * shrink, size * scale * shrink
    solved_x, solved_ones, logdet = _eliminate(common, size * shrink, x, ones)
    return Forms(
        xx=(variance * (squares - own**2 * shrink * total**2)).sum() - (solved_x**2).sum(),
        x1=(total * variance * shrink).sum() - (solved_x * solved_ones).sum(),
        ones=(size * variance * shrink).sum() - (solved_ones**2).sum(),
        logdet=(log1p(size * own**2) - size * log1p(explained)).sum() + logdet,
    )


def _eliminate(common: Array, weight: Array, x: Array, y: Array) -> tuple[Array, Array, Array]:
    """C⁻¹M'x, C⁻¹M'y and log|H|, where H = C C' = I + M' diag(weight) M and M is `common`."""
    count = common.shape[1]
    if count > MAX_UNROLLED:
        root = jnp.linalg.cholesky(jnp.eye(count) + (common.T * weight) @ common)
        solved = solve_triangular(root, common.T @ jnp.stack([x, y], axis=1), lower=True)
        return solved[:, 0], solved[:, 1], 2 * jnp.log(jnp.diag(root)).sum()
    columns = [common[:, k] for k in range(count)]
    gram = [[(weight * a * b).sum() for b in columns] for a in columns]
    left, right = [(a * x).sum() for a in columns], [(a * y).sum() for a in columns]
    logdet = jnp.zeros(())
    for k in range(count):
        pivot = 1 + gram[k][k]
        for i in range(k + 1, count):
            ratio = gram[i][k] * reciprocal(pivot)
            left[i], right[i] = left[i] - ratio * left[k], right[i] - ratio * right[k]
            gram[i] = [entry - ratio * above for entry, above in zip(gram[i], gram[k], strict=True)]
        left[k], right[k] = left[k] * rsqrt(pivot), right[k] * rsqrt(pivot)
        logdet += log1p(gram[k][k])
    return jnp.stack(left), jnp.stack(right), logdet

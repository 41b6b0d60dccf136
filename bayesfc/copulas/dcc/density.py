"""A day's copula density given Q, for the whole matrix and for its means over blocks."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from bayesfc.inference.problem import Params
from bayesfc.kernels import mixture


def log_joint(params: Params, form: Array, logdet: Any, count: Any) -> Array:
    """The log density of `count` coordinates, from x'R⁻¹x and log|R|."""
    forms = mixture.Forms(xx=form, x1=form, ones=form, logdet=logdet)  # only skew reads x1 and ones
    return mixture.joint_logpdf(forms, count, params.get("nu"), None)


def log_margins(params: Params, x: Array, present: Array) -> Array:
    return jnp.where(present, log_joint(params, x**2, 0.0, 1.0), 0.0)


def log_copula(params: Params, form: Array, logdet: Array, x: Array, present: Array) -> Array:
    """The copula's log density from `forms`, for one day or for rows of days."""
    joint = log_joint(params, form, logdet, present.sum(axis=-1, dtype=float))
    return joint - log_margins(params, x, present).sum(axis=-1)


def forms(q: Array, x: Array, present: Array, blocks: Array | None) -> tuple[Array, Array]:
    """x'R⁻¹x and log|R| over the assets that are present.

    x: [assets], 0 where missing. blocks: [assets, blocks] of 0 and 1; None for cDCC.
    """
    return _dense(q, x, present) if blocks is None else _blocked(q, x, present, blocks)


def within_variance(inside: Array, size: Array) -> Array:
    """1 − ρ in each block, from the sum of its correlation matrix; 1 in a block of one."""
    return jnp.where(size > 1, (size**2 - inside) / jnp.maximum(size * (size - 1), 1), 1.0)


def _dense(q: Array, x: Array, present: Array) -> tuple[Array, Array]:
    variance = jnp.where(present, jnp.diag(q), 1.0)
    form, logdet = _solved(_among(q, present), x * jnp.sqrt(variance))
    return form, logdet - jnp.log(variance).sum()


def _blocked(q: Array, x: Array, present: Array, blocks: Array) -> tuple[Array, Array]:
    """The blocks' sums are independent of the deviations within blocks, which are spherical."""
    size = present.astype(float) @ blocks
    weights = blocks * (present * lax.rsqrt(jnp.diag(q)))[:, None]
    sums, total, count = weights.T @ q @ weights, x @ blocks, jnp.maximum(size, 1)
    form, logdet = _solved(_among(sums, size > 0), total)
    within = within_variance(jnp.diag(sums), size)
    deviations = x**2 @ blocks - total**2 / count
    logdet += ((count - 1) * jnp.log(within) - jnp.log(count)).sum()
    return form + (deviations / within).sum(), logdet


def _among(matrix: Array, kept: Array) -> Array:
    return jnp.where(jnp.outer(kept, kept), matrix, jnp.eye(len(kept)))


def _solved(matrix: Array, x: Array) -> tuple[Array, Array]:
    """x'M⁻¹x and log|M|."""
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    solved = solve_triangular(root, x, lower=True)
    return solved @ solved, 2 * jnp.log(jnp.diag(root)).sum()

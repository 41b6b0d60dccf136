"""A day's copula density given Q, for the whole matrix and for its means over blocks."""

from typing import Any

import jax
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


def log_density(params: Params, q: Array, x: Array, present: Array, blocks: Array | None) -> Array:
    """x: [assets], 0 where missing. blocks: [assets, blocks] of 0 and 1; None for cDCC."""
    form, logdet = _dense(q, x, present) if blocks is None else _blocked(q, x, present, blocks)
    joint = log_joint(params, form, logdet, present.sum(dtype=float))
    return joint - log_margins(params, x, present).sum()


def within_variance(inside: Array, size: Array) -> Array:
    """1 − ρ in each block, from the sum of its correlations, diagonal included; 1 without a pair."""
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


def _factored(matrix: Array, x: Array) -> tuple[Array, tuple[Array, Array]]:
    root = lax.linalg.cholesky(matrix, symmetrize_input=False)
    solved = solve_triangular(root, x, lower=True)
    return root, (solved @ solved, 2 * jnp.log(jnp.diag(root)).sum())


@jax.custom_jvp
def _solved(matrix: Array, x: Array) -> tuple[Array, Array]:
    """x'M⁻¹x and log|M|."""
    return _factored(matrix, x)[1]


@_solved.defjvp
def _solved_jvp(primals: Any, tangents: Any) -> tuple[Any, Any]:
    """One inverse costs much less than differentiating the factorisation."""
    (matrix, x), (matrix_dot, x_dot) = primals, tangents
    root, values = _factored(matrix, x)
    half = solve_triangular(root, jnp.eye(len(x)), lower=True)
    inverse = half.T @ half
    solved = inverse @ x
    form_dot = 2 * solved @ x_dot - (jnp.outer(solved, solved) * matrix_dot).sum()
    return values, (form_dot, (inverse * matrix_dot).sum())

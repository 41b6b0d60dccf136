"""Quantiles at `chebyshev.NODES` as Chebyshev series in the shapes, ν and γ.

A likelihood needs them at every step, with derivatives. Solving for them there would take seconds
to compile. They are solved once instead, on the host at first use, on a grid of shapes; a step is
then a matrix product. Shapes beyond the grid give NaN.
"""

from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev

from bayesfc.kernels import gh_skew_t, quadrature
from bayesfc.kernels.chebyshev import NODES, TERMS
from bayesfc.kernels.elementary import namespace, side_of

MIN_NU = 2.0
MIN_SKEWED_NU = 4.0
MAX_SKEW = 5.0

# The t and W are series in 1/√ν.
_ROOT_TERMS = 32
# The skew t is a series in log(1/ν + _NU_OFFSET) and in asinh(|γ| / _SKEW_UNIT): a skew of
# _SKEW_UNIT already moves the farthest quantiles. The range starts below 0 to keep γ = 0 inside.
_NU_TERMS, _SKEW_TERMS = 36, 48
# The 2·TERMS values move together: this many combinations of them are kept.
_RANK = 60
_NU_OFFSET, _SKEW_UNIT = 0.03, 0.004
_NU_RANGE = np.log([_NU_OFFSET, 1 / MIN_SKEWED_NU + _NU_OFFSET])
_SKEW_RANGE = np.arcsinh([-0.3, MAX_SKEW / _SKEW_UNIT])
# Offsets from a distribution's centre among which to look for its mass.
_OFFSETS = np.sinh(np.linspace(-7, 7, 128)) / 8


def student_t(nu: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """Student's quantiles, and the log density at them."""
    values = _root_basis(nu) @ _symmetric_series()[:, : 2 * TERMS]
    return jnp.sinh(values[:TERMS]), values[TERMS:]


def log_mixing(nu: ArrayLike) -> jax.Array:
    """The quantiles of log W, for W inverse gamma (ν/2, ν/2)."""
    return _root_basis(nu) @ _symmetric_series()[:, 2 * TERMS :]


def skew_t(nu: ArrayLike, skew: ArrayLike) -> tuple[jax.Array, jax.Array]:
    """The generalised hyperbolic skew t's quantiles, and the log density at them."""
    side = side_of(skew)
    by_nu = _basis(_NU_TERMS, _to_unit(jnp.log(1 / nu + _NU_OFFSET), _NU_RANGE))
    by_skew = _basis(_SKEW_TERMS, _to_unit(jnp.arcsinh(side * skew / _SKEW_UNIT), _SKEW_RANGE))
    series, combinations = _skewed_series()
    values = (by_nu @ (by_skew @ series).reshape(_NU_TERMS, _RANK) @ combinations).reshape(2, TERMS)
    standard, log_density = jnp.where(side < 0, values[:, ::-1], values)
    return skew + side * _spread(skew) * jnp.sinh(standard), log_density


def _spread(skew: Any) -> Any:
    return namespace(skew).sqrt(1 + skew**2)


def _to_unit(x: jax.Array, bounds: np.ndarray) -> jax.Array:
    return (x - bounds.mean()) * (2 / np.ptp(bounds))


def _root_basis(nu: ArrayLike) -> jax.Array:
    return _basis(_ROOT_TERMS, 2 * jnp.sqrt(MIN_NU / nu) - 1)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _basis(terms: int, t: jax.Array) -> jax.Array:
    angle = jnp.where(jnp.abs(t) < 1 + 1e-12, jnp.arccos(jnp.clip(t, -1, 1)), jnp.nan)
    return jnp.cos(angle * np.arange(terms, dtype=float))


@_basis.defjvp
def _basis_jvp(terms: int, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    basis = _basis(terms, *primals)
    return basis, tangents[0] * (basis @ np.pad(chebyshev.chebder(np.eye(terms)), [(0, 1), (0, 0)]))


def _grid(terms: int, bounds: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Chebyshev points within bounds, and the matrix that turns values there into a series."""
    points = chebyshev.chebpts1(terms)
    transform = np.linalg.inv(chebyshev.chebvander(points, terms - 1))
    return np.interp(points, [-1, 1], np.asarray(bounds)), transform


def _solve_margins(nu: np.ndarray, skew: np.ndarray) -> np.ndarray:
    """Rows of asinh((x − γ) / spread) and log f(x), for columns of shapes."""
    # In y = asinh(x), power tails are exponential.
    y, log_density = quadrature.quantiles(
        lambda y: gh_skew_t.log_kernel(np.sinh(y), nu, skew) + np.log(np.cosh(y)),
        lambda y: gh_skew_t.rough_score(np.sinh(y), nu, skew),
        np.arcsinh(skew) + _OFFSETS,
        NODES,
    )
    return np.c_[np.arcsinh((np.sinh(y) - skew) / _spread(skew)), log_density - np.log(np.cosh(y))]


@cache
def _symmetric_series() -> np.ndarray:
    roots, transform = _grid(_ROOT_TERMS, np.array([0, MIN_NU**-0.5]))
    nu = roots[:, None] ** -2

    def log_kernel(y: np.ndarray) -> np.ndarray:
        return -nu / 2 * (np.expm1(-y) + y)

    mixing, _ = quadrature.quantiles(
        log_kernel,
        lambda y: np.sign(y) * np.sqrt(-2 * log_kernel(y)),
        2 * _OFFSETS / nu**0.5,
        NODES,
    )
    return transform @ np.c_[_solve_margins(nu, 0 * nu), mixing]


@cache
def _skewed_series() -> tuple[np.ndarray, np.ndarray]:
    logs, nu_transform = _grid(_NU_TERMS, _NU_RANGE)
    sizes, skew_transform = _grid(_SKEW_TERMS, _SKEW_RANGE)
    nu = 1 / (np.exp(logs[:, None]) - _NU_OFFSET)
    skews = _SKEW_UNIT * np.sinh(sizes)
    values = np.array([nu_transform @ _solve_margins(nu, skew + 0 * nu) for skew in skews])
    series = np.tensordot(skew_transform, values, 1).reshape(-1, 2 * TERMS)
    combinations = np.linalg.svd(series, full_matrices=False).Vh[:_RANK]
    return (series @ combinations.T).reshape(_SKEW_TERMS, -1), combinations

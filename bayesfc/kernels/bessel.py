"""The modified Bessel function K of real order v, in logs, differentiable in both arguments.

With a = √(v² + x²), centring K's integral on its peak gives

    K_v(x) = ½ ((v + a)/x)^v e⁻ᵃ ∫ exp(−a (cosh τ − 1) − v (sinh τ − τ)) dτ.

`log_k` sums that integral. `log_damping` is the form that densities need, at the cost of a
polynomial: Debye's leading term, and a remainder interpolated from the integral on import.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.polynomial import chebyshev, polynomial

# The order of a univariate skew t with ν = 2.
MIN_ORDER = 1.5
_DEPTH = 40.0
_GRID = np.linspace(0, 1, 192)
_TERMS_IN_P, _TERMS_IN_ORDER = 24, 14


@jax.jit
def log_k(order: ArrayLike, x: ArrayLike) -> jax.Array:
    """log K_order(x), for any real order and x ≥ 1e-8."""
    v = jnp.where(order < 0, -order, order)
    a = jnp.hypot(v, x)
    return v * jnp.log((v + a) / x) - a + _log_integral(jnp, v, x) - np.log(2)


def _log_integral(xp: Any, v: Any, x: Any) -> Any:
    """The trapezoid rule, between points where the integrand is below exp(−_DEPTH)."""
    v, x = (part[..., None] for part in xp.broadcast_arrays(v, x))
    a = xp.hypot(v, x)
    gap = x * x / (a + v)
    high = xp.arccosh(1 + _DEPTH / a)
    reach = _DEPTH / xp.maximum(v, 1e-9)
    low = -xp.minimum(xp.arccosh(1 + _DEPTH / gap), reach + xp.sqrt(2 * reach))
    if xp is jnp:
        low, high = jax.lax.stop_gradient((low, high))
    tau = low + (high - low) * _GRID
    exponent = gap * 2 * xp.sinh(tau / 2) ** 2 + v * (xp.expm1(tau) - tau)
    return xp.log(xp.sum(xp.exp(-exponent) * (high - low) * _GRID[1], axis=-1))


def log_damping(order: ArrayLike, square: ArrayLike) -> jax.Array:
    """log(2 (x/2)^v K_v(x) / Γ(v)) + √(v² + x²) − v, at x² = `square`, for v ≥ MIN_ORDER.

    It is 0 at x = 0 and smooth in x² there. The last two terms take out K's exponential decay,
    which the caller can then cancel against its own exponent without rounding.
    """
    ratio = square / order**2
    q = jnp.sqrt(1 + ratio)
    excess = ratio / (1 + q)
    remainder = _remainder(0, 0, 2 / q - 1, 2 * MIN_ORDER / jnp.maximum(order, MIN_ORDER) - 1)
    return order * jnp.log1p(excess / 2) - jnp.log(q) / 2 + excess / (q * order) * remainder


def _fit_remainder() -> np.ndarray:
    """Power-series coefficients in p = v/a and 1/v, each mapped to [−1, 1]."""
    sizes = (_TERMS_IN_P, _TERMS_IN_ORDER)
    nodes = [chebyshev.chebpts1(size) for size in sizes]
    p, v = (nodes[0][:, None] + 1) / 2, 2 * MIN_ORDER / (nodes[1] + 1)
    at_zero = _log_integral(np, v, 1e-30)
    exact = _log_integral(np, v, v * np.sqrt(1 / p**2 - 1)) - at_zero
    coefs = (exact - np.log(p) / 2) * v / (1 - p)
    for points in nodes:
        series = chebyshev.chebfit(points, coefs, len(points) - 1)
        coefs = np.array([chebyshev.cheb2poly(column) for column in series.T])
    return coefs


_REMAINDER = _fit_remainder()


def _powers(x: jax.Array, count: int) -> jax.Array:
    """1, x, x², … along a new last axis, by squaring."""
    square = x[..., None]
    powers = jnp.ones_like(square)
    for bit in range((count - 1).bit_length()):
        powers = powers * jnp.where(np.arange(count) >> bit & 1 == 1, square, 1)
        square = square * square
    return powers


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _remainder(in_p: int, in_order: int, p: jax.Array, inverse: jax.Array) -> jax.Array:
    """A partial derivative of the fitted polynomial. Its own derivatives stay this small."""
    coefs = polynomial.polyder(polynomial.polyder(_REMAINDER, in_p), in_order, axis=1)
    by_power = jnp.sum(_powers(inverse, coefs.shape[1])[..., None, :] * coefs, axis=-1)
    total = by_power[..., -1]
    for power in range(len(coefs) - 2, -1, -1):
        total = total * p + by_power[..., power]
    return total


@_remainder.defjvp
def _remainder_jvp(in_p: int, in_order: int, primals: Any, tangents: Any) -> Any:
    by_p, by_order = (
        _remainder(in_p + 1, in_order, *primals),
        _remainder(in_p, in_order + 1, *primals),
    )
    return _remainder(in_p, in_order, *primals), by_p * tangents[0] + by_order * tangents[1]

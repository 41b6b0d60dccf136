"""The generalised hyperbolic skew t: x = γW + √W z, with W inverse gamma (ν/2, ν/2).

`skew` is γ and `nu` ≥ 2. The tail on the side of γ falls as a power and the other exponentially;
at γ = 0 it is Student's t. All arguments broadcast. For many quantiles of one distribution,
`mixture` is far quicker.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from bayesfc.kernels import bessel, student_t
from bayesfc.kernels.elementary import log1p, namespace, side_of
from bayesfc.kernels.tails import LOG_ROOT_TWO_PI, Tail, newton

# A double-exponential rule for the half line.
_STEP = 1 / 12
_T = np.arange(-3.4, 4.6, _STEP)
_POINTS = np.exp(_T - np.exp(-_T))
_WEIGHTS = _STEP * _POINTS * (1 + np.exp(-_T))
# The largest asinh(x) at which x² and its products stay finite.
_REACH = 300.0
_BISECTIONS, _NEWTON_STEPS = 24, 6


def log_kernel(x: Any, nu: Any, skew: Any) -> Any:
    """The log density, less Student's constant. NumPy in gives NumPy out."""
    order = (nu + 1) / 2
    damping, _ = bessel.log_damping(order, skew**2 * (nu + x * x))
    tilt = order - _root_less_drift(order**2 + skew**2 * nu, skew * x)
    return tilt + damping - order * log1p(x * x / nu)


def _root_less_drift(base: Any, drift: Any) -> Any:
    """√(base + drift²) − drift, without cancellation."""
    xp = namespace(drift)
    total = xp.sqrt(base + drift**2) + side_of(drift) * drift
    return xp.where(drift < 0, total, base / total)


def rough_score(x: Any, nu: Any, skew: Any) -> Any:
    """An increasing function of x within about 1 of its normal score.

    It is the signed root of the deviance of the likeliest (W, z) that gives x.
    """
    xp, half, spread = namespace(x), nu / 2, nu + x * x
    mixing = spread / (half + xp.sqrt(half**2 + skew**2 * spread))
    deviance = _root_less_drift(half**2 + skew**2 * nu, skew * x) + half * (xp.log(mixing) - 1)
    return side_of(x - skew) * xp.sqrt(2 * xp.maximum(deviance, 0))


@jax.jit
def logpdf(x: ArrayLike, nu: ArrayLike, skew: ArrayLike) -> jax.Array:
    """The log density."""
    return student_t.log_constant(nu) + log_kernel(x, nu, skew)


@jax.jit
def cdf(x: ArrayLike, nu: ArrayLike, skew: ArrayLike) -> jax.Array:
    """P(X ≤ x)."""
    return _tail(x, nu, skew).uniform()


@jax.jit
def to_score(x: ArrayLike, nu: ArrayLike, skew: ArrayLike) -> jax.Array:
    """The normal score Φ⁻¹(F(x))."""
    return _tail(x, nu, skew).score()


@jax.jit
def quantile(u: ArrayLike, nu: ArrayLike, skew: ArrayLike) -> jax.Array:
    """F⁻¹(u)."""
    return from_score(Tail.of_uniform(u).score(), nu, skew)


@jax.jit
def from_score(w: ArrayLike, nu: ArrayLike, skew: ArrayLike) -> jax.Array:
    """F⁻¹(Φ(w))."""
    w, nu, skew = (jnp.asarray(part, dtype=float) for part in (w, nu, skew))
    finite = jnp.where(jnp.isinf(w), 0, w)
    start = _rough_root(*jax.lax.stop_gradient((finite, nu, skew)))
    root = newton(_residual, _NEWTON_STEPS, start, finite, nu, skew)
    return jnp.where(jnp.isinf(w), w, jnp.sinh(root))


@partial(jax.jit, static_argnames="shape")
def draw(key: jax.Array, shape: tuple[int, ...], nu: ArrayLike, skew: ArrayLike) -> jax.Array:
    """Draws from the mixture that defines the distribution."""
    gamma_key, normal_key = jax.random.split(key)
    mixing = nu / 2 / jax.random.gamma(gamma_key, nu / 2, shape)
    return jnp.sqrt(mixing) * jax.random.normal(normal_key, shape) + skew * mixing


def _rough_root(w: jax.Array, nu: jax.Array, skew: jax.Array) -> jax.Array:
    def halve(count: jax.Array, y: jax.Array) -> jax.Array:
        return y - side_of(rough_score(jnp.sinh(y), nu, skew) - w) * _REACH / 2.0 ** (count + 1)

    start = jnp.zeros(jnp.broadcast_shapes(w.shape, nu.shape, skew.shape))
    return jax.lax.fori_loop(0, _BISECTIONS, halve, start)


def _residual(y: jax.Array, w: jax.Array, nu: jax.Array, skew: jax.Array) -> tuple[jax.Array, ...]:
    x = jnp.sinh(y)
    score = to_score(x, nu, skew)
    return score - w, jnp.cosh(y) * jnp.exp(logpdf(x, nu, skew) + score**2 / 2 + LOG_ROOT_TWO_PI)


def _tail(x: ArrayLike, nu: ArrayLike, skew: ArrayLike) -> Tail:
    """Integrate away from γ in y = asinh(x), on the scale over which the density falls."""
    side, infinite = side_of(jnp.subtract(x, skew)), jnp.isinf(x)
    x = jnp.where(infinite, side, x)
    y, peak = jnp.arcsinh(x), log_kernel(x, nu, skew)
    probe = 0.01
    here, there = (rough_score(jnp.sinh(y + side * step), nu, skew) for step in (0, probe))
    scale = jax.lax.stop_gradient(probe / (jnp.abs(there - here) * (1 + jnp.abs(here))))

    @partial(jax.checkpoint, prevent_cse=False)
    def add(total: jax.Array, node: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
        point, weight = node
        beyond = jnp.clip(y + side * scale * point, -_REACH, _REACH)
        height = jnp.exp(log_kernel(jnp.sinh(beyond), nu, skew) - peak) * jnp.cosh(beyond)
        return total + weight * height, None

    total, _ = jax.lax.scan(add, jnp.zeros_like(peak), (_POINTS, _WEIGHTS))
    log_mass = student_t.log_constant(nu) + peak + jnp.log(scale * total)
    return Tail(side, jnp.where(infinite, -jnp.inf, log_mass))

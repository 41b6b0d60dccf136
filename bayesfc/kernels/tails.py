"""What the distributions share: probabilities held as the logarithm of one tail, and inversion.

A `Tail` never forms 1 − p, so both ends of a distribution keep their relative accuracy.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, ndtri
from jax.typing import ArrayLike

from bayesfc.kernels.elementary import side_of

LOG_ROOT_TWO_PI = 0.5 * np.log(2 * np.pi)
# Beyond this score Φ nears the smallest float, and its asymptotic series is exact to rounding.
_FAR_SCORE = 36.0
_FAR_LOG_MASS = -652.5


class Tail(NamedTuple):
    """log P(X ≤ x) where `side` is −1, and log P(X > x) where it is +1."""

    side: jax.Array
    log_mass: jax.Array

    @classmethod
    def of_uniform(cls, u: ArrayLike) -> "Tail":
        """The smaller tail at cumulative probability u."""
        side = side_of(u - 0.5)
        return cls(side, jnp.log(jnp.where(side < 0, u, 1 - u)))

    @classmethod
    def of_score(cls, w: ArrayLike) -> "Tail":
        """The smaller tail at normal score w."""
        side = side_of(w)
        size = side * w
        far = size > _FAR_SCORE
        near = jnp.log(erfc(jnp.where(far, 0, size) / np.sqrt(2)) / 2)
        large = jnp.where(far, size, _FAR_SCORE)
        return cls(side, jnp.where(far, _log_mills(large) - large**2 / 2, near))

    def uniform(self) -> jax.Array:
        """P(X ≤ x)."""
        return jnp.where(self.side < 0, jnp.exp(self.log_mass), -jnp.expm1(self.log_mass))

    def score(self) -> jax.Array:
        """Φ⁻¹(P(X ≤ x))."""
        far = self.log_mass < _FAR_LOG_MASS
        near = -ndtri(jnp.exp(jnp.where(far, -1, self.log_mass)))
        depth = -jnp.where(far & (self.log_mass > -jnp.inf), self.log_mass, _FAR_LOG_MASS)
        large = jnp.sqrt(2 * depth)
        for _ in range(3):
            large = jnp.sqrt(2 * (depth + _log_mills(large)))
        size = jnp.where(far, large, near)
        return self.side * jnp.where(self.log_mass == -jnp.inf, jnp.inf, size)


def _log_mills(w: jax.Array) -> jax.Array:
    """log Φ(−w) + w²/2, for large w."""
    r = 1 / w**2
    return jnp.log((1 - r * (1 - 3 * r * (1 - 5 * r * (1 - 7 * r)))) / w) - LOG_ROOT_TWO_PI


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def newton(residual: Callable[..., Any], steps: int, start: jax.Array, *args: Any) -> jax.Array:
    """Solve `residual(y, *args) = (0, slope)` elementwise, with implicit derivatives in args."""

    def step(_: int, y: jax.Array) -> jax.Array:
        value, slope = residual(y, *args)
        return y - value / slope

    return jax.lax.fori_loop(0, steps, step, start)


@newton.defjvp
def _newton_jvp(
    residual: Callable[..., Any], steps: int, primals: Any, tangents: Any
) -> tuple[jax.Array, jax.Array]:
    root = newton(residual, steps, *primals)
    (_, slope), (change, _) = jax.jvp(partial(residual, root), primals[1:], tangents[1:])
    return root, -change / slope

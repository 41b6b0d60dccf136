"""Many quantiles of one distribution, from a few hundred values of its unnormalised density.

The line is cut into panels, and the density is a polynomial on each. Masses are summed from both
ends, so each tail keeps its relative accuracy. The panels' edges carry no derivative: they only
have to cover the mass, a few e-folds of it to a panel.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy.special import ndtr

from bayesfc.kernels.tails import Tail

# Rough normal scores for the edges. The mass beyond is 1e-10 of that beyond a score of 6.
EDGE_SCORES = np.linspace(-9.5, 9.5, 41)

_ORDER = 10
_POINTS, _WEIGHTS = legendre.leggauss(_ORDER)
# Values at the points, times these, give power series on [−1, 1]: the interpolant, its integral.
_SERIES = np.linalg.inv(polynomial.polyvander(_POINTS, _ORDER - 1)).T
_INTEGRAL = polynomial.polyint(_SERIES, lbnd=-1, axis=1)
_NEWTON_STEPS = 4


class Panels(NamedTuple):
    """A density on P panels: `log_density` [P, points], and the mass on each side of an edge."""

    edges: jax.Array
    log_density: jax.Array
    heights: jax.Array
    below: jax.Array
    above: jax.Array


def build(log_kernel: Callable[[jax.Array], jax.Array], edges: jax.Array) -> Panels:
    """Integrate exp(`log_kernel`), whose peak must be within a float's range."""
    edges = jax.lax.stop_gradient(edges)
    half = jnp.diff(edges)[:, None] / 2
    values = log_kernel(edges[:-1, None] + half * (1 + _POINTS))
    heights = jnp.exp(values) * half
    masses = heights @ _WEIGHTS
    total = masses.sum()
    before = np.tri(len(edges), len(masses), -1)
    below, above = before @ masses / total, (1 - before) @ masses / total
    return Panels(edges, values - jnp.log(total), heights / total, below, above)


def quantiles(panels: Panels, scores: np.ndarray) -> tuple[jax.Array, jax.Array]:
    """The points with these normal scores, and the log density there; exact to two derivatives."""
    lower, mass = scores < 0, ndtr(-np.abs(scores))
    # The mass between each edge and each quantile, taken from the nearer end.
    ahead = jnp.where(
        lower[:, None], mass[:, None] - panels.below[:-1], panels.above[:-1] - mass[:, None]
    )
    panel = jnp.sum(ahead[:, 1:] > 0, axis=1)
    wanted = jnp.where(lower, mass - panels.below[panel], panels.above[panel] - mass)
    heights = panels.heights[panel]
    integral = heights @ _INTEGRAL

    root = _solve(*jax.lax.stop_gradient((integral, wanted, heights)))
    powers = _powers_and_derivatives(root)
    reached, slope, curve = jnp.sum(powers * integral, axis=-1)
    # `step` is zero in value; its derivatives are those of the root.
    step = (wanted - reached) / slope
    step = step - jax.lax.stop_gradient(curve / slope) * step**2 / 2
    level, rise, bend = jnp.sum(powers[..., :-1] * (panels.log_density[panel] @ _SERIES), axis=-1)
    left, right = panels.edges[panel], panels.edges[panel + 1]
    return left + (right - left) * (1 + root + step) / 2, level + step * (rise + step * bend / 2)


def scores(panels: Panels, y: jax.Array) -> jax.Array:
    """The normal scores of points y [K]. Points in or beyond an end panel get its inner edge's."""
    y = jnp.clip(y, panels.edges[1], panels.edges[-2])
    panel = jnp.sum(y[:, None] > panels.edges[1:-1], axis=1)
    left, right = panels.edges[panel], panels.edges[panel + 1]
    inside = _horner((panels.heights @ _INTEGRAL)[panel], 2 * (y - left) / (right - left) - 1)
    below, above = panels.below[panel] + inside, panels.above[panel] - inside
    return Tail(jnp.sign(below - above), jnp.log(jnp.minimum(below, above))).score()


def _horner(series: jax.Array, t: jax.Array) -> jax.Array:
    total = series[:, -1]
    for power in range(series.shape[1] - 2, -1, -1):
        total = total * t + series[:, power]
    return total


def _solve(integral: jax.Array, wanted: jax.Array, heights: jax.Array) -> jax.Array:
    """Where each panel's integral reaches `wanted`, starting as if its density were exponential."""
    rate = jnp.log(heights[:, -1] / heights[:, 0]) / _POINTS[-1]
    rate = jnp.where(jnp.abs(rate) < 1e-6, 1e-6, rate)
    share = jnp.clip(wanted / integral.sum(axis=1), 0, 1)
    start = 2 * jnp.log(1 + share * (jnp.exp(rate) - 1)) / rate - 1
    density = integral[:, 1:] * np.arange(1, _ORDER + 1)

    def step(_: int, t: jax.Array) -> jax.Array:
        return jnp.clip(t - (_horner(integral, t) - wanted) / _horner(density, t), -1, 1)

    return jax.lax.fori_loop(0, _NEWTON_STEPS, step, start)


def _powers_and_derivatives(t: jax.Array) -> jax.Array:
    """tᵏ and its first two derivatives: [3, len(t), _ORDER + 1]."""
    k = np.arange(_ORDER + 1)
    exponents = np.maximum(k - np.arange(3)[:, None, None], 0)
    powers = jnp.asarray(np.array([k**0, k, k * (k - 1)], dtype=float)[:, None, :])
    square = t[:, None]
    for bit in range(_ORDER.bit_length()):
        powers = powers * jnp.where(exponents >> bit & 1 == 1, square, 1)
        square = square * square
    return powers

"""The copula families as normal mixtures: x = γW + √W z, with z ~ N(0, R).

W is inverse gamma (ν/2, ν/2). `nu=None` is the Gaussian (W = 1) and `skew=None` Student's t
(γ = 0). Shapes are scalars: use `vmap` for groups. They hold for ν ≥ 2 and |γ| ≤ 10.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from bayesfc.kernels import bessel, gh_skew_t, panels, student_t, table
from bayesfc.kernels.chebyshev import NODES, SCORE_BOUND
from bayesfc.kernels.tails import LOG_ROOT_TWO_PI

# Covers every draw of `noise.normal`.
_MIXING_BOUND = 6.5
_MIXING_SCORES = np.linspace(-_MIXING_BOUND, _MIXING_BOUND, 1025)
# Offsets from a distribution's centre among which to look for the panels' edges.
_OFFSETS = np.sinh(np.linspace(-7, 7, 128)) / 8


class Forms(NamedTuple):
    """All that a joint density needs of x and R: x'R⁻¹x, 1'R⁻¹x, 1'R⁻¹1 and log|R|."""

    xx: jax.Array
    x1: jax.Array
    ones: jax.Array
    logdet: jax.Array


class Tables(NamedTuple):
    """W by its normal score, and the margin's normal score by x. Both None for the Gaussian."""

    mixing: jax.Array | None
    scores: jax.Array | None


@jax.jit
def margin_at_nodes(nu: ArrayLike | None, skew: ArrayLike | None) -> tuple[jax.Array, jax.Array]:
    """The margin's quantiles at `chebyshev.NODES`, and its log density at them."""
    if nu is None:
        return jnp.asarray(NODES), jnp.asarray(-(NODES**2) / 2 - LOG_ROOT_TWO_PI)
    y, log_density = panels.quantiles(_margin(nu, skew), NODES)
    x, slope = _sinh_cosh(y)
    return x, log_density - jnp.log(slope)


def joint_logpdf(
    forms: Forms, n: ArrayLike, nu: ArrayLike | None, skew: ArrayLike | None
) -> jax.Array:
    """The log density of n coordinates, which is 0 for none. Arguments broadcast."""
    if nu is None:
        return -(forms.xx + forms.logdet) / 2 - n * LOG_ROOT_TWO_PI
    order = (nu + n) / 2
    symmetric = student_t.log_constant(nu, n) - forms.logdet / 2 - order * jnp.log1p(forms.xx / nu)
    if skew is None:
        return symmetric
    square = skew**2 * forms.ones * (nu + forms.xx)
    decay = square / (order + jnp.sqrt(order**2 + square))
    return symmetric + skew * forms.x1 - decay + bessel.log_damping(order, square)


@jax.jit
def tables(nu: ArrayLike | None, skew: ArrayLike | None) -> Tables:
    """Tabulate a family once, for `mixing` and `to_score`."""
    if nu is None:
        return Tables(None, None)
    log_mixing, _ = panels.quantiles(_log_mixing(nu), _MIXING_SCORES)
    scores = panels.scores(_margin(nu, skew), jnp.asarray(np.arcsinh(table.OCTAVE_GRID)))
    return Tables(jnp.exp(log_mixing), scores)


def mixing(tables: Tables, normal: jax.Array, rows: ArrayLike | None = None) -> jax.Array:
    """W from a standard normal draw. Stacked tables and `rows` work as in `table`."""
    if tables.mixing is None:
        return jnp.ones_like(normal)
    return table.lookup(tables.mixing, -_MIXING_BOUND, _MIXING_BOUND, normal, rows)


def to_score(tables: Tables, x: jax.Array, rows: ArrayLike | None = None) -> jax.Array:
    """The normal score of a coordinate x, clipped to the bound."""
    score = x if tables.scores is None else table.lookup_octaves(tables.scores, x, rows)
    return jnp.clip(score, -SCORE_BOUND, SCORE_BOUND)


def _sinh_cosh(y: jax.Array) -> tuple[jax.Array, jax.Array]:
    half = jnp.exp(y) / 2
    return half - 0.25 / half, half + 0.25 / half


def _margin(nu: ArrayLike, skew: ArrayLike | None) -> panels.Panels:
    """The distribution of y = asinh(x), in which power tails are exponential."""

    def log_kernel(y: jax.Array) -> jax.Array:
        x, slope = _sinh_cosh(y)
        if skew is None:
            return jnp.log(slope) - (nu + 1) / 2 * jnp.log1p(x * x / nu)
        return jnp.log(slope) + gh_skew_t.log_kernel(x, nu, skew)

    fixed_nu, fixed_skew = jax.lax.stop_gradient((nu, skew))
    if skew is None:
        size = jnp.sqrt(fixed_nu * jnp.expm1(panels.EDGE_SCORES**2 / fixed_nu))
        return panels.build(log_kernel, np.sign(panels.EDGE_SCORES) * jnp.arcsinh(size))
    y = jnp.arcsinh(fixed_skew) + _OFFSETS
    rough = gh_skew_t.rough_score(_sinh_cosh(y)[0], fixed_nu, fixed_skew)
    return panels.build(log_kernel, _edges(rough, y))


def _log_mixing(nu: ArrayLike) -> panels.Panels:
    """The distribution of log W."""

    def log_kernel(y: jax.Array) -> jax.Array:
        return -nu / 2 * (jnp.expm1(-y) + y)

    y = _OFFSETS * 2 / jnp.sqrt(jax.lax.stop_gradient(nu))
    return panels.build(log_kernel, _edges(jnp.sign(y) * jnp.sqrt(-2 * log_kernel(y)), y))


def _edges(rough: jax.Array, y: jax.Array) -> jax.Array:
    """Invert rough scores, given at increasing y, by linear interpolation."""
    rough = jax.lax.stop_gradient(rough)
    cell = jnp.sum(rough[1:-1] < panels.EDGE_SCORES[:, None], axis=1)
    share = (panels.EDGE_SCORES - rough[cell]) / (rough[cell + 1] - rough[cell])
    return y[cell] + share * (y[cell + 1] - y[cell])

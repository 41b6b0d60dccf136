"""The innovations' distributions, all of mean 0 and variance 1: density, uniforms and quantiles."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from bayesfc.kernels import chebyshev, gh_skew_t, hansen, mixture, student_t
from bayesfc.kernels.chebyshev import SCORE_BOUND
from bayesfc.kernels.tails import LOG_ROOT_TWO_PI
from bayesfc.marginals.dynamics import Coefficients
from bayesfc.marginals.empirical import Empirical
from bayesfc.parallel import thread_map

# Simulation interpolates between these normal scores, to about 1e-4 of a standard deviation.
TABLE_SCORES = np.linspace(-SCORE_BOUND, SCORE_BOUND, 385)
# The GH skew t's distribution function is its quantile curve on these, inverted, to about 1e-6.
CURVE_SCORES = np.linspace(-SCORE_BOUND, SCORE_BOUND, 2049)
# Kernels are called on this many numbers at a time, so that they compile once for any panel.
TILE, TILES_A_JOB = 1024, 64


def log_density(innovations: str, z: Array, c: Coefficients) -> Array:
    """Empirical innovations are fitted by the normal quasi-likelihood."""
    if innovations == "t":
        stretch = jnp.sqrt(c["nu"] / (c["nu"] - 2))
        return student_t.logpdf(z * stretch, c["nu"]) + jnp.log(stretch)
    if innovations == "skew-t":
        return hansen.logpdf(z, c["nu"], c["skew"])
    if innovations == "gh-skew-t":
        mean, spread = _gh_moments(c["nu"], c["skew"])
        return gh_skew_t.logpdf(mean + spread * z, c["nu"], c["skew"]) + jnp.log(spread)
    return -(z**2) / 2 - LOG_ROOT_TWO_PI


class Normal:
    """What every distribution offers, for the assets of one set of coefficients."""

    def __init__(self, c: Coefficients) -> None:
        self.assets = len(c["omega"])
        self.nu, self.skew = c.get("nu"), c.get("skew", np.zeros(self.assets))

    def uniforms(self, z: np.ndarray) -> np.ndarray:
        """F(z) for z [days, assets]."""
        return ndtr(z)

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        """F⁻¹(Φ(scores)) for each asset: [assets, scores]."""
        return np.tile(scores, (self.assets, 1))


class Hansen(Normal):
    """Hansen's skew t, which without skew is Student's t."""

    def uniforms(self, z: np.ndarray) -> np.ndarray:
        return _in_tiles(hansen.cdf, z, self.nu, self.skew)

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        return _in_tiles(hansen.from_score, scores[:, None], self.nu, self.skew).T


class Hyperbolic(Normal):
    """The standardised GH skew t."""

    def uniforms(self, z: np.ndarray) -> np.ndarray:
        pairs = zip(z.T, self._curves, strict=True)
        return ndtr(np.stack([np.interp(x, curve, CURVE_SCORES) for x, curve in pairs], axis=1))

    def quantiles(self, scores: np.ndarray) -> np.ndarray:
        shapes = np.stack([self.nu, self.skew], axis=1)
        nodes = np.array([mixture.margin_at_nodes(*shape)[0] for shape in shapes])
        mean, spread = _gh_moments(shapes[:, :1], shapes[:, 1:])
        # In asinh, the series' error stays in proportion to the quantile.
        series = chebyshev.coefficients(np.arcsinh(nodes))
        return (np.sinh(series @ chebyshev.basis(scores).T) - mean) / spread

    @cached_property
    def _curves(self) -> np.ndarray:
        return self.quantiles(CURVE_SCORES)


Distribution = Normal | Empirical
PARAMETRIC = {"normal": Normal, "t": Hansen, "skew-t": Hansen, "gh-skew-t": Hyperbolic}


def _gh_moments(nu: Any, skew: Any) -> tuple[Any, Any]:
    """The mean and standard deviation of γW + √W z."""
    mixing = nu / (nu - 2)
    return skew * mixing, (mixing + 2 * (skew * mixing) ** 2 / (nu - 4)) ** 0.5


def _in_tiles(kernel: Callable[..., Array], *arguments: Any) -> np.ndarray:
    """`kernel(*arguments)`, broadcast to [rows, assets], on both cores."""
    arrays = np.broadcast_arrays(*arguments)
    rows = max(TILE * TILES_A_JOB // arrays[0].shape[1], 1)

    def job(first: int) -> np.ndarray:
        parts = [array[first : first + rows] for array in arrays]
        size = parts[0].size
        tiles = [np.resize(part, (-(-size // TILE), TILE)) for part in parts]
        values = [np.asarray(kernel(*tile)) for tile in zip(*tiles, strict=True)]
        return np.concatenate(values)[:size].reshape(parts[0].shape)

    firsts = range(0, len(arrays[0]), rows)
    return job(0) if len(firsts) == 1 else np.concatenate(list(thread_map(job, firsts)))


_log_density = jax.jit(log_density, static_argnums=0)


def log_density_in_tiles(innovations: str, z: np.ndarray, c: Coefficients) -> np.ndarray:
    """`log_density` of z [days, assets], on the host."""

    def kernel(z: Array, nu: Array, skew: Array) -> Array:
        return _log_density(innovations, z, {"nu": nu, "skew": skew})

    return _in_tiles(kernel, z, c.get("nu", 0.0), c.get("skew", 0.0))

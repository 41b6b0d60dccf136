"""The Clayton and Gumbel copulas, as one-factor models: U_i = ψ(E_i / V) for exponential E_i."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtr, ndtri

from bayesfc.kernels import noise

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_POINTS, _WEIGHTS = (_POINTS + 1) / 2, _WEIGHTS / 2


def _cdf(family: str, theta: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """C(low, high) for low ≤ high, in a form that cannot overflow."""
    if family == "clayton":
        return low * (1 + (low / high) ** theta - low**theta) ** (-1 / theta)
    return low ** ((1 + (np.log(high) / np.log(low)) ** theta) ** (1 / theta))


def measures(family: str, theta: float, quantiles: tuple[float, ...]) -> np.ndarray:
    """Rank correlation, then the quantile dependence at each quantile."""
    high = _POINTS[:, None]
    triangle = _WEIGHTS @ (high * _cdf(family, theta, high * _POINTS, high)) @ _WEIGHTS
    q = np.array(quantiles)
    both = _cdf(family, theta, q, q)
    return np.r_[24 * triangle - 3, np.where(q > 0.5, (1 - 2 * q + both) / (1 - q), both / q)]


def tail_dependence(family: str, theta: float, lower: bool) -> float:
    if family == "clayton":
        return 2 ** (-1 / theta) if lower else 0.0
    return 0.0 if lower else 2 - 2 ** (1 / theta)


def kendall(family: str, theta: Array) -> Array:
    return theta / (theta + 2) if family == "clayton" else 1 - 1 / theta


def draw_scores(family: str, theta: Array, key: Array, shape: tuple[int, int]) -> Array:
    """Normal scores [days, assets]. V is gamma for Clayton and positive stable for Gumbel."""
    factor_key, own_key = noise.split(key)
    log_own = jnp.log(-jnp.log(ndtr(noise.normal(own_key, shape))))
    if family == "clayton":
        log_factor = jax.random.loggamma(factor_key, 1 / theta, (shape[0], 1))
        return ndtri(jnp.exp(-jax.nn.softplus(log_own - log_factor) / theta))
    # Kanter's representation of the stable law with this index.
    first, second = ndtr(noise.normal(factor_key, (2, shape[0], 1)))
    index, angle, exponential = 1 / theta, np.pi * first, -jnp.log(second)
    log_factor = (
        jnp.log(jnp.sin(index * angle))
        - theta * jnp.log(jnp.sin(angle))
        + (theta - 1) * jnp.log(jnp.sin((1 - index) * angle) / exponential)
    )
    return ndtri(jnp.exp(-jnp.exp(index * (log_own - log_factor))))

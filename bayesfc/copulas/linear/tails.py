"""Tail dependence of a sum of shocks: Propositions 1 to 3 of Oh and Patton (2012).

Far out, an extreme X comes from one extreme shock. Each shock causes a fixed share of an asset's
extremes, and two assets are extreme together for the smaller of their shares of a common shock.
Written so, the propositions also cover negative loadings.
"""

import jax
import numpy as np
from scipy.special import logsumexp

from bayesfc.kernels.hansen import mode_and_scale

_mode_and_scale = jax.jit(mode_and_scale)


def tail_dependence(
    loadings: np.ndarray, nu: float, skew: float, *, fat_others: bool, own_factor: bool, lower: bool
) -> np.ndarray:
    """[rows, rows], for loadings [rows, factors]. An `own_factor` is the last, one for each row."""
    # The direction in which each factor must move; tail constants are relative to a symmetric t's.
    direction = np.sign(loadings) * (-1 if lower else 1)
    other = 0.0 if fat_others else -np.inf
    scale = float(_mode_and_scale(nu, skew)[1]) / np.sqrt((nu - 2) / nu)
    constants = np.full(loadings.shape, other)
    constants[:, 0] = nu * np.log(scale) + (nu + 1) * np.log1p(direction[:, 0] * skew)
    with np.errstate(divide="ignore", invalid="ignore"):
        causes = constants + nu * np.log(np.abs(loadings))
        total = np.logaddexp(logsumexp(causes, axis=1, keepdims=True), other)
        shares = np.nan_to_num(np.exp(causes - total))
    result = np.zeros((len(loadings), len(loadings)))
    for share, sign in list(zip(shares.T, direction.T, strict=True))[: -1 if own_factor else None]:
        result += np.minimum.outer(share, share) * np.equal.outer(sign, sign)
    np.fill_diagonal(result, shares.sum(axis=1))
    return result

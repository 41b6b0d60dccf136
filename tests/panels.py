"""Small simulated panels, made without the package. One shape, so that tests share compilations."""

import numpy as np
import pandas as pd
from scipy import stats

ASSETS = ["A", "B", "C", "D", "E", "F"]
GROUPS = dict(zip(ASSETS, "xxxyyy", strict=True))
MARKET, CLUSTER, NU = {"x": 0.9, "y": 0.6}, {"x": 0.5, "y": 0.8}, 8.0


def correlation(common, own):
    """From unnormalised loadings: `common` [assets, factors] and `own` [assets, groups]."""
    loadings = np.hstack([common, own])
    covariance = loadings @ loadings.T + np.eye(len(loadings))
    scale = np.sqrt(np.diag(covariance))
    return covariance / np.outer(scale, scale)


def true_correlation():
    members = pd.get_dummies(pd.Series(GROUPS)).to_numpy(float)
    return correlation(members @ np.c_[[*MARKET.values()]], members * [*CLUSTER.values()])


def uniforms(days=120, seed=0):
    """From a static clustered t copula."""
    law = stats.multivariate_t(shape=true_correlation(), df=NU)
    x = law.rvs(days, random_state=np.random.default_rng(seed))
    return pd.DataFrame(stats.t.cdf(x, NU), pd.bdate_range("2020-01-01", periods=days), ASSETS)


def returns(days=400, seed=0):
    """GARCH(1,1) returns with t(6) innovations on those uniforms, about 1% a day."""
    shocks = uniforms(days, seed)
    shocks[:] = stats.t.ppf(shocks, 6) * np.sqrt(4 / 6)
    values, variance = shocks.to_numpy(copy=True), np.full(len(ASSETS), 1e-4)
    for row in values:
        row *= np.sqrt(variance)
        variance = 5e-6 + 0.08 * row**2 + 0.87 * variance
    return pd.DataFrame(values, shocks.index, ASSETS)


def prices(days=400, seed=0):
    return 100 * (1 + returns(days, seed)).cumprod()

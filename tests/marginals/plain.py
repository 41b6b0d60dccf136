"""The marginal equations as plain loops, in the returns' own units."""

import numpy as np
import pandas as pd

DAYS = 2500
GJR = {"const": 3e-4, "ar1": -0.05, "omega": 3e-6, "alpha": 0.03, "gamma": 0.1, "beta": 0.89}
GAS = {"const": 3e-4, "omega": 2e-6, "alpha": 0.15, "beta": 0.98, "nu": 4.0}
EGARCH = {"const": 3e-4, "omega": -0.45, "alpha": 0.3, "gamma": -0.22, "beta": 0.95}


def next_variance(volatility, p, variance, shock, market=0.0):
    if volatility == "egarch":
        z = shock / np.sqrt(variance)
        news = p["alpha"] * (abs(z) - np.sqrt(2 / np.pi)) + p["gamma"] * z
        return np.exp(p["omega"] + news + p["beta"] * np.log(variance))
    if volatility == "gas":
        weight = (p["nu"] + 1) / (p["nu"] - 2 + shock**2 / variance)
        return p["omega"] + p["alpha"] * (weight * shock**2 - variance) + p["beta"] * variance
    own = (p["alpha"] + p.get("gamma", 0) * (shock < 0)) * shock**2
    common = (p.get("alpha_market", 0) + p.get("gamma_market", 0) * (market < 0)) * market**2
    return p["omega"] + own + common + p["beta"] * variance


def simulate(volatility, p, innovations):
    returns, variance = [0.0, 0.0], 1e-4
    for z in innovations:
        shock = np.sqrt(variance) * z
        lagged = p.get("ar1", 0) * returns[-1] + p.get("ar2", 0) * returns[-2]
        returns.append(p["const"] + lagged + shock)
        variance = next_variance(volatility, p, variance, shock)
    return np.array(returns[2:])


def student(rng, nu, days=DAYS):
    return rng.standard_t(nu, days) * np.sqrt((nu - 2) / nu)


def frame(**columns):
    table = pd.DataFrame(columns)
    return table.set_index(pd.bdate_range("2010-01-04", periods=len(table)))


def gjr_panel(assets=4, seed=0):
    rng = np.random.default_rng(seed)
    return frame(**{f"A{i}": simulate("gjr", GJR, student(rng, 6)) for i in range(assets)})


def filtered(volatility, p, returns, first_variance, market=None):
    """An AR(1) model's shocks and variances from the second day, and then the next variance."""
    market = np.zeros(len(returns)) if market is None else market
    shocks = returns[1:] - p["const"] - p["ar1"] * returns[:-1] - p.get("market", 0) * market[:-1]
    variances = [first_variance]
    for shock, news in zip(shocks, market[1:] - market.mean(), strict=True):
        variances.append(next_variance(volatility, p, variances[-1], shock, news))
    return shocks, np.array(variances[:-1]), variances[-1]

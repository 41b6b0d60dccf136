"""The adaptive copula: its fit, its scenarios, and how its cost grows with the assets."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfc as bfc
from scripts.benchmarks.case import Case, Figures

UNIFORMS, UNTIL = "us110_pits_fitted_to_2014.csv.gz", "2014-12-31"


def fit_to_2014(method: str, data: Path) -> Figures:
    uniforms = bfc.read_returns(data / UNIFORMS)
    began = time.perf_counter()
    fit = bfc.FactorCopula("adaptive").fit(uniforms.loc[:UNTIL], method)
    seconds = time.perf_counter() - began
    score = str(round(fit.score(uniforms).sum()))
    return {"seconds": seconds, "log score (aim: 50,000)": score, "converged": str(fit.converged)}


def filter_seconds(assets: int, days: int = 512) -> float:
    """To score so many days, warm, with 8 further global factors and clusters of 20."""
    names, random = [f"A{i}" for i in range(assets)], np.random.default_rng(0)
    groups = {name: i // 20 for i, name in enumerate(names)}
    levels = pd.DataFrame(random.normal(0, 0.2, (assets, 8)), names)
    params = {"market_level": 0.8, "cluster_level": 0.5, "factor_level": levels}
    params |= {"nu": 30.0, "jump": 0.02, "alpha": 0.01, "beta": 0.9}
    copula = bfc.FactorCopula("adaptive", groups=groups).at(params)
    uniforms = copula.simulate(days)
    copula.score(uniforms)
    began = time.perf_counter()
    copula.score(uniforms)
    return time.perf_counter() - began


def growth(data: Path) -> Figures:
    small, large = filter_seconds(500), filter_seconds(5_000)
    return {"seconds": large, "times the cost at 500 (aim: 10)": large / small}


CASES = [
    Case("Adaptive t by mle, N=110, T=1257, clusters and K chosen", partial(fit_to_2014, "mle"), 6),
    Case("Adaptive t by laplace, the same", partial(fit_to_2014, "laplace")),
    Case("Adaptive t, 512 days of 5,000 assets scored", growth),
]

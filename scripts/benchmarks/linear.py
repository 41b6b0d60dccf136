"""The block skew t-t copula by moments, with 1,000 bootstraps and the J test."""

import time
from pathlib import Path

import pandas as pd

import bayesfc as bfc
from scripts.benchmarks.case import Case, Figures

GROUPS, DAYS = 7, 696


def published_fit(folder: Path) -> Figures:
    returns = bfc.read_returns(folder / "us99_2008_2010.csv.gz")
    copula = bfc.LinearFactorCopula(groups=folder / "us99_2008_2010_groups.csv", bootstraps=1000)
    marginal = bfc.Garch("gjr", innovations="empirical", market=True)
    fit = bfc.Model(marginal, copula).fit(returns, progress=False)
    return {"J test's p-value": fit.diagnostics["j_p_value"]}


def growth_with_assets(folder: Path) -> Figures:
    """The first, smallest fit pays for compiling."""
    from scripts.replicate_oh_patton_2012 import sums  # it imports arch

    seconds = {}
    for assets in (2 * GROUPS, 100, 1000):
        ranks = pd.DataFrame(sums(DAYS, assets, seed=0)).rename(columns=str).rank()
        groups = {name: str(i % GROUPS) for i, name in enumerate(ranks.columns)}
        began = time.process_time()
        bfc.LinearFactorCopula(groups=groups).fit(ranks / (DAYS + 1), progress=False)
        seconds[assets] = time.process_time() - began
    return {"cost at N=1,000 over N=100 (at most 10)": seconds[1000] / seconds[100]}


CASES = [
    Case("Block skew t-t on us99_2008_2010, 1,000 bootstraps and the J test", published_fit, 6.0),
    Case("The same copula at ten times the assets", growth_with_assets),
]

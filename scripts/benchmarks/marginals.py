"""The batched marginals beside arch's loop."""

import time
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfc as bfc
from scripts.benchmarks.case import Case, Figures
from scripts.benchmarks.loop import PANEL, loop_seconds

SAMPLED_ASSETS = 20


def batch(data: Path) -> Figures:
    returns, model = bfc.read_returns(data / PANEL), bfc.Garch()
    marks = [time.perf_counter()]
    for _ in range(2):
        fit = model.fit(returns)
        marks.append(time.perf_counter())
    model.fit(returns[:-50], start=fit)
    marks.append(time.perf_counter())
    cold, warm, refit = np.diff(marks) / (loop := loop_seconds(data))
    theirs = pd.read_csv(data / "us110_marginals_by_arch.csv", index_col=0)["loglik_percent"]
    gain = fit.loglik - (len(returns) - 1) * np.log(100) - theirs
    return {
        "seconds": warm * loop,
        "times faster than the loop (aim: 10)": 1 / warm,
        "first fit, with compilation, in loops": cold,
        "refit from an earlier fit, in loops": refit,
        "least log-likelihood gain on arch (aim: -1)": gain.min(),
    }


def posterior(data: Path) -> Figures:
    returns = bfc.read_returns(data / PANEL).iloc[:, :SAMPLED_ASSETS]
    fit = bfc.Garch(method="nuts").fit(returns)
    return {"converged": str(fit.converged), **fit.diagnostics}


CASES = [
    Case("Batched marginals on us110_2010_2019, warm", batch),
    Case(f"Marginals of its first {SAMPLED_ASSETS} stocks by NUTS", posterior),
]

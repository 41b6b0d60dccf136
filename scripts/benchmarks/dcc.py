"""Clustering, the five structures of Opschoor et al., and the race with multiarch's DCC."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import bayesfc as bfc
from bayesfc.copulas.groups import cluster
from scripts.benchmarks.case import Case, Figures
from scripts.benchmarks.loop import PANEL
from scripts.replicate_opschoor import MARGINAL, STRUCTURES, published_copula
from scripts.replication import uniforms_of


def timed(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return job(*arguments), time.perf_counter() - began


def clusters(name: str, groups: int | str, data: Path) -> Figures:
    found, seconds = timed(cluster, uniforms_of(data / name, bfc.Garch()), groups)
    return {"seconds": seconds, "groups": found.groups.nunique(), "loglik": found.loglik}


def structure(name: str, data: Path) -> Figures:
    uniforms = uniforms_of(data / "us99_open_close_2001_2014.csv.gz", MARGINAL)
    copula = published_copula(name, "t", data / "us99_open_close_groups.csv")
    fit, seconds = timed(copula.fit, uniforms, "mle")
    return {"seconds": seconds, "loglik": str(round(fit.loglik)), "converged": str(fit.converged)}


def cdcc(data: Path) -> Figures:
    fit, seconds = timed(bfc.DccCopula().fit, bfc.read_returns(data / "us110_pits.csv.gz"))
    return {"seconds": seconds, "converged": str(fit.converged)}


def against_multiarch(data: Path) -> Figures:
    """Both start from returns in memory, compile what they need and give standard errors."""
    import multiarch

    returns = pd.read_csv(data / PANEL, index_col=0, parse_dates=True)
    model = bfc.Model(bfc.Garch(), bfc.FactorCopula(groups=data / "us110_groups_paper.csv"))
    ours = timed(model.fit, returns, "mle")[1]
    peer = multiarch.DCC(returns, vol="gjr", dist="t", copula="t", estimator="composite")
    theirs = timed(peer.fit)[1]
    return {"seconds": ours, "multiarch's seconds": theirs, "times faster": theirs / ours}


CASES = [
    Case("21 clusters on us110_pits", partial(clusters, "us110_pits.csv.gz", 21), 1),
    Case("Clusters by BIC on us450_2010_2019", partial(clusters, "us450_2010_2019.csv.gz", "auto")),
    *(Case(f"{s} t by mle on us99_open_close", partial(structure, s), 3) for s in STRUCTURES),
    Case("cdcc t on us110_pits, clusters and shrinkage included", cdcc),
    Case("Marginals and clustered t by mle, against multiarch's composite DCC", against_multiarch),
]

"""Oh and Patton's (2022, section 5.3) summaries of each day's whole rank correlation matrix."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jax import Array

from bayesfc.copulas.dependence.replay import Replay
from bayesfc.copulas.engine import Engine, State
from bayesfc.copulas.record import CopulaRecord
from bayesfc.errors import InputError, check_count, listing


def eigenvalue_share(fit: CopulaRecord, factors: int | None, every: int) -> xr.DataArray:
    """The sum of the largest eigenvalues over N; by default as many as groups, and one more."""
    size = len(fit.assets)
    count = min(len(fit.layout.labels) + 1, size) if factors is None else factors
    check_count("factors", count, 1, size)
    replay = _replay(fit, every)
    shares = (np.linalg.eigvalsh(matrix)[-count:].sum() / size for matrix in _ranks(fit, replay))
    return _dated(shares, replay.dates).assign_attrs(factors=count)


def dispersion(fit: CopulaRecord, every: int) -> xr.DataArray:
    """The gap between the 10% and 90% quantiles of the rank correlations of all pairs."""
    if len(fit.assets) < 2:
        raise InputError("Dispersion is taken across pairs of assets; this fit has only one asset.")
    replay, pairs = _replay(fit, every), np.triu_indices(len(fit.assets), 1)
    gaps = (np.ptp(np.quantile(matrix[pairs], [0.1, 0.9])) for matrix in _ranks(fit, replay))
    return _dated(gaps, replay.dates)


def qlike(fit: CopulaRecord, other: CopulaRecord | None, every: int) -> xr.DataArray:
    """tr(A⁻¹B) − log|A⁻¹B| − N, with A from `fit` and B from `other`."""
    if not isinstance(other, CopulaRecord):
        raise InputError("'qlike' is a distance between two fits; give the second one as other=.")
    if odd := sorted(set(fit.assets) ^ set(other.assets)):
        raise InputError(f"Only one of the fits has {listing(odd)}; fit both to the same assets.")
    if not fit.history.index.equals(other.history.index):
        raise InputError("The two fits have seen different dates; fit or update them alike.")
    order = pd.Index(other.assets).get_indexer(pd.Index(fit.assets))

    def distance(first: np.ndarray, second: np.ndarray) -> float:
        ratio = np.linalg.solve(first, second[np.ix_(order, order)])
        return np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(order)

    replay = _replay(fit, every)
    return _dated(
        map(distance, _ranks(fit, replay), _ranks(other, _replay(other, every))), replay.dates
    )


def _replay(fit: CopulaRecord, every: int) -> Replay:
    return Replay(fit, every, len(fit.assets) ** 2)


def _ranks(fit: CopulaRecord, replay: Replay) -> Iterator[np.ndarray]:
    """Each day's matrix: correlations, shifted by their groups' gap to the rank correlation.

    That is exact where a group's assets are alike, and close elsewhere, since the gap is small.
    """
    params, group = fit.estimate.values(), fit.layout.group
    for matrices, means in replay.blocks(params, _correlations):
        gaps = np.asarray(fit.engine.pair_measure(params, means, "rank", 0.5)) - means
        for matrix, gap in zip(matrices, gaps, strict=True):
            ranks = matrix + gap[np.ix_(group, group)]
            np.fill_diagonal(ranks, 1.0)
            yield ranks


def _correlations(engine: Engine, constants: Any, state: State) -> tuple[Array, Array]:
    return engine.correlation(constants, state), engine.group_correlation(constants, state)


def _dated(values: Iterable[float], dates: pd.Index) -> xr.DataArray:
    return xr.DataArray(np.fromiter(values, float), {"date": dates}, ["date"])

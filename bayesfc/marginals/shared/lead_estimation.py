"""Estimate lead and lag: a vector moving average of the regions, then each asset's departure."""

from itertools import combinations

import numpy as np
import pandas as pd

from bayesfc.marginals.series import Series
from bayesfc.marginals.shared.lead_lag import portfolio_move
from bayesfc.marginals.shared.recursion import SHOCK_BOUND
from bayesfc.marginals.shared.regions import find_regions, first_component

# A day weighs by the inverse of the panel's mean square, averaged with this half-life.
HALF_LIFE = 10
# Moves count as at most this many times the usual size in the search for regions.
SEARCH_CUT = 4.0
# The moving average's roots stay within this, so that the filter forgets.
LARGEST_ROOT = 0.95
# An asset's departure from its region counts this many days without any.
PRIOR_DAYS = 500.0
ITERATIONS, HALVINGS, TOLERANCE = 30, 8, 1e-3


def even_moves(series: Series) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One-period moves over their day's usual size, where they are present, and that size."""
    present = series.span == 1
    squares = np.minimum(series.moves**2, SHOCK_BOUND**2)
    daily = pd.DataFrame(np.where(present, squares, np.nan)).mean(axis=1)
    recent = pd.concat([pd.Series([1.0]), daily]).ewm(halflife=HALF_LIFE, adjust=False).mean()
    size = np.sqrt(np.maximum(recent.to_numpy()[:-1, None], 0.05))
    return series.moves * present / size, present, size


def fit_lead_lag(series: Series, day_weights: np.ndarray) -> dict[str, np.ndarray]:
    """The coefficients [1 + draws, assets]; none, unless the days clearly show several regions."""
    even, present, size = even_moves(series)
    searched = np.clip(even, -SEARCH_CUT, SEARCH_CUT)
    region = find_regions(searched, present)
    if (count := region.max() + 1) < 2:
        return {}
    weights, days = np.zeros((count, len(region))), present.sum(0)
    for k, row in enumerate(weights):
        own = region == k
        row[own] = first_component(searched[:, own]) / days[own]
        row /= np.sqrt((row[own] ** 2).mean())
    moves = np.clip(even, -SHOCK_BOUND, SHOCK_BOUND) * size
    moves -= present * moves.sum(0) / np.maximum(days, 1)
    portfolios = np.hstack([portfolio_move(row * present, moves) for row in weights])
    is_open = present @ (weights != 0).T
    matrices, shocks = _moving_average(portfolios, is_open, size, day_weights)

    # What the regions' portfolios leave of each asset, on the previous day's shocks.
    previous = np.vstack([np.zeros(count), shocks[:-1]]) / size
    rest = (moves - portfolios @ weights) * present * (region >= 0) / size
    outer = previous[:, :, None] * previous[:, None]
    curvature = np.tensordot(present, outer, (0, 0)) + PRIOR_DAYS * outer.mean(0)
    inverse = np.linalg.pinv(curvature, hermitian=True)
    all_weights = np.vstack([np.ones(len(moves)), day_weights])
    slopes = np.array([(all_weights * shock) @ rest for shock in previous.T])
    leads = np.einsum("djk,ji->kdi", matrices, weights) + np.einsum("ikj,jdi->kdi", inverse, slopes)
    found = {f"lead_{k}": lead for k, lead in enumerate(leads, 1)}
    return found | {f"region_{k}": np.tile(w, (len(matrices), 1)) for k, w in enumerate(weights, 1)}


def _moving_average(
    moves: np.ndarray, is_open: np.ndarray, size: np.ndarray, day_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Θ [1 + draws, K, K] of moves = g + Θ g[t − 1], by Gauss-Newton, and g [days, K].

    A draw is one more step, under its weights.
    """
    count = moves.shape[1]

    def shocks_at(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """g, and its derivatives [days, K, K²]."""
        shocks, slopes = (
            np.zeros((len(moves) + 1, count)),
            np.zeros((len(moves) + 1, count, count**2)),
        )
        unit = np.eye(count)[:, :, None]
        for day, (move, mask) in enumerate(zip(moves, is_open, strict=True)):
            shocks[day + 1] = (move - matrix @ shocks[day]) * mask
            direct = (unit * shocks[day]).reshape(count, -1)
            slopes[day + 1] = -(direct + matrix @ slopes[day]) * mask[:, None]
        return shocks[1:], slopes[1:]

    def covariance(shocks: np.ndarray) -> np.ndarray:
        return (shocks / size).T @ (shocks / size) / len(shocks) + 1e-9 * np.eye(count)

    matrix = np.zeros((count, count))
    shocks, slopes = shocks_at(matrix)
    for _ in range(ITERATIONS):
        weighted = np.linalg.inv(covariance(shocks)) @ slopes / size[:, :, None] ** 2
        scores = -np.einsum("tkp,tk->tp", weighted, shocks)
        inverse = np.linalg.pinv(np.tensordot(weighted, slopes, ((0, 1), (0, 1))), hermitian=True)
        step = (inverse @ scores.sum(0)).reshape(count, count)
        trials = (matrix + step / 2**halving for halving in range(HALVINGS))
        filtered = ((trial, *shocks_at(trial)) for trial in trials if _forgets(trial))
        now = np.linalg.det(covariance(shocks))
        better = (found for found in filtered if np.linalg.det(covariance(found[1])) < now)
        if np.abs(step).max() < TOLERANCE or (found := next(better, None)) is None:
            break
        matrix, shocks, slopes = found
    steps = ((day_weights - 1) @ scores @ inverse).reshape(-1, count, count)
    return np.concatenate([matrix[None], matrix + steps]), shocks


def _forgets(matrix: np.ndarray) -> bool:
    """Whether the filter is stable, whichever regions go on trading."""
    regions = range(len(matrix))
    subsets = (subset for size in regions for subset in combinations(regions, size + 1))
    return all(
        np.abs(np.linalg.eigvals(matrix[np.ix_(subset, subset)])).max() <= LARGEST_ROOT
        for subset in subsets
    )

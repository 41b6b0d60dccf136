"""Second moments of normal scores, from whichever days each pair of assets shares."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfc.copulas.days import Days

# A pair with fewer common days borrows the rest from a one-factor model.
LEAST_OVERLAP = 20
# Rows of the correlation matrix that are worked on at once, to bound temporary arrays.
BLOCK_ROWS = 512
TINY = 1e-12


class GroupSums(NamedTuple):
    """Over the members present each day, all [days, groups]: their number, Σw and Σw²."""

    size: np.ndarray
    total: np.ndarray
    squares: np.ndarray


def membership(group: np.ndarray, n_groups: int) -> sparse.csr_array:
    """[groups, assets], 1 where the asset belongs to the group."""
    assets = np.arange(len(group))
    return sparse.csr_array((np.ones(len(group)), (group, assets)), (n_groups, len(group)))


def group_sums(days: Days, group: np.ndarray, n_groups: int) -> GroupSums:
    """All that the static Gaussian likelihood needs of the real days."""
    members = membership(group, n_groups).toarray().T
    scores, present = days.scores[: days.count], days.present[: days.count]
    return GroupSums(present @ members, scores @ members, scores**2 @ members)


def group_means(days: Days, group: np.ndarray, n_groups: int) -> np.ndarray:
    """[groups, groups]: mean correlations of distinct assets, weighted by their common days.

    An entry with no pair to average (a group of one, or groups that never overlap) is 0.
    """
    return mean_correlations(group_sums(days, group, n_groups))


def mean_correlations(sums: GroupSums) -> np.ndarray:
    """`group_means`, from sums already taken."""
    own = np.diag(sums.squares.sum(axis=0))
    products = sums.total.T @ sums.total - own
    variances = np.maximum(sums.squares.T @ sums.size - own, TINY)
    return np.where(variances > TINY, products / np.sqrt(variances * variances.T), 0.0)


def score_correlation(days: Days) -> np.ndarray:
    """[assets, assets]: each pair's correlation about zero, over the days that both have.

    With missing values the matrix need not be positive definite.
    """
    scores, present = days.scores[: days.count], days.present[: days.count]
    correlation = scores.T @ scores
    if present.all():
        scale = np.sqrt(np.maximum(np.diag(correlation), TINY))
        correlation /= scale
        correlation /= scale[:, None]
    else:
        _scale_pairwise(correlation, scores, present.astype(float))
    np.fill_diagonal(correlation, 1.0)
    return correlation


def _scale_pairwise(products: np.ndarray, scores: np.ndarray, present: np.ndarray) -> None:
    """Turn sums of products into correlations, in place."""
    squares = scores**2
    variances = np.maximum(squares.T @ present, TINY)
    market = scores.sum(axis=1) / np.maximum(present.sum(axis=1), 1)
    loading = market @ scores / np.sqrt(np.maximum(market**2 @ present * squares.sum(axis=0), TINY))
    for first in range(0, len(products), BLOCK_ROWS):
        rows = slice(first, first + BLOCK_ROWS)
        trust = np.minimum(present[:, rows].T @ present / LEAST_OVERLAP, 1.0)
        observed = products[rows] / np.sqrt(variances[rows] * variances[:, rows].T)
        products[rows] = trust * observed + (1 - trust) * np.outer(loading[rows], loading)

"""Regions: groups of assets that move a part of a period after others, found from the moves alone.

Assets whose market closes at one hour move together on the same day. So the candidates are clusters
of the same-day correlations, which say nothing of who leads. The one with the clearest lead or lag
on the rest is split off, if that is clear enough, and each part is searched again.
"""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage, to_tree
from scipy.spatial.distance import squareform

# A split's lead must reach this size, and this many standard errors.
LEAST_LEAD, LEAST_T = 0.1, 5.0
MOST_REGIONS, MOST_CLUSTERS = 4, 8
# Assets with fewer one-period moves than this have no part in the search.
LEAST_DAYS = 100
POWER_STEPS, SORTING_STEPS = 15, 5


class Split(NamedTuple):
    """lead: the early side's correlation with the late side's previous move, less the reverse."""

    late: np.ndarray  # [assets], True on the side that closes later
    lead: float
    t: float

    @property
    def clear(self) -> bool:
        return self.lead >= LEAST_LEAD and self.t >= LEAST_T


def find_regions(moves: np.ndarray, present: np.ndarray) -> np.ndarray:
    """[assets]: regions from 0, the first to close; -1 for an asset that has too few moves.

    moves: [days, assets], of about one size on all days, and 0 where not `present`.
    """
    usable, region = np.flatnonzero(present.sum(0) >= LEAST_DAYS), np.full(moves.shape[1], -1)
    x, parts, position = standardised(moves, present), [usable], 0
    while position < len(parts) < MOST_REGIONS:
        members = parts[position]
        if len(members) > 1 and (split := best_split(x[:, members])).clear:
            late = _sorted(x[:, members], split.late.astype(int)) == 1
            parts[position : position + 1] = members[~late], members[late]
        else:
            position += 1
    for number, members in enumerate(parts):
        region[members] = number
    if len(parts) > 2:
        region[usable] = _sorted(x[:, usable], region[usable])
    return region


def best_split(x: np.ndarray) -> Split:
    """Of standardised moves. A cluster may be on either side.

    Any one asset is tried as the late side too, as an index is in a foreign book. It is not tried
    as the early side, where thin trading would put it.
    """
    loadings = _long_run_loadings(x)
    clusters = _clusters(x * np.sign(loadings))
    candidates = np.vstack([clusters, ~clusters, np.eye(len(loadings), dtype=bool)])
    late, early = (x @ (side * loadings).T for side in (candidates, ~candidates))
    both = (late != 0) & (early != 0)
    days = np.maximum(both.sum(0), 1)
    late, early = standardised(late, both), standardised(early, both)
    terms = early[1:] * late[:-1] - late[1:] * early[:-1]
    lead, t = terms.sum(0) / days, terms.sum(0) / np.sqrt((terms**2).sum(0) + 1e-12)
    best = np.argmax(t * (lead >= LEAST_LEAD))
    return Split(candidates[best], lead[best], t[best])


def _clusters(x: np.ndarray) -> np.ndarray:
    """[clusters, assets]: the top of Ward's tree of the assets' patterns of correlation."""
    present = (x != 0).astype(float)
    patterns = x.T @ x / np.maximum(present.T @ present, LEAST_DAYS)
    np.fill_diagonal(patterns, 0.0)
    np.fill_diagonal(patterns, patterns.max(1))
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-12
    distances = np.sqrt(np.maximum(1 - patterns @ patterns.T, 0.0))
    _, nodes = to_tree(linkage(squareform(distances, checks=False), "ward"), rd=True)
    merges = nodes[len(patterns) :][1 - MOST_CLUSTERS :]
    branches = [branch.pre_order() for node in merges for branch in (node.left, node.right)]
    return np.array([np.isin(np.arange(len(patterns)), branch) for branch in branches])


def standardised(moves: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Each column with mean 0 and variance 1 on the days that it has."""
    count = np.maximum(present.sum(0), 1)
    centred = (moves - moves.sum(0) / count) * present
    return centred / np.sqrt((centred**2).sum(0) / count + 1e-12)


def first_component(x: np.ndarray) -> np.ndarray:
    """[assets]: loadings with a mean square of 1, mostly positive."""
    loadings = x.T @ x[:, np.argmax((x**2).sum(0))] + x.T @ x.mean(1)
    for _ in range(POWER_STEPS):
        loadings = x.T @ (x @ loadings)
        loadings /= np.sqrt((loadings**2).mean()) or 1.0
    return loadings if loadings.sum() >= 0 else -loadings


def _long_run_loadings(x: np.ndarray) -> np.ndarray:
    """Over three days, markets move together whenever they close."""
    return first_component(x[2:] + x[1:-1] + x[:-2])


def _lagged_covariances(x: np.ndarray, portfolios: np.ndarray) -> np.ndarray:
    """[3, assets, ...]: with the portfolios' previous move, their same and their next one."""
    sums = [x[1:].T @ portfolios[:-1], x.T @ portfolios, x[:-1].T @ portfolios[1:]]
    return np.array([(total.T / np.maximum((x != 0).sum(0), 1)).T for total in sums])


def _sorted(x: np.ndarray, region: np.ndarray) -> np.ndarray:
    """Move each asset to the region whose lagged covariances its own resemble most."""
    count, x = region.max() + 1, x * np.sign(_long_run_loadings(x))
    for _ in range(SORTING_STEPS):
        members = np.eye(count)[region]
        members /= members.sum(0)
        profiles = np.hstack(list(_lagged_covariances(x, x @ members)))
        centres = members.T @ profiles
        moved = (profiles @ centres.T / (np.linalg.norm(centres, axis=1) + 1e-12)).argmax(1)
        if (moved == region).all() or len(set(moved)) < count:
            break
        region = moved
    return region

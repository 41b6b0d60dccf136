"""Clusters of assets from the static Gaussian factor copula (Oh and Patton 2022, section 3)."""

from bayesfc.copulas.clustering.moments import group_means, group_sums, score_correlation
from bayesfc.copulas.clustering.search import MOST_AUTO_GROUPS, search
from bayesfc.copulas.clustering.static import fit_static

__all__ = [
    "MOST_AUTO_GROUPS",
    "fit_static",
    "group_means",
    "group_sums",
    "score_correlation",
    "search",
]

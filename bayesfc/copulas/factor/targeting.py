"""Long-run loadings that match the groups' mean correlations."""

import numpy as np
from scipy.optimize import least_squares

from bayesfc.copulas.factor.structures import Structure

# A correlation of 0.998: duplicated assets get no more.
MAX_LEVEL = 22.0
# At 0 a group's own loading has no score, and would never move.
MIN_OWN_LEVEL = 0.02
# Settles directions that the moments leave open (one or two groups) near the start.
ANCHOR = 1e-4


def target_levels(structure: Structure, means: np.ndarray) -> np.ndarray:
    """Least squares on `means`, [groups, groups]; NaN where a pair of groups has no data."""
    groups = len(means)
    known = np.tril(np.isfinite(means))
    start = _start(structure, means)
    own = np.array([kind.name == "cluster" for kind in structure.kinds])[
        structure.kind_index(groups)
    ]
    low = np.where(own, MIN_OWN_LEVEL, -MAX_LEVEL)
    start = np.clip(start, low + 1e-3, MAX_LEVEL - 1e-3)

    def misfit(levels: np.ndarray) -> np.ndarray:
        gaps = (structure.group_correlation(levels, groups) - means)[known]
        return np.concatenate([gaps, ANCHOR * (levels - start)])

    return least_squares(misfit, start, bounds=(low, MAX_LEVEL), max_nfev=60).x


def _start(structure: Structure, means: np.ndarray) -> np.ndarray:
    """From the leading eigenvectors of the mean correlations, signs included."""
    groups = len(means)
    filled = np.nan_to_num(means)
    lone = np.flatnonzero(np.isnan(np.diag(means)))
    filled[lone, lone] = np.abs(filled[lone]).max(axis=1, initial=0.1)
    values, vectors = np.linalg.eigh(filled)
    within = np.clip(np.diag(filled), 0.01, 0.99)
    rest = np.sqrt(1 - within)
    market = vectors[:, -1] * np.sqrt(max(values[-1], 0.01))
    market = 0.9 * market * (1 if market.sum() >= 0 else -1)
    own = np.sqrt(np.maximum(within - market**2, 0.005))
    definite = (vectors * np.maximum(values, 1e-3)) @ vectors.T
    starts = {
        ("market", None): np.array([max(np.mean(market / rest), 0.1)]),
        ("market", "group"): market / rest,
        ("cluster", "group"): own / rest,
        ("second", "group"): (market - market.mean()) / rest + 0.2,
        ("triangle", "entry"): (np.linalg.cholesky(definite) / rest[:, None])[
            np.tril_indices(groups)
        ],
    }
    return np.concatenate([starts[kind] for kind in structure.kinds])

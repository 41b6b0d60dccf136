"""Each structure: its kinds of loading, and where they stand in the groups' loading matrix.

The maps take NumPy or JAX arrays. They return the loadings on the factors that all groups share,
[groups, factors], and those on each group's own factor, [groups].
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Kind(NamedTuple):
    """Loadings with one score step. `dim` is None for one that all groups share."""

    name: str
    dim: str | None

    def size(self, groups: int) -> int:
        return {None: 1, "group": groups, "entry": groups * (groups + 1) // 2}[self.dim]


class Structure(NamedTuple):
    kinds: tuple[Kind, ...]
    place: Callable[[Any, Any, int], tuple[Any, Any]]
    pooled_persistence: bool = True

    def matrices(self, loadings: Any, groups: int) -> tuple[Any, Any]:
        """From the flat vector of all loadings."""
        return self.place(loadings.__array_namespace__(), loadings, groups)

    def normalised(self, loadings: Any, groups: int) -> tuple[Any, Any, Any]:
        """Common and own loadings, and the remaining standard deviation, at unit variance."""
        common, own = self.matrices(loadings, groups)
        rest = (1 + (common**2).sum(axis=1) + own**2) ** -0.5
        return common * rest[:, None], own * rest, rest

    def group_correlation(self, loadings: Any, groups: int) -> Any:
        common, own, _ = self.normalised(loadings, groups)
        return common @ common.T + np.eye(groups) * own**2

    def kind_index(self, groups: int) -> np.ndarray:
        """For each loading, its kind."""
        return np.repeat(np.arange(len(self.kinds)), [kind.size(groups) for kind in self.kinds])


def _equi(xp: Any, f: Any, groups: int) -> tuple[Any, Any]:
    return f[0] * xp.ones((groups, 1)), xp.zeros(groups)


def _group(xp: Any, f: Any, groups: int) -> tuple[Any, Any]:
    return f[:, None], xp.zeros(groups)


def _two_factor(xp: Any, f: Any, groups: int) -> tuple[Any, Any]:
    return xp.stack([f[0] * xp.ones(groups), f[1:]], axis=1), xp.zeros(groups)


def _multi_factor(xp: Any, f: Any, groups: int) -> tuple[Any, Any]:
    return f[0] * xp.ones((groups, 1)), f[1:]


def _lower_triangular(xp: Any, f: Any, groups: int) -> tuple[Any, Any]:
    position = np.zeros((groups, groups), int)
    position[np.tril_indices(groups)] = np.arange(len(f))
    return f[position] * np.tri(groups), xp.zeros(groups)


def _clustered(xp: Any, f: Any, groups: int) -> tuple[Any, Any]:
    return f[:groups, None], f[groups:]


_SHARED, _MARKET, _CLUSTER = Kind("market", None), Kind("market", "group"), Kind("cluster", "group")

STRUCTURES = {
    "equi": Structure((_SHARED,), _equi),
    "group": Structure((_MARKET,), _group),
    "two-factor": Structure((_SHARED, Kind("second", "group")), _two_factor),
    "multi-factor": Structure((_SHARED, _CLUSTER), _multi_factor),
    "lower-triangular": Structure((Kind("triangle", "entry"),), _lower_triangular),
    "clustered": Structure((_MARKET, _CLUSTER), _clustered, pooled_persistence=False),
}

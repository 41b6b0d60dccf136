"""Which loadings a structure has, and the vector in which the optimiser sees all parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfc.copulas.linear.families import FAMILIES, MAX_LOADING
from bayesfc.copulas.protocol import Layout
from bayesfc.errors import InputError, listing


def loading_matrix(params: Mapping[str, Any], xp: Any = np) -> Any:
    """[rows, factors], in the array module `xp`."""
    if "loading" in params:
        return xp.asarray(params["loading"])
    columns = [xp.atleast_1d(params[name]) for name in ("market", "cluster") if name in params]
    return xp.stack(columns, axis=1) if columns else xp.zeros((1, 0))


@dataclass(frozen=True)
class Design:
    """Assets with the same loadings share a row of the loading matrix.

    The vector holds the shapes, then the free loadings a factor at a time. It has 1/ν for ν, and
    the square of a loading whose sign means nothing, so that the moments have a slope at 0.

    row: [assets]. dim: what the rows are, "group" or "asset"; None for a single row.
    free: [rows, factors]; the other loadings are 0.
    """

    structure: str
    family: str
    row: np.ndarray
    dim: str | None
    labels: tuple[str, ...]
    factors: tuple[str, ...]
    free: np.ndarray

    @classmethod
    def of(
        cls,
        structure: str,
        family: str,
        layout: Layout,
        pattern: Mapping[str, Sequence[str]] | None,
        by_asset: bool,
    ) -> "Design":
        factors: tuple[str, ...]
        if structure == "linear-equi":
            factors = () if FAMILIES[family].kind == "archimedean" else ("market",)
            free = np.ones((1, len(factors)), bool)
            return cls(
                structure, family, np.zeros_like(layout.group), None, ("all",), factors, free
            )
        dim, labels = ("asset", layout.assets) if by_asset else ("group", layout.labels)
        row = np.arange(len(labels)) if by_asset else layout.group
        if pattern is not None:
            factors, free = tuple(pattern), _free_loadings(pattern, labels, dim)
        elif by_asset:
            factors, free = ("market",), np.ones((len(labels), 1), bool)
        else:
            # Alone in a group, or in the only group, an asset has no use for a second factor.
            shared = (np.bincount(row) > 1) & (len(labels) > 1)
            factors, free = ("market", "cluster"), np.column_stack([np.ones_like(shared), shared])
        return cls(structure, family, row, dim, labels, factors, free)

    @property
    def own_factor(self) -> bool:
        """Whether the last column is on a different factor for each row."""
        return self.structure == "linear-block"

    @property
    def squared(self) -> np.ndarray:
        """[factors]"""
        last = np.arange(len(self.factors)) == len(self.factors) - 1
        return last & (self.structure in ("linear-equi", "linear-block"))

    @property
    def n_shapes(self) -> int:
        return len(FAMILIES[self.family].shapes)

    def names(self, *, natural: bool) -> list[str]:
        """The vector's entries, or the parameters that they stand for, as `summary` names them."""
        names = [shape.name for shape in FAMILIES[self.family].shapes]
        if natural:
            names = [name.removeprefix("inverse_") for name in names]
        for k, r in np.argwhere(self.free.T):
            name = self.factors[k] + ("_squared" if self.squared[k] and not natural else "")
            if self.structure == "linear-pattern":
                names.append(f"loading[{self.labels[r]}, {name}]")
            else:
                names.append(f"{name}[{self.labels[r]}]" if self.dim else name)
        return names

    @property
    def powers(self) -> np.ndarray:
        """Each entry of the vector is its parameter to this power."""
        shapes = [-1 if s.name == "inverse_nu" else 1 for s in FAMILIES[self.family].shapes]
        return np.r_[shapes, np.where(self.squared, 2, 1)[np.nonzero(self.free.T)[0]]].astype(float)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        shapes, powers = FAMILIES[self.family].shapes, self.powers[self.n_shapes :]
        lower = np.r_[[s.lower for s in shapes], np.where(powers == 2, 0.0, -MAX_LOADING)]
        return lower, np.r_[[s.upper for s in shapes], MAX_LOADING**powers]

    def vector(self, loadings: np.ndarray) -> np.ndarray:
        """The family's starting shapes, with these loadings."""
        entries = loadings.T[self.free.T] ** self.powers[self.n_shapes :]
        return np.r_[[shape.start for shape in FAMILIES[self.family].shapes], entries]

    def natural(self, vector: np.ndarray) -> np.ndarray:
        return vector ** (1 / self.powers)

    def split(self, values: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        """The shapes by name and the loading matrix, from one value for each entry."""
        shapes = FAMILIES[self.family].shapes
        named = {s.name.removeprefix("inverse_"): float(values[i]) for i, s in enumerate(shapes)}
        columns = np.zeros(self.free.T.shape)
        columns[self.free.T] = values[self.n_shapes :]
        return named, np.ascontiguousarray(columns.T)

    def variables(self, values: np.ndarray) -> dict[str, tuple[tuple[str, ...], Any]]:
        """Each parameter's dimensions and values, from one value for each entry."""
        shapes, loadings = self.split(values)
        named: dict[str, tuple[tuple[str, ...], Any]] = {n: ((), v) for n, v in shapes.items()}
        if self.structure == "linear-pattern":
            return {**named, "loading": ((str(self.dim), "factor"), loadings)}
        for name, column in zip(self.factors, loadings.T, strict=True):
            named[name] = ((self.dim,), column) if self.dim else ((), column[0])
        return named


def _free_loadings(
    pattern: Mapping[str, Sequence[str]], labels: tuple[str, ...], dim: str
) -> np.ndarray:
    for factor, members in pattern.items():
        if unknown := [member for member in members if member not in labels]:
            raise InputError(
                f"pattern puts {listing(unknown)} on the factor {factor!r}, but the {dim}s are "
                f"{listing(labels)}. Name only those."
            )
    return np.array([[label in members for members in pattern.values()] for label in labels])

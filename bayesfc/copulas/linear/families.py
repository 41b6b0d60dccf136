"""The distributions of a linear factor copula, and the copulas that it is compared with."""

from typing import NamedTuple


class ShapeParameter(NamedTuple):
    """A shape parameter, as the optimiser sees it: ν is estimated as `inverse_nu`."""

    name: str
    start: float
    lower: float
    upper: float


class Family(NamedTuple):
    """kind: "sum" (of independent shocks), "mixture" (of normals) or "archimedean".

    fat_others: whether a sum's shocks besides the common factor are t, not normal.
    closed_form: whether the moments need no integral over factors, as for GMM.
    """

    kind: str
    shapes: tuple[ShapeParameter, ...]
    fat_others: bool = False
    closed_form: bool = False


# Unit variance needs ν > 2, and at ν = 200 no sample can tell a t from a normal.
_INVERSE_NU = ShapeParameter("inverse_nu", 0.1, 0.005, 0.48)
_HANSEN_SKEW = ShapeParameter("skew", -0.1, -0.95, 0.95)
# The mixture kernels hold for ν ≥ 4 when skewed, and |γ| ≤ 5.
_MIXTURE_NU = ShapeParameter("inverse_nu", 0.1, 0.005, 0.25)
_MIXTURE_SKEW = ShapeParameter("skew", -0.3, -5.0, 5.0)

FAMILIES = {
    "skew-t-t": Family("sum", (_INVERSE_NU, _HANSEN_SKEW), fat_others=True),
    "t-t": Family("sum", (_INVERSE_NU,), fat_others=True),
    "skew-t-normal": Family("sum", (_INVERSE_NU, _HANSEN_SKEW)),
    "t-normal": Family("sum", (_INVERSE_NU,)),
    "normal": Family("mixture", (), closed_form=True),
    "t": Family("mixture", (_INVERSE_NU,)),
    "skew-t": Family("mixture", (_MIXTURE_NU, _MIXTURE_SKEW)),
    "clayton": Family("archimedean", (ShapeParameter("theta", 1.0, 0.01, 20.0),), closed_form=True),
    "gumbel": Family("archimedean", (ShapeParameter("theta", 1.5, 1.01, 20.0),), closed_form=True),
}

# A correlation of 0.985; beyond it the quadrature's nodes are too far apart.
MAX_LOADING = 8.0

"""Which class serves each copula's name."""

from bayesfc.copulas.adaptive.spec import AdaptiveSpec
from bayesfc.copulas.dcc.spec import DccSpec
from bayesfc.copulas.factor.spec import FactorSpec
from bayesfc.copulas.latent.spec import LatentSpec
from bayesfc.copulas.linear.spec import LinearSpec
from bayesfc.copulas.protocol import CopulaSpec
from bayesfc.errors import InputError, listing

_FAMILIES = (FactorSpec, LatentSpec, LinearSpec, DccSpec)


def copula_class(structure: str) -> type[CopulaSpec]:
    if structure == "adaptive":
        return AdaptiveSpec
    for family in _FAMILIES:
        if structure in family.STRUCTURES:
            return family
    known = [name for family in _FAMILIES for name in family.STRUCTURES]
    raise InputError(f"There is no copula {structure!r}; choose one of {listing(known, 99)}.")

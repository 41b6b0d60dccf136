"""Which class serves each copula's name."""

from importlib import import_module

from bayesfc.copulas.protocol import Copula
from bayesfc.errors import InputError, listing

# Imported in this order until one has the name, so that a run loads only what it uses.
_CLASSES = {
    "factor": "FactorCopula",
    "latent": "LatentFactorCopula",
    "linear": "LinearFactorCopula",
    "dcc": "DccCopula",
}


def copula_class(structure: str) -> type[Copula]:
    known: list[str] = []
    for module, name in _CLASSES.items():
        candidate = getattr(import_module(f"bayesfc.copulas.{module}"), name)
        if structure in candidate.STRUCTURES:
            return type(candidate.__new__(candidate, structure))
        known += candidate.STRUCTURES
    raise InputError(f"There is no copula {structure!r}; choose one of {listing(known, 99)}.")

"""Bayesian dynamic factor copulas for the joint risk of many assets."""

from importlib import import_module
from typing import Any

from bayesfc.errors import DataWarning, InputError, ReliabilityWarning
from bayesfc.version import __version__

# Imported on first use, so that the command line starts without JAX.
_HOMES = {
    "CopulaFit": "copulas.fit",
    "DccCopula": "copulas.dcc",
    "FactorCopula": "copulas.factor",
    "Fit": "model",
    "Forecast": "forecast",
    "Garch": "marginals",
    "LatentFactorCopula": "copulas.latent",
    "LinearFactorCopula": "copulas.linear",
    "Model": "model",
    "backtest": "evaluation",
    "load": "store",
    "read_groups": "data",
    "read_model": "modelfile",
    "read_returns": "data",
    "read_weights": "data",
    "write_report": "report",
}
_SUBPACKAGES = ("evaluation", "plot", "risk")

__all__ = ["DataWarning", "InputError", "ReliabilityWarning", "__version__", *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _SUBPACKAGES:
        return import_module(f"bayesfc.{name}")
    if name in _HOMES:
        return getattr(import_module(f"bayesfc.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'bayesfc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]

"""Dynamic conditional correlation copulas: the benchmarks for the factor models."""

from bayesfc.copulas.dcc.spec import DccCopula

__all__ = ["DccCopula"]

"""Linear factor copulas with fat-tailed, skewed shocks, fitted by matching moments."""

from bayesfc.copulas.linear.spec import LinearFactorCopula

__all__ = ["LinearFactorCopula"]

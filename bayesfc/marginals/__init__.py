"""Each asset's own model: mean, volatility and innovations, fitted for all assets at once."""

from bayesfc.marginals.fit import MarginalFit
from bayesfc.marginals.spec import Garch

__all__ = ["Garch", "MarginalFit"]

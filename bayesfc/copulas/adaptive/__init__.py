"""The adaptive factor copula: every asset learns its own loadings."""

from bayesfc.copulas.adaptive.spec import AdaptiveCopula

__all__ = ["AdaptiveCopula"]

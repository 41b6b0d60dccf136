"""Closed-form factor copulas whose loadings are shared within groups."""

from bayesfc.copulas.factor.spec import FactorCopula

__all__ = ["FactorCopula"]

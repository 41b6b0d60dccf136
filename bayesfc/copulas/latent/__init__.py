"""Nguyen, Ausín and Galeano's (2017) one-factor copulas, whose factor and mixing are sampled."""

from bayesfc.copulas.latent.spec import LatentFactorCopula

__all__ = ["LatentFactorCopula"]

"""The Bayesian bootstrap that ties the stages of a fit together.

Assets' estimation errors are correlated, since they come from the same days. So each posterior draw
has one set of random weights on the days, and every stage is estimated again under those.
"""

import numpy as np

from bayesfc.inference.problem import Settings

# Filters forget. So all draws share the estimate's states until this many days before the end.
OWN_DAYS = 500


def day_weights(settings: Settings, days: int) -> np.ndarray:
    """[resamples, days], with a mean of 1 in each row. The seed and the days settle them."""
    weights = np.random.default_rng([settings.seed, days]).exponential(
        size=(settings.resamples, days)
    )
    return weights / weights.mean(axis=1, keepdims=True)


def prior_noise(weights: np.ndarray) -> np.random.Generator:
    """For drawing priors' means anew, so that draws spread where the days say nothing."""
    return np.random.default_rng(weights[:, :1].copy().view(np.uint64).ravel())

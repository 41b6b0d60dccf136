"""From unconstrained draws to an estimate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesfc.inference.estimate import Estimate
from bayesfc.inference.objective import Objective

SAMPLE_DIMS = ("chain", "draw")


def summarise_draws(
    method: str,
    objective: Objective,
    vectors: np.ndarray,
    daily: np.ndarray,
    stats: Mapping[str, np.ndarray],
    diagnostics: Mapping[str, Any],
    problems: tuple[str, ...],
) -> Estimate:
    """vectors: [chain, draw, size]; daily: log-likelihoods [chain, draw, day]."""
    posterior = objective.label(objective.constrain(vectors), SAMPLE_DIMS)
    coords = {dim: posterior[dim] for dim in SAMPLE_DIMS}
    point = posterior.mean(SAMPLE_DIMS)
    at_mean = objective.unconstrain({str(name): mean.to_numpy() for name, mean in point.items()})
    groups = {
        "posterior": posterior,
        "sample_stats": xr.Dataset({k: (SAMPLE_DIMS, v) for k, v in stats.items()}, coords),
        "log_likelihood": xr.Dataset({"copula": ((*SAMPLE_DIMS, "date"), daily)}, coords),
    }
    loglik = float(objective.value(at_mean)[1].sum())
    spread = posterior.std(SAMPLE_DIMS, ddof=1)
    return Estimate(method, point, spread, loglik, groups, diagnostics, problems)

"""Whether chains can be trusted, in figures and in words."""

from typing import Any

import numpy as np
import xarray as xr

from bayesfc.inference.idata import arviz

MAX_RHAT, MIN_ESS = 1.01, 400


def mixing(posterior: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Rank-normalised split R-hat and bulk effective size of every parameter."""
    if posterior.sizes["chain"] == 1:  # ArviZ wants two chains; halves of one will do
        half = posterior.sizes["draw"] // 2
        bare = posterior.drop_vars(["chain", "draw"], errors="ignore")
        halves = [bare.isel(draw=slice(i * half, (i + 1) * half)) for i in (0, 1)]
        posterior = xr.concat(halves, "chain")
    with np.errstate(all="ignore"):
        return arviz().rhat(posterior), arviz().ess(posterior, method="bulk")


def judge(posterior: xr.Dataset, divergences: int) -> tuple[dict[str, Any], tuple[str, ...]]:
    """`Estimate.diagnostics` and `Estimate.problems` for the parameters in `posterior`."""
    rhat, ess = mixing(posterior)
    # A chain that never moved has no R-hat.
    rhats = {str(k): float(np.nan_to_num(v, nan=np.inf).max()) for k, v in rhat.items()}
    sizes = {str(k): float(np.nan_to_num(v, nan=0.0).min()) for k, v in ess.items()}
    slowest, scarcest = max(rhats, key=rhats.__getitem__), min(sizes, key=sizes.__getitem__)
    problems = []
    if rhats[slowest] > MAX_RHAT:
        problems.append(
            f"The chains disagree on {slowest}: R-hat is {rhats[slowest]:.3f}, above {MAX_RHAT}. "
            "Ask for more warm-up and more draws."
        )
    if sizes[scarcest] < MIN_ESS:
        problems.append(
            f"There are {sizes[scarcest]:.0f} effective draws of {scarcest}, fewer than "
            f"{MIN_ESS}. Ask for more draws."
        )
    if divergences:
        problems.append(
            f"{divergences} transitions diverged, so part of the posterior may be missed. Try a "
            "simpler model (static, or fewer groups) or tighter priors."
        )
    diagnostics = {
        "max_rhat": rhats[slowest],
        "min_ess_bulk": sizes[scarcest],
        "divergences": int(divergences),
    }
    return diagnostics, tuple(problems)

"""Posterior predictive checks of rank and quantile dependence."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from bayesfc.copulas.base import Layout
from bayesfc.copulas.empirical import Ranks, check_quantiles
from bayesfc.errors import check_count
from bayesfc.parallel import thread_map
from bayesfc.progress import progress_bar


def predictive_check(
    observed: np.ndarray,
    replica: Callable[[int], np.ndarray],
    draws: int,
    layout: Layout,
    quantiles: Sequence[float],
    seed: int,
) -> xr.Dataset:
    """`replica(draw)` is a panel like `observed` on any increasing scale. It gets the same gaps."""
    check_count("seed", seed, 0)
    quantiles = check_quantiles(quantiles)
    labels, missing = list(layout.labels), np.isnan(observed)

    def measures(panel: np.ndarray) -> np.ndarray:
        seen = np.where(missing, np.nan, panel)
        return Ranks(seen, quantiles).by_group(layout.group, len(labels))[0]

    replicated = []
    with progress_bar("Replicating the data", draws) as advance:
        for values in thread_map(lambda draw: measures(replica(draw)), range(draws)):
            replicated.append(values)
            advance()
    names = ["rank", *(f"{'lower' if q <= 0.5 else 'upper'} {q:g}" for q in quantiles)]
    coords = {"measure": names, "group": labels, "other_group": labels}
    dims = list(coords)
    check = xr.Dataset(
        {"observed": (dims, measures(observed)), "replicated": (["draw", *dims], replicated)},
        coords,
    )
    above = (check["replicated"] >= check["observed"]).mean("draw")
    return check.assign(p_value=above.where(check["observed"].notnull()))

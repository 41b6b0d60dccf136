"""The sections on how the assets move together. They need only the copula."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfc.copulas.fit import CopulaFit
from bayesfc.plot import canvas
from bayesfc.plot.correlations import draw_path, stride

MOST_GROUPS, MOST_MEMBERS = 30, 14
# The lowest and highest of 19 draws hold 90% of the posterior on average.
BAND_DRAWS = 19


def dependence(copula: CopulaFit, *, unreliable: bool) -> dict[str, Any] | None:
    """The mean correlation of all pairs over time; None for a single asset."""
    if len(copula.assets) < 2:
        return None
    path = copula.dependence(pairs="all", draws=BAND_DRAWS, every=stride(copula))
    mean = path.sel(stat="mean").to_series()
    figure = None
    if mean.max() - mean.min() > 1e-9:
        figure, ax = canvas.axes(height=2.4)
        draw_path(ax, path)
        canvas.title(ax, "Mean correlation of all pairs", unreliable=unreliable)
    return {
        "figure": figure,
        "interval": path.attrs.get("interval"),
        "last": path.isel(date=-1).to_series().to_dict(),
        "mean": mean.mean(),
        "lowest": (mean.min(), mean.idxmin()),
        "highest": (mean.max(), mean.idxmax()),
    }


def clusters(copula: CopulaFit, held: pd.Series | None) -> dict[str, Any] | None:
    """The groups in which most is held, or else the largest, with next period's correlations."""
    if len(copula.assets) < 2:
        return None
    weights = pd.Series(1.0, copula.groups.index) if held is None else held
    labels, groups = copula._layout.labels, copula.groups.loc[weights.index]
    chosen = set(weights.abs().groupby(groups).sum().nlargest(MOST_GROUPS).index)
    places = [i for i, label in enumerate(labels) if label in chosen]
    matrix = copula._mean("group_correlation")[np.ix_(places, places)]
    rows: list[dict[str, Any]] = []
    for place, correlations in zip(places, matrix, strict=True):
        members = weights[groups == labels[place]]
        named = members.abs().sort_values(ascending=False, kind="stable").index[:MOST_MEMBERS]
        rows.append(
            {
                "label": str(labels[place]),
                "size": len(members),
                "weight": members.sum(),
                "members": list(named),
                "within": correlations[len(rows)],
                "correlations": [x if np.isfinite(x) else None for x in correlations],
            }
        )
    return {"rows": rows, "hidden": groups.nunique() - len(rows), "weighted": held is not None}

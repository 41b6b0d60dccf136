"""An estimate as the pandas objects that users read."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayesfc.copulas.parameters import bounds
from bayesfc.inference.estimate import Estimate
from bayesfc.inference.problem import Parameter

INTERVAL = (0.05, 0.95)


def by_name(arrays: Mapping[Hashable, xr.DataArray]) -> dict[str, Any]:
    """Floats, Series and DataFrames, according to each array's dimensions."""
    return {
        str(name): array.copy().to_pandas() if array.ndim else float(array)
        for name, array in arrays.items()
    }


def summary(estimate: Estimate, parameters: Mapping[str, Parameter]) -> pd.DataFrame:
    """Intervals are posterior quantiles, or else normal ones, cut to each parameter's range."""
    rows = {}
    for name, point in estimate.point.items():
        error = estimate.std_error[name].to_numpy()
        if "posterior" in estimate.groups:
            low, high = np.quantile(estimate.groups["posterior"][name], INTERVAL, axis=(0, 1))
        else:
            value, (least, most) = point.to_numpy(), bounds(parameters[str(name)])
            low, high = (np.clip(value + ndtri(p) * error, least, most) for p in INTERVAL)
        labels = [point[dim].to_numpy() for dim in point.dims]
        for index in np.ndindex(point.shape):
            where = ", ".join(str(axis[i]) for axis, i in zip(labels, index, strict=True))
            row = (point.to_numpy()[index], error[index], low[index], high[index])
            rows[f"{name}[{where}]" if where else str(name)] = row
    columns = ["estimate", "std_error", "low", "high"]
    table = pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)
    return table.rename_axis("parameter")

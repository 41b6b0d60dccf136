"""What a fit by moments adds to its estimate: intervals on its own scale, and Wald tests."""

from collections.abc import Mapping, Sequence
from numbers import Real

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayesfc.copulas.linear.design import Design
from bayesfc.copulas.parameters import INTERVAL
from bayesfc.errors import InputError, listing
from bayesfc.inference.smm import WaldTest, wald_test


def extended_summary(table: pd.DataFrame, design: Design, vector: xr.Dataset) -> pd.DataFrame:
    """A row for each parameter, then for 1/ν and the squared loadings, as they are estimated.

    The 90% intervals are normal on the scale of estimation, and cut to each one's range.
    """
    point, error = vector["estimate"].to_numpy(), np.sqrt(np.diag(vector["covariance"]))
    ends = np.clip(point + ndtri(INTERVAL)[:, None] * error, *design.bounds())
    table.loc[design.names(natural=True), ["low", "high"]] = np.sort(design.natural(ends), 0).T
    rows = pd.DataFrame(np.c_[point, error, ends.T], design.names(natural=False), table.columns)
    return pd.concat([table, rows[design.powers != 1]]).rename_axis("parameter")


def wald_restrictions(
    design: Design,
    vector: xr.Dataset,
    values: Mapping[str, float] | None,
    equal: str | Sequence[str | Sequence[str]],
) -> WaldTest:
    """Test at once that parameters have given `values`, and that sets of them are `equal`."""
    powers = design.powers
    unit, rows, targets = np.eye(len(powers)), [], []
    for name, value in (values or {}).items():
        for entry, power in _entries(design, name):
            if not isinstance(value, Real) or np.isnan(value) or (power != 1 and value < 0):
                raise InputError(f"{name} cannot be {value!r}; give a value in its range.")
            rows.append(unit[entry])
            targets.append(np.inf if power < 0 and value == 0 else float(value) ** power)
    for names in [equal] if isinstance(equal, str) else equal:
        listed = [names] if isinstance(names, str) else names
        entries = [entry for name in listed for entry, _ in _entries(design, name)]
        if len(entries) < 2 or len(set(powers[entries])) > 1:
            raise InputError(f"equal holds {names!r}; name two or more parameters of one kind.")
        rows += [unit[entry] - unit[entries[0]] for entry in entries[1:]]
        targets += [0.0] * (len(entries) - 1)
    if not rows or not np.isfinite(targets).all():
        raise InputError(
            "There is nothing to test. Give finite values, like {'skew': 0}, or equal='market'."
        )
    used = np.any(rows, axis=0)
    restrictions = np.array(rows)[:, used]
    covariance = vector["covariance"].to_numpy()[np.ix_(used, used)]
    if np.isnan(covariance).any():
        raise InputError("These parameters are not identified, so they cannot be tested.")
    gaps = restrictions @ vector["estimate"].to_numpy()[used] - targets
    return wald_test(gaps, restrictions, covariance)


def _entries(design: Design, name: str) -> list[tuple[int, float]]:
    """The places in the vector that a name stands for, and the power that leads to each."""
    for natural in (True, False):
        found = [
            (i, float(design.powers[i]) if natural else 1.0)
            for i, known in enumerate(design.names(natural=natural))
            if name in (known, known.partition("[")[0])
        ]
        if found:
            return found
    raise InputError(
        f"There is no free parameter {name!r}; they are {listing(design.names(natural=True))}."
    )

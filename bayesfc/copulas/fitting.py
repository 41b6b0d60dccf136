"""The two ways to make a `CopulaFit`: from uniforms, and from given parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesfc.copulas.days import Days
from bayesfc.copulas.fit import CopulaFit
from bayesfc.copulas.parameters import given_values
from bayesfc.copulas.particles import PARTICLES, filter_particles, start_states
from bayesfc.copulas.protocol import Copula, Layout
from bayesfc.errors import InputError, check_count
from bayesfc.inference.estimate import Estimate
from bayesfc.inference.problem import Settings
from bayesfc.progress import progress_bar

# Fewer days than this cannot tell one correlation from another.
MIN_DAYS = 20
ONE_ASSET = (
    "One asset has no dependence to estimate: the copula's parameters are left at their starting "
    "values, and do not affect the risk."
)


def fit_copula(
    copula: Copula, uniforms: pd.DataFrame, settings: Settings, previous: CopulaFit | None
) -> CopulaFit:
    settings = replace(settings, method=copula._method(settings.method))
    if len(uniforms) < MIN_DAYS:
        raise InputError(
            f"There are {len(uniforms)} dates; a copula needs at least {MIN_DAYS}. Give a longer "
            "history."
        )
    if previous is not None and previous.spec.structure != copula.structure:
        raise InputError(
            f"start is a fit of the {previous.spec.structure} copula; give one of the "
            f"{copula.structure} copula, or none."
        )
    days = Days.from_uniforms(uniforms, settings.capacity)
    layout = copula._learn(days, settings, previous)
    if len(days.assets) > 1:
        estimate, states = copula._estimate(layout, days, settings, previous)
    else:
        layout = replace(layout, targeted=0, notes=(*layout.notes, ONE_ASSET))
        starts = {name: p.start for name, p in copula._parameters(layout).items()}
        estimate, states = _unestimated(copula, layout, starts), None
        estimate = replace(estimate, loglik=None if copula.NO_DENSITY else 0.0)
    if states is None:
        engine, particles = copula._engine(layout), estimate.sample(PARTICLES)
        with progress_bar("Filtering", show=settings.progress):
            first, data = start_states(engine, particles), copula._prepare(layout, days)
            states, _ = filter_particles(engine, particles, first, data, days.live, settings.seed)
    given = {name: getattr(settings, name) for name in ("chains", "draws", "warmup")}
    return (copula.FIT_CLASS or CopulaFit)(
        spec=copula,
        _layout=layout,
        _estimate=_dated(estimate, days.dates),
        _history=uniforms,
        _states={name: np.asarray(values) for name, values in states.items()},
        observations=int(days.traded.sum()),
        seed=settings.seed,
        _options={name: int(value) for name, value in given.items() if value is not None},
    )


def _dated(estimate: Estimate, dates: pd.Index) -> Estimate:
    """Give the dates to each group that has a bare `date` dimension."""
    groups = {
        name: group.assign_coords(date=dates.to_numpy())
        if group.sizes.get("date") == len(dates) and "date" not in group.coords
        else group
        for name, group in estimate.groups.items()
    }
    return replace(estimate, groups=groups)


def assume_copula(
    copula: Copula, params: Mapping[str, Any], assets: Sequence[str] | int | None
) -> CopulaFit:
    rest = dict(params)
    layout = copula._assume(given_layout(getattr(copula, "groups", None), assets), rest)
    values = given_values(copula._with_priors(layout), copula._coords(layout), rest)
    estimate = _unestimated(copula, layout, values)
    return (copula.FIT_CLASS or CopulaFit)(
        spec=copula,
        _layout=layout,
        _estimate=estimate,
        _history=pd.DataFrame(columns=list(layout.assets), dtype=float),
        _states=start_states(copula._engine(layout), estimate.sample(1)),
        observations=0,
        seed=0,
    )


def _unestimated(copula: Copula, layout: Layout, values: Mapping[str, Any]) -> Estimate:
    parameters, coords = copula._parameters(layout), copula._coords(layout)
    point = xr.Dataset({k: (p.dims, np.asarray(values[k], float)) for k, p in parameters.items()})
    point = point.assign_coords({dim: coords[str(dim)] for dim in point.dims})
    return Estimate("given", point, point * np.nan, None)


def given_layout(groups: Any, assets: Sequence[str] | int | None) -> Layout:
    if isinstance(assets, int):
        assets = [f"asset {i + 1}" for i in range(check_count("assets", assets, 1))]
    if not isinstance(groups, Mapping):
        if assets is None or not (
            groups is None or (np.ndim(groups) == 0 and groups in ("auto", 1))
        ):
            raise InputError(
                "At given parameters there is no data to find groups in. Give the copula "
                "groups={ticker: label}, or give assets= for a single group."
            )
        groups = dict.fromkeys(map(str, assets), "1")
    names = tuple(map(str, groups if assets is None else assets))
    for name in names:
        if name not in groups:
            raise InputError(f"The asset {name!r} has no group. Add it to the copula's groups.")
    labels = tuple(dict.fromkeys(groups[name] for name in names))
    return Layout(names, labels, np.array([labels.index(groups[name]) for name in names]))

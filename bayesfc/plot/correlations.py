"""Dependence: its path over time, and the next period's matrix."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesfc.copulas.fit import CopulaFit
from bayesfc.errors import InputError, check_choice, listing
from bayesfc.plot import canvas

if TYPE_CHECKING:
    from bayesfc.model import Fit

# More points than this add nothing that a page can show.
MOST_DATES = 700
_MOST_LABELS, _MOST_CELLS = 40, 400


def dependence(
    fit: "Fit | CopulaFit",
    measure: str = "correlation",
    *,
    groups: Any = None,
    quantile: float = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """The mean dependence of all pairs over time, with a 90% credible band if there is one.

    measure: "correlation", "rank", or "lower" or "upper" tail dependence at `quantile`.
    groups: labels; the dependence within each of these is shown instead.
    """
    check_choice("measure", measure, ("correlation", "rank", "lower", "upper"))
    copula = _copula(fit)
    if groups is not None:
        groups = [str(label) for label in np.atleast_1d(groups)]
        known = list(copula.groups.unique())
        if not groups or not set(groups) <= set(known):
            raise InputError(f"groups is {groups!r}; choose among {listing(known)}.")
    pairs = "all" if groups is None else "within"
    every = stride(len(copula._history))
    paths = copula.dependence(measure, pairs=pairs, quantile=quantile, every=every)
    figure, ax = canvas.axes(ax)
    if groups is None:
        draw_path(ax, paths)
    else:
        lines = [
            draw_path(ax, paths.sel(group=label), canvas.COLOURS[i % len(canvas.COLOURS)])
            for i, label in enumerate(groups)
        ]
        labels = [canvas.shorten(label) for label in groups]
        canvas.legend(ax, lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
    scope = "mean of all pairs" if groups is None else "within groups"
    canvas.title(ax, f"{paths.attrs['long_name']}, {scope}", unreliable=not copula.converged)
    return figure


def stride(dates: int) -> int:
    """One date in this many is drawn."""
    return max(-(-dates // MOST_DATES), 1)


def draw_path(ax: Axes, path: xr.DataArray, colour: str = canvas.BLUE) -> Any:
    """One path, by date and stat, and its band. Returns the line."""
    dates = path.indexes["date"]
    mean, low, high = (path.sel(stat=stat).to_numpy() for stat in ("mean", "low", "high"))
    if np.isfinite(low).any():
        ax.fill_between(dates, low, high, color=colour, alpha=0.28, linewidth=0)
    canvas.date_axis(ax.xaxis, dates)
    ax.margins(x=0.01)
    return ax.plot(dates, mean, color=colour, linewidth=0.9)[0]


def correlation(fit: "Fit | CopulaFit", *, ax: Axes | None = None) -> Figure:
    """The next period's correlation matrix, sorted by group. Large ones show evenly spaced rows."""
    copula, matrix = _copula(fit), fit.correlation()
    groups = copula.groups[matrix.index]
    order = np.argsort(groups.factorize()[0], kind="stable")[:: -(-len(groups) // _MOST_CELLS)]
    groups = groups.iloc[order]
    figure, ax = canvas.axes(ax, height=5, width=6)
    image = ax.imshow(matrix.to_numpy()[np.ix_(order, order)], "RdBu", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, shrink=0.7).ax.tick_params(labelsize=canvas.FONT_SIZE)
    ticks, labels = np.arange(len(groups), dtype=float), groups.index
    if len(groups) > _MOST_LABELS:
        sizes = groups.groupby(groups, sort=False).size()
        wide = sizes >= len(groups) / _MOST_LABELS
        ticks, labels = (sizes.cumsum() - (sizes + 1) / 2)[wide].to_numpy(), sizes.index[wide]
    short = [canvas.shorten(label, 16) for label in labels]
    ax.set_xticks(ticks, short, rotation=90, **canvas.literal)
    ax.set_yticks(ticks, short, **canvas.literal)
    ax.grid(False)
    canvas.title(ax, "Correlation for the next period", unreliable=not copula.converged)
    return figure


def _copula(fit: "Fit | CopulaFit") -> CopulaFit:
    copula = fit if isinstance(fit, CopulaFit) else getattr(fit, "copula", None)
    if not isinstance(copula, CopulaFit):
        raise InputError(f"fit is a {type(fit).__name__}; give the result of a model's `fit`.")
    return copula

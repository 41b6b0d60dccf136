"""The sections on where a portfolio's risk comes from, cut to a size that a reader can take in."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayesfc.plot import canvas
from bayesfc.plot.losses import draw_losses, largest
from bayesfc.report.formats import plural

MOST_ROWS, MOST_LEADERS, MOST_HISTOGRAMS = 20, 3, 6


def holding(held: pd.Series, *, equal: bool) -> dict[str, Any]:
    """The portfolio in a few figures."""
    long, short = held[held > 0].sum(), -held[held < 0].sum()
    return {"equal": equal, "positions": int((held != 0).sum()), "long": long, "short": short}


def histograms(risk: pd.DataFrame, losses: dict[int, np.ndarray], period: str) -> Figure:
    """A panel for each of the first horizons, marked at the highest level."""
    marked = risk.drop_duplicates("horizon", keep="last").head(MOST_HISTOGRAMS)
    columns = min(len(marked), 2)
    rows = -(-len(marked) // columns)
    figure = canvas.new_figure(2.3 * rows)
    for place, row in enumerate(marked.itertuples(), 1):
        ax = canvas.style(figure.add_subplot(rows, columns, place))
        draw_losses(ax, losses[row.horizon], row.level)
        canvas.title(ax, f"Over {plural(row.horizon, period)}", unreliable=row.doubt)
    return figure


def contributions(parts: pd.Series, held: pd.Series, groups: pd.Series) -> dict[str, Any]:
    """The largest contributions by asset and by group, each with a row for all the rest."""
    by_asset = pd.DataFrame({"weight": held, "part": parts})[held != 0]
    tables, groups = {"asset": _ranked(by_asset, "")}, groups.loc[by_asset.index]
    if 1 < groups.nunique() < len(by_asset):
        # An estimated group has only a number for a name, so its leading members go beside it.
        leaders = groups.loc[by_asset["part"].abs().sort_values(ascending=False).index]
        members = {
            label: ", ".join(names.index[:MOST_LEADERS]) + ", …" * (len(names) > MOST_LEADERS)
            for label, names in leaders.groupby(leaders)
            if str(label).isdigit()
        }
        by_group = by_asset.groupby(groups, sort=False).sum()
        tables["group"] = _ranked(
            by_group, pd.Series(members, dtype=object).reindex(by_group.index).fillna("")
        )
    return tables


def _ranked(table: pd.DataFrame, members: pd.Series | str) -> dict[str, Any]:
    most = len(table) if len(table) <= MOST_ROWS + 1 else MOST_ROWS
    shown = table.loc[largest(table["part"], most).index]
    rest = table.drop(shown.index)
    reach = shown["part"].abs().max()
    bars = shown["part"] / reach if reach else 0.0
    return {
        "rows": list(shown.assign(bar=bars, members=members).itertuples()),
        "rest": {"size": len(rest), **rest.sum()},
        "total": dict(table.sum()),
    }

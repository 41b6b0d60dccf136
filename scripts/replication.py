"""What the replication scripts share."""

from pathlib import Path

import pandas as pd

import bayesfc as bfc


def show(title: str, ours: pd.DataFrame, paper: pd.DataFrame) -> None:
    table = pd.concat({"ours": ours, "paper": paper.reindex(ours.index)}, axis=1)
    print(f"\n{title}\n{table.to_string(float_format='{:.4f}'.format)}", flush=True)


def uniforms_of(panel: Path, marginal: bfc.Garch, until: str | None = None) -> pd.DataFrame:
    """All days' uniforms, from marginals fitted up to `until`. A file of uniforms is used as is."""
    table = bfc.read_returns(panel)
    if table.attrs["kind"] == "uniform":
        return table
    return marginal.fit(table.loc[:until]).update(table).uniforms

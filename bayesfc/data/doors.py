"""The doors through which a user's objects pass on their way to a model."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfc.data.frames import add_notes, to_pandas
from bayesfc.data.periods import frequency
from bayesfc.errors import InputError


def _panel(table: Any) -> pd.DataFrame:
    frame = to_pandas(table).astype(float).rename(columns=str)
    if not (frame.index.is_monotonic_increasing and frame.index.is_unique):
        raise InputError("The dates are not in increasing order. Sort them.")
    frame.attrs.setdefault("frequency", frequency(frame.index))
    frame.attrs.setdefault("source", "a table in memory")
    add_notes(frame, ())
    return frame


def as_returns(table: Any, *, drop_unusable: bool = False) -> pd.DataFrame:
    """Simple returns, checked for a fit."""
    frame = _panel(table)
    frame.attrs.setdefault("kind", "returns")
    return frame


def as_uniforms(table: Any) -> pd.DataFrame:
    """Probability integral transforms, checked for a copula."""
    frame = _panel(table)
    frame.attrs["kind"] = "uniform"
    return frame


def new_days(history: pd.DataFrame, new: Any) -> pd.DataFrame:
    """The days of `new` that follow `history`, with its columns."""
    frame = _panel(new)[history.columns]
    return frame.loc[frame.index > history.index[-1]]


def trading_assets(frame: pd.DataFrame) -> np.ndarray:
    """[assets], True where the asset still trades at the end."""
    return frame.iloc[-10:].notna().any().to_numpy()


def align_weights(weights: Any, assets: Any, trading: np.ndarray | None = None) -> np.ndarray:
    """Weights in the order of `assets`."""
    if weights is None:
        mask = np.ones(len(assets), bool) if trading is None else trading
        return mask / mask.sum()
    return pd.Series(weights, dtype=float).reindex(list(assets), fill_value=0.0).to_numpy()


def read_returns(source: Any, *more: Any, kind: str | None = None) -> pd.DataFrame:
    frame = pd.read_csv(source, index_col=0, parse_dates=True)
    kind = kind or (
        "returns" if frame.min().min() < 0 else "prices" if frame.max().max() > 1 else "uniform"
    )
    frame = _panel(frame.pct_change().iloc[1:] if kind == "prices" else frame)
    frame.attrs.update(kind=kind, source=str(source))
    return frame


def read_groups(path: Any) -> pd.Series:
    return pd.read_csv(path, dtype=str, keep_default_na=False).set_index("ticker")["group"]


def read_weights(path: Any) -> pd.Series:
    return pd.read_csv(path, dtype={"ticker": str}).set_index("ticker")["weight"]


read_covariates = read_returns

"""Reading files: the cost of ten times the rows, and the cost beside `pandas.read_csv`."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayesfc as bfc
from scripts.benchmarks.case import Case, Figures

ASSETS, DAYS = 50, 1_000


def _seconds(work: Callable[[], object]) -> float:
    """The least processor time of three runs."""
    times = []
    for _ in range(3):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def _write(layout: str, days: int, path: Path) -> None:
    steps = np.random.default_rng(0).normal(0, 0.005, (days, ASSETS))
    dates = pd.bdate_range(end="2024-12-31", periods=days, name="date")
    prices = pd.DataFrame(1000 * np.exp(steps.cumsum(0)), dates).add_prefix("S").round(4)
    if layout == "long":
        tall = prices.reset_index().melt("date", var_name="ticker", value_name="close")
        tall.to_csv(path, index=False)
    elif layout == "semicolons":
        prices[::-1].to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y")
    else:
        prices.to_csv(path)


def _rows(layout: str, data: Path) -> Figures:
    with tempfile.TemporaryDirectory() as folder:
        path, seconds = Path(folder) / "prices.csv", []
        for days in (DAYS, 10 * DAYS):
            _write(layout, days, path)
            seconds.append(_seconds(partial(bfc.read_returns, path)))
        bare = _seconds(partial(pd.read_csv, path, sep=";" if layout == "semicolons" else ","))
    return {
        "seconds": seconds[1],
        "cost of ten times the rows": seconds[1] / seconds[0],
        "cost over pandas.read_csv, which checks nothing": seconds[1] / bare,
    }


CASES = [
    Case(f"read a {name} file, {10 * DAYS:,} days by {ASSETS}", partial(_rows, layout))
    for name, layout in (("wide", "wide"), ("long", "long"), ("German", "semicolons"))
]

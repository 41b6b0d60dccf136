"""The unit of time: arch fitting 110 AR(1)-GJR skew-t marginals, one by one."""

import time
from pathlib import Path

import pandas as pd

from scripts.benchmarks.case import Case

PANEL = "us110_2010_2019.csv.gz"


def loop_seconds(data: Path) -> float:
    from arch import arch_model

    percent = 100 * pd.read_csv(data / PANEL, index_col=0, parse_dates=True)
    began = time.perf_counter()
    for _, series in percent.items():
        arch_model(series, mean="ar", lags=1, p=1, o=1, q=1, dist="skewt").fit(disp="off")
    return time.perf_counter() - began


CASES = [Case("arch's loop", lambda data: {"seconds": loop_seconds(data)})]

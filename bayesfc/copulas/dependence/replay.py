"""A fit's filter run again over its history, watching the state before each day."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

from bayesfc.copulas.days import Days
from bayesfc.copulas.engine import State, start_state
from bayesfc.copulas.filtering import BLOCK_DAYS, Watch, in_blocks, run_filter, watch_filter
from bayesfc.copulas.record import CopulaRecord

# The most numbers that are seen at a time.
MOST_SEEN = 2**22


class Replay:
    """The history, prepared once for any number of runs. It keeps one day in `every`.

    numbers: how many a watch sees on a day.
    start: the first day to keep. The days before it are filtered once, at the point estimate.
    """

    def __init__(self, fit: CopulaRecord, every: int, numbers: int = 1, start: int = 0) -> None:
        days = Days.from_uniforms(fit.history)
        data, rows = fit.spec.prepare(fit.layout, days), np.arange(days.count)
        kept = (rows >= start) & ((days.count - 1 - rows) % every == 0)
        self.dates: pd.Index = days.dates[kept].rename("date")
        self._fit, self._most_days = fit, max(MOST_SEEN // numbers, 1)
        size = min(BLOCK_DAYS, self._most_days)
        self._blocks = in_blocks(data, range(start, days.count), kept, size)
        self._first: State | None = None
        if start:
            point = fit.point
            first = start_state(fit.engine, point)
            early = in_blocks(data, range(start), size=size)
            self._first = run_filter(fit.engine, point, first, early, fit.seed)[0]

    def blocks(self, params: Any, watch: Watch) -> Iterator[Any]:
        """What `watch` sees on the kept days, as NumPy arrays of a bounded size."""
        engine, parts, rows = self._fit.engine, [], 0
        first = self._first or start_state(engine, params)
        seen = watch_filter(engine, params, first, self._blocks, watch, self._fit.seed)
        for block, part in zip(self._blocks, seen, strict=True):
            parts.append(part)
            rows += block.watched.sum()
            if rows >= self._most_days or block is self._blocks[-1]:
                yield jax.tree.map(lambda *days: np.concatenate(days), *parts)
                parts, rows = [], 0

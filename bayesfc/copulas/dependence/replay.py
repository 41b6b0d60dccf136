"""A fit's filter run again over its history, watching the state before each day."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd
from jax import Array, lax

from bayesfc.copulas.days import Days
from bayesfc.copulas.engine import Engine, State, start_state
from bayesfc.copulas.particles import raw_key
from bayesfc.copulas.record import CopulaRecord
from bayesfc.inference.problem import Params

# A module-level function of (engine, constants, state), so that it compiles once.
Watch = Callable[[Engine, Any, State], Any]


class Replay:
    """The history, prepared once for any number of runs. It keeps one day in `every`."""

    def __init__(self, fit: CopulaRecord, every: int) -> None:
        days = Days.from_uniforms(fit.history)
        data = fit.spec.prepare(fit.layout, days)
        self._engine, self._data, self._seed = fit.engine, jax.device_put(data), fit.seed
        self.kept = days.live & ((days.count - 1 - np.arange(len(days.live))) % every == 0)
        self.dates: pd.Index = days.dates[self.kept[: days.count]].rename("date")

    def blocks(self, params: Any, watch: Watch, most_days: int | None = None) -> Iterator[Any]:
        """What `watch` sees on the kept days, as NumPy arrays of at most `most_days` rows."""
        total = len(self.kept)
        size = max(n for n in range(1, min(most_days or total, total) + 1) if total % n == 0)
        state = start_state(self._engine, params)
        for first in range(0, int(np.flatnonzero(self.kept)[-1]) + 1, size):
            key = raw_key(self._seed, first)
            state, seen = _run(self._engine, params, state, self._data, key, first, size, watch)
            yield jax.tree.map(partial(_rows, self.kept[first : first + size]), seen)

    def whole(self, params: Any, watch: Watch) -> Any:
        return next(self.blocks(params, watch))


def _rows(kept: np.ndarray, values: Array) -> np.ndarray:
    return np.asarray(values)[kept]


@partial(jax.jit, static_argnames=("size", "watch"))
def _run(
    engine: Engine,
    params: Params,
    state: State,
    data: Any,
    key: Array,
    first: int,
    size: int,
    watch: Watch,
) -> tuple[State, Any]:
    constants = engine.constants(params)

    def step(state: State, row: tuple[Any, Array]) -> tuple[State, Any]:
        day, day_key = row
        seen = watch(*engine.on_day(constants, day), state)
        return engine.step(constants, state, day, day_key)[0], seen

    block = jax.tree.map(lambda rows: lax.dynamic_slice_in_dim(rows, first, size), data)
    keys = jax.random.split(jax.random.wrap_key_data(key), size)
    return lax.scan(step, state, (engine.inputs(constants, block), keys))

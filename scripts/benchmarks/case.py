"""One piece of work to time."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

Figures = dict[str, float | str]


class Case(NamedTuple):
    """`run(data_folder)` does the work once and returns any figures of its own.

    A figure called "seconds" is the time to report, where the rest of the run only prepares.

    target_loops: the most it should take from cold, in units of arch's loop over 110 marginals.
    cached_loops: the same for a second run, with the first one's compilation cache.
    """

    name: str
    run: Callable[[Path], Figures]
    target_loops: float | None = None
    cached_loops: float | None = None

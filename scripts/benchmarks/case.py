"""One piece of work to time."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple


class Case(NamedTuple):
    """`run(data_folder)` does the work once and returns any figures of its own.

    target_loops: the most it should take from cold, in units of arch's loop over 110 marginals.
    """

    name: str
    run: Callable[[Path], dict[str, float | str]]
    target_loops: float | None = None

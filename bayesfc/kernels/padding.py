"""Array lengths in a few sizes, so that one more day of data compiles nothing."""

import numpy as np


def padded_length(days: int, capacity: int | None = None) -> int:
    """Round up by at most an eighth (to a multiple of 8 for short runs), or to `capacity`."""
    days = max(days, capacity or 1)
    step = max(8, 1 << max(days.bit_length() - 4, 0))
    return -(-days // step) * step


def pad_rows(array: np.ndarray, length: int, fill: float = 0) -> np.ndarray:
    """Append rows of `fill` up to `length`."""
    padded = np.full((length, *array.shape[1:]), fill, array.dtype)
    padded[: len(array)] = array
    return padded

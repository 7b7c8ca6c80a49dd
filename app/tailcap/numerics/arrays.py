"""The array types that the library uses, and the marks of a missing value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


Array = NDArray[Any]
Codes = NDArray[np.int8]
MISSING = -1
"""The code of a missing value. Numbers have NaN."""


def or_zero(values: Floats) -> Floats:
    """Return 0 in place of NaN, for figures that are never negative. It takes a tenth of the time of `nan_to_num`."""
    return np.fmax(values, 0)


def expand_ranges(start: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Return the positions from `start[c]` up to `start[c + 1]` for each chosen c, and each one's index in `chosen`."""
    first = start[chosen]
    counts = start[chosen + 1] - first
    index = np.repeat(np.arange(chosen.size), counts)
    return np.arange(index.size) + (first - np.cumsum(counts) + counts)[index], index

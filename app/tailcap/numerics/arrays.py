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

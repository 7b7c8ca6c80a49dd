"""The normal distribution function and its hazard, from tables of cubics, which are far quicker than erfc.

The relative error is under 5e-8 within four standard deviations, and under 2e-6 down to a probability of 1e-19.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from tailcap.economic.creditmetrics.kernels.records import fused, inlined
from tailcap.numerics.arrays import Floats

_REACH = 10.0
_STEPS_PER_UNIT = 64.0
_GRID = np.linspace(-_REACH, _REACH, int(2 * _REACH * _STEPS_PER_UNIT) + 1)
_LOG_DENSITY = -(_GRID**2 + np.log(2 * np.pi)) / 2
_LAST = float(_GRID.size - 1)


def _cubics(values: Floats, slopes: Floats) -> Floats:
    """Return Hermite's four coefficients for each grid step, then the last value. The first value is taken as 0."""
    values, slopes = np.append(0, values[1:]), slopes / _STEPS_PER_UNIT
    rise, left, right = np.diff(values), slopes[:-1], slopes[1:]
    steps = np.column_stack([values[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
    return np.vstack([steps, [values[-1], 0, 0, 0]])


_CDF = _cubics(ndtr(_GRID), np.exp(_LOG_DENSITY))
_HAZARD = _cubics(-log_ndtr(-_GRID), np.exp(_LOG_DENSITY - log_ndtr(-_GRID)))


@fused
def _interpolate(table: Floats, x: float) -> float:
    position = min(max(x * _STEPS_PER_UNIT + _LAST / 2, 0.0), _LAST)
    whole = np.floor(position)
    step, part = np.uint32(np.int32(position)), position - whole
    value: float = table[step, 0] + part * (table[step, 1] + part * (table[step, 2] + part * table[step, 3]))
    return value


@inlined
def cdf(x: float) -> float:
    """Return the standard normal CDF, Φ(x)."""
    return _interpolate(_CDF, x)


@inlined
def hazard(x: float) -> float:
    """Return the standard normal's cumulative hazard, −log(1 − Φ(x))."""
    return _interpolate(_HAZARD, x)

"""One obligor's conditional probabilities in each scenario, and the tail measures that follow from them.

The normal CDF and its hazard come from tables of cubics, which are far quicker than erfc. Their relative error is under
5e-8 within four standard deviations, and under 2e-6 down to a probability of 1e-19.
"""

import numpy as np
from scipy.special import log_ndtr, ndtr

from tailcap.economic.creditmetrics.kernels import compiled, fused, inlined, vectorised
from tailcap.numerics.arrays import Floats, Ints

_REACH = 10.0
_STEPS_PER_UNIT = 64.0
_GRID = np.linspace(-_REACH, _REACH, int(2 * _REACH * _STEPS_PER_UNIT) + 1)
_LOG_DENSITY = -(_GRID**2 + np.log(2 * np.pi)) / 2
_LAST = float(_GRID.size - 1)

_BISECTIONS = 56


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


@compiled
def fill_state_probabilities(cuts: Floats, drift: Floats, scale: Floats, probs: Floats) -> None:
    """Fill the first rows of `probs` with the probability of each state in each scenario."""
    rest = probs[cuts.size]
    for at in range(drift.size):
        rest[at] = 0
    for state in range(cuts.size):
        prob, cut = probs[state], cuts[state]
        for at in range(drift.size):
            reached = cdf(cut * scale[at] - drift[at])
            prob[at], rest[at] = reached - rest[at], reached
    for at in range(drift.size):
        rest[at] = 1 - rest[at]


@compiled
def sum_from_top(weight: Floats, values: Floats, sums: Floats) -> None:
    """Fill `sums`, which has one entry more, with the sum of weight × value from each position to the end."""
    running = sums[weight.size] = 0.0
    for at in range(weight.size - 1, -1, -1):
        running += weight[at] * values[at]
        sums[at] = running


@vectorised
def weighted_product(weight: Floats, one: Floats, other: Floats) -> float:
    """Return Σ weight × one × other."""
    product = 0.0
    for at in range(weight.size):
        product += weight[at] * one[at] * other[at]
    return product


@inlined
def first_above(ascending: Floats, level: float) -> int:
    """Return the position of the first value above `level`, by a search with no branch to mispredict."""
    position, left = 0, ascending.size
    while left > 1:
        half = left >> 1
        position += half * int(ascending[position + half - 1] <= level)
        left -= half
    return position + int(left > 0 and ascending[position] <= level)


@compiled
def mixed_tail(
    rest: Floats, mass: Floats, moment: Floats, state: Ints, share: Floats, loss: Floats, size: float
) -> tuple[float, float]:
    """Return VaR and ES of the ascending `rest` plus one obligor's loss, whose outcomes are (state, share, loss).

    `mass` and `moment` are each state's sums from the top: of its probability, and of that times `rest`.
    """
    low, high = rest[0] + loss[0], rest[-1] + loss[0]
    for own in loss:
        low, high = min(low, rest[0] + own), max(high, rest[-1] + own)
    for _ in range(_BISECTIONS):
        middle, beyond = (low + high) / 2, 0.0
        for outcome in range(loss.size):
            beyond += share[outcome] * mass[state[outcome], first_above(rest, middle - loss[outcome])]
        low, high = (middle, high) if beyond > size else (low, middle)
    excess = 0.0
    for outcome in range(loss.size):
        row, at = state[outcome], first_above(rest, high - loss[outcome])
        excess += share[outcome] * (moment[row, at] + (loss[outcome] - high) * mass[row, at])
    return high, high + excess / size


@compiled
def add_excess(rest: Floats, probs: Floats, loss: Floats, level: float, excess: Floats) -> None:
    """Add each scenario's mean loss beyond `level`. `loss` is the obligor's, by state."""
    for state in range(loss.size):
        prob, gap = probs[state], loss[state] - level
        for at in range(rest.size):
            excess[at] += prob[at] * max(rest[at] + gap, 0.0)

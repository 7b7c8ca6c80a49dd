"""One obligor's probabilities in each scenario, and the tail figures that follow from them."""

from tailcap.economic.creditmetrics.kernels.normal import cdf
from tailcap.economic.creditmetrics.kernels.records import compiled, inlined, vectorised
from tailcap.numerics.arrays import Floats, Ints

_BISECTIONS = 56


@compiled
def fill_states(cuts: Floats, drift: Floats, scale: Floats, chances: Floats) -> None:
    """The first rows of `chances`: the probability of each state in each scenario."""
    rest = chances[cuts.size]
    for at in range(drift.size):
        rest[at] = 0
    for state in range(cuts.size):
        chance, cut = chances[state], cuts[state]
        for at in range(drift.size):
            reached = cdf(cut * scale[at] - drift[at])
            chance[at], rest[at] = reached - rest[at], reached
    for at in range(drift.size):
        rest[at] = 1 - rest[at]


@compiled
def sum_from_top(weight: Floats, values: Floats, sums: Floats) -> None:
    """Each of `sums`, which has one entry more, adds weight × value from its own place on."""
    running = sums[weight.size] = 0.0
    for at in range(weight.size - 1, -1, -1):
        running += weight[at] * values[at]
        sums[at] = running


@vectorised
def weighted_product(weight: Floats, one: Floats, other: Floats) -> float:
    product = 0.0
    for at in range(weight.size):
        product += weight[at] * one[at] * other[at]
    return product


@inlined
def first_above(ascending: Floats, level: float) -> int:
    """The place of the first value above `level`, found with no branch that the processor could mispredict."""
    place, left = 0, ascending.size
    while left > 1:
        half = left >> 1
        place += half * int(ascending[place + half - 1] <= level)
        left -= half
    return place + int(left > 0 and ascending[place] <= level)


@compiled
def mixed_tail(
    rest: Floats, mass: Floats, moment: Floats, state: Ints, share: Floats, loss: Floats, size: float
) -> tuple[float, float]:
    """VaR and ES of the ascending `rest` plus one obligor's loss, whose outcomes are (state, share of it, loss).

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
def add_excess(rest: Floats, chances: Floats, loss: Floats, level: float, excess: Floats) -> None:
    """Add each scenario's mean loss beyond `level`. `loss` is the obligor's, by state."""
    for state in range(loss.size):
        chance, gap = chances[state], loss[state] - level
        for at in range(rest.size):
            excess[at] += chance[at] * max(rest[at] + gap, 0.0)

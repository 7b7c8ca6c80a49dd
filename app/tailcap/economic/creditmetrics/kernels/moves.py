"""Finds the obligors that default or migrate in a scenario, at a cost for each that moves and none for the rest.

Given the factors, a group's members move independently with one probability, or with less than a common bound. So
the gap to the next mover is geometric: an exponential draw over the hazard. Under a bound, that mover is only a
candidate, and is kept with its own probability over the bound.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tailcap.economic.creditmetrics.kernels.lanes import LANES, count_reached
from tailcap.economic.creditmetrics.kernels.normal import cdf, hazard
from tailcap.economic.creditmetrics.kernels.records import Draws, Index, Layout, Moves, compiled, inlined
from tailcap.economic.creditmetrics.kernels.streams import MOVES, TAGS, Stream, fill_waits, logarithm, opened
from tailcap.numerics.arrays import Floats, Ints

_FEWEST_WAITS, _MOST_WAITS = 16, 1024
SPARE = _MOST_WAITS + 2 * _FEWEST_WAITS
"""`Moves` has room for this many waits, and for this many more candidates than there are obligors."""
LEAST, MOST, CHANCE, RATE, STRIDE = ODDS = range(5)
"""A group's least and most Σ slope × factor, its bound on the probability of a move, the hazard and its inverse."""

_ONE = np.uint64(1)
_STAYS = 255
"""In place of a state, for a candidate that does not move after all."""
_LONGEST_STRIDE = 1e17
"""Keeps a gap within an integer."""
_NEVER = 1e-22
"""A probability of staying that is as good as 0, and has a logarithm."""


@inlined
def systematic(layout: Layout, obligor: Index, factors: Floats) -> float:
    """Σ slope × factor."""
    drift = 0.0
    for entry in range(layout.start[np.uint64(obligor)], layout.start[np.uint64(obligor) + _ONE]):
        drift += layout.slope[entry] * factors[layout.sector[entry]]
    return drift


@compiled
def find_moves(layout: Layout, seed: int, draws: Draws, at: int, moves: Moves) -> int:
    """Fill `moves` for the scenario in row `at`, in the order of the layout, and answer their number."""
    factors, scale = draws.factors[at], draws.scale[at]
    named = np.uint64(0)
    for obligor in range(layout.named):
        noise, state = draws.noise[at, obligor] + systematic(layout, obligor, factors), 0
        for cut in layout.cut[obligor]:
            state += cut * scale <= noise
        if state != layout.home[obligor]:
            moves.who[named], moves.state[named] = obligor, state
            named += _ONE
    expected = _set_odds(layout, factors, scale, moves.odds)
    count = _find_candidates(layout.first, opened(seed, draws.number[at], MOVES), expected, moves, named)
    if layout.cut.shape[1] > 1:
        _migration_states(layout, factors, scale, moves, named, count)
    elif layout.banded:  # if not, every candidate goes to state 0, which `moves.state` holds from the start
        _default_states(layout, factors, scale, moves, named, count)
    return int(_drop_stayers(moves, named, count) if layout.banded else count)


@compiled
def _set_odds(layout: Layout, factors: Floats, scale: float, odds: Floats) -> float:
    """Answers the expected number of candidates."""
    expected = 0.0
    for group in range(np.uint64(len(odds))):
        least = most = 0.0
        for entry in range(layout.box_start[group], layout.box_start[group + _ONE]):
            factor = factors[layout.box_sector[entry]]
            one, other = layout.least_slope[entry] * factor, layout.most_slope[entry] * factor
            least, most = least + min(one, other), most + max(one, other)
        edge = layout.down[group] * scale - least
        if layout.cut.shape[1] == 1:
            chance, rate = cdf(edge), hazard(edge)
        else:
            chance = min(cdf(edge) + cdf(most - layout.up[group] * scale), 1.0)
            rate = -logarithm(max(1 - chance, _NEVER))
        odds[group, LEAST], odds[group, MOST], odds[group, CHANCE] = least, most, chance
        odds[group, RATE], odds[group, STRIDE] = rate, min(1 / abs(rate), _LONGEST_STRIDE)
        expected += chance * (layout.first[group + _ONE] - layout.first[group])
    return expected


@compiled
def _find_candidates(first: Ints, stream: Stream, expected: float, moves: Moves, count: np.uint64) -> np.uint64:
    """What is left of the wait at a group's end is again exponential, and carries over to the next."""
    who, groups, waits, odds = moves.who, moves.group, moves.wait, moves.odds
    wanted = count + expected + math.sqrt(expected)
    base, drawn = count, _more_waits(stream, count, wanted, moves)
    wait = waits[0]
    for group in range(np.uint64(len(odds))):
        place, end, stride = first[group], first[group + _ONE], odds[group, STRIDE]
        while True:
            mover = place + int(wait * stride)
            if mover >= end:
                break
            who[count], groups[count], place = mover, group, mover + 1
            count += _ONE
            if count == drawn:
                base, drawn = count, _more_waits(stream, count, wanted, moves)
            wait = waits[count - base]
        wait, moves.ends[group] = max(wait - odds[group, RATE] * (end - place), 0.0), count
    return count


@inlined
def _more_waits(stream: Stream, drawn: np.uint64, wanted: float, moves: Moves) -> np.uint64:
    """Tags stay with their candidates. Waits are used at once, so they take the same few cache lines each time."""
    more = min(max(int(wanted - drawn), 0), _MOST_WAITS) // _FEWEST_WAITS * _FEWEST_WAITS + _FEWEST_WAITS
    end = drawn + np.uint64(more)
    fill_waits(stream, drawn, moves.wait[:more], moves.tag[drawn:end])
    return end


@compiled
def _default_states(
    layout: Layout, factors: Floats, scale: float, moves: Moves, begin: np.uint64, end: np.uint64
) -> None:
    cuts, odds = layout.cut[:, 0], moves.odds
    for candidate in range(begin, end):
        obligor, group = moves.who[candidate], moves.group[candidate]
        drift = odds[group, LEAST]
        if drift != odds[group, MOST]:
            drift = systematic(layout, obligor, factors)
        stays = moves.tag[candidate] * odds[group, CHANCE] >= TAGS * cdf(cuts[obligor] * scale - drift)
        moves.state[candidate] = _STAYS * stays


@compiled
def _migration_states(
    layout: Layout, factors: Floats, scale: float, moves: Moves, begin: np.uint64, end: np.uint64
) -> None:
    odds, bounds, before = moves.odds, moves.bounds, begin
    width = np.uint64((layout.cut.shape[1] + LANES - 1) // LANES * LANES)
    for group in range(np.uint64(len(odds))):
        if layout.alike[group] and moves.ends[group] > before:
            leader, own = np.uint64(layout.first[group]), bounds[group * width : (group + _ONE) * width]
            _set_bounds(layout.cut[leader], layout.home[leader], scale, odds[group, LEAST], odds[group, CHANCE], own)
        before = np.uint64(moves.ends[group])
    if width == LANES and not layout.banded:  # the common case, with nothing else in its loop
        for candidate in range(begin, end):
            moves.state[candidate] = count_reached(bounds, moves.group[candidate] * width, moves.tag[candidate])
        return
    for candidate in range(begin, end):
        obligor, group, tag, state = moves.who[candidate], moves.group[candidate], moves.tag[candidate], 0
        if layout.alike[group]:
            for first in range(group * width, (group + _ONE) * width, np.uint64(LANES)):
                state += count_reached(bounds, first, tag)
        else:
            drift, chance = systematic(layout, obligor, factors), odds[group, CHANCE]
            state = _own_state(layout, obligor, drift, scale, (tag + 0.5) * (chance / TAGS), chance)
        moves.state[candidate] = state


@inlined
def _set_bounds(cuts: Floats, home: int, scale: float, drift: float, chance: float, bounds: NDArray[np.int32]) -> None:
    """The distribution function of a mover's new state, in tags. Today's state gets none."""
    tags = TAGS / chance
    for state in range(np.uint64(home)):
        bounds[state] = np.int32(cdf(cuts[state] * scale - drift) * tags + 0.5)
    for state in range(np.uint64(home), np.uint64(cuts.size)):
        bounds[state] = TAGS - np.int32(cdf(drift - cuts[state] * scale) * tags + 0.5)


@inlined
def _own_state(layout: Layout, obligor: int, drift: float, scale: float, draw: float, bound: float) -> int:
    """Of `draw`'s range up to `bound`, downgrades take the bottom and upgrades the top."""
    cuts = layout.cut[obligor]
    state = home = int(layout.home[obligor])
    while state > 0 and draw < cdf(cuts[state - 1] * scale - drift):
        state -= 1
    while home <= state < cuts.size and bound - draw <= cdf(drift - cuts[state] * scale):
        state += 1
    return _STAYS if state == home else state


@inlined
def _drop_stayers(moves: Moves, count: np.uint64, candidates: np.uint64) -> np.uint64:
    who, states = moves.who, moves.state
    for candidate in range(count, candidates):
        state = states[candidate]
        who[count], states[count] = who[candidate], state
        count += np.uint64(state != _STAYS)
    return count

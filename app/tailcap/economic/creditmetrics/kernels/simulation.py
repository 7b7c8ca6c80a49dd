"""Finds the obligors that default or migrate in a scenario, and their losses. Obligors that stay cost no time.

Given the factors, a group's members move independently with one probability, or with less than a common bound. So the
gap to the next mover is geometric: an exponential draw over the hazard. Under a bound, that mover is only a candidate,
and is accepted with its own probability over the bound.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from tailcap.economic.creditmetrics.kernels import compiled, inlined, streams
from tailcap.economic.creditmetrics.kernels.probabilities import cdf, hazard
from tailcap.economic.creditmetrics.kernels.records import Draws, Index, Moves, ObligorLayout, Severities
from tailcap.economic.creditmetrics.kernels.streams import MOVES, TAGS, Stream, open_stream
from tailcap.numerics.arrays import Floats, Ints

LANES = 8

_MIN_WAITS, _MAX_WAITS = 16, 1024
SPARE = _MAX_WAITS + 2 * _MIN_WAITS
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


def _count_reached(typing: Any, bounds: Any, first: Any, tag: Any) -> Any:
    """Count how many of LANES 32-bit integers, from `first` on in the flat array `bounds`, are at most `tag`.

    This is one vector instruction, which Numba does not generate from a loop.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(ir.IntType(32), LANES)
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        values = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer()), align=4)
        one = builder.insert_element(vector(None), arguments[2], ir.IntType(32)(0))
        reached = builder.icmp_signed("<=", values, builder.shuffle_vector(one, one, vector(None)))
        return builder.zext(builder.ctpop(builder.bitcast(reached, ir.IntType(LANES))), ir.IntType(64))

    return types.int64(bounds, types.uint64, types.int32), generate


count_reached = intrinsic(_count_reached)


@inlined
def systematic_term(layout: ObligorLayout, obligor: Index, factors: Floats) -> float:
    """Return an obligor's Σ slope × factor."""
    drift = 0.0
    for entry in range(layout.start[np.uint64(obligor)], layout.start[np.uint64(obligor) + _ONE]):
        drift += layout.slope[entry] * factors[layout.sector[entry]]
    return drift


@inlined
def _find_large_moves(layout: ObligorLayout, draws: Draws, at: int, moves: Moves) -> np.uint64:
    factors, scale, large = draws.factors[at], draws.scale[at], np.uint64(0)
    for obligor in range(layout.large):
        noise, state = draws.noise[at, obligor] + systematic_term(layout, obligor, factors), 0
        for cut in layout.cut[obligor]:
            state += cut * scale <= noise
        if state != layout.initial_state[obligor]:
            moves.movers[large], moves.state[large] = obligor, state
            large += _ONE
    return large


@compiled
def find_moves(layout: ObligorLayout, draws: Draws, at: int, moves: Moves) -> int:
    """Fill `moves` for the scenario in row `at`, in the order of the layout, and return their number."""
    factors, scale, large = draws.factors[at], draws.scale[at], _find_large_moves(layout, draws, at, moves)
    if not len(moves.odds):
        return int(large)
    expected = _set_odds(layout, factors, scale, moves.odds)
    count = _find_candidates(layout.first, open_stream(draws.seed, draws.number[at], MOVES), expected, moves, large)
    if layout.cut.shape[1] > 1:
        _set_migration_states(layout, factors, scale, moves, large, count)
    elif layout.banded:  # if not, every candidate goes to state 0, which `moves.state` holds from the start
        _set_default_states(layout, factors, scale, moves, large, count)
    return int(_drop_stayers(moves, large, count) if layout.banded else count)


@compiled
def _set_odds(layout: ObligorLayout, factors: Floats, scale: float, odds: Floats) -> float:
    """Fill each group's row of `odds`, and return the expected number of candidates."""
    expected = 0.0
    for group in range(np.uint64(len(odds))):
        least = most = 0.0
        for entry in range(layout.box_start[group], layout.box_start[group + _ONE]):
            factor = factors[layout.box_sector[entry]]
            one, other = layout.least_slope[entry] * factor, layout.most_slope[entry] * factor
            least, most = least + min(one, other), most + max(one, other)
        edge = layout.down[group] * scale - least
        if layout.cut.shape[1] == 1:
            prob, rate = cdf(edge), hazard(edge)
        else:
            prob = min(cdf(edge) + cdf(most - layout.up[group] * scale), 1.0)
            rate = -streams.logarithm(max(1 - prob, _NEVER))
        odds[group, LEAST], odds[group, MOST], odds[group, CHANCE] = least, most, prob
        odds[group, RATE], odds[group, STRIDE] = rate, min(1 / abs(rate), _LONGEST_STRIDE)
        expected += prob * (layout.first[group + _ONE] - layout.first[group])
    return expected


@compiled
def _find_candidates(first: Ints, stream: Stream, expected: float, moves: Moves, count: np.uint64) -> np.uint64:
    """Skip from candidate to candidate. The rest of a wait at a group's end is exponential, and carries over."""
    movers, groups, waits, odds = moves.movers, moves.group, moves.wait, moves.odds
    wanted = count + expected + math.sqrt(expected)
    base, drawn = count, _draw_waits(stream, count, wanted, moves)
    wait = waits[0]
    for group in range(np.uint64(len(odds))):
        position, end, stride = first[group], first[group + _ONE], odds[group, STRIDE]
        while True:
            mover = position + int(wait * stride)
            if mover >= end:
                break
            movers[count], groups[count], position = mover, group, mover + 1
            count += _ONE
            if count == drawn:
                base, drawn = count, _draw_waits(stream, count, wanted, moves)
            wait = waits[count - base]
        wait, moves.ends[group] = max(wait - odds[group, RATE] * (end - position), 0.0), count
    return count


@inlined
def _draw_waits(stream: Stream, drawn: np.uint64, wanted: float, moves: Moves) -> np.uint64:
    """Draw more waits. Tags stay with their candidates; waits are used at once, so they reuse a few cache lines."""
    more = min(max(int(wanted - drawn), 0), _MAX_WAITS) // _MIN_WAITS * _MIN_WAITS + _MIN_WAITS
    end = drawn + np.uint64(more)
    streams.fill_waits(stream, drawn, moves.wait[:more], moves.tag[drawn:end])
    return end


@compiled
def _set_default_states(
    layout: ObligorLayout, factors: Floats, scale: float, moves: Moves, begin: np.uint64, end: np.uint64
) -> None:
    cuts, odds = layout.cut[:, 0], moves.odds
    for candidate in range(begin, end):
        obligor, group = moves.movers[candidate], moves.group[candidate]
        drift = odds[group, LEAST]
        if drift != odds[group, MOST]:
            drift = systematic_term(layout, obligor, factors)
        stays = moves.tag[candidate] * odds[group, CHANCE] >= TAGS * cdf(cuts[obligor] * scale - drift)
        moves.state[candidate] = _STAYS * stays


@compiled
def _set_migration_states(
    layout: ObligorLayout, factors: Floats, scale: float, moves: Moves, begin: np.uint64, end: np.uint64
) -> None:
    odds, bounds, before = moves.odds, moves.bounds, begin
    width = np.uint64((layout.cut.shape[1] + LANES - 1) // LANES * LANES)
    for group in range(np.uint64(len(odds))):
        if layout.homogeneous[group] and moves.ends[group] > before:
            leader, own = np.uint64(layout.first[group]), bounds[group * width : (group + _ONE) * width]
            _set_bounds(
                layout.cut[leader], layout.initial_state[leader], scale, odds[group, LEAST], odds[group, CHANCE], own
            )
        before = np.uint64(moves.ends[group])
    if width == LANES and not layout.banded:  # the common case, with nothing else in its loop
        for candidate in range(begin, end):
            moves.state[candidate] = count_reached(bounds, moves.group[candidate] * width, moves.tag[candidate])
        return
    for candidate in range(begin, end):
        obligor, group, tag, state = moves.movers[candidate], moves.group[candidate], moves.tag[candidate], 0
        if layout.homogeneous[group]:
            for first in range(group * width, (group + _ONE) * width, np.uint64(LANES)):
                state += count_reached(bounds, first, tag)
        else:
            drift, prob = systematic_term(layout, obligor, factors), odds[group, CHANCE]
            state = _pick_state(layout, obligor, drift, scale, (tag + 0.5) * (prob / TAGS), prob)
        moves.state[candidate] = state


@inlined
def _set_bounds(
    cuts: Floats, initial_state: int, scale: float, drift: float, prob: float, bounds: NDArray[np.int32]
) -> None:
    """Fill `bounds` with the CDF of a mover's new state, in tags. The initial state gets no probability."""
    tags = TAGS / prob
    for state in range(np.uint64(initial_state)):
        bounds[state] = np.int32(cdf(cuts[state] * scale - drift) * tags + 0.5)
    for state in range(np.uint64(initial_state), np.uint64(cuts.size)):
        bounds[state] = TAGS - np.int32(cdf(drift - cuts[state] * scale) * tags + 0.5)


@inlined
def _pick_state(layout: ObligorLayout, obligor: int, drift: float, scale: float, draw: float, bound: float) -> int:
    """Return the new state. Of `draw`'s range up to `bound`, downgrades take the bottom and upgrades the top."""
    cuts = layout.cut[obligor]
    state = initial_state = int(layout.initial_state[obligor])
    while state > 0 and draw < cdf(cuts[state - 1] * scale - drift):
        state -= 1
    while initial_state <= state < cuts.size and bound - draw <= cdf(drift - cuts[state] * scale):
        state += 1
    return _STAYS if state == initial_state else state


@inlined
def _drop_stayers(moves: Moves, count: np.uint64, candidates: np.uint64) -> np.uint64:
    movers, states = moves.movers, moves.state
    for candidate in range(count, candidates):
        state = states[candidate]
        movers[count], states[count] = movers[candidate], state
        count += np.uint64(state != _STAYS)
    return count


@inlined
def mean_lgd(severities: Severities, entry: int, drift: float) -> float:
    """Return an exposure's mean LGD given the factors."""
    if severities.lgd_factor_loading[entry] == 0:
        return float(severities.mean[entry])
    return cdf(severities.intercept[entry] - severities.lgd_factor_loading[entry] * drift)


@compiled
def draw_lgd_residual(severities: Severities, entry: int, drift: float, seed: int, scenario: int) -> float:
    """Draw what a defaulted exposure loses beyond its mean loss on default."""
    mean, precision = mean_lgd(severities, entry, drift), severities.precision[entry]
    stream = open_stream(seed, scenario, streams.FIRST_EXPOSURE + severities.key[entry])
    lgd = streams.draw_beta(mean * precision, (1 - mean) * precision, stream)
    return float(severities.loss_per_lgd[entry] * (lgd - severities.mean[entry]))


@inlined
def draw_obligor_residual(
    layout: ObligorLayout, severities: Severities, draws: Draws, at: int, obligor: Index
) -> float:
    """Draw the sum of the LGD residuals of a defaulted obligor's exposures."""
    loss = 0.0
    for entry in range(severities.start[obligor], severities.start[obligor + 1]):
        drift = systematic_term(layout, obligor, draws.factors[at])
        loss += draw_lgd_residual(severities, entry, drift, draws.seed, draws.number[at])
    return loss


@compiled
def obligor_loss(
    layout: ObligorLayout, severities: Severities, draws: Draws, at: int, obligor: Index, state: Index
) -> float:
    """Return one obligor's loss in this state, in the scenario in row `at`."""
    residual = draw_obligor_residual(layout, severities, draws, at, obligor) if state == 0 else 0.0
    return float(severities.loss[state, obligor] + residual)


@compiled
def portfolio_loss(
    layout: ObligorLayout, severities: Severities, draws: Draws, at: int, moves: Moves, count: int
) -> float:
    """Return the sum of the losses of the first `count` obligors in `moves`."""
    losses, movers, states, one = severities.loss, moves.movers, moves.state, np.uint64(1)
    even = odd = 0.0  # two sums, so that each addition need not wait for the one before
    for pair in range(np.uint64(count) >> one):
        move = pair << one
        even += losses[states[move], movers[move]]
        odd += losses[states[move + one], movers[move + one]]
    if count & 1:
        even += losses[states[count - 1], movers[count - 1]]
    loss = float(even + odd)
    for position in range(count if severities.key.size else 0):
        if states[position] == 0:
            loss += draw_obligor_residual(layout, severities, draws, at, np.int64(movers[position]))
    return loss


@inlined
def _graded_migration_loss(layout: ObligorLayout, losses: Floats, draws: Draws, at: int, moves: Moves) -> float:
    """Return a scenario's loss if all groups are homogeneous, the bounds fit one vector, and no LGD is random.

    It gives what `find_moves` and `portfolio_loss` give, to the last digit, in one pass that stores no moves.
    """
    factors, scale, count = draws.factors[at], draws.scale[at], _find_large_moves(layout, draws, at, moves)
    first, waits, odds, lanes = layout.first, moves.wait, moves.odds, np.uint64(LANES)
    one = other = 0.0
    for move in range(count):
        one, other = other, one + losses[moves.state[move], moves.movers[move]]
    expected, stream = _set_odds(layout, factors, scale, odds), open_stream(draws.seed, draws.number[at], MOVES)
    for group in range(np.uint64(len(odds))):
        leader, own = np.uint64(first[group]), moves.bounds[group * lanes : (group + _ONE) * lanes]
        if odds[group, CHANCE] > 0:
            _set_bounds(
                layout.cut[leader], layout.initial_state[leader], scale, odds[group, LEAST], odds[group, CHANCE], own
            )
    wanted = count + expected + math.sqrt(expected)
    base, drawn = count, _draw_waits(stream, count, wanted, moves)
    wait = waits[0]
    for group in range(np.uint64(len(odds))):
        position, end, stride = first[group], first[group + _ONE], odds[group, STRIDE]
        while True:
            mover = position + int(wait * stride)
            if mover >= end:
                break
            state = np.uint64(count_reached(moves.bounds, group * lanes, moves.tag[count]))
            one, other, position = other, one + losses[state, np.uint64(mover)], mover + 1
            count += _ONE
            if count == drawn:
                base, drawn = count, _draw_waits(stream, count, wanted, moves)
            wait = waits[count - base]
        wait = max(wait - odds[group, RATE] * (end - position), 0.0)
    return float(one + other)


@compiled
def simulate_losses(layout: ObligorLayout, severities: Severities, draws: Draws, moves: Moves, loss: Floats) -> None:
    """Fill `loss` with the portfolio's loss in each scenario."""
    if 1 < layout.cut.shape[1] <= LANES and len(moves.odds) and not (layout.banded or severities.key.size):
        for at in range(loss.size):
            loss[at] = _graded_migration_loss(layout, severities.loss, draws, at, moves)
        return
    for at in range(loss.size):
        count = find_moves(layout, draws, at, moves)
        loss[at] = portfolio_loss(layout, severities, draws, at, moves, count)


@compiled
def simulate_tracked_losses(
    layout: ObligorLayout,
    severities: Severities,
    other: Severities,
    draws: Draws,
    moves: Moves,
    tracked: Ints,
    loss: Floats,
    states: NDArray[np.uint8],
    own: Floats,
) -> None:
    """Simulate the losses under two sets of severities, which are the first axis of `loss` and `own`.

    For the `tracked` obligors, which ascend, it also writes the state and the loss of each one that moves.
    """
    for at in range(loss.shape[1]):
        count = find_moves(layout, draws, at, moves)
        loss[0, at] = portfolio_loss(layout, severities, draws, at, moves, count)
        loss[1, at] = portfolio_loss(layout, other, draws, at, moves, count)
        move = 0
        for column in range(tracked.size):
            while move < count and moves.movers[move] < tracked[column]:
                move += 1
            if move < count and moves.movers[move] == tracked[column]:
                states[column, at] = state = np.int64(moves.state[move])
                own[0, column, at] = obligor_loss(layout, severities, draws, at, tracked[column], state)
                own[1, column, at] = obligor_loss(layout, other, draws, at, tracked[column], state)

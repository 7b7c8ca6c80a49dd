"""The losses of scenarios: of the whole portfolio, and of single obligors."""

import numpy as np
from numpy.typing import NDArray

from tailcap.economic.creditmetrics.kernels.moves import find_moves, systematic
from tailcap.economic.creditmetrics.kernels.normal import cdf
from tailcap.economic.creditmetrics.kernels.records import Claims, Draws, Index, Layout, Moves, compiled, inlined
from tailcap.economic.creditmetrics.kernels.streams import FIRST_EXPOSURE, beta, opened
from tailcap.numerics.arrays import Floats, Ints


@inlined
def mean_lgd(claims: Claims, entry: int, drift: float) -> float:
    """Given the factors."""
    if claims.pull[entry] == 0:
        return float(claims.mean[entry])
    return cdf(claims.level[entry] - claims.pull[entry] * drift)


@compiled
def lgd_surprise(claims: Claims, entry: int, drift: float, seed: int, scenario: int) -> float:
    """What a defaulted exposure loses beyond its mean loss on default."""
    mean, precision = mean_lgd(claims, entry, drift), claims.precision[entry]
    lgd = beta(mean * precision, (1 - mean) * precision, opened(seed, scenario, FIRST_EXPOSURE + claims.key[entry]))
    return float(claims.span[entry] * (lgd - claims.mean[entry]))


@inlined
def own_surprise(layout: Layout, claims: Claims, seed: int, draws: Draws, at: int, obligor: Index) -> float:
    """Of all the exposures of an obligor that defaults."""
    loss = 0.0
    for entry in range(claims.start[obligor], claims.start[obligor + 1]):
        loss += lgd_surprise(claims, entry, systematic(layout, obligor, draws.factors[at]), seed, draws.number[at])
    return loss


@compiled
def own_loss(layout: Layout, claims: Claims, seed: int, draws: Draws, at: int, obligor: Index, state: Index) -> float:
    surprise = own_surprise(layout, claims, seed, draws, at, obligor) if state == 0 else 0.0
    return float(claims.loss[state, obligor] + surprise)


@compiled
def whole_loss(layout: Layout, claims: Claims, seed: int, draws: Draws, at: int, moves: Moves, count: int) -> float:
    losses, who, states, one = claims.loss, moves.who, moves.state, np.uint64(1)
    even = odd = 0.0  # two sums, so that each addition need not wait for the one before
    for pair in range(np.uint64(count) >> one):
        move = pair << one
        even += losses[states[move], who[move]]
        odd += losses[states[move + one], who[move + one]]
    if count & 1:
        even += losses[states[count - 1], who[count - 1]]
    loss = float(even + odd)
    for place in range(count if claims.key.size else 0):
        if states[place] == 0:
            loss += own_surprise(layout, claims, seed, draws, at, np.int64(who[place]))
    return loss


@compiled
def simulate(layout: Layout, claims: Claims, seed: int, draws: Draws, moves: Moves, loss: Floats) -> None:
    for at in range(loss.size):
        count = find_moves(layout, seed, draws, at, moves)
        loss[at] = whole_loss(layout, claims, seed, draws, at, moves, count)


@compiled
def simulate_watching(
    layout: Layout,
    claims: Claims,
    other: Claims,
    seed: int,
    draws: Draws,
    moves: Moves,
    watched: Ints,
    loss: Floats,
    states: NDArray[np.uint8],
    own: Floats,
) -> None:
    """As `simulate`, under two sets of claims (the first axis of `loss` and `own`).

    For the `watched` obligors, which ascend, it writes the state and the loss of each that moves.
    """
    for at in range(loss.shape[1]):
        count = find_moves(layout, seed, draws, at, moves)
        loss[0, at] = whole_loss(layout, claims, seed, draws, at, moves, count)
        loss[1, at] = whole_loss(layout, other, seed, draws, at, moves, count)
        move = 0
        for column in range(watched.size):
            while move < count and moves.who[move] < watched[column]:
                move += 1
            if move < count and moves.who[move] == watched[column]:
                states[column, at] = state = np.int64(moves.state[move])
                own[0, column, at] = own_loss(layout, claims, seed, draws, at, watched[column], state)
                own[1, column, at] = own_loss(layout, other, seed, draws, at, watched[column], state)

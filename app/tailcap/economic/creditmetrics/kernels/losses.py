"""The losses of scenarios: of the whole portfolio, and of single obligors."""

import numpy as np
from numpy.typing import NDArray

from tailcap.economic.creditmetrics.kernels.moves import find_moves, systematic_term
from tailcap.economic.creditmetrics.kernels.normal import cdf
from tailcap.economic.creditmetrics.kernels.records import (
    Index,
    MoveBuffers,
    ObligorLayout,
    ScenarioDraws,
    Severities,
    compiled,
    inlined,
)
from tailcap.economic.creditmetrics.kernels.streams import FIRST_EXPOSURE, draw_beta, open_stream
from tailcap.numerics.arrays import Floats, Ints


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
    lgd = draw_beta(
        mean * precision, (1 - mean) * precision, open_stream(seed, scenario, FIRST_EXPOSURE + severities.key[entry])
    )
    return float(severities.loss_per_lgd[entry] * (lgd - severities.mean[entry]))


@inlined
def draw_obligor_residual(
    layout: ObligorLayout, severities: Severities, seed: int, draws: ScenarioDraws, at: int, obligor: Index
) -> float:
    """Draw the sum of the LGD residuals of a defaulted obligor's exposures."""
    loss = 0.0
    for entry in range(severities.start[obligor], severities.start[obligor + 1]):
        loss += draw_lgd_residual(
            severities, entry, systematic_term(layout, obligor, draws.factors[at]), seed, draws.number[at]
        )
    return loss


@compiled
def obligor_loss(
    layout: ObligorLayout,
    severities: Severities,
    seed: int,
    draws: ScenarioDraws,
    at: int,
    obligor: Index,
    state: Index,
) -> float:
    """Return one obligor's loss in this state, in the scenario in row `at`."""
    residual = draw_obligor_residual(layout, severities, seed, draws, at, obligor) if state == 0 else 0.0
    return float(severities.loss[state, obligor] + residual)


@compiled
def portfolio_loss(
    layout: ObligorLayout,
    severities: Severities,
    seed: int,
    draws: ScenarioDraws,
    at: int,
    moves: MoveBuffers,
    count: int,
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
            loss += draw_obligor_residual(layout, severities, seed, draws, at, np.int64(movers[position]))
    return loss


@compiled
def simulate_losses(
    layout: ObligorLayout, severities: Severities, seed: int, draws: ScenarioDraws, moves: MoveBuffers, loss: Floats
) -> None:
    """Fill `loss` with the portfolio's loss in each scenario."""
    for at in range(loss.size):
        count = find_moves(layout, seed, draws, at, moves)
        loss[at] = portfolio_loss(layout, severities, seed, draws, at, moves, count)


@compiled
def simulate_tracked_losses(
    layout: ObligorLayout,
    severities: Severities,
    other: Severities,
    seed: int,
    draws: ScenarioDraws,
    moves: MoveBuffers,
    tracked: Ints,
    loss: Floats,
    states: NDArray[np.uint8],
    own: Floats,
) -> None:
    """Simulate the losses under two sets of severities, which are the first axis of `loss` and `own`.

    For the `tracked` obligors, which ascend, it also writes the state and the loss of each one that moves.
    """
    for at in range(loss.shape[1]):
        count = find_moves(layout, seed, draws, at, moves)
        loss[0, at] = portfolio_loss(layout, severities, seed, draws, at, moves, count)
        loss[1, at] = portfolio_loss(layout, other, seed, draws, at, moves, count)
        move = 0
        for column in range(tracked.size):
            while move < count and moves.movers[move] < tracked[column]:
                move += 1
            if move < count and moves.movers[move] == tracked[column]:
                states[column, at] = state = np.int64(moves.state[move])
                own[0, column, at] = obligor_loss(layout, severities, seed, draws, at, tracked[column], state)
                own[1, column, at] = obligor_loss(layout, other, seed, draws, at, tracked[column], state)

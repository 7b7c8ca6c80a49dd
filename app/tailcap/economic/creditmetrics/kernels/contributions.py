"""Each exposure's share of VaR, ES and the variance, as a conditional expectation.

Given the factors and the loss R of all others, an obligor's share of ES is Σ over its states of probability × loss ×
[R + loss is in the tail]. In most scenarios the obligor stays where it is, so R is the portfolio's loss; `add_smooth`
takes it to be so everywhere, which one running sum answers for all exposures of a cell. `add_corrections` then draws
the scenarios near VaR again, and mends the terms of the obligors that did move.

The rows of `shares` are for VaR, ES and the variance. Scenarios ascend in loss, with their probabilities as weights.
"""

import numpy as np

from tailcap.economic.creditmetrics.kernels.conditional import fill_states, first_above, sum_from_top, weighted_product
from tailcap.economic.creditmetrics.kernels.losses import lgd_surprise, mean_lgd, own_loss
from tailcap.economic.creditmetrics.kernels.moves import find_moves, systematic
from tailcap.economic.creditmetrics.kernels.normal import cdf
from tailcap.economic.creditmetrics.kernels.records import (
    Claims,
    Draws,
    Holdings,
    Index,
    Layout,
    Marks,
    Moves,
    compiled,
    inlined,
)
from tailcap.numerics.arrays import Floats


@compiled
def add_smooth(
    layout: Layout,
    claims: Claims,
    held: Holdings,
    marks: Marks,
    draws: Draws,
    loss: Floats,
    chances: Floats,
    sums: Floats,
    moments: Floats,
    shares: Floats,
) -> None:
    """`chances`, `sums` and `moments` are scratch, with a row for each state and one for an LGD's systematic part."""
    states = held.loss.shape[1]
    drift, surprise, weight = chances[states + 1], chances[states + 2], draws.weight
    overall = 0.0
    for at in range(loss.size):
        surprise[at] = weight[at] * (loss[at] - marks.mean)
        overall += surprise[at]
    ones = chances[states + 3]
    for cell in range(held.cell_start.size - 1):
        members = held.by_cell[held.cell_start[cell] : held.cell_start[cell + 1]]
        obligor, entry = held.owner[members[0]], held.entry[members[0]]
        home, downturn = layout.home[obligor], entry >= 0 and claims.pull[entry] != 0
        for at in range(loss.size):
            drift[at] = systematic(layout, obligor, draws.factors[at])
        fill_states(layout.cut[obligor], drift, draws.scale, chances)
        if downturn:
            for at in range(loss.size):
                chances[states, at] = chances[0, at] * (mean_lgd(claims, entry, drift[at]) - claims.mean[entry])
        for state in range(states + downturn):
            if state == home:
                continue
            sum_from_top(weight, chances[state], sums[state])
            mean = held.probability[obligor, state] if state < states else 0.0
            moments[state, states] = weighted_product(surprise, chances[state], ones) - mean * overall
            for other in range(state + 1 if state < states else 0):
                pair = weighted_product(weight, chances[state], chances[other]) if other != home else 0.0
                moments[state, other] = moments[other, state] = pair
        for row in members:
            _add_row(claims, held, marks, loss, sums, moments, row, home, downturn, shares)


@inlined
def _add_row(
    claims: Claims,
    held: Holdings,
    marks: Marks,
    loss: Floats,
    sums: Floats,
    moments: Floats,
    row: int,
    home: int,
    downturn: bool,
    shares: Floats,
) -> None:
    states, obligor = held.loss.shape[1], held.owner[row]
    for state in range(states + downturn):
        if state == home:
            continue
        amount = held.loss[row, state] if state < states else claims.span[held.entry[row]]
        own, running = claims.loss[state if state < states else 0, obligor], sums[state]
        near = running[first_above(loss, marks.low - own)] - running[first_above(loss, marks.high - own)]
        beyond, reaching = running[first_above(loss, marks.over_var - own)], 0.0
        if marks.atom_share > 0:
            reaching = running[first_above(loss, marks.under_var - own)] - beyond
        covariance = moments[state, states]
        for other in range(states if state < states else 0):
            if other != home:
                covariance -= moments[state, other] * claims.loss[other, obligor]
        shares[0, row] += amount * near
        shares[1, row] += amount * (beyond + marks.atom_share * reaching)
        shares[2, row] += amount * covariance


@inlined
def _changes(marks: Marks, right: float, taken: float) -> tuple[float, float]:
    """How much more the `right` portfolio loss counts for VaR and for ES than the one that was `taken`."""
    near = int(marks.low < right <= marks.high) - int(marks.low < taken <= marks.high)
    beyond = int(right > marks.over_var) - int(taken > marks.over_var)
    reaching = int(right > marks.under_var) - int(taken > marks.under_var)
    return near, beyond + marks.atom_share * (reaching - beyond)


@compiled
def add_corrections(
    layout: Layout,
    claims: Claims,
    held: Holdings,
    marks: Marks,
    draws: Draws,
    loss: Floats,
    seed: int,
    reach: float,
    moves: Moves,
    shares: Floats,
) -> None:
    """`reach` is twice the largest swing: no obligor's move matters in a scenario further than that from a mark."""
    for at in range(loss.size):
        gap = min(abs(loss[at] - marks.low), abs(loss[at] - marks.high), abs(loss[at] - marks.over_var))
        if gap > reach:
            continue
        for move in range(find_moves(layout, seed, draws, at, moves)):
            obligor = np.int64(moves.who[move])
            if gap <= 2 * held.swing[obligor]:
                _correct(layout, claims, held, marks, draws, loss[at], seed, at, obligor, moves.state[move], shares)


@compiled
def _correct(
    layout: Layout,
    claims: Claims,
    held: Holdings,
    marks: Marks,
    draws: Draws,
    loss: float,
    seed: int,
    at: int,
    obligor: Index,
    reached: Index,
    shares: Floats,
) -> None:
    rest = loss - own_loss(layout, claims, seed, draws, at, obligor, np.int64(reached))
    drift, cuts, weight = systematic(layout, obligor, draws.factors[at]), layout.cut[obligor], draws.weight[at]
    rows, below = range(held.start[obligor], held.start[obligor + 1]), 0.0
    for state in range(cuts.size + 1):
        upto = cdf(cuts[state] * draws.scale[at] - drift) if state < cuts.size else 1.0
        chance, below, own = weight * (upto - below), upto, claims.loss[state, obligor]
        near, tail = _changes(marks, rest + own, loss + own)
        for row in rows if near or tail else range(0):
            amount, entry = held.loss[row, state], held.entry[row]
            if state == 0 and entry >= 0:
                amount += claims.span[entry] * (mean_lgd(claims, entry, drift) - claims.mean[entry])
            shares[0, row] += chance * amount * near
            shares[1, row] += chance * amount * tail
    # The terms above count a default at its mean loss. A random LGD may have carried the portfolio across a mark.
    near, tail = _changes(marks, loss, rest + claims.loss[reached, obligor])
    for row in rows if near or tail else range(0):
        amount, entry = held.loss[row, reached], held.entry[row]
        if reached == 0 and entry >= 0:
            amount += lgd_surprise(claims, entry, drift, seed, draws.number[at])
        shares[0, row] += weight * amount * near
        shares[1, row] += weight * amount * tail

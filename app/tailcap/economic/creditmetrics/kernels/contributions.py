"""Each exposure's share of VaR, ES and the variance, as a conditional expectation.

Given the factors and the loss R of all others, an obligor's share of ES is Σ over its states of probability × loss × [R
+ loss is in the tail]. In most scenarios the obligor stays in its state, so R is the portfolio's loss.
`add_smooth_terms` assumes that everywhere, so one running sum serves all exposures of a cell. `add_corrections` then
draws the scenarios near VaR again, and corrects the terms of the obligors that did move.

The rows of `shares` are for VaR, ES and the variance. Scenarios ascend in loss, with their probabilities as weights.
"""

import numpy as np

from tailcap.economic.creditmetrics.kernels import compiled, inlined, probabilities, records, simulation
from tailcap.economic.creditmetrics.kernels.probabilities import first_above
from tailcap.economic.creditmetrics.kernels.simulation import mean_lgd, systematic_term
from tailcap.numerics.arrays import Floats


@compiled
def add_smooth_terms(
    layout: records.ObligorLayout,
    severities: records.Severities,
    exposures: records.ContributionArrays,
    bounds: records.TailBounds,
    draws: records.Draws,
    loss: Floats,
    probs: Floats,
    sums: Floats,
    moments: Floats,
    shares: Floats,
) -> None:
    """Add each exposure's terms to `shares`, as if its obligor had stayed in its state in every scenario.

    `probs`, `sums` and `moments` are scratch, with a row for each state and one for an LGD's systematic part.
    """
    states = exposures.loss.shape[1]
    drift, residual, weight = probs[states + 1], probs[states + 2], draws.weight
    overall = 0.0
    for at in range(loss.size):
        residual[at] = weight[at] * (loss[at] - bounds.mean)
        overall += residual[at]
    ones = probs[states + 3]
    for cell in range(exposures.cell_start.size - 1):
        members = exposures.by_cell[exposures.cell_start[cell] : exposures.cell_start[cell + 1]]
        obligor, entry = exposures.owner[members[0]], exposures.entry[members[0]]
        initial = layout.initial_state[obligor]
        downturn = entry >= 0 and severities.lgd_factor_loading[entry] != 0
        for at in range(loss.size):
            drift[at] = systematic_term(layout, obligor, draws.factors[at])
        probabilities.fill_state_probabilities(layout.cut[obligor], drift, draws.scale, probs)
        if downturn:
            for at in range(loss.size):
                probs[states, at] = probs[0, at] * (mean_lgd(severities, entry, drift[at]) - severities.mean[entry])
        for state in range(states + downturn):
            if state == initial:
                continue
            probabilities.sum_from_top(weight, probs[state], sums[state])
            mean = exposures.probability[obligor, state] if state < states else 0.0
            moments[state, states] = probabilities.weighted_product(residual, probs[state], ones) - mean * overall
            for other in range(state + 1 if state < states else 0):
                pair = probabilities.weighted_product(weight, probs[state], probs[other]) if other != initial else 0.0
                moments[state, other] = moments[other, state] = pair
        for row in members:
            _add_row(severities, exposures, bounds, loss, sums, moments, row, initial, downturn, shares)


@inlined
def _add_row(
    severities: records.Severities,
    exposures: records.ContributionArrays,
    bounds: records.TailBounds,
    loss: Floats,
    sums: Floats,
    moments: Floats,
    row: int,
    initial: int,
    downturn: bool,
    shares: Floats,
) -> None:
    states, obligor = exposures.loss.shape[1], exposures.owner[row]
    for state in range(states + downturn):
        if state == initial:
            continue
        amount = exposures.loss[row, state] if state < states else severities.loss_per_lgd[exposures.entry[row]]
        own, running = severities.loss[state if state < states else 0, obligor], sums[state]
        near = running[first_above(loss, bounds.low - own)] - running[first_above(loss, bounds.high - own)]
        beyond, reaching = running[first_above(loss, bounds.over_var - own)], 0.0
        if bounds.atom_share > 0:
            reaching = running[first_above(loss, bounds.under_var - own)] - beyond
        covariance = moments[state, states]
        for other in range(states if state < states else 0):
            if other != initial:
                covariance -= moments[state, other] * severities.loss[other, obligor]
        shares[0, row] += amount * near
        shares[1, row] += amount * (beyond + bounds.atom_share * reaching)
        shares[2, row] += amount * covariance


@inlined
def _indicator_changes(bounds: records.TailBounds, actual: float, assumed: float) -> tuple[float, float]:
    """Return how much more the `actual` portfolio loss counts for VaR and for ES than the `assumed` one."""
    near = int(bounds.low < actual <= bounds.high) - int(bounds.low < assumed <= bounds.high)
    beyond = int(actual > bounds.over_var) - int(assumed > bounds.over_var)
    reaching = int(actual > bounds.under_var) - int(assumed > bounds.under_var)
    return near, beyond + bounds.atom_share * (reaching - beyond)


@compiled
def add_corrections(
    layout: records.ObligorLayout,
    severities: records.Severities,
    exposures: records.ContributionArrays,
    bounds: records.TailBounds,
    draws: records.Draws,
    loss: Floats,
    reach: float,
    moves: records.Moves,
    shares: Floats,
) -> None:
    """Correct `shares` for the obligors that moved in the scenarios near VaR.

    `reach` is twice the largest `max_abs_loss`. No move matters in a scenario that is further from every bound.
    """
    for at in range(loss.size):
        gap = min(abs(loss[at] - bounds.low), abs(loss[at] - bounds.high), abs(loss[at] - bounds.over_var))
        if gap > reach:
            continue
        for move in range(simulation.find_moves(layout, draws, at, moves)):
            obligor = np.int64(moves.movers[move])
            if gap <= 2 * exposures.max_abs_loss[obligor]:
                _correct(layout, severities, exposures, bounds, draws, loss[at], at, obligor, moves.state[move], shares)


@compiled
def _correct(
    layout: records.ObligorLayout,
    severities: records.Severities,
    exposures: records.ContributionArrays,
    bounds: records.TailBounds,
    draws: records.Draws,
    loss: float,
    at: int,
    obligor: records.Index,
    reached: records.Index,
    shares: Floats,
) -> None:
    rest = loss - simulation.obligor_loss(layout, severities, draws, at, obligor, np.int64(reached))
    drift, cuts, weight = systematic_term(layout, obligor, draws.factors[at]), layout.cut[obligor], draws.weight[at]
    rows, below = range(exposures.start[obligor], exposures.start[obligor + 1]), 0.0
    for state in range(cuts.size + 1):
        upto = probabilities.cdf(cuts[state] * draws.scale[at] - drift) if state < cuts.size else 1.0
        prob, below, own = weight * (upto - below), upto, severities.loss[state, obligor]
        near, tail = _indicator_changes(bounds, rest + own, loss + own)
        for row in rows if near or tail else range(0):
            amount, entry = exposures.loss[row, state], exposures.entry[row]
            if state == 0 and entry >= 0:
                amount += severities.loss_per_lgd[entry] * (mean_lgd(severities, entry, drift) - severities.mean[entry])
            shares[0, row] += prob * amount * near
            shares[1, row] += prob * amount * tail
    # The terms above count a default at its mean loss. A random LGD may move the total across a tail bound.
    near, tail = _indicator_changes(bounds, loss, rest + severities.loss[reached, obligor])
    for row in rows if near or tail else range(0):
        amount, entry = exposures.loss[row, reached], exposures.entry[row]
        if reached == 0 and entry >= 0:
            amount += simulation.draw_lgd_residual(severities, entry, drift, draws.seed, draws.number[at])
        shares[0, row] += weight * amount * near
        shares[1, row] += weight * amount * tail

"""Euler contributions under the conditional method.

The pool's loss in a scenario doubles if all its exposures do, so each exposure has a share of it: its joint cumulants
times the loss's sensitivities to the cumulants. Its contributions are weighted means of that share. For a segment, the
scenarios' weights are first spread onto the grid, so the cost of an exposure does not depend on their number.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tailcap.core.groups import Grouping
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.approximation import INTERPOLATION_ERROR, estimate_tail_bias
from tailcap.economic.creditmetrics.engine.contributions import TailAllocation, downturn_moments
from tailcap.economic.creditmetrics.engine.estimates import LossSample, student_factor
from tailcap.economic.creditmetrics.engine.method import Contributions, map_blocks, scale_to_totals
from tailcap.economic.creditmetrics.engine.pool import BLOCK_SECONDS, PoolPlan, SegmentMembers, list_nodes
from tailcap.economic.creditmetrics.engine.sampler import Sampler
from tailcap.economic.creditmetrics.engine.split import PortfolioSplit
from tailcap.economic.creditmetrics.kernels.pool import cumulants, grids
from tailcap.economic.creditmetrics.kernels.pool.losses import sum_batches
from tailcap.economic.creditmetrics.kernels.pool.records import BATCHES, MATCHED, MEASURES, ORDERS, Grids, PoolObligors
from tailcap.numerics.arrays import Floats, Ints, expand_ranges
from tailcap.numerics.sums import totals_by

_OBLIGORS_AT_ONCE = 512
_EVALUATED = -1
"""In place of a segment's number, for obligors that are evaluated in each scenario."""


class _WeightedScenarios(NamedTuple):
    """The scenarios of one batch."""

    factors: Floats
    """Factors × scenarios."""
    scale: Floats
    weights: Floats
    """Scenarios × (MEASURES × MATCHED): what a unit of each joint cumulant adds to each contribution."""


class _PoolInputs(NamedTuple):
    obligors: PoolObligors
    grids: Grids
    batches: list[_WeightedScenarios]
    controls: Floats
    group: Ints
    """Each exposure's group."""
    groups: int


class _RowContributions(NamedTuple):
    """The contributions of some rows and their errors, as MEASURES × rows, and each group's terms by batch."""

    values: Floats
    errors: Floats
    by_group: Floats


def estimate_conditional_contributions(
    split: PortfolioSplit,
    sampler: Sampler,
    sample: LossSample,
    confidence: float,
    groups: Grouping | None,
    job: Job,
) -> Contributions:
    """Estimate the contributions of a split with a pool. Their errors include a share of each total's bias."""
    arrays, drawn, plan = split.sizes.arrays, split.drawn.arrays, split.plan
    assert plan is not None
    allocation = TailAllocation.of(arrays, sample, confidence)
    bias = np.array([*(math.hypot(*terms) for terms in estimate_tail_bias(sample, confidence)), 0])
    group = np.zeros(len(arrays.exposures), np.int64) if groups is None else groups.index[arrays.exposures.row]
    count = 1 if groups is None else len(groups.keys)
    terms, batches, controls = _simulate_batches(split, sampler, allocation, job.part(0, 0.3))
    terms[:, 2] += allocation.own_covariances(drawn, job.part(0.3, 0.3))[0][:, None] / BATCHES
    values, errors = np.zeros((2, MEASURES, len(arrays.exposures)))
    rows = expand_ranges(arrays.exposure_start, split.positions)[0]
    values[:, rows], errors[:, rows], by_group = _sum_batches(terms, controls, group[rows], count)
    shared = _PoolInputs(plan.obligors, plan.grids, batches, controls, group, count)
    blocks = _split_pool(plan, len(sample))
    for block, sums in zip(blocks, map_blocks(job.part(0.3, 0.9), _block_contributions, shared, blocks), strict=True):
        rows = expand_ranges(arrays.exposure_start, block.members)[0]
        values[:, rows], errors[:, rows] = sums.values, sums.errors
        by_group += sums.by_group
    values, share = scale_to_totals(values, allocation.totals)[0], _share_bias(split, plan)
    group_errors = None
    if groups is not None:
        sums = _sum_batches(by_group, controls, np.zeros(count, np.int64), 1)
        group_errors = _add_bias(sums.values, sums.errors, totals_by(group, share, count), bias)
    variance = downturn_moments(arrays, job.part(0.9, 1))[1]
    return Contributions(arrays, values, _add_bias(values, errors, share, bias), group_errors, variance)


def _simulate_batches(
    split: PortfolioSplit, sampler: Sampler, allocation: TailAllocation, job: Job
) -> tuple[Floats, list[_WeightedScenarios], Floats]:
    """Return the drawn exposures' terms, the weighted scenarios and the controls, in the forms of `sum_batches`."""
    pool = allocation.sample.pool
    assert pool is not None
    terms, batches, controls, bounds = [], [], [], allocation.bounds
    for batch, drawn in allocation.simulate_terms(split.drawn.arrays, sampler, BATCHES, job):
        near = (batch.loss > bounds.low) & (batch.loss <= bounds.high)
        in_tail = allocation.estimate.tail.membership(batch.loss)
        weights = np.array([near, in_tail, batch.loss - bounds.mean]) * batch.probability / allocation.divisors[:, None]
        draws, own = sampler.draw(batch.number), pool.take(batch.number)
        by_order = np.einsum("ks,ms->smk", own.sensitivities(), weights, order="C").reshape(batch.loss.size, -1)
        pooled = np.einsum("ms,s->m", weights, own.loss())
        terms.append(drawn.T)
        batches.append(_WeightedScenarios(np.ascontiguousarray(draws.factors.T), draws.scale, by_order))
        controls.append(allocation.control_variates(batch, drawn.sum(axis=1) + pooled))
    # An error in the tail's probability moves ES contributions through VaR, and the scaling moves all by their size.
    per_unit = np.array([[0, 1, 0], 1 / np.maximum(np.abs(allocation.totals), max(abs(bounds.mean), 1e-100))])
    centred = (np.array(controls) - np.mean(controls, axis=0)) * per_unit
    return np.stack(terms, axis=-1).copy("C"), batches, np.ascontiguousarray(np.moveaxis(centred, 0, -1))


def _sum_batches(terms: Floats, controls: Floats, group: Ints, groups: int) -> _RowContributions:
    sums = _RowContributions(
        np.empty((MEASURES, len(terms))), np.empty((MEASURES, len(terms))), np.zeros((groups, MEASURES, BATCHES))
    )
    sum_batches(terms, controls, group, *sums)
    return sums


def _split_pool(plan: PoolPlan, scenarios: int) -> list[SegmentMembers]:
    """Split the pool into blocks. A segment's are long, since each spreads all scenarios onto the grid again."""
    size = max(int(4 * BLOCK_SECONDS / (plan.point_seconds * scenarios)), 1)
    evaluated = [
        SegmentMembers(_EVALUATED, plan.evaluated[at : at + size]) for at in range(0, plan.evaluated.size, size)
    ]
    return [*plan.split_segments(4 * BLOCK_SECONDS), *evaluated]


def _block_contributions(shared: _PoolInputs, block: SegmentMembers) -> _RowContributions:
    obligors, on_grid = shared.obligors, block.number != _EVALUATED
    rows, work = expand_ranges(obligors.start, block.members)[0], cumulants.allocate_work(obligors.loss.shape[1])
    ends = np.append(0, np.cumsum(obligors.start[block.members + 1] - obligors.start[block.members]))
    if on_grid:
        tiles = [list(_split_into_tiles(*_spread_onto_grid(shared, block.number)))]
    else:
        tiles = [list(_split_into_tiles(each.factors, each.scale, each.weights[None])) for each in shared.batches]
    parts, by_group = [], np.zeros((shared.groups, MEASURES, BATCHES))
    for at in range(0, block.members.size, _OBLIGORS_AT_ONCE):
        members = block.members[at : at + _OBLIGORS_AT_ONCE]
        own = rows[ends[at] : ends[at + members.size]]
        terms = np.zeros((len(tiles), own.size, MEASURES, BATCHES // len(tiles)))
        for of_batch, sums in zip(tiles, terms, strict=True):
            for tile in of_batch:
                cumulants.add_exposure_terms(obligors, members, on_grid, *tile, work, sums)
        parts.append(np.empty((2, MEASURES, own.size)))
        by_row = terms[0] if on_grid else np.concatenate(terms, axis=-1)
        sum_batches(by_row, shared.controls, shared.group[own], parts[-1][0], parts[-1][1], by_group)
    values, errors = np.concatenate(parts, axis=-1)
    return _RowContributions(values, errors, by_group)


def _spread_onto_grid(shared: _PoolInputs, segment: int) -> tuple[Floats, Floats, Floats]:
    """Return a segment's nodes, and their weights in each batch."""
    (factor, scale), stencils = list_nodes(shared.grids, segment), grids.allocate_stencils()
    weights = np.zeros((BATCHES, scale.size, MATCHED * MEASURES))
    for batch, by_node in zip(shared.batches, weights, strict=True):
        grids.spread_weights(shared.grids, segment, *batch, stencils, by_node)
    return factor, scale, weights


def _split_into_tiles(factors: Floats, scale: Floats, weights: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield points with their weights, which are batches × points × (MEASURES × MATCHED), as the kernel takes them."""
    for at in range(0, scale.size, cumulants.TILE):
        tile = slice(at, at + cumulants.TILE)
        given = weights[:, tile].swapaxes(1, 2)
        by_point = cumulants.allocate_aligned(given.size).reshape(given.shape)
        by_point[:] = given
        yield np.ascontiguousarray(factors[:, tile]), scale[tile], by_point.reshape(len(weights), MEASURES, -1)


def _share_bias(split: PortfolioSplit, plan: PoolPlan) -> Floats:
    """Return each exposure's Euler share of a term in the pool's fifth cumulant, the first that is left out."""
    arrays, by_obligor, members = plan.arrays, np.zeros(len(plan.arrays.obligors)), plan.members
    by_obligor[members] = split.sizes.moments(ORDERS)[members]
    size = np.abs(arrays.exposures.loss[:, 0]) + arrays.exposures.loss_per_lgd
    by_obligor /= max(by_obligor.sum(), 1e-300)
    by_obligor /= np.maximum(arrays.sum_by_obligor(size), 1e-300)
    share: Floats = ORDERS * by_obligor[arrays.exposures.owner] * size
    return share


def _add_bias(values: Floats, errors: Floats, share: Floats, bias: Floats) -> Floats:
    for value, error, total in zip(values, errors, bias, strict=True):  # in place, since there may be many rows
        error *= student_factor(BATCHES)
        np.sqrt(error**2 + (total * share) ** 2 + (INTERPOLATION_ERROR * value) ** 2, out=error)
    return errors

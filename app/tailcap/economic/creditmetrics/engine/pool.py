"""The pool: the small obligors of the conditional method, whose loss given the factors is known by its cumulants.

Obligors with the same factor weights form a *segment*. A segment's cumulants are smooth functions of its own factor and
of a t copula's scale, whatever its members' PDs, ratings, loadings and LGDs. So one pass over the obligors tabulates
them on a grid, and a scenario only interpolates. Obligors in too small a segment are *evaluated* in each scenario.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.special import ndtri, stdtrit

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.distributions import t_scale
from tailcap.economic.creditmetrics.engine.method import map_blocks
from tailcap.economic.creditmetrics.engine.pool_scenarios import PoolScenarios
from tailcap.economic.creditmetrics.kernels.pool import cumulants, grids
from tailcap.economic.creditmetrics.kernels.pool.records import (
    MARGINAL_RATIO,
    NOISE,
    ORDERS,
    REST,
    STATE_ROWS,
    Grids,
    OwnFactors,
    PoolObligors,
)
from tailcap.economic.creditmetrics.kernels.records import Draws
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import factorise, find_examples
from tailcap.numerics.hashing import hash_rows, hash_sparse_rows

_BASE_SLOPE, _SLOPE_RATIO = 0.6, 1.5
"""Obligors with steeper slopes than the first are in bands that differ by this ratio."""
_FACTOR_STEP, _SCALE_STEP = 0.24, 0.33
"""The most that a step of the grid moves an obligor's conditional threshold where it matters."""
_BEYOND_LEVEL = 3.3
"""A grid reaches this many standard deviations beyond the highest confidence level."""
_RARE_PD, _DEPTH_RATIO = 1e-4, 16.0
"""Under a t copula, obligors whose thresholds are deeper than this PD's are in bands that differ by this ratio."""
_LANES = 8
"""A grid has a multiple of this many nodes, which fill whole vector instructions."""
_TYPICAL_SCENARIOS = 32_768
# Seconds, roughly: of an obligor at a point, of each further state or random LGD, and of a segment in a scenario.
_FIXED_LOSS, _STATE, _RANDOM_LGD, _INTERPOLATION, _LINE = 1.5e-9, 2e-9, 3e-9, 1e-8, 1e-8
BLOCK_SECONDS = 0.05


class SegmentMembers(NamedTuple):
    """Some members of a segment."""

    number: int
    members: Ints


@dataclass(frozen=True)
class SmallObligorPool:
    """Gives the pool's loss in any scenario."""

    grids: Grids
    table: Floats
    """The cumulants at every node of the grids."""
    evaluated: PoolObligors
    least: float
    most: float
    """The pool's loss is kept within what it can lose."""

    def condition(self, draws: Draws, rest: Floats) -> PoolScenarios:
        """Return the pool in these scenarios, in which the other obligors lose `rest`."""
        state, factors = np.zeros((STATE_ROWS, rest.size)), np.ascontiguousarray(draws.factors.T)
        grids.add_interpolated(self.grids, self.table, factors, draws.scale, grids.allocate_stencils(), state)
        if count := self.evaluated.slope.size:
            work = cumulants.allocate_work(self.evaluated.loss.shape[1])
            cumulants.add_cumulants(self.evaluated, np.arange(count), False, factors, draws.scale, work, state)
        state[NOISE], state[REST], state[MARGINAL_RATIO] = draws.pool_noise, rest, draws.marginal_ratio
        return PoolScenarios(state, self.least, self.most)


@dataclass(frozen=True)
class PoolPlan:
    """The pool's members, sorted into segments, before anything is computed."""

    arrays: PortfolioArrays
    """The whole portfolio, whose positions the other fields hold."""
    obligors: PoolObligors
    segments: tuple[SegmentMembers, ...]
    grids: Grids
    evaluated: Ints
    point_seconds: float
    """The estimated time of one obligor at one node or in one scenario."""

    @property
    def members(self) -> Ints:
        """The positions of all members."""
        return np.concatenate([*(each.members for each in self.segments), self.evaluated])

    @property
    def table_seconds(self) -> float:
        """The estimated time of tabulating the segments."""
        sizes = np.array([each.members.size for each in self.segments], dtype=np.int64)
        return float(sizes @ np.diff(self.grids.first)) * self.point_seconds + 1e-4 * sizes.size

    @property
    def scenario_seconds(self) -> float:
        """The estimated time of one scenario."""
        return len(self.segments) * _interpolation_seconds(self.arrays) + self.evaluated.size * self.point_seconds

    def split_segments(self, seconds: float) -> list[SegmentMembers]:
        """Split the segments into blocks, each of which takes about this long to tabulate."""
        sizes = np.maximum(seconds / self.point_seconds / np.diff(self.grids.first), 1).astype(np.int64)
        return [
            SegmentMembers(each.number, each.members[at : at + size])
            for each, size in zip(self.segments, sizes.tolist(), strict=True)
            for at in range(0, each.members.size, size)
        ]

    def tabulate(self, job: Job) -> SmallObligorPool:
        """Compute the cumulants on the grids."""
        table = np.zeros((self.grids.first[-1], ORDERS))
        blocks = self.split_segments(BLOCK_SECONDS)
        first = self.grids.first
        for block, sums in zip(
            blocks, map_blocks(job, _tabulate_block, (self.obligors, self.grids), blocks), strict=True
        ):
            table[first[block.number] : first[block.number + 1]] += sums.T
        is_member = np.zeros(len(self.arrays.obligors), dtype=np.bool_)
        is_member[self.members] = True
        least, most = (float(each.sum(where=is_member)) for each in self.arrays.loss_range)
        return SmallObligorPool(self.grids, table, build_pool_obligors(self.arrays.take(self.evaluated)), least, most)


def list_nodes(all_grids: Grids, segment: int) -> tuple[Floats, Floats]:
    """Return the own factor, as one row, and the scale at each node of a segment."""
    factor, log_scale = (
        origin + step * np.arange(size)
        for origin, step, size in zip(
            all_grids.origin[segment], all_grids.step[segment], all_grids.size[segment], strict=True
        )
    )
    return np.tile(factor, log_scale.size)[None], np.repeat(np.exp(log_scale) - all_grids.offset[segment], factor.size)


def _tabulate_block(shared: tuple[PoolObligors, Grids], block: SegmentMembers) -> Floats:
    obligors, (factor, scale) = shared[0], list_nodes(shared[1], block.number)
    sums, work = np.zeros((ORDERS, scale.size)), cumulants.allocate_work(obligors.loss.shape[1])
    cumulants.add_cumulants(obligors, block.members, True, factor, scale, work, sums)
    return sums


def build_pool_obligors(arrays: PortfolioArrays) -> PoolObligors:
    """Build the kernels' arrays of a portfolio."""
    obligors, exposures, (at, lgds) = arrays.obligors, arrays.exposures, arrays.fit_random_lgds()
    loading = lgds.lgd_factor_loading * np.where(obligors.loading[exposures.owner[at]] < 0, -1, 1)
    return PoolObligors(
        cut=np.ascontiguousarray(obligors.threshold / obligors.noise[:, None]),
        slope=obligors.loading / obligors.noise,
        own=_own_factors(obligors.weights),
        loss=arrays.loss,
        start=arrays.exposure_start,
        exposure_loss=np.ascontiguousarray(exposures.loss),
        lgd_start=np.append(0, np.cumsum(exposures.lgd_sd > 0)),
        lgds=np.column_stack(
            [exposures.loss_per_lgd[at], exposures.lgd_on_default[at], lgds.intercept, loading, lgds.precision]
        ),
    )


def _own_factors(weights: csr_array) -> OwnFactors:
    return OwnFactors(weights.indptr.astype(np.int64), weights.indices.astype(np.int64), weights.data)


def plan_pool(arrays: PortfolioArrays, members: Ints, confidence: float) -> PoolPlan:
    """Sort the members into segments with their grids, which reach beyond the `confidence` level.

    A grid follows from its segment's bands and not from its members, so its error cancels in a what-if.
    """
    obligors, weights = build_pool_obligors(arrays), arrays.obligors.weights
    steepness, depth = _find_bands(arrays, obligors)
    keys = hash_sparse_rows(weights, weights.data)
    if steepness.any() or depth.any():
        keys = hash_rows(keys, steepness, depth)
    number = factorise(pl.Series(keys[members]))
    examples, counts = members[find_examples(number)], np.bincount(number)
    every = _build_grids(weights[examples], steepness[examples], depth[examples], arrays.dof, confidence)
    seconds = _point_seconds(arrays)
    saved = counts * seconds * (1 - every.size.prod(axis=1) / _TYPICAL_SCENARIOS)
    is_tabulated = saved > _interpolation_seconds(arrays)
    kept, has_grid = examples[is_tabulated], is_tabulated[number]
    # Members with one rating come together, so that they share their probabilities.
    segment, state = (np.cumsum(is_tabulated) - 1)[number[has_grid]], arrays.obligors.initial_state[members[has_grid]]
    rank = segment * arrays.states + state
    order = np.argsort(rank.astype(np.min_scalar_type(kept.size * arrays.states)), kind="stable")
    parts = np.split(members[has_grid][order], np.cumsum(counts[is_tabulated]))[:-1]
    tabulated = _build_grids(weights[kept], steepness[kept], depth[kept], arrays.dof, confidence)
    return PoolPlan(
        arrays, obligors, tuple(map(SegmentMembers, range(kept.size), parts)), tabulated, members[~has_grid], seconds
    )


def _find_bands(arrays: PortfolioArrays, obligors: PoolObligors) -> tuple[Floats, Floats]:
    """Return each obligor's band of steepness, and its band of depth. Both count up from 0."""
    steepest = np.abs(obligors.slope)
    np.maximum.at(steepest, arrays.exposures.owner[arrays.exposures.lgd_sd > 0], np.abs(obligors.lgds[:, 3]))
    steepness = np.ceil(np.log(np.maximum(steepest / _BASE_SLOPE, 1)) / np.log(_SLOPE_RATIO))
    if arrays.dof is None:
        return steepness, np.zeros(steepness.size)
    threshold = arrays.obligors.threshold
    deepest = np.abs(threshold).max(axis=1, where=np.isfinite(threshold), initial=0) / -stdtrit(arrays.dof, _RARE_PD)
    return steepness, np.ceil(np.log(np.maximum(deepest, 1)) / np.log(_DEPTH_RATIO))


def _build_grids(weights: csr_array, steepness: Floats, depth: Floats, dof: float | None, confidence: float) -> Grids:
    reach, slope = float(ndtri(max(confidence, 0.999))) + _BEYOND_LEVEL, _BASE_SLOPE * _SLOPE_RATIO**steepness
    step, offset = np.column_stack([_FACTOR_STEP / slope, _SCALE_STEP / (1.5 + 3 * slope)]), np.zeros(slope.size)
    low, high = np.outer(np.ones(slope.size), [-reach, 0]), np.outer(np.ones(slope.size), [reach, 0])
    if dof is not None:  # the axis is even in small scales, and even in the logarithm of large ones
        offset = 1 / (-stdtrit(dof, _RARE_PD) * _DEPTH_RATIO**depth * np.sqrt(1 + slope**2))
        low[:, 1], high[:, 1] = np.log(t_scale(np.array([[-reach], [reach]]), dof) + offset)
    margin = grids.MARGIN * (high > low)
    size = np.ceil((high - low) / step).astype(np.int64) + 1 + 2 * margin
    size[:, 0] += -size[:, 0] % _LANES
    first = np.append(0, np.cumsum(size.prod(axis=1)))
    return Grids(_own_factors(weights), first, size, low - margin * step, step, offset)


def _point_seconds(arrays: PortfolioArrays) -> float:
    random = np.count_nonzero(arrays.exposures.lgd_sd) / len(arrays.obligors)
    return _FIXED_LOSS + _STATE * (arrays.states - 2) + _RANDOM_LGD * random


def _interpolation_seconds(arrays: PortfolioArrays) -> float:
    return _INTERPOLATION + _LINE * (1 if arrays.dof is None else grids.STENCIL)

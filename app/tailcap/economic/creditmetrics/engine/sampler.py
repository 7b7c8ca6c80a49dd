"""Groups the obligors for the kernels, and draws scenarios.

A scenario depends only on the seed and its own number, so it can be drawn on any machine, and drawn again.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.arrays import ObligorArrays, PortfolioArrays
from tailcap.economic.creditmetrics.engine.distributions import t_scale
from tailcap.economic.creditmetrics.engine.estimates import Scenarios
from tailcap.economic.creditmetrics.engine.method import map_blocks
from tailcap.economic.creditmetrics.engine.pool import SmallObligorPool
from tailcap.economic.creditmetrics.engine.sobol import draw_sobol_normals
from tailcap.economic.creditmetrics.kernels import simulation
from tailcap.economic.creditmetrics.kernels.records import Draws, Moves, ObligorLayout, Severities
from tailcap.economic.creditmetrics.kernels.streams import TAGS, add_product, draw_normals
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.hashing import Hashes, find_run_starts, hash_rows, hash_sparse_rows

_MAX_LARGE = 32
_LARGE_SHARE = 0.03
"""An obligor that can lose this share of a bad year's loss shapes the tail by itself."""
_BAND_WIDTHS = (0.8, 0.4, 0.2, 0.1, 0.05)
_MIN_LOADING = 1e-100
"""Stands for a loading of 0, so that an LGD can still read the obligor's factor from its slopes."""
# Nanoseconds, roughly. Only their ratios decide a layout.
_GROUP_COST, _MOVE_COST, _CANDIDATE_COST = 20.0, 5.0, 11.0

SAMPLER_VERSION = 2
"""Raise it with any change that gives a seed other scenarios."""
_BLOCK_SECONDS = 0.05
_BLOCK_NUMBERS = 130_000


@dataclass(frozen=True)
class GroupedPortfolio:
    """A portfolio whose obligors are sorted into the large ones and then groups of similar ones."""

    arrays: PortfolioArrays
    """The portfolio, with its obligors in the order of the layout."""
    large: int
    """The number of large obligors, which come first. Importance sampling can target each of them."""
    first: Ints
    """Each group's first obligor, and the end of the last group."""

    @property
    def scenario_seconds(self) -> float:
        """The estimated seconds that one scenario takes on one core, when most are drawn from the tail."""
        arrays, groups = self.arrays, self.first.size + self.large
        defaults = arrays.obligors.stressed_pd
        moves = float((1 - arrays.obligors.stay_probability).sum()) + float(defaults.sum()) / 2
        draws = float(defaults[arrays.exposures.owner] @ (arrays.exposures.lgd_sd > 0)) / 2
        entries = arrays.obligors.weights.nnz / max(len(arrays.obligors), 1)
        by_obligors = groups * _GROUP_COST * (arrays.states / 2 + entries - 1) + moves * _CANDIDATE_COST * entries
        return float(500 + by_obligors + draws * 80 + arrays.factors.root.size / 4) * 1e-9


def group_obligors(arrays: PortfolioArrays, large: Ints | None = None) -> GroupedPortfolio:
    """Sort the obligors into groups. The `large` obligors come first, in no group, and by default are the largest."""
    large = find_large_obligors(arrays) if large is None else large
    order, first = sort_into_groups(arrays.obligors, large)
    return GroupedPortfolio(arrays.take(order), large.size, first)


def sort_into_groups(obligors: ObligorArrays, large: Ints) -> tuple[Ints, Ints]:
    """Return the obligors' order in the layout, and where each group begins in it."""
    keys, others = _group_keys(obligors), np.delete(np.arange(len(obligors)), large)
    others = others[np.argsort(keys[others], kind="stable")]
    return np.concatenate([large, others]), large.size + find_run_starts(keys[others])


def factor_slopes(obligors: ObligorArrays) -> csr_array:
    """Return how far each factor moves each obligor, in units of the obligor's own noise."""
    loading = np.where(np.abs(obligors.loading) < _MIN_LOADING, _MIN_LOADING, obligors.loading)
    scaled = obligors.weights.copy()
    scaled.data *= np.repeat(loading / obligors.noise, np.diff(scaled.indptr))
    return scaled


def build_layout(grouped: GroupedPortfolio) -> ObligorLayout:
    """Build the kernels' arrays of thresholds, slopes and groups."""
    obligors, first = grouped.arrays.obligors, grouped.first
    cut, slope, leaders = obligors.threshold / obligors.noise[:, None], factor_slopes(obligors), first[:-1]
    down, up = _adjacent_cuts(obligors)
    # A group's members name the same factors, so their entries line up with those of its first member.
    box = slope[leaders]
    begin, sizes = slope.indptr[grouped.large], np.diff(slope.indptr)[grouped.large :]
    lag = slope.indptr[grouped.large : -1] - np.repeat(box.indptr[:-1], np.diff(first))
    entry = np.arange(begin, slope.nnz) - np.repeat(lag, sizes)
    least, most = box.data.copy(), box.data.copy()
    np.minimum.at(least, entry, slope.data[begin:])
    np.maximum.at(most, entry, slope.data[begin:])
    homogeneous = np.minimum.reduceat(obligors.cells, leaders) == np.maximum.reduceat(obligors.cells, leaders)
    return ObligorLayout(
        cut=np.ascontiguousarray(cut),
        initial_state=obligors.initial_state.copy(),
        start=slope.indptr.astype(np.uint32),
        sector=slope.indices.astype(np.uint32),
        slope=slope.data,
        large=grouped.large,
        first=first.copy(),
        homogeneous=homogeneous,
        banded=not homogeneous.all(),
        down=np.maximum.reduceat(down, leaders),
        up=np.minimum.reduceat(up, leaders),
        box_start=box.indptr.astype(np.uint32),
        box_sector=box.indices.astype(np.uint32),
        least_slope=least,
        most_slope=most,
    )


def build_severities(arrays: PortfolioArrays) -> Severities:
    """Build the kernels' arrays of losses and LGD distributions."""
    at, lgds = arrays.fit_random_lgds()
    exposures, owner = arrays.exposures, arrays.exposures.owner[at]
    steepness = np.maximum(np.abs(arrays.obligors.loading[owner]), _MIN_LOADING) / arrays.obligors.noise[owner]
    return Severities(
        loss=np.ascontiguousarray(arrays.loss.T),
        start=np.append(0, np.cumsum(np.bincount(owner, minlength=len(arrays.obligors)))).astype(np.uint32),
        key=exposures.key[at],
        loss_per_lgd=exposures.loss_per_lgd[at],
        mean=exposures.lgd_on_default[at],
        intercept=lgds.intercept,
        lgd_factor_loading=lgds.lgd_factor_loading / steepness,
        precision=lgds.precision,
    )


def find_large_obligors(arrays: PortfolioArrays) -> Ints:
    """Return the obligors that shape the tail by themselves, the largest first."""
    obligors = arrays.obligors
    size = np.where(obligors.stay_probability < 1, arrays.max_abs_loss, 0)
    large = np.flatnonzero(size > _LARGE_SHARE * (obligors.stressed_pd * size).sum())
    return large[np.argsort(-size[large], kind="stable")[:_MAX_LARGE]]


def _group_keys(obligors: ObligorArrays) -> Hashes:
    """Group equal obligors or bands of similar ones, whichever is quicker. Wider bands are fewer, but reject more."""
    moves, keys = float((1 - obligors.stay_probability).sum()), obligors.cells
    cost = _count_distinct(keys) * _GROUP_COST + moves * _MOVE_COST
    if cost <= moves * _CANDIDATE_COST + 100 * _GROUP_COST:
        return keys
    slope, down = factor_slopes(obligors), _adjacent_cuts(obligors)[0]
    entries = slope.nnz / len(obligors)
    for width in _BAND_WIDTHS:
        slope_bands = hash_sparse_rows(slope, np.floor(slope.data * 2 / width))
        banded = hash_rows(slope_bands, np.floor(down / width), obligors.initial_state)
        candidates_per_move = np.exp(width * (1 + entries) / 2)
        banded_cost = _count_distinct(banded) * _GROUP_COST + moves * _CANDIDATE_COST * candidates_per_move
        if banded_cost < cost:
            keys, cost = banded, banded_cost
    return keys


def _count_distinct(keys: Hashes) -> int:
    return find_run_starts(np.sort(keys)).size - 1


def _adjacent_cuts(obligors: ObligorArrays) -> tuple[Floats, Floats]:
    """Return the cuts just below and just above each obligor's initial state."""
    rows, state, last = np.arange(len(obligors)), obligors.initial_state, obligors.threshold.shape[1] - 1
    above = np.where(state > last, np.inf, obligors.threshold[rows, np.minimum(state, last)])
    return obligors.threshold[rows, state - 1] / obligors.noise, above / obligors.noise


@dataclass(frozen=True)
class NormalMixture:
    """A mixture of normal distributions of unit variance.

    Its axes are the independent factors, then the score of a t copula's scale, the noise of a pool, and that of the
    large obligors.
    """

    shifts: Floats
    """Components × axes."""
    shares: Floats

    def exponents(self, normals: Floats) -> Floats:
        """Return log(share × density / standard normal density), as components × scenarios."""
        offsets = np.log(self.shares) - (self.shifts**2).sum(axis=1) / 2
        exponents: Floats = np.repeat(offsets[:, None], normals.shape[1], axis=1)
        add_product(self.shifts, normals, exponents)
        return exponents


class TrackedLosses(NamedTuple):
    """Scenarios under two sets of severities, which are the first axis of `loss` and `own`."""

    loss: Floats
    states: NDArray[np.uint8]
    """The state of each tracked obligor in each scenario."""
    own: Floats
    """The tracked obligors' losses."""


@dataclass(frozen=True)
class Sampler:
    """Draws the scenarios of one portfolio and seed."""

    layout: ObligorLayout
    severities: Severities
    root: Floats
    dof: float | None
    seed: int
    mixture: NormalMixture
    seconds: float
    """The estimated time of one scenario."""
    pool: SmallObligorPool | None = None
    """The small obligors of the conditional method. The layout then holds only the others."""
    is_sobol: bool = False

    @classmethod
    def plain(cls, grouped: GroupedPortfolio, seed: int) -> Self:
        """Return a sampler with no importance sampling."""
        arrays = grouped.arrays
        axes = len(arrays.factors.root) + (arrays.dof is not None) + grouped.large
        mixture = NormalMixture(np.zeros((1, axes)), np.ones(1))
        layout, severities = build_layout(grouped), build_severities(arrays)
        return cls(layout, severities, arrays.factors.root, arrays.dof, seed, mixture, grouped.scenario_seconds)

    def with_pool(self, pool: SmallObligorPool, seconds: float) -> Self:
        """Return a plain sampler that adds a pool's loss, and takes these further seconds for a scenario."""
        mixture = NormalMixture(np.zeros((1, self.mixture.shifts.shape[1] + 1)), np.ones(1))
        return replace(self, pool=pool, mixture=mixture, seconds=self.seconds + seconds)

    @property
    def pool_axis(self) -> slice:
        """The mixture's axis for the pool's noise, if there is a pool."""
        first = len(self.root) + (self.dof is not None)
        return slice(first, first + (self.pool is not None))

    @property
    def block_size(self) -> int:
        """The number of scenarios in a block, which takes little time and little memory."""
        widest = max(self.root.shape[1], self.mixture.shifts.shape[1], 16)
        return int(np.clip(_BLOCK_SECONDS / self.seconds, 1, _BLOCK_NUMBERS // widest))

    def split_into_blocks(self, numbers: Ints) -> list[Ints]:
        """Split scenario numbers into blocks."""
        return [numbers[at : at + self.block_size] for at in range(0, numbers.size, self.block_size)]

    def draw_normals(self, numbers: Ints) -> Floats:
        """Draw the mixture's normal vectors, as axes × scenarios."""
        if self.is_sobol:
            return draw_sobol_normals(self.seed, numbers, self.mixture.shifts, self.mixture.shares)
        normals = np.empty((self.mixture.shifts.shape[1], numbers.size))
        draw_normals(self.seed, numbers, self.mixture.shifts, self.mixture.shares, normals)
        return normals

    def draw(self, numbers: Ints) -> Draws:
        """Draw what all obligors share in the scenarios with these numbers, and their likelihood ratios."""
        return self.build_draws(numbers, self.draw_normals(numbers))

    def build_draws(self, numbers: Ints, normals: Floats) -> Draws:
        """Return the draws of scenarios that have these normal vectors, as axes × scenarios."""
        factors = np.zeros((self.root.shape[1], numbers.size))
        add_product(self.root.T.copy(), normals, factors)
        scale = np.ones(numbers.size) if self.dof is None else t_scale(normals[len(self.root)], self.dof)
        noise = normals[len(normals) - self.layout.large :]
        exponents, pool_noise = self.mixture.exponents(normals), normals[self.pool_axis].ravel()
        ratios, marginal = 1 / reduce(np.add, np.exp(exponents)), pool_noise
        if self.pool is not None:
            shift = self.mixture.shifts[:, self.pool_axis]
            marginal = 1 / (ratios * reduce(np.add, np.exp(exponents - shift * (pool_noise - shift / 2))))
        return Draws(self.seed, numbers, factors.T.copy(), scale, noise.T.copy(), ratios, pool_noise, marginal)

    def allocate_buffers(self) -> Moves:
        """Allocate the buffers that one thread's kernels need."""
        size, cuts, groups = (
            len(self.layout.cut) + simulation.SPARE,
            self.layout.cut.shape[1],
            self.layout.homogeneous.size,
        )
        return Moves(
            movers=np.empty(size, np.uint32),
            state=np.zeros(size, np.uint32),
            group=np.empty(size, np.uint32),
            wait=np.empty(simulation.SPARE),
            tag=np.empty(size, np.int32),
            odds=np.empty((groups, len(simulation.ODDS))),
            ends=np.empty(groups, np.uint32),
            bounds=np.full(groups * -(-cuts // simulation.LANES) * simulation.LANES * (cuts > 1), TAGS, np.int32),
        )

    def simulate_tracked(self, draws: Draws, tracked: Ints, other: Severities) -> TrackedLosses:
        """Simulate under the sampler's own severities and under `other`. The `tracked` obligors ascend."""
        count, moves = draws.number.size, self.allocate_buffers()
        states = np.repeat(self.layout.initial_state[tracked, None].astype(np.uint8), count, axis=1)
        seen = TrackedLosses(np.empty((2, count)), states, np.zeros((2, tracked.size, count)))
        simulation.simulate_tracked_losses(self.layout, self.severities, other, draws, moves, tracked, *seen)
        return seen

    def simulate(self, numbers: Ints, job: Job) -> Scenarios:
        """Simulate the scenarios with these numbers."""
        return Scenarios.concat(map_blocks(job, simulate_block, self, self.split_into_blocks(numbers)))


def simulate_block(sampler: Sampler, numbers: Ints) -> Scenarios:
    """Simulate the scenarios of one block."""
    return simulate_draws(sampler, sampler.draw(numbers))


def simulate_draws(sampler: Sampler, draws: Draws) -> Scenarios:
    """Simulate the scenarios that have these draws."""
    loss = np.zeros(draws.number.size)
    if len(sampler.layout.cut):
        simulation.simulate_losses(sampler.layout, sampler.severities, draws, sampler.allocate_buffers(), loss)
    return add_pool_loss(sampler.pool, draws, loss)


def add_pool_loss(pool: SmallObligorPool | None, draws: Draws, loss: Floats) -> Scenarios:
    """Return the scenarios in which the drawn obligors have this loss, with that of the pool added."""
    if pool is None:
        return Scenarios(loss, draws.weight)
    pooled = pool.condition(draws, loss)
    return Scenarios(loss + pooled.loss(), draws.weight, pooled)

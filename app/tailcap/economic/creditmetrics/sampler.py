"""Groups the obligors for the kernels, and draws scenarios.

A scenario depends only on the seed and its own number, so it can be drawn on any machine, and drawn again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.distributions import t_scale
from tailcap.economic.creditmetrics.kernels.factors import add_product, draw_normals
from tailcap.economic.creditmetrics.kernels.lanes import LANES
from tailcap.economic.creditmetrics.kernels.losses import simulate_losses, simulate_tracked_losses
from tailcap.economic.creditmetrics.kernels.moves import ODDS, SPARE
from tailcap.economic.creditmetrics.kernels.records import MoveBuffers, ObligorLayout, ScenarioDraws, Severities
from tailcap.economic.creditmetrics.kernels.streams import TAGS
from tailcap.economic.creditmetrics.layout import GroupedPortfolio, build_layout, build_severities, scenario_seconds
from tailcap.numerics.arrays import Floats, Ints

SAMPLER_VERSION = 1
"""Raise it with any change that gives a seed other scenarios."""

_BLOCK_SECONDS = 0.05
_BLOCK_NUMBERS = 130_000

Shared = TypeVar("Shared")
Block = TypeVar("Block")
Part = TypeVar("Part")


@dataclass(frozen=True)
class NormalMixture:
    """A mixture of normal distributions of unit variance.

    Its axes are the independent factors, then the score of a t copula's scale, then the large obligors' noise.
    """

    shifts: Floats
    """Components × axes."""
    shares: Floats

    @classmethod
    def plain(cls, axes: int) -> Self:
        """Return the standard normal distribution, which has one unshifted component."""
        return cls(np.zeros((1, axes)), np.ones(1))

    def exponents(self, normals: Floats) -> Floats:
        """Return log(share × density / standard normal density), as components × scenarios."""
        offsets = np.log(self.shares) - (self.shifts**2).sum(axis=1) / 2
        exponents: Floats = np.repeat(offsets[:, None], normals.shape[1], axis=1)
        add_product(self.shifts, normals, exponents)
        return exponents

    def likelihood_ratios(self, normals: Floats) -> Floats:
        """Return each scenario's likelihood ratio."""
        ratios: Floats = 1 / reduce(np.add, np.exp(self.exponents(normals)))
        return ratios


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

    @classmethod
    def plain(cls, grouped: GroupedPortfolio, seed: int) -> Self:
        """Return a sampler with no importance sampling."""
        arrays = grouped.arrays
        mixture = NormalMixture.plain(len(arrays.factors.root) + (arrays.dof is not None) + grouped.large)
        layout, severities = build_layout(grouped), build_severities(arrays)
        return cls(layout, severities, arrays.factors.root, arrays.dof, seed, mixture, scenario_seconds(grouped))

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
        normals = np.empty((self.mixture.shifts.shape[1], numbers.size))
        draw_normals(self.seed, numbers, self.mixture.shifts, self.mixture.shares, normals)
        return normals

    def draw(self, numbers: Ints) -> ScenarioDraws:
        """Draw what all obligors share in the scenarios with these numbers."""
        normals, factors = self.draw_normals(numbers), np.zeros((self.root.shape[1], numbers.size))
        add_product(self.root.T.copy(), normals, factors)
        scale = np.ones(numbers.size) if self.dof is None else t_scale(normals[len(self.root)], self.dof)
        noise = normals[len(normals) - self.layout.large :]
        return ScenarioDraws(numbers, factors.T.copy(), scale, noise.T.copy(), self.mixture.likelihood_ratios(normals))

    def allocate_buffers(self) -> MoveBuffers:
        """Allocate the buffers that one thread's kernels need."""
        size, cuts, groups = len(self.layout.cut) + SPARE, self.layout.cut.shape[1], self.layout.homogeneous.size
        return MoveBuffers(
            movers=np.empty(size, np.uint32),
            state=np.zeros(size, np.uint32),
            group=np.empty(size, np.uint32),
            wait=np.empty(SPARE),
            tag=np.empty(size, np.int32),
            odds=np.empty((groups, len(ODDS))),
            ends=np.empty(groups, np.uint32),
            bounds=np.full(groups * -(-cuts // LANES) * LANES * (cuts > 1), TAGS, np.int32),
        )

    def simulate_tracked(self, draws: ScenarioDraws, tracked: Ints, other: Severities) -> TrackedLosses:
        """Simulate under the sampler's own severities and under `other`. The `tracked` obligors ascend."""
        count = draws.number.size
        states = np.repeat(self.layout.initial_state[tracked, None].astype(np.uint8), count, axis=1)
        seen = TrackedLosses(np.empty((2, count)), states, np.zeros((2, tracked.size, count)))
        simulate_tracked_losses(
            self.layout, self.severities, other, self.seed, draws, self.allocate_buffers(), tracked, *seen
        )
        return seen

    def simulate(self, numbers: Ints, job: Job) -> tuple[Floats, Floats]:
        """Return each scenario's loss and likelihood ratio."""
        losses, weights = zip(*map_blocks(job, simulate_block, self, self.split_into_blocks(numbers)), strict=True)
        return np.concatenate(losses), np.concatenate(weights)


def simulate_block(sampler: Sampler, numbers: Ints) -> tuple[Floats, Floats]:
    """Return the loss and likelihood ratio of each scenario in one block."""
    draws, loss = sampler.draw(numbers), np.empty(numbers.size)
    simulate_losses(sampler.layout, sampler.severities, sampler.seed, draws, sampler.allocate_buffers(), loss)
    return loss, draws.weight


def map_blocks(
    job: Job, work: Callable[[Shared, Block], Part], shared: Shared, blocks: Sequence[Block]
) -> Iterator[Part]:
    """Run `job.map`, and report progress after each block."""
    for done, part in enumerate(job.map(work, shared, blocks), 1):
        job.progress(done / len(blocks))
        yield part

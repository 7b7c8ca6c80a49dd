"""Draws scenarios. Each depends only on the seed and its own number, so any may be drawn anywhere, and again."""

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
from tailcap.economic.creditmetrics.kernels.losses import simulate, simulate_watching
from tailcap.economic.creditmetrics.kernels.moves import ODDS, SPARE
from tailcap.economic.creditmetrics.kernels.records import Claims, Draws, Layout, Moves
from tailcap.economic.creditmetrics.kernels.streams import TAGS
from tailcap.economic.creditmetrics.layout import Arrangement, claims_of, layout_of, scenario_seconds
from tailcap.numerics.arrays import Floats, Ints

SAMPLER_VERSION = 1
"""Raise it with any change that gives a seed other scenarios."""

_BLOCK_SECONDS = 0.05
_BLOCK_NUMBERS = 130_000

Shared = TypeVar("Shared")
Block = TypeVar("Block")
Part = TypeVar("Part")


@dataclass(frozen=True)
class Mixture:
    """Normal distributions of unit variance.

    Its axes are the independent factors, then the score of a t copula's scale, then the named obligors' noise.
    """

    shifts: Floats
    """Components × axes."""
    shares: Floats

    @classmethod
    def plain(cls, axes: int) -> Self:
        return cls(np.zeros((1, axes)), np.ones(1))

    def exponents(self, normals: Floats) -> Floats:
        """Components × scenarios: the logarithm of its share times its density over the standard normal's."""
        offsets = np.log(self.shares) - (self.shifts**2).sum(axis=1) / 2
        exponents: Floats = np.repeat(offsets[:, None], normals.shape[1], axis=1)
        add_product(self.shifts, normals, exponents)
        return exponents

    def ratios(self, normals: Floats) -> Floats:
        """Each scenario's likelihood ratio."""
        ratios: Floats = 1 / reduce(np.add, np.exp(self.exponents(normals)))
        return ratios


class Watch(NamedTuple):
    """Some scenarios under two sets of claims, which are the first axis of `loss` and `own`."""

    loss: Floats
    states: NDArray[np.uint8]
    """Watched obligors × scenarios."""
    own: Floats
    """Their losses."""


@dataclass(frozen=True)
class Sampler:
    layout: Layout
    claims: Claims
    root: Floats
    freedom: float | None
    seed: int
    mixture: Mixture
    seconds: float
    """Roughly, for one scenario."""

    @classmethod
    def plain(cls, arrangement: Arrangement, seed: int) -> Self:
        book = arrangement.book
        mixture = Mixture.plain(len(book.factors.root) + (book.freedom is not None) + arrangement.named)
        layout, claims = layout_of(arrangement), claims_of(book)
        return cls(layout, claims, book.factors.root, book.freedom, seed, mixture, scenario_seconds(arrangement))

    @property
    def block_size(self) -> int:
        """Scenarios that take a moment, and whose factors take little memory."""
        widest = max(self.root.shape[1], self.mixture.shifts.shape[1], 16)
        return int(np.clip(_BLOCK_SECONDS / self.seconds, 1, _BLOCK_NUMBERS // widest))

    def blocks(self, numbers: Ints) -> list[Ints]:
        return [numbers[at : at + self.block_size] for at in range(0, numbers.size, self.block_size)]

    def normals(self, numbers: Ints) -> Floats:
        """Axes × scenarios."""
        normals = np.empty((self.mixture.shifts.shape[1], numbers.size))
        draw_normals(self.seed, numbers, self.mixture.shifts, self.mixture.shares, normals)
        return normals

    def draws(self, numbers: Ints) -> Draws:
        normals, factors = self.normals(numbers), np.zeros((self.root.shape[1], numbers.size))
        add_product(self.root.T.copy(), normals, factors)
        scale = np.ones(numbers.size) if self.freedom is None else t_scale(normals[len(self.root)], self.freedom)
        noise = normals[len(normals) - self.layout.named :]
        return Draws(numbers, factors.T.copy(), scale, noise.T.copy(), self.mixture.ratios(normals))

    def room(self) -> Moves:
        size, cuts, groups = len(self.layout.cut) + SPARE, self.layout.cut.shape[1], self.layout.alike.size
        return Moves(
            who=np.empty(size, np.uint32),
            state=np.zeros(size, np.uint32),
            group=np.empty(size, np.uint32),
            wait=np.empty(SPARE),
            tag=np.empty(size, np.int32),
            odds=np.empty((groups, len(ODDS))),
            ends=np.empty(groups, np.uint32),
            bounds=np.full(groups * -(-cuts // LANES) * LANES * (cuts > 1), TAGS, np.int32),
        )

    def watch(self, draws: Draws, watched: Ints, other: Claims) -> Watch:
        """The scenarios under the sampler's own claims and under `other`. The `watched` obligors ascend."""
        count = draws.number.size
        states = np.repeat(self.layout.home[watched, None].astype(np.uint8), count, axis=1)
        seen = Watch(np.empty((2, count)), states, np.zeros((2, watched.size, count)))
        simulate_watching(self.layout, self.claims, other, self.seed, draws, self.room(), watched, *seen)
        return seen

    def losses(self, numbers: Ints, job: Job) -> tuple[Floats, Floats]:
        """Each scenario's loss and likelihood ratio."""
        losses, weights = zip(*in_blocks(job, block_losses, self, self.blocks(numbers)), strict=True)
        return np.concatenate(losses), np.concatenate(weights)


def block_losses(sampler: Sampler, numbers: Ints) -> tuple[Floats, Floats]:
    draws, loss = sampler.draws(numbers), np.empty(numbers.size)
    simulate(sampler.layout, sampler.claims, sampler.seed, draws, sampler.room(), loss)
    return loss, draws.weight


def in_blocks(
    job: Job, work: Callable[[Shared, Block], Part], shared: Shared, blocks: Sequence[Block]
) -> Iterator[Part]:
    """`job.map`, with progress."""
    for done, part in enumerate(job.map(work, shared, blocks), 1):
        job.progress(done / len(blocks))
        yield part

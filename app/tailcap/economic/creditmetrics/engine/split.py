"""Splits a portfolio for the conditional method: its largest obligors are drawn, and the others form the pool."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.approximation import estimate_step_error
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.pool import PoolPlan, plan_pool
from tailcap.economic.creditmetrics.engine.sampler import (
    GroupedPortfolio,
    Sampler,
    find_large_obligors,
    group_obligors,
    sort_into_groups,
)
from tailcap.numerics.arrays import Bools, Floats, Ints

MAX_DRAWN = 4096
_MIN_MOVES = 10
"""A pool in which fewer obligors are expected to default or migrate is too far from a smooth distribution."""
_SAMPLE_SIZE = 1000


@dataclass(frozen=True)
class ObligorSizes:
    """The obligors' sizes, by which they are drawn or pooled."""

    arrays: PortfolioArrays

    @cached_property
    def size(self) -> Floats:
        """The most that each obligor can lose or gain, or 0 if it cannot leave its state."""
        return np.where(self.arrays.obligors.stay_probability < 1, self.arrays.max_abs_loss, 0)

    @cached_property
    def ranking(self) -> Ints:
        """The obligors that may be drawn, the largest first."""
        least = np.partition(self.size, -MAX_DRAWN)[-MAX_DRAWN] if self.size.size > MAX_DRAWN else 0
        candidates = np.flatnonzero(self.size >= least)
        return candidates[np.argsort(-self.size[candidates], kind="stable")[:MAX_DRAWN]]

    def moments(self, power: int) -> Floats:
        """Return roughly the mean of each obligor's absolute loss to this power, when its factor is adverse."""
        return self._second_moments * self.size ** (power - 2)

    @cached_property
    def _second_moments(self) -> Floats:
        loss, obligors = self.arrays.loss[:, 1:], self.arrays.obligors
        moments: Floats = np.einsum("os,os,os->o", obligors.probability[:, 1:], loss, loss)
        moments += obligors.stressed_pd * self.size**2
        return moments

    def find_pooled(self, drawn: Ints) -> Ints:
        """Return the obligors that can lose or gain, and are not drawn."""
        is_pooled = self.size > 0
        is_pooled[drawn] = False
        return np.flatnonzero(is_pooled)

    def left_in_pool(self, values: Floats) -> Floats:
        """Return the sum of `values` over the pool, for each number of drawn obligors from 0 on."""
        never_drawn = np.delete(values, self.ranking).sum()
        sums: Floats = never_drawn + np.append(np.cumsum(values[self.ranking][::-1])[::-1], 0)
        return sums

    @cached_property
    def is_smooth(self) -> Bools:
        """Whether the pool expects enough moves, for each number of drawn obligors from 0 on."""
        return self.left_in_pool((1 - self.arrays.obligors.stay_probability) * (self.size > 0)) >= _MIN_MOVES

    def count_drawn(self, at_least: int = 0, size_to_deviation: float = 1) -> int:
        """Return how many obligors to draw, so that no other is larger than the pool's standard deviation.

        If no such pool is smooth, it is as many as may be drawn.
        """
        variance = self.left_in_pool(self.moments(2))
        largest = np.append(self.size[self.ranking], 0)
        fits = self.is_smooth & (largest**2 <= size_to_deviation**2 * variance) & (np.arange(largest.size) >= at_least)
        return int(np.argmax(fits)) if fits.any() else self.ranking.size


@dataclass(frozen=True)
class PortfolioSplit:
    """A portfolio's drawn obligors and its pool."""

    sizes: ObligorSizes
    confidence: float
    """The highest level, which the pool's grids must reach."""
    positions: Ints
    """Each drawn obligor's position in the whole portfolio."""
    drawn: GroupedPortfolio
    plan: PoolPlan | None

    @classmethod
    def of(cls, sizes: ObligorSizes, confidence: float, at_least: int = 0) -> Self:
        """Split a portfolio, drawing at least this many obligors."""
        arrays, large = sizes.arrays, find_large_obligors(sizes.arrays).size  # they are the first of the ranking
        positions = sizes.ranking[: sizes.count_drawn(max(at_least, large))]
        order, first = sort_into_groups(arrays.obligors.take(positions), np.arange(large))
        members = sizes.find_pooled(positions)
        plan = plan_pool(arrays, members, confidence) if members.size else None
        return cls(
            sizes, confidence, positions[order], GroupedPortfolio(arrays.take(positions[order]), large, first), plan
        )

    @property
    def scenario_seconds(self) -> float:
        """The estimated time of one scenario."""
        return self.drawn.scenario_seconds + (0 if self.plan is None else self.plan.scenario_seconds)

    @property
    def obligors_per_scenario(self) -> int:
        """The number of obligors that are drawn or evaluated in each scenario."""
        return self.positions.size + (0 if self.plan is None else self.plan.evaluated.size)

    @cached_property
    def step_error(self) -> float:
        """The error of VaR from taking the pool's loss as continuous."""
        return 0.0 if self.plan is None else estimate_step_error(self.sizes.arrays, self.plan.members)

    def draw_more(self, share: float) -> Self:
        """Return a split that leaves this share of the pool's fifth moment, and draws at least twice as many."""
        moments, count = self.sizes.left_in_pool(self.sizes.moments(5)), self.positions.size
        wanted = int(np.searchsorted(-moments, -share * moments[count]))
        return self.of(self.sizes, self.confidence, max(wanted, 2 * count + 1))

    def build_plain_sampler(self, seed: int, job: Job) -> Sampler:
        """Tabulate the pool, and return a sampler with no importance sampling."""
        sampler = Sampler.plain(self.drawn, seed)
        return sampler if self.plan is None else sampler.with_pool(self.plan.tabulate(job), self.plan.scenario_seconds)

    def build_similar_portfolio(self) -> GroupedPortfolio:
        """Return the large obligors and a scaled sample of the others, which has about the same worst directions."""
        arrays, large = self.sizes.arrays, self.positions[: self.drawn.large]
        risk = self.sizes.size * (arrays.obligors.stressed_pd + (1 - arrays.obligors.stay_probability) / 10)
        extreme = self.sizes.size * arrays.obligors.extreme_pd  # so that it holds the sources of rare losses too
        risk[large] = extreme[large] = 0
        risk += extreme * (risk.sum() / max(extreme.sum(), 1e-300) / 4)
        interval = risk.sum() / _SAMPLE_SIZE
        hits = np.searchsorted(np.cumsum(risk), (np.arange(_SAMPLE_SIZE if interval else 0) + 0.5) * interval)
        sampled, counts = np.unique(hits, return_counts=True)
        sample = arrays.take(np.append(large, sampled))
        scale = np.append(np.ones(large.size), counts * interval / risk[sampled])
        sample = replace(sample, exposures=sample.exposures.scale_by(scale[sample.exposures.owner]))
        return group_obligors(sample, np.arange(large.size))

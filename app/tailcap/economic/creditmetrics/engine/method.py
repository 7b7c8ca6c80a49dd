"""The interface that the methods share, and what they return."""

from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import polars as pl

from tailcap.core.groups import Grouping
from tailcap.core.job import Block, Job, Part, Shared
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.schemas import CreditMetricsMeasure
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.hashing import find_run_starts

VAR_WINDOW = 1.25
"""Where VaR is not an atom, its contributions average the losses whose tail probability is within this factor."""
_MAX_POINTS = 2000


@dataclass(frozen=True)
class Contributions:
    """Each exposure's risk contributions. The first axis of each array is in the order of `measures.CONTRIBUTIONS`."""

    arrays: PortfolioArrays
    """The portfolio, whose exposures are in the order of the second axis."""
    values: Floats
    errors: Floats | None = None
    group_errors: Floats | None = None
    downturn_variance: Floats | float = 0.0
    """What an LGD that follows the factor adds to each exposure's own variance."""


@dataclass(frozen=True)
class MethodOutput:
    """The figures and tables that a method computes."""

    standard_deviation: float
    measures: tuple[CreditMetricsMeasure, ...]
    contributions: Contributions | None
    tables: Mapping[str, pl.DataFrame]
    extra: Mapping[str, Any] = field(default_factory=dict)
    """The fields of the result that only this method has."""


@dataclass(frozen=True)
class OutputLabels:
    """The ids, state names and groups with which a method labels its output."""

    obligors: pl.Series
    """The obligor's id on each row."""
    states: tuple[str, ...]
    groups: Grouping | None = None

    def obligor_ids(self, rows: Ints) -> list[str]:
        """Return the obligor ids of these rows."""
        return self.obligors.gather(rows).to_list()


class LossMethod(Protocol):
    """A method of computing a portfolio's loss distribution, whose input has been validated."""

    @property
    def cost(self) -> float:
        """The estimated run time in seconds."""

    def compute(self, labels: OutputLabels, job: Job) -> MethodOutput:
        """Compute the figures and tables."""


def limit_window(low: float, var: float, high: float) -> tuple[float, float]:
    """Shorten a side of the window around VaR that is over twice the other, since it then spans a gap in the losses."""
    return max(low, var - 2 * (high - var)), min(high, var + 2 * (var - low))


def scale_to_totals(values: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """Adjust each row of `values` to add up to its total, and return it with each entry's share of the adjustment.

    The shortfall is shared in proportion to absolute size.
    """
    share = np.abs(values)
    share /= np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
    scaled = share * (totals - values.sum(axis=1))[:, None]
    scaled += values
    return scaled, share


def distribution_table(loss: Floats, probability: Floats) -> pl.DataFrame:
    """Tabulate ascending losses: each distinct one, or if there are many, the mean of each bin of equal width."""
    starts = find_run_starts(loss)[:-1]
    if starts.size <= _MAX_POINTS:
        points, mass = loss[starts], np.add.reduceat(probability, starts)
    else:
        # The lowest loss keeps a bin of its own: in default mode it is the atom at no loss.
        edges = np.linspace(loss[0], loss[-1], _MAX_POINTS)[:-1]
        starts = np.unique(np.append(0, np.searchsorted(loss, edges, "right")))
        starts = starts[starts < loss.size]
        mass = np.add.reduceat(probability, starts)
        points = np.add.reduceat(probability * loss, starts) / np.maximum(mass, 1e-300)
    return pl.DataFrame({"loss": points, "probability": mass}).filter(mass > 1e-300)


def map_blocks(
    job: Job, work: Callable[[Shared, Block], Part], shared: Shared, blocks: Sequence[Block]
) -> Generator[Part, None, None]:
    """Run `job.map`, and report progress after each block."""
    for done, part in enumerate(job.map(work, shared, blocks), 1):
        job.progress(done / len(blocks))
        yield part

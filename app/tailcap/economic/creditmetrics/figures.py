"""What each method hands back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.groups import Grouping
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.book import Book
from tailcap.economic.creditmetrics.parameters import CreditMetricsParameters
from tailcap.economic.creditmetrics.results import CreditMetricsMeasure
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.hashing import find_run_starts

CONTRIBUTIONS = ("var_contribution", "es_contribution", "sd_contribution")
WINDOW = 1.25
"""Where VaR is no atom, its contributions average the losses whose tail probability is within this factor of VaR's."""
_POINTS = 2000


@dataclass(frozen=True)
class Contributions:
    """The first axis of each array is in the order of CONTRIBUTIONS."""

    book: Book
    """Its exposures are in the order of the second axis."""
    values: Floats
    errors: Floats | None = None
    group_errors: Floats | None = None
    downturn_variance: Floats | float = 0.0
    """What an LGD that follows the factor adds to each exposure's own variance."""


@dataclass(frozen=True)
class Figures:
    standard_deviation: float
    measures: tuple[CreditMetricsMeasure, ...]
    contributions: Contributions | None
    tables: Mapping[str, pl.DataFrame]
    more: Mapping[str, Any] = field(default_factory=dict)
    """The fields of the result that only this method has."""


@dataclass(frozen=True)
class Labels:
    """What a method needs to name and to group its figures."""

    obligors: pl.Series
    """The obligor's id on each row."""
    states: tuple[str, ...]
    groups: Grouping | None = None

    def obligor_ids(self, rows: Ints) -> list[str]:
        return self.obligors.gather(rows).to_list()


class Method(Protocol):
    """A way to find a book's loss distribution, whose input has been accepted."""

    @property
    def cost(self) -> float:
        """Roughly, in seconds."""
        ...

    def figures(self, labels: Labels, job: Job) -> Figures: ...


Planner = Callable[[Book, CreditMetricsParameters, Context], Method]


def adding_up(values: Floats, totals: Floats) -> tuple[Floats, Floats]:
    """Each row of `values`, with what it lacks of its total shared out by size; and those shares."""
    share = np.abs(values) / np.maximum(np.abs(values).sum(axis=1, keepdims=True), 1e-300)
    return values + share * (totals - values.sum(axis=1))[:, None], share


def distribution(loss: Floats, probability: Floats) -> pl.DataFrame:
    """Each distinct one of the ascending losses, or if they are many, the mean of each of equally wide bins."""
    starts = find_run_starts(loss)[:-1]
    if starts.size <= _POINTS:
        points, mass = loss[starts], np.add.reduceat(probability, starts)
    else:
        # The lowest loss keeps a bin of its own: in default mode it is the atom at no loss.
        edges = np.linspace(loss[0], loss[-1], _POINTS)[:-1]
        starts = np.unique(np.append(0, np.searchsorted(loss, edges, "right")))
        starts = starts[starts < loss.size]
        mass = np.add.reduceat(probability, starts)
        points = np.add.reduceat(probability * loss, starts) / np.maximum(mass, 1e-300)
    return pl.DataFrame({"loss": points, "probability": mass}).filter(mass > 1e-300)

"""A column as a candidate for a scorecard, and its bins."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.estimation.scorecard.binning import Trend, information_values, optimal_starts, weights_of_evidence
from tailcap.numerics.arrays import Bools, Floats, Ints

RARE_ROWS = 10
RARE_SHARE = 0.005
"""Categories with fewer rows than either are binned as one, since their own bad rates are mostly noise."""


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    values: pl.Series
    """Distinct and sorted."""
    codes: NDArray[np.int32]
    """Each row's place in `values`, or one past the end where it is missing."""

    @classmethod
    def of(cls, column: pl.Series) -> Self:
        ranks = column.rank("dense").cast(pl.Int32) - 1
        values = column.drop_nulls().unique().sort()
        return cls(column.name, values, ranks.fill_null(values.len()).to_numpy())

    @property
    def numeric(self) -> bool:
        return self.values.dtype.is_numeric()

    def counts(self, rows: Ints, bad: Bools) -> tuple[Floats, Floats]:
        """The goods and the bads at each value among `rows`, whose outcomes are `bad`. Missing comes last."""
        both = np.bincount(2 * self.codes[rows] + bad, minlength=2 * self.values.len() + 2).astype(np.float64)
        return both[::2], both[1::2]


@dataclass(frozen=True, eq=False)
class Binned:
    candidate: Candidate
    bin_of: NDArray[np.int8]
    """By the candidate's code; −1 for a category, or for missing, if the rows that were binned had none."""
    good: Floats
    bad: Floats

    @property
    def woe(self) -> Floats:
        return weights_of_evidence(self.good, self.bad)

    @property
    def information_value(self) -> float:
        return float(information_values(self.good, self.bad).sum())

    def bins(self, rows: Ints) -> NDArray[np.int8]:
        return self.bin_of[self.candidate.codes[rows]]

    def looked_up(self, by_bin: Floats, rows: Ints) -> Floats:
        """Each row's figure, or 0 where it has no bin."""
        return np.append(by_bin, 0.0)[self.bins(rows)]


def binned(candidate: Candidate, rows: Ints, bad: Bools, trend: Trend, min_share: float, max_bins: int) -> Binned:
    """The optimal bins on `rows`. Missing values make a last bin of their own, whatever its size."""
    goods, bads = candidate.counts(rows, bad)
    seen = np.flatnonzero((goods + bads)[:-1])
    bin_of = np.full(goods.size, -1, dtype=np.int8)
    if seen.size and candidate.numeric:
        starts = optimal_starts(goods[seen], bads[seen], trend, min_share * rows.size, max_bins)
        bin_of[:-1] = np.searchsorted(seen[starts[1:]], np.arange(goods.size - 1), side="right")
    elif seen.size:
        places = _by_bad_rate(goods[seen], bads[seen], max(RARE_ROWS, RARE_SHARE * rows.size))
        ordered = [np.bincount(places, counts[seen]).astype(np.float64) for counts in (goods, bads)]
        starts = optimal_starts(ordered[0], ordered[1], "increasing", min_share * rows.size, max_bins)
        bin_of[seen] = np.searchsorted(starts[1:], places, side="right")
    if goods[-1] + bads[-1]:
        bin_of[-1] = bin_of.max() + 1
    has_bin = bin_of >= 0
    good, bad_rows = (np.bincount(bin_of[has_bin], counts[has_bin]).astype(np.float64) for counts in (goods, bads))
    return Binned(candidate, bin_of, good, bad_rows)


def _by_bad_rate(good: Floats, bad: Floats, rare_rows: float) -> Ints:
    """Each category's place in the order of bad rates, with the rare ones sharing one."""
    rows = good + bad
    rare = rows < rare_rows
    rates = np.where(rare, bad[rare].sum() / max(rows[rare].sum(), 1), bad / rows)
    return np.unique(rates, return_inverse=True)[1]

"""Optimal binning: the partition of a variable's values with the highest penalised binomial likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import xlogy

from tailcap.estimation.scorecard.schemas import Trend
from tailcap.numerics.arrays import Bools, Floats, Ints

TrendShape = Literal["increasing", "decreasing", "peak", "valley"]

FINE_CLASSES = 50
BIN_PENALTY = 1.0
"""The log-likelihood that each further bin must gain, as in Akaike's criterion."""
TURN_PENALTY = 5.0
"""A peak or a valley must beat the best monotone binning by this much."""

_SHAPES: dict[Trend, tuple[TrendShape, ...]] = {
    "auto": ("increasing", "decreasing", "peak", "valley"),
    "monotone": ("increasing", "decreasing"),
    "increasing": ("increasing",),
    "decreasing": ("decreasing",),
    "peak": ("peak",),
    "valley": ("valley",),
}


def optimal_starts(good: Floats, bad: Floats, trend: Trend, min_rows: float, max_bins: int) -> Ints:
    """Return the position at which each optimal bin starts, given the counts at each of some ordered values.

    Dynamic programming makes the result exact over all cuts between the fine classes.
    """
    fine = fine_classes(good + bad)
    runs = _CandidateBins(np.add.reduceat(good, fine), np.add.reduceat(bad, fine), min_rows)
    candidates = [runs.best(shape, min(max_bins, fine.size)) for shape in _SHAPES[trend]]
    return fine[max(candidates, key=lambda candidate: candidate[0])[1]]


def fine_classes(rows: Floats) -> Ints:
    """Return the starts of classes of about equal size. A value that would fill a class gets one to itself."""
    if rows.size <= FINE_CLASSES:
        return np.arange(rows.size)
    before, size = np.cumsum(rows) - rows, rows.sum() / FINE_CLASSES
    steps = np.flatnonzero(np.diff(np.floor(before / size), prepend=-1))
    return np.union1d(steps, np.flatnonzero(rows >= size))


def weights_of_evidence(good: Floats, bad: Floats) -> Floats:
    """Return ln(share of goods / share of bads) for each bin.

    A bin with only one outcome first gets half a row of the rarer outcome, and of the other in the sample's proportion.
    """
    goods, bads = good.sum(), bad.sum()
    added = np.where((good == 0) | (bad == 0), 0.5 / min(goods, bads), 0)
    weights: Floats = np.log((good / goods + added) / (bad / bads + added))
    return weights


def information_values(good: Floats, bad: Floats) -> Floats:
    """Return each bin's contribution to the information value."""
    parts: Floats = (good / good.sum() - bad / bad.sum()) * weights_of_evidence(good, bad)
    return parts


class _CandidateBins:
    """Every run of fine classes as a possible bin. Entry [i, j] runs from class i up to, but excluding, class j."""

    def __init__(self, good: Floats, bad: Floats, min_rows: float) -> None:
        goods, bads = (np.subtract.outer(ends, ends).T for ends in (np.r_[0, good.cumsum()], np.r_[0, bad.cumsum()]))
        allowed = (goods + bads >= min(min_rows, good.sum() + bad.sum())) & (goods + bads > 0)
        goods, bads = np.where(allowed, goods, 1), np.where(allowed, bads, 1)
        rate = bads / (goods + bads)
        self.gain = np.where(allowed, xlogy(bads, rate) + xlogy(goods, 1 - rate) - BIN_PENALTY, -np.inf)
        self.steps = {1: _RisingStep(rate), -1: _RisingStep(-rate)}

    def best(self, shape: TrendShape, max_bins: int) -> tuple[float, list[int]]:
        """Return the highest score of a binning of this shape, and the starts of its bins."""
        sign = 1 if shape in ("increasing", "peak") else -1
        before_turn, after_turn = self.steps[sign], self.steps[-sign]
        # scores[bins − 1, turned, i, j]: the best binning of the first j classes whose last bin is [i, j)
        scores = np.full((max_bins, 2, *self.gain.shape), -np.inf)
        scores[0, 0, 0] = self.gain[0]
        for bins in range(1, max_bins):
            straight, turned = scores[bins - 1]
            scores[bins, 0] = self.gain + before_turn.best_before(straight)
            if shape in ("peak", "valley"):
                scores[bins, 1] = self.gain + after_turn.best_before(np.maximum(straight - TURN_PENALTY, turned))
        whole = scores[..., -1]
        last, has_turned, start = map(int, np.unravel_index(whole.argmax(), whole.shape))
        starts, end = [start], self.gain.shape[0] - 1
        for bins in range(last, 0, -1):
            before = scores[bins - 1, :, :, start] - [[TURN_PENALTY * has_turned], [0 if has_turned else np.inf]]
            before = np.where((after_turn if has_turned else before_turn).may_precede(start, end), before, -np.inf)
            end = start
            has_turned, start = map(int, np.unravel_index(before.argmax(), before.shape))
            starts.append(start)
        return float(whole.max()), starts[::-1]


class _RisingStep:
    """The constraint that `rate` rises from one bin to the next."""

    def __init__(self, rate: Floats) -> None:
        self.rate = rate
        self.order = np.argsort(rate, axis=0)
        rising = np.take_along_axis(rate, self.order, axis=0)
        self.lower = np.array([np.searchsorted(rising[:, at], rate[at]) for at in range(len(rate))])

    def may_precede(self, start: int, end: int) -> Bools:
        """Return which bins that end at `start` may come before the bin [start, end)."""
        allowed: Bools = self.rate[:, start] < self.rate[start, end]
        return allowed

    def best_before(self, scores: Floats) -> Floats:
        """Return for each bin [i, j) the best score among the bins that end at i and have a lower rate."""
        running = np.maximum.accumulate(np.take_along_axis(scores, self.order, axis=0))
        padded = np.vstack([np.full(len(scores), -np.inf), running])
        best: Floats = padded[self.lower, np.arange(len(scores))[:, None]]
        return best


RARE_ROWS = 10
RARE_SHARE = 0.005
"""Categories with fewer rows than either limit are binned as one, since their own bad rates are mostly noise."""


@dataclass(frozen=True, eq=False)
class CandidateVariable:
    """A column that may enter the scorecard, encoded by its distinct values."""

    name: str
    values: pl.Series
    """The distinct values, sorted, with the special ones last."""
    codes: NDArray[np.int32]
    """Each row's position in `values`, or one past the end where it is missing."""
    ordinary: int
    """The number of `values` that are not special."""

    @classmethod
    def from_column(cls, column: pl.Series, special_values: Sequence[float] = ()) -> Self:
        """Encode a column of numbers or text. Only numbers have special values."""
        values = column.drop_nulls().unique().sort()
        codes = (column.rank("dense").cast(pl.Int32) - 1).fill_null(values.len()).to_numpy()
        if not (special_values and values.dtype.is_numeric()):
            return cls(column.name, values, codes, values.len())
        special = np.isin(values.to_numpy(), special_values)
        order = np.argsort(special, kind="stable")
        moved = np.append(np.argsort(order), values.len()).astype(np.int32)
        return cls(column.name, values.gather(order), moved[codes], int((~special).sum()))

    @property
    def numeric(self) -> bool:
        """Whether the values are numbers, and not categories."""
        return self.values.dtype.is_numeric()

    def counts(self, rows: Ints, bad: Bools) -> tuple[Floats, Floats]:
        """Return the goods and the bads at each value among `rows`, whose outcomes are `bad`. Missing comes last."""
        both = np.bincount(2 * self.codes[rows] + bad, minlength=2 * self.values.len() + 2).astype(np.float64)
        return both[::2], both[1::2]


@dataclass(frozen=True, eq=False)
class BinnedVariable:
    """A candidate variable with its bins, and the numbers of goods and bads in each."""

    candidate: CandidateVariable
    bin_of: NDArray[np.int8]
    """The bin of each of the candidate's codes. It is −1 for a category or special code that no binned row had."""
    good: Floats
    bad: Floats

    @property
    def woe(self) -> Floats:
        """The weight of evidence of each bin."""
        return weights_of_evidence(self.good, self.bad)

    @property
    def information_value(self) -> float:
        """The variable's information value."""
        return float(information_values(self.good, self.bad).sum())

    def bins(self, rows: Ints) -> NDArray[np.int8]:
        """Return the bin of each of `rows`."""
        return self.bin_of[self.candidate.codes[rows]]

    def lookup(self, by_bin: Floats, rows: Ints) -> Floats:
        """Return the entry of `by_bin` for each of `rows`, or 0 where a row has no bin."""
        return np.append(by_bin, 0.0)[self.bins(rows)]


def bin_variable(
    candidate: CandidateVariable, rows: Ints, bad: Bools, trend: Trend, min_share: float, max_bins: int
) -> BinnedVariable:
    """Return the optimal bins on `rows`. Each special value, and last of all missing, has a bin of any size."""
    goods, bads = candidate.counts(rows, bad)
    seen = np.flatnonzero((goods + bads)[: candidate.ordinary])
    bin_of = np.full(goods.size, -1, dtype=np.int8)
    if seen.size and candidate.numeric:
        starts = optimal_starts(goods[seen], bads[seen], trend, min_share * rows.size, max_bins)
        bin_of[: candidate.ordinary] = np.searchsorted(seen[starts[1:]], np.arange(candidate.ordinary), side="right")
    elif seen.size:
        ranks = _rank_by_bad_rate(goods[seen], bads[seen], max(RARE_ROWS, RARE_SHARE * rows.size))
        ordered = [np.bincount(ranks, counts[seen]).astype(np.float64) for counts in (goods, bads)]
        starts = optimal_starts(ordered[0], ordered[1], "increasing", min_share * rows.size, max_bins)
        bin_of[seen] = np.searchsorted(starts[1:], ranks, side="right")
    apart = candidate.ordinary + np.flatnonzero((goods + bads)[candidate.ordinary :])
    bin_of[apart] = bin_of.max() + 1 + np.arange(apart.size)
    has_bin = bin_of >= 0
    good, bad_rows = (np.bincount(bin_of[has_bin], counts[has_bin]).astype(np.float64) for counts in (goods, bads))
    return BinnedVariable(candidate, bin_of, good, bad_rows)


def _rank_by_bad_rate(good: Floats, bad: Floats, rare_rows: float) -> Ints:
    """Return each category's rank by bad rate. The rare categories share one rank."""
    rows = good + bad
    rare = rows < rare_rows
    rates = np.where(rare, bad[rare].sum() / max(rows[rare].sum(), 1), bad / rows)
    return np.unique(rates, return_inverse=True)[1]

"""Reads a history's columns as one value a year."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.estimation.common.datasets import Sample
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import totals_by

FIRST_YEAR, LAST_YEAR = 1800, 2200
YEARS = np.arange(FIRST_YEAR, LAST_YEAR + 1)
"""Every yearly series has an entry for each, with NaN where there is no value."""


@dataclass(frozen=True)
class History:
    sample: Sample
    year: Ints
    """Each row's place in YEARS."""

    def yearly(self, column: str, values: Floats) -> Floats:
        """The mean of each year's values. A year with fewer of them than is usual has none."""
        known = ~np.isnan(values)
        counts = np.bincount(self.year[known], minlength=YEARS.size)
        usual = np.median(counts[counts > 0]) if known.any() else 1
        whole = counts >= 0.9 * usual
        message = f"The year has fewer values of {column} than the others, and is left out."
        self.sample.diagnostics.warn("incomplete_year", message, known & ~whole[self.year])
        sums = totals_by(self.year[known], values[known], YEARS.size)
        return np.where(whole, sums / np.maximum(counts, 1), np.nan)


def history(sample: Sample, time: str) -> History:
    """`time` names a column of years or of dates."""
    sample.require(time)
    if sample.table[time].dtype.is_numeric():
        year = sample.numbers(time, FIRST_YEAR, LAST_YEAR)
        sample.diagnostics.raise_errors()
    else:
        days = sample.days(time)
        sample.diagnostics.raise_errors()
        year = pl.Series(days).cast(pl.Int32).cast(pl.Date).dt.year().to_numpy()
    repeated = ~sample.table[time].is_first_distinct().to_numpy()
    remedy = "Give one row for each year or date, and a column for each series."
    sample.diagnostics.error("repeated_time", "An earlier row has this time.", repeated, column=time, remedy=remedy)
    return History(sample, year.astype(np.int64) - FIRST_YEAR)


def known_in_all(series: Sequence[Floats]) -> Bools:
    return np.asarray(~np.isnan(series).any(axis=0))


def lagged(series: Floats, years: int) -> Floats:
    return np.concatenate([np.full(years, np.nan), series[: series.size - years]])

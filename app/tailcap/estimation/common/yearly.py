"""Reads a history's columns as annual series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailcap.estimation.common.datasets import find_duplicates, require_numbers, to_dates, view_columns
from tailcap.estimation.common.fields import DATE_TYPE, FIRST_DAY, LAST_DAY, number_type
from tailcap.estimation.common.roles import find_header
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.tables.view import TableView

YEARS = np.arange(FIRST_DAY.year, LAST_DAY.year + 1)
"""Every annual series has an entry for each of these years, with NaN where it has no value."""


@dataclass(frozen=True)
class YearIndex:
    """The year of each row of a table."""

    view: TableView
    year: Ints
    """Each row's position in YEARS."""

    def annual_means(self, column: str, values: Floats) -> Floats:
        """Return the mean of each year's values. A year with fewer values than usual gets NaN and a warning."""
        known = ~np.isnan(values)
        counts = np.bincount(self.year[known], minlength=YEARS.size)
        complete = counts >= 0.9 * (np.median(counts[counts > 0]) if known.any() else 1)
        message = f"This year has fewer values of {column} than the others, and is excluded."
        self.view.warn("incomplete_year", message, known & ~complete[self.year])
        sums = totals_by(self.year[known], values[known], YEARS.size)
        return np.where(complete, sums / np.maximum(counts, 1), np.nan)


def read_year_index(view: TableView, header: str) -> YearIndex:
    """Read a column of years or dates, in which no value may repeat."""
    header = find_header(header, view.headers)
    cells = view_columns(view, [header]).series(header)
    numeric = cells.dtype.is_numeric()
    times = view_columns(view, [header], number_type(FIRST_DAY.year, LAST_DAY.year) if numeric else DATE_TYPE)
    values = require_numbers(times, header)
    view.diagnostics.raise_errors()
    remedy = "Give one row for each year or date, and a column for each series."
    times.error("repeated_time", "An earlier row has this time.", find_duplicates(cells), header, remedy)
    years = values if numeric else to_dates(values).dt.year().to_numpy()
    return YearIndex(view, years.astype(np.int64) - FIRST_DAY.year)


def complete_cases(series: Sequence[Floats]) -> Bools:
    """Return where every series has a value."""
    return np.asarray(~np.isnan(series).any(axis=0))


def lag_series(series: Floats, years: int) -> Floats:
    """Return an annual series in which each year has the value from `years` before."""
    return np.concatenate([np.full(years, np.nan), series[: series.size - years]])

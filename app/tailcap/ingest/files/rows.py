"""What a table's rows of data look like, and what they add up to."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.ingest.files.grid import Row, looks_numeric, text_pattern
from tailcap.ingest.files.subtotals import rounding_tolerance
from tailcap.numerics.arrays import Bools, Floats
from tailcap.tables.cells.notation import Notation
from tailcap.tables.cells.numbers import parse_numbers

SAMPLE = 500
_MAX_STARTS = 200


@dataclass(frozen=True)
class TypicalRow:
    """What the rows of data look like."""

    filled: list[int]
    """The columns that most rows fill."""
    numeric: list[int]
    """The columns that hold numbers or dates."""
    patterns: list[set[str]]
    """The `text_pattern` values seen in each column."""


def clear_missing(table: pl.DataFrame, notation: Notation) -> pl.DataFrame:
    """Return the table with null in place of the marks of a missing value."""
    return pl.DataFrame(notation.clear_missing(column) for column in table.iter_columns())


def describe_typical_row(table: pl.DataFrame, notation: Notation) -> TypicalRow:
    """Describe the rows of data from the fullest of the first rows."""
    rows = clear_missing(table.head(SAMPLE), notation).rows()
    sizes = [sum(cell is not None for cell in row) for row in rows]
    least = 0.75 * sorted(sizes)[len(sizes) * 3 // 4]
    data = [row for row, size in zip(rows, sizes, strict=True) if size >= least][:100]
    columns = [[cell for cell in column if cell is not None] for column in zip(*data, strict=True)]
    return TypicalRow(
        [index for index, cells in enumerate(columns) if len(cells) >= 0.6 * len(data)],
        [index for index, cells in enumerate(columns) if 2 * sum(map(looks_numeric, cells)) > len(cells)],
        [{text_pattern(cell[:40]) for cell in cells[:30]} for cells in columns],
    )


def find_gaps(table: pl.DataFrame, typical: TypicalRow, notation: Notation) -> Bools:
    """Return, by row and column, which of the cells that most rows fill are empty."""
    filled = clear_missing(table[:, typical.filled], notation)
    return np.column_stack([column.is_null().to_numpy() for column in filled])


class RunningSums:
    """Tests whether a line's amount is the sum of the rows above it, back to the top or to a skipped line."""

    def __init__(self, table: pl.DataFrame, typical: TypicalRow, notation: Notation) -> None:
        self._table, self._typical, self._notation = table, typical, notation
        self._skipped: list[int] = []
        self._running: list[tuple[Floats, Floats]] | None = None

    def skip(self, at: int) -> None:
        """Leave a line out of later sums."""
        self._skipped.append(at)

    def follows_skipped_line(self, at: int) -> bool:
        """Return whether the line before this one was skipped."""
        return self._skipped[-1:] == [at - 1]

    def has_data_above(self, at: int) -> bool:
        """Return whether a row of data lies above a line that was skipped."""
        return at >= len(self._skipped)

    def may_lead(self, at: int) -> bool:
        """Return whether a line near the top may be the sum of rows below it. This spares a large table a full pass."""
        has_gaps = any(self._table[at, index] is None for index in self._typical.filled)
        for index in self._choose_columns():
            values = self._parse_numbers(self._table.to_series(index)[at : at + SAMPLE])
            running = np.cumsum(values[1:])
            fits = np.abs(running - values[0]) <= rounding_tolerance(values[0], SAMPLE)
            large = values[0] >= 0.1 * running.max(initial=0)
            if values[0] and (fits.any() or large or has_gaps):
                return True
        return False

    def amounts(self) -> list[Floats]:
        """Return the columns in which totals are sought."""
        return [values for values, _ in self._sum_columns()]

    def may_be_sum(self, row: Row) -> bool:
        """Return whether the last line is large enough to be a sum. This spares a large table a full pass."""
        rows = self._table.height - 1
        for index in self._typical.numeric:
            some = self._parse_numbers(self._table.to_series(index)[:rows].gather_every(rows // SAMPLE + 1))
            last = self._parse_numbers(pl.Series([row[index]], dtype=pl.String))[0]
            if last > 1 and some.any() and last > max(some.max(), 0.25 * rows * np.median(some)):
                return True
        return False

    def adds_up(self, at: int, least_rows: int = 2, slack: float = 0) -> bool:
        """Return whether a number on this line is the sum of at least `least_rows` rows directly above it.

        It may differ by the share `slack`, beyond rounding to cents.
        """
        lines = np.array(self._skipped, dtype=np.int64)
        recent = np.arange(lines.size)[-_MAX_STARTS:]
        starts, passed = np.append(lines[recent] + 1, 0), np.append(recent + 1, 0)
        enough = at - starts - (lines.size - passed) >= least_rows
        for values, running in self._sum_columns():
            left_out = np.append(0, np.cumsum(values[lines]))
            sums = running[at] - running[starts] - (left_out[-1] - left_out[passed])
            rounding = rounding_tolerance(values[at], at) + slack * abs(values[at])
            if values[at] != 0 and (enough & (np.abs(sums - values[at]) <= rounding)).any():
                return True
        return False

    def _sum_columns(self) -> list[tuple[Floats, Floats]]:
        """Return the columns in which totals are sought, with their running sums."""
        if self._running is None:
            amounts = (self._parse_numbers(self._table.to_series(index)) for index in self._choose_columns())
            self._running = [(values, np.append(0, np.cumsum(values))) for values in amounts]
        return self._running

    def _choose_columns(self) -> list[int]:
        """Return the positions of up to three columns of large numbers. Small numbers add up by chance."""
        sizes = {
            index: np.abs(self._parse_numbers(self._table.to_series(index).head(SAMPLE))).mean()
            for index in self._typical.numeric
        }
        largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:3]
        return [index for index in largest if index == largest[0] or sizes[index] > 100]

    def _parse_numbers(self, cells: pl.Series) -> Floats:
        values = parse_numbers(cells, self._notation).values.to_numpy()
        return np.where(np.abs(values) < 1e30, values, 0)

"""Where a table view's cells are kept: in a Polars frame, or in one record of plain values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, Protocol

import numpy as np
import polars as pl

from tailcap.numerics.arrays import MISSING, Array, Bools, Ints
from tailcap.numerics.factorise import choice_codes, encode_text, factorise
from tailcap.tables.spec import Column

EPOCH = date(1970, 1, 1)


class Backend(Protocol):
    """The validated cells of a table. A view asks only for columns that are among `headers`."""

    @property
    def size(self) -> int:
        """The number of rows."""

    @property
    def headers(self) -> Collection[str]:
        """The names of the table's columns."""

    def filled(self) -> Collection[str]:
        """Return the names of the columns that have a value in some row."""

    def array(self, column: Column, rows: Ints | None) -> Array:
        """Return the given rows, or all: numbers and days with NaN, and codes with MISSING, as TableView describes."""

    def given(self, name: str) -> Bools:
        """Return where the column has a value."""

    def series(self, name: str) -> pl.Series:
        """Return the column's cells."""


@dataclass(frozen=True, eq=False)
class FrameBackend:
    """A Polars frame whose declared columns have their kind's type."""

    table: pl.DataFrame

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.table.height

    @property
    def headers(self) -> Collection[str]:
        """The names of the frame's columns."""
        return self.table.columns

    def filled(self) -> Collection[str]:
        """Return the names of the columns that are not all null."""
        return [each.name for each in self.table.get_columns() if each.null_count() < len(each)]

    def array(self, column: Column, rows: Ints | None) -> Array:
        """Convert the given rows of a column, or all."""
        cells = self.table[column.name]
        if column.kind == "text" and column.encode is None:  # these codes depend on all the rows
            return factorise(cells) if rows is None else factorise(cells)[rows]
        cells = cells if rows is None else cells.gather(rows)
        if column.numeric or column.kind == "date":
            return cells.to_physical().cast(pl.Float64).to_numpy()
        if column.encode is not None:
            return encode_text(cells, column.encode, np.int8 if column.kind == "rating" else np.int64)
        if column.kind == "flag":
            return cells.cast(pl.Int8).fill_null(MISSING).to_numpy()
        return choice_codes(cells, column.choices)

    def given(self, name: str) -> Bools:
        """Return where the column is not null."""
        return self.table[name].is_not_null().to_numpy()

    def series(self, name: str) -> pl.Series:
        """Return the frame's column."""
        return self.table[name]


@dataclass(frozen=True, eq=False)
class RecordBackend:
    """One record, repeated `size` times. For a price quote, Polars would take longer than all the arithmetic."""

    values: Mapping[str, Any]
    """Validated, and without what is missing."""
    size: int = 1

    @property
    def headers(self) -> Collection[str]:
        """The record's keys."""
        return self.values

    def filled(self) -> Collection[str]:
        """Return the record's keys."""
        return self.values

    def array(self, column: Column, rows: Ints | None) -> Array:
        """Return the converted value once for each row."""
        return np.full(self.size if rows is None else rows.size, _convert(column, self.values[column.name]))

    def given(self, name: str) -> Bools:
        """Return true for each row."""
        return np.ones(self.size, dtype=np.bool_)

    def series(self, name: str) -> pl.Series:
        """Return the value once for each row."""
        return pl.Series(name, [self.values[name]] * self.size)


def _convert(column: Column, value: Any) -> np.generic:
    if column.numeric or column.kind == "date":
        return np.float64(value if column.numeric else (value - EPOCH).days)
    if column.kind == "text":
        return np.int64(0 if column.encode is None else column.encode(value))
    if column.encode is not None:
        return np.int8(column.encode(value))
    return np.int8(value if column.kind == "flag" else column.choices.index(value))

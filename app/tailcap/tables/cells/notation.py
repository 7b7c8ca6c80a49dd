"""How a file writes its values, and small helpers for columns of cells."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date

import polars as pl

from tailcap.numerics.arrays import Bools

_NO_VALUE = ("-", "–", "—", "--", "N/A", "n/a", "N/a", "#N/A", "n.a.", "N.A.", "<NA>", "NULL", "null", "Null", "\\N")
# In a column of text these can be codes: NA is Namibia.
_NO_NUMBER = ("NA", "na", "NIL", "Nil", "nil", "None", "none", "NONE", "NaT", ".", "?")
_FEW_CELLS = 1000  # Python searches these in less time than Polars takes to start a query


@dataclass(frozen=True, kw_only=True)
class Notation:
    """How a file writes numbers, dates and missing values.

    `decimal`, `date_formats`, `factors` and `missing` come from the mapping, and the rest from the file.
    """

    decimal: str | None = None
    file_decimal: str | None = None
    """The decimal mark that the file's other numbers prove."""
    point_by_default: bool = True
    """Whether 1.234 is a little over one when nothing says otherwise, as in a file whose separator is the comma."""
    native: bool = False
    """Whether plain numbers were numbers in the file, as a workbook's are, and so follow no convention."""
    date_formats: Mapping[str, str] = field(default_factory=dict)
    """The date format of each column; the key `*` is for all."""
    file_date_order: str | None = None
    """The order of day and month that the file's other dates prove."""
    factors: Mapping[str, float] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    as_of: date | None = None
    currency: pl.Series | str | None = None
    """The currency that a sign beside an amount should name: one for each row, or one for all."""

    def clear_missing(self, cells: pl.Series, *, text: bool = False) -> pl.Series:
        """Return the cells with null in place of the marks of a missing value."""
        if cells.dtype != pl.String:
            return cells
        marks = [*_NO_VALUE, *self.missing, *(() if text else _NO_NUMBER)]
        if len(cells) <= _FEW_CELLS and set(marks).isdisjoint(cells.to_list()):
            return cells
        return nullify(cells, cells.is_in(marks))


def mask(test: pl.Series) -> Bools:
    """Return a Boolean column as a NumPy mask, with false for null."""
    return test.fill_null(False).to_numpy()


def nullify(cells: pl.Series, where: pl.Series | Bools) -> pl.Series:
    """Return the cells with null at `where`."""
    return cells.set(pl.Series(where).fill_null(False), None) if where.any() else cells


def distinct(cells: pl.Series) -> list[str]:
    """Return the sorted distinct values, without null."""
    # Python is quicker on the single row of a quote.
    values = set(cells.to_list()) if len(cells) < 100 else cells.unique().to_list()
    return sorted(value for value in values if value is not None)


def map_cells(cells: pl.Series, values: Mapping[str, object], dtype: pl.DataType) -> pl.Series:
    """Return the entry of `values` for each cell of text, or null if it has none."""
    old, new = pl.Series(list(values), dtype=pl.String), pl.Series(list(values.values()), dtype=dtype)
    return cells.replace_strict(old, new, default=None, return_dtype=dtype)


def as_text(cells: pl.Series) -> pl.Series:
    """Return any column as text, with a whole number as `7` and not `7.0`."""
    if cells.dtype == pl.String:
        return cells
    text = cells.cast(pl.String)
    return text.str.strip_suffix(".0") if cells.dtype.is_float() else text


def strip_zero_decimals(ids: pl.Series) -> pl.Series:
    """Return ids with `7` for `7.0`, as pandas writes it, unless some id is a number with a fraction, such as `7.1`."""
    if not ids.str.ends_with(".0").any() or ids.str.contains(r"^[0-9]+\.[0-9]*[1-9]").any():
        return ids
    return ids.str.replace(r"^([0-9]+)\.0$", "${1}")


def is_storable(text: str) -> bool:
    """Return whether any database and any encoding can hold this text."""
    return "\0" not in text and (text.isascii() or text.encode(errors="replace").decode() == text)


def normalise_header(header: str) -> str:
    """Return a header without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())

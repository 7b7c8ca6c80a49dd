"""Row filters, which select rows by testing the cells of one column."""

import operator
import re
from datetime import date

import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.schema import MAX_AMOUNT, Cell
from tailcap.ingest.mapping import RowFilter
from tailcap.numerics.arrays import Bools
from tailcap.tables.cells.dates import parse_dates
from tailcap.tables.cells.declared import FLAGS
from tailcap.tables.cells.notation import Notation, as_text, mask
from tailcap.tables.cells.undeclared import parse_as

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def apply_filter(
    test: RowFilter, column: pl.Series, notation: Notation | None = None, diagnostics: Diagnostics | None = None
) -> Bools:
    """Return the rows that pass a filter. Raise InputError for cells that cannot be compared.

    `column` is typed, or is a file's text in `notation`.
    """
    diagnostics, notation = diagnostics or Diagnostics(), notation or Notation()
    earlier = diagnostics.error_count
    if column.dtype.is_nested():
        message = "This column holds several values, so it cannot be tested."
        raise InputError.of("invalid_filter", message, column=column.name)
    cells = notation.clear_missing(column, text=True)
    values = test.value if isinstance(test.value, tuple) else (test.value,)
    if test.op in _ORDERINGS:
        bound = _parse_bound(values[0], cells)
        compared = parse_as(cells, "date" if isinstance(bound, date) else "number", diagnostics, notation)
        result = mask(_ORDERINGS[test.op](compared, bound))
    elif test.op in ("contains", "not_contains"):
        result = mask(as_text(cells).str.to_lowercase().str.contains(str(values[0]).lower(), literal=True))
    else:
        result = _is_among(cells, (None,) if test.op in ("present", "missing") else values, diagnostics, notation)
    if diagnostics.error_count > earlier:
        diagnostics.raise_errors()
    return ~result if test.op in ("!=", "not_in", "not_contains", "present") else result


def describe_filter(test: RowFilter) -> str:
    """Return a filter as short text for a message, such as `Status != Repaid`."""
    value = list(test.value) if isinstance(test.value, tuple) else test.value
    return f"{test.column} {test.op} {'' if test.op in ('present', 'missing') else value}".strip()[:300]


def _parse_bound(value: Cell, cells: pl.Series) -> float | date:
    """Return the number or date to compare the cells with. Raise InputError if it does not suit them."""
    bound = _parse_date(value) or _parse_number(value)
    same_kind = cells.dtype == pl.Date if isinstance(bound, date) else cells.dtype.is_numeric()
    if bound is None or not (same_kind or cells.dtype == pl.String):
        message = "Only numbers, and dates such as 2026-12-31, can be compared, each with a column of its kind."
        raise InputError.of("invalid_filter", message, column=cells.name, value=value)
    return bound


def _is_among(cells: pl.Series, values: tuple[Cell, ...], diagnostics: Diagnostics, notation: Notation) -> Bools:
    """Return where a cell equals one of `values`, as text, as a flag, as a number or as a date."""
    text = as_text(cells).str.to_lowercase()
    words = [str(value).strip().lower() for value in values if value is not None]
    words += [word for word, flag in FLAGS.items() if any(value is flag for value in values)]
    result = mask(text.is_in([word.encode(errors="replace").decode() for word in words]))
    if None in values or "" in values:
        result = result | cells.is_null().to_numpy()
    numeric = [value for value in values if cells.dtype.is_numeric() or not isinstance(value, str)]
    if wanted := [number for number in map(_parse_number, numeric) if number is not None]:
        scratch = Diagnostics()
        result = result | mask(parse_as(cells, "number", scratch, notation).is_in(wanted))
        if any(problem.code.startswith("ambiguous") for problem in scratch.errors):
            parse_as(cells, "number", diagnostics, notation)
    if cells.dtype == pl.String and (days := [day for day in map(_parse_date, values) if day]):
        read = parse_dates(cells, notation)
        result = result | mask(read.values.is_in(days))
        if read.ambiguous is not None:
            parse_as(cells, "date", diagnostics, notation)
    return result


def _parse_number(value: Cell) -> float | None:
    try:
        return None if value is None or isinstance(value, bool) or not abs(float(value)) <= MAX_AMOUNT else float(value)
    except (ValueError, OverflowError):
        return None


def _parse_date(value: Cell) -> date | None:
    try:
        return date.fromisoformat(value) if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value) else None
    except ValueError:
        return None

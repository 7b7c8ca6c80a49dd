"""Row filters, which select rows by testing the cells of one column."""

import csv
import hashlib
import operator
import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Annotated, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, parse, truncate_for_message
from tailcap.core.schema import MAX_AMOUNT, Cell, Schema
from tailcap.numerics.arrays import Bools
from tailcap.tables.cells.dates import parse_dates
from tailcap.tables.cells.declared import FLAGS
from tailcap.tables.cells.notation import Notation, as_text, mask
from tailcap.tables.cells.numbers import RATE_SIGNS, parse_numbers, parse_rate
from tailcap.tables.cells.undeclared import parse_as
from tailcap.tables.cells.units import find_rate_scale

Header = Annotated[str, Field(min_length=1, max_length=1000)]

_AS_TEXT = re.compile(r"(.+?)(==|!=|<=|>=|<|>|=in=|=not_in=)([^\r\n]*)")
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_EXAMPLES = 10
_MAX_DESCRIPTION = 300


class RowFilter(Schema):
    """A test that a row must pass to be kept."""

    column: Header
    """The column to test. In a mapping, a header of the file or a column that the mapping makes."""
    op: Literal["==", "!=", "<", "<=", ">", ">=", "in", "not_in", "contains", "not_contains", "present", "missing"]
    """The comparison. Text ignores case. An empty cell passes only `!=`, `not_in`, `not_contains` and `missing`."""
    value: Cell | Annotated[tuple[Cell, ...], Field(max_length=10_000)] = None
    """A number, a date as `2026-12-31`, or text; a list for `in` and `not_in`."""

    @model_validator(mode="after")
    def _check_value(self) -> Self:
        if isinstance(self.value, tuple) != (self.op in ("in", "not_in")):
            raise ValueError("in and not_in take a list as value, and the other tests do not")
        if self.value is None and self.op not in ("present", "missing", "==", "!="):
            raise ValueError(f"{self.op} needs a value")
        return self


def parse_filter(text: str) -> RowFilter:
    """Parse a filter as a query gives it, such as `country==DE`, `pd>=0.02` or `rating=in=A,BBB`."""
    found = _AS_TEXT.fullmatch(text)
    if found is None or found[3].startswith(("=", "<", ">")):
        remedy = "Write a column, then one of == != < <= > >= =in= =not_in=, then a value: country==DE."
        raise InputError.of("invalid_filter", "This is not a filter.", parameter="where", value=text, remedy=remedy)
    column, op, value = (part.strip() for part in found.groups())
    if op.endswith("in="):
        test = {"op": op.strip("="), "value": [each.strip() for each in next(csv.reader([value]))]}
        return parse(RowFilter, {"column": column, **test}, under="where")
    return parse(RowFilter, {"column": column, "op": op, "value": value}, under="where")


def apply_filters(tests: Sequence[RowFilter], read: Callable[[str], pl.Series], diagnostics: Diagnostics) -> Bools:
    """Return the rows that pass all of one or more filters. `read` returns a column of a stored table."""
    passed: Bools = np.all([apply_filter(test, read(test.column), None, diagnostics) for test in tests], axis=0)
    return passed


def apply_filter(
    test: RowFilter, column: pl.Series, notation: Notation | None = None, diagnostics: Diagnostics | None = None
) -> Bools:
    """Return the rows that pass a filter. Raise InputError for cells that cannot be compared.

    `column` is typed, or is a file's text in `notation`. A value that matches no cell gets a warning.
    """
    diagnostics, notation = diagnostics or Diagnostics(), notation or Notation()
    earlier = diagnostics.error_count
    if column.dtype.is_nested():
        message = "This column holds several values, so it cannot be tested."
        raise InputError.of("invalid_filter", message, column=column.name)
    cells = notation.clear_missing(column, text=True)
    values = test.value if isinstance(test.value, tuple) else (test.value,)
    unmatched: Sequence[Cell] = ()
    if test.op in _ORDERINGS:
        bound = _parse_bound(values[0], cells)
        compared = parse_as(cells, "date" if isinstance(bound, date) else "number", diagnostics, notation)
        result = mask(_ORDERINGS[test.op](compared, bound))
        if cells.dtype == pl.String and isinstance(bound, float) and not _is_rate(values[0]):
            result = _compare_signed_rates(test, cells, bound, result, diagnostics, notation)
    elif test.op in ("contains", "not_contains"):
        result = mask(as_text(cells).str.to_lowercase().str.contains(str(values[0]).lower(), literal=True))
        unmatched = () if result.any() else values
    else:
        wanted = (None,) if test.op in ("present", "missing") else values
        result, unmatched = _match_values(cells, wanted, diagnostics, notation)
    if diagnostics.error_count > earlier:
        diagnostics.raise_errors()
    if unmatched:
        _warn_of_unmatched(test, unmatched, cells, diagnostics)
    return ~result if test.op in ("!=", "not_in", "not_contains", "present") else result


def describe_filter(test: RowFilter) -> str:
    """Return a filter as short text, such as `Status != Repaid`. A text that is cut ends in a hash of the whole."""
    value = sorted(set(test.value), key=str) if isinstance(test.value, tuple) else test.value
    text = f"{test.column} {test.op} {'' if test.op in ('present', 'missing') else value}".strip()
    if len(text) <= _MAX_DESCRIPTION:
        return text
    return f"{text[:_MAX_DESCRIPTION]}… (hash {hashlib.sha256(text.encode(errors='replace')).hexdigest()[:12]})"


def _parse_bound(value: Cell, cells: pl.Series) -> float | date:
    """Return the number or date to compare the cells with. Raise InputError if it does not suit them."""
    bound = _parse_date(value) or _parse_number(value)
    same_kind = cells.dtype == pl.Date if isinstance(bound, date) else cells.dtype.is_numeric()
    if bound is None or not (same_kind or cells.dtype == pl.String):
        message = "Only numbers, and dates such as 2026-12-31, can be compared, each with a column of its kind."
        raise InputError.of("invalid_filter", message, column=cells.name, value=value)
    return bound


def _compare_signed_rates(
    test: RowFilter, cells: pl.Series, bound: float, as_fractions: Bools, diagnostics: Diagnostics, notation: Notation
) -> Bools:
    """Return the rows that pass a test of cells such as `1.2%` against a bare number, which is usually a fraction.

    A bound above 1 that all fractions pass or fail is probably a figure as shown, and is read so under a header that
    names the unit. Either sign of doubt gives a warning, if the two readings differ.
    """
    in_header = find_rate_scale(cells.name) is not None
    if not (in_header or abs(bound) > 1) or not cells.str.contains("(?i)%|bp").any():
        return as_fractions
    read = parse_numbers(cells, notation)
    as_shown = mask(_ORDERINGS[test.op](read.values, bound))
    if read.signs is None or (as_shown == as_fractions).all():
        return as_fractions
    signed = mask(read.signs.str.to_lowercase().is_in(list(RATE_SIGNS)))
    too_large = abs(bound) > 1 and np.unique(as_fractions[signed]).size == 1
    if in_header or too_large:
        reading = "in the header's unit" if in_header and too_large else "as a fraction, so that 1 is 100%"
        message = f"In the test {describe_filter(test)}, cells have a sign such as %, and the value is read {reading}."
        diagnostics.warn("filter_unit_assumed", f'{message} To be sure, give it a sign: "5%".', severity="high")
    return as_shown if in_header and too_large else as_fractions


def _match_values(
    cells: pl.Series, values: tuple[Cell, ...], diagnostics: Diagnostics, notation: Notation
) -> tuple[Bools, list[Cell]]:
    """Return where a cell equals one of `values`, as text, flag, number or date, and the values that no cell equals."""
    words = [(value, word) for value in values for word in _spell(value)]
    readings: list[tuple[pl.Series, Sequence[tuple[Cell, object]]]] = [(as_text(cells).str.to_lowercase(), words)]
    numeric = [value for value in values if cells.dtype.is_numeric() or not isinstance(value, str) or _is_rate(value)]
    if numbers := [(value, number) for value in numeric if (number := _parse_number(value)) is not None]:
        scratch = Diagnostics()
        readings.append((parse_as(cells, "number", scratch, notation), numbers))
        if any(problem.code.startswith("ambiguous") for problem in scratch.errors):
            parse_as(cells, "number", diagnostics, notation)
    if cells.dtype == pl.String and (days := [(value, day) for value in values if (day := _parse_date(value))]):
        read = parse_dates(cells, notation)
        readings.append((read.values, days))
        if read.ambiguous is not None:
            parse_as(cells, "date", diagnostics, notation)
    result = cells.is_null().to_numpy() & (None in values or "" in values)
    matched: set[Cell] = {None, ""}
    for reading, wanted in readings:
        equal = mask(reading.is_in([each for _, each in wanted]))
        present = set(reading.filter(equal).unique())
        result, matched = result | equal, matched | {value for value, each in wanted if each in present}
    return result, [value for value in values if value not in matched]


def _spell(value: Cell) -> list[str]:
    """Return the texts, in lower case, that equal a value."""
    if isinstance(value, bool):
        return [word for word, flag in FLAGS.items() if flag is value]
    return [] if value is None else [str(value).strip().lower().encode(errors="replace").decode()]


def _warn_of_unmatched(test: RowFilter, values: Sequence[Cell], cells: pl.Series, diagnostics: Diagnostics) -> None:
    """Warn of values that select nothing, since a misspelt one keeps or drops the wrong rows."""
    listed, held = (
        ", ".join(str(truncate_for_message(value)) for value in each[:_EXAMPLES])
        for each in (values, cells.drop_nulls().unique(maintain_order=True).head(_EXAMPLES).to_list())
    )
    message = f"In the test {describe_filter(test)}, no row that is tested matches {listed}."
    examples = f"The column holds values such as {held}." if held else "The column is empty."
    diagnostics.warn("filter_value_unmatched", f"{message} {examples}", severity="high")


def _is_rate(value: Cell) -> bool:
    return isinstance(value, str) and parse_rate(value) is not None


def _parse_number(value: Cell) -> float | None:
    if _is_rate(value):
        return parse_rate(str(value))
    try:
        return None if value is None or isinstance(value, bool) or not abs(float(value)) <= MAX_AMOUNT else float(value)
    except (ValueError, OverflowError):
        return None


def _parse_date(value: Cell) -> date | None:
    try:
        return date.fromisoformat(value) if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value) else None
    except ValueError:
        return None

"""Reads the table of an assumption's file, and reports errors by the file's own lines and headers."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

import polars as pl
from pydantic import ValidationError

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Problem, TooLargeError
from tailcap.ingest.currencies import list_titles
from tailcap.ingest.files.table import FileTable
from tailcap.ingest.mapping import FileMapping, UploadOptions
from tailcap.ingest.upload import UploadReader, mention_header
from tailcap.tables.assumptions import drop_applied_units
from tailcap.tables.cells.notation import as_text
from tailcap.tables.cells.units import find_rate_scale

T = TypeVar("T")

_LISTED_HEADERS = 50
_OTHER_PERIOD = re.compile(
    r"\b(two|three|four|five|seven|ten|[2-9]|[12]\d)[- ]?(years?|yrs?|y)\b|\b(three|six|3|6)[- ]months?\b"
    r"|\b(quarterly|monthly|cumulative)\b",
    re.IGNORECASE,
)
_DEFAULT_RATES = re.compile(r"transition|migration|default|\bPDs?\b", re.IGNORECASE)


def read_assumption_table(
    file: Path, options: UploadOptions, from_table: Callable[[pl.DataFrame, Diagnostics], T], context: Context
) -> T:
    """Return the value that `from_table` makes of a file's table, or raise InputError. Warnings go to `context`.

    `from_table` counts rows from 1 in the table that it gets, and they are translated to the file's lines.
    If the whole table cannot be read and the mapping names columns, only those are read, with a warning. One curve
    can so be taken from a sheet of many.
    """
    whole = UploadReader(file, options, context.nested())
    try:
        return _read_value(whole, from_table, context)
    except TooLargeError:
        raise
    except InputError as error:
        if whole.plan is None or not whole.mapping.columns or not whole.plan.others:
            raise
        first_error, others = error, [whole.plan.only_header(name) or name for name in whole.plan.others]
    mapping = whole.mapping.model_copy(update={"ignore": (*whole.mapping.ignore, *others)})
    named = UploadReader(file, options.model_copy(update={"mapping": mapping}), context.nested())
    try:
        value = _read_value(named, from_table, context)
    except InputError as error:  # an error in a cell of the named columns says more than one about the layout
        raise (error if any(each.row is not None for each in error.problems) else first_error) from None
    listed = ", ".join(others[:_LISTED_HEADERS]) + (" and more" if len(others) > _LISTED_HEADERS else "")
    message = f"Only the columns that the mapping names are read, and not these: {listed}."
    has_bad_cell = any(each.row is not None for each in first_error.problems)
    if has_bad_cell:
        message += f" With them, there is an error: {first_error}"
    context.diagnostics.warn("unknown_column", message, severity="high" if has_bad_cell else "medium")
    return value


def _read_value(reader: UploadReader, from_table: Callable[[pl.DataFrame, Diagnostics], T], context: Context) -> T:
    """Return the value in the reader's file, and pass the reader's warnings on to `context`."""
    dataset, tracker = reader.read_dataset()
    plan, lines, log = reader.plan, tracker.table.lines[tracker.accepted], Diagnostics()
    assert plan is not None

    def find_line(row: int) -> int:
        return int(lines[row - 1]) if 1 <= row <= lines.size else row

    def locate(problem: Problem) -> Problem:
        return mention_header(problem.model_copy(update={"row": problem.row and find_line(problem.row)}), plan)

    rows = tracker.table.cells.filter(tracker.accepted)
    headers = {name: plan.only_header(name) for name in dataset.table.columns}
    cells = {name: rows[header] for name, header in headers.items() if header is not None and header in rows.columns}
    try:
        value = from_table(drop_applied_units(dataset.table, cells), log)
        log.raise_errors()
    except InputError as error:
        raise type(error)(list(map(locate, error.problems)), error.count) from None
    except ValidationError as error:
        raise InputError.from_validation(error, under="value") from None
    located = [each.model_copy(update={"rows": tuple(map(find_line, each.rows))}) for each in log.warnings]
    context.diagnostics.add_warnings([*reader.diagnostics.warnings, *located])
    _warn_of_titles(tracker.table, dataset.table, reader.mapping, context.diagnostics)
    return value


def _warn_of_titles(table: FileTable, values: pl.DataFrame, mapping: FileMapping, diagnostics: Diagnostics) -> None:
    """Warn of a unit or a period that a line above the table names, and that nothing else has applied."""
    if not (titles := list_titles(table)):
        return
    rates = [each for each in values if each.dtype == pl.Float64 and (each % 1 != 0).any()]
    signed = any(as_text(each).str.contains("%|bp").any() for each in table.cells.filter(table.data))
    as_fractions = not (mapping.units or signed or any((each.abs() > 1).any() for each in rates))
    for title in titles:
        if rates and as_fractions and (unit := find_rate_scale(title)):
            message = f"A line above the table mentions {unit}, and the rates are read as fractions: {title}."
            diagnostics.warn("unit_not_applied", f"{message} Give their unit in a mapping's units.", severity="high")
        if _OTHER_PERIOD.search(title) and _DEFAULT_RATES.search(title):
            message = f"A line above the table mentions a period, and the rates are read as one year's: {title}."
            remedy = "A matrix for another period needs horizon, in JSON."
            diagnostics.warn("period_not_applied", f"{message} {remedy}", severity="high")

"""Finds the type of a column that no model declares."""

import re
from typing import Literal

import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.tables.cells.dates import iso_dates, parse_dates
from tailcap.tables.cells.declared import parse_column, parse_number_column
from tailcap.tables.cells.notation import Notation, as_text, mask, without
from tailcap.tables.spec import Column

CellType = Literal["text", "number", "date", "flag"]
_NAMES_A_CODE = re.compile(r"(?i:(^|[\W_])(id|cusip|sedol|isin|iban))$|[a-z]I[dD]$")
_CODE = r"^[+-]?(0[0-9]+|[0-9]{16,})$"  # as a number it would lose its zeros or its last digits
_NOT_A_NUMBER = ["NaN", "nan", "NAN"]
_SAMPLE = 200
_MOSTLY = 0.9


def inferred(given: pl.Series, diagnostics: Diagnostics, notation: Notation, *, insist: bool) -> pl.Series:
    """Return Float64, Boolean or Date if every cell is one, and else text.

    An ambiguous column stays text, unless `insist` makes that an error.
    """
    if _NAMES_A_CODE.search(given.name) and given.name not in notation.factors:
        return notation.blanked(as_text(given), text=True)
    if given.dtype != pl.String:
        return stated(given.fill_nan(None), "number", diagnostics, notation) if given.dtype.is_float() else given
    cells = notation.blanked(given)
    cells = without(cells, cells.is_in(_NOT_A_NUMBER))
    cell_type = likely_type(cells, notation)
    if cell_type == "number" and cells.str.contains(_CODE).any():
        cell_type = "text"
    if cell_type == "text":
        return notation.blanked(given, text=True)
    trial = Diagnostics(diagnostics.ids, diagnostics.lines)
    values = stated(cells, cell_type, trial, notation)
    if not trial.errors:
        diagnostics.add_warnings(each for each in trial.warnings if insist or each.code != "date_day_assumed")
        return values
    first = trial.errors[0]
    if insist and all(problem.code.startswith("ambiguous") for problem in trial.errors):
        return stated(cells, cell_type, diagnostics, notation)
    message = f"{given.name} is kept as text, though most of it is {cell_type}s. {first.value}: {first.message}"
    unparsed = mask(values.is_null() & cells.is_not_null())
    diagnostics.warn("kept_as_text", f"{message} {first.remedy or ''}".strip(), unparsed)
    return notation.blanked(given, text=True)


def stated(given: pl.Series, cell_type: CellType, diagnostics: Diagnostics, notation: Notation | None) -> pl.Series:
    """Return the column in the type that the mapping gives it."""
    if cell_type == "number":
        return parse_number_column(given, Column(given.name, "number", ""), diagnostics, notation)
    return parse_column(as_text(given), Column(given.name, cell_type, ""), diagnostics, notation)


def likely_type(cells: pl.Series, notation: Notation) -> CellType:
    """Return the likely type of a column, from its first cells that are not empty."""
    sample = cells.drop_nulls().head(_SAMPLE)
    if sample.is_empty():
        return "text"
    if sample.str.to_lowercase().is_in(["true", "false"]).all():
        return "flag"
    if sample.cast(pl.Float64, strict=False).null_count() == 0:
        return "number"
    if sample.str.contains("[0-9]").sum() < _MOSTLY * len(sample):
        return "text"
    trial = Diagnostics()
    stated(sample, "number", trial, notation)
    unread = sum(problem.code == "invalid_value" for problem in trial.errors)
    if unread <= (1 - _MOSTLY) * len(sample):
        return "number"
    dates = parse_dates(sample, notation, declared=False)
    read = dates.values.count() + (0 if dates.ambiguous is None else dates.ambiguous.sum())
    return "date" if read >= _MOSTLY * len(sample) else "text"


def as_given(given: pl.Series, diagnostics: Diagnostics) -> pl.Series:
    """Type a column of inline records. JSON has no dates, so text that is all ISO dates becomes dates."""
    if given.dtype.is_float():
        given = stated(given, "number", diagnostics, None)
    if given.name == "id":
        return as_text(given)
    if given.dtype == pl.String and given.count() and given.str.contains("^[0-9]{4}-[0-9]{2}-[0-9]{2}$").all():
        dates = iso_dates(given)
        return dates if dates.null_count() == given.null_count() else given
    return given


def for_dataset(table: pl.DataFrame) -> pl.DataFrame:
    """Return the table with whole numbers as Float64, as a dataset holds them."""
    return table.with_columns(pl.selectors.integer().cast(pl.Float64))

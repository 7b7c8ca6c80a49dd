"""Finds the type of a column that no model declares."""

import re
from typing import Literal

import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.tables.cells.dates import parse_dates, parse_iso_dates
from tailcap.tables.cells.declared import parse_column, parse_number_column
from tailcap.tables.cells.notation import Notation, as_text, mask, nullify, strip_zero_decimals
from tailcap.tables.spec import Column

CellType = Literal["text", "number", "date", "flag"]
_CODE_HEADER = re.compile(r"(?i:(^|[\W_])(id|cusip|sedol|isin|iban))$|[a-z]I[dD]$")
_CODE = r"^[+-]?(0[0-9]+|[0-9]{16,})$"  # as a number it would lose its zeros or its last digits
_NOT_A_NUMBER = ["NaN", "nan", "NAN"]
_SAMPLE = 200
_MIN_SHARE = 0.9


def parse_inferred(given: pl.Series, diagnostics: Diagnostics, notation: Notation, *, strict: bool) -> pl.Series:
    """Return the column as Float64, Boolean or Date if every cell is one, and else as text.

    A column with ambiguous numbers or dates stays text, unless `strict` makes that an error.
    """
    if _CODE_HEADER.search(given.name) and given.name not in notation.factors:
        return strip_zero_decimals(notation.clear_missing(as_text(given), text=True))
    if given.dtype != pl.String:
        return parse_as(given.fill_nan(None), "number", diagnostics, notation) if given.dtype.is_float() else given
    cells = notation.clear_missing(given)
    cells = nullify(cells, cells.is_in(_NOT_A_NUMBER))
    cell_type = infer_type(cells, notation)
    if cell_type == "number" and cells.str.contains(_CODE).any():
        cell_type = "text"
    if cell_type == "text":
        return notation.clear_missing(given, text=True)
    trial = Diagnostics(diagnostics.ids, diagnostics.lines)
    values = parse_as(cells, cell_type, trial, notation)
    if not trial.errors:
        diagnostics.add_warnings(each for each in trial.warnings if strict or each.code != "date_day_assumed")
        return values
    first = trial.errors[0]
    if strict and all(problem.code.startswith("ambiguous") for problem in trial.errors):
        return parse_as(cells, cell_type, diagnostics, notation)
    message = f"{given.name} is kept as text, though most of it is {cell_type}s. {first.value}: {first.message}"
    unparsed = mask(values.is_null() & cells.is_not_null())
    diagnostics.warn("kept_as_text", f"{message} {first.remedy or ''}".strip(), unparsed)
    return notation.clear_missing(given, text=True)


def parse_as(given: pl.Series, cell_type: CellType, diagnostics: Diagnostics, notation: Notation | None) -> pl.Series:
    """Return an undeclared column in this type, and log an error for each cell that does not fit."""
    if cell_type == "number":
        return parse_number_column(given, Column(given.name, "number", ""), diagnostics, notation)
    return parse_column(as_text(given), Column(given.name, cell_type, ""), diagnostics, notation)


def infer_type(cells: pl.Series, notation: Notation) -> CellType:
    """Return the likely type of a column, from its first cells that are not empty."""
    sample = cells.drop_nulls().head(_SAMPLE)
    if sample.is_empty():
        return "text"
    if sample.str.to_lowercase().is_in(["true", "false"]).all():
        return "flag"
    if sample.cast(pl.Float64, strict=False).null_count() == 0:
        return "number"
    if sample.str.contains("[0-9]").sum() < _MIN_SHARE * len(sample):
        return "text"
    trial = Diagnostics()
    parse_as(sample, "number", trial, notation)
    unread = sum(problem.code == "invalid_value" for problem in trial.errors)
    if unread <= (1 - _MIN_SHARE) * len(sample):
        return "number"
    dates = parse_dates(sample, notation, declared=False)
    read = dates.values.count() + (0 if dates.ambiguous is None else dates.ambiguous.sum())
    return "date" if read >= _MIN_SHARE * len(sample) else "text"


def parse_inline(given: pl.Series, diagnostics: Diagnostics) -> pl.Series:
    """Type a column of inline records. JSON has no dates, so text that is all ISO dates becomes dates."""
    if given.dtype.is_float():
        given = parse_as(given, "number", diagnostics, None)
    if given.name == "id":
        return as_text(given)
    if given.dtype == pl.String and given.count() and given.str.contains("^[0-9]{4}-[0-9]{2}-[0-9]{2}$").all():
        dates = parse_iso_dates(given)
        return dates if dates.null_count() == given.null_count() else given
    return given


def cast_integers(table: pl.DataFrame) -> pl.DataFrame:
    """Return the table with whole numbers as Float64, as a dataset holds them."""
    return table.with_columns(pl.selectors.integer().cast(pl.Float64))

"""Reads a table of series by term, such as rates by rating, with a term in each row or in each column."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Problem, join_names, truncate_for_message
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.tables.assumptions import to_numbers, warn_of_unread_columns
from tailcap.tables.cells.declared import parse_number_column
from tailcap.tables.cells.notation import Notation, as_text, mask, normalise_header
from tailcap.tables.cells.units import find_unit, strip_unit
from tailcap.tables.spec import Column

_TERM_HEADER = re.compile(r"tenors?|times?|terms?|maturit(y|ies)|horizons?|(time|term)?tomaturity")
_YEAR_FIRST = r"(?i)^(?:years?|yr|y)[ _]*([0-9.]+)$"
_EIOPA_PARAMETERS = ("couponfreq", "llp", "convergence", "ufr", "alpha", "cra", "va")
"""The labels of the lines that EIOPA prints between a curve's header and its rates."""
_MAX_SERIES = 2000


@dataclass(frozen=True, eq=False)
class TermTable:
    """Series of cells by term, with the terms in increasing order. Errors name the table's own rows and headers."""

    years: Floats
    names: list[str]
    """The names of the series."""
    headers: list[str]
    """If the series are rows: the header of each term, and then that of the series' names."""
    _table: pl.DataFrame
    _rows: Ints
    """The table's row of each term, or of each series if the series are rows."""
    _labels: pl.Series

    def numbers(self, name: str) -> Floats:
        """Return a series, in which every cell must be a number."""
        if self.headers:
            row = int(self._rows[self.names.index(name)])
            values = np.concatenate([to_numbers(self._table[header].slice(row, 1)) for header in self.headers[:-1]])
        else:
            values = to_numbers(self._table[name])[self._rows]
        self.reject(name, ~np.isfinite(values), "invalid_value", "This must be a number.")
        return values

    def reject(self, name: str, terms: Bools, code: str, message: str, remedy: str | None = None) -> None:
        """Raise InputError if `terms` selects any cell of a series."""
        problems = []
        for at in np.flatnonzero(terms)[:50].tolist():
            row = int(self._rows[self.names.index(name) if self.headers else at])
            header = self.headers[at] if self.headers else name
            label, column, value = map(truncate_for_message, (self._labels[row], header, self._table[row, header]))
            location = {"id": label, "column": column, "value": value}
            problems.append(Problem(code=code, message=message, row=row + 1, remedy=remedy, **location))
        if problems:
            raise InputError(problems, int(terms.sum()))


def read_term_table(table: pl.DataFrame, term: str, diagnostics: Diagnostics | None) -> TermTable:
    """Find the terms, which may be written as 0.5, 6M or Year 1, and the series. `term` is their usual header.

    Columns that hold no number, and EIOPA's lines of parameters, are left out with a warning.
    """
    if table.is_empty():
        raise InputError.of("empty", "The table has no rows.")
    named = [name for name in table.columns if _is_term_header(name)]
    if len(named) > 1:
        named = [name for name in named if _TERM_HEADER.fullmatch(normalise_header(strip_unit(name)))] or named
    if len(named) > 1:
        message, remedy = (
            f"Any of these could hold the terms: {join_names(named)}.",
            "List the others in a mapping's ignore.",
        )
        raise InputError.of("ambiguous_header", message, column=term, remedy=remedy)
    column = named or [name for name in table.columns if _find_parameter_lines(table[name]).any()]
    in_headers = _to_years(pl.Series(table.columns))
    if (~np.isnan(in_headers)).any() and not (column and (~np.isnan(_to_years(table[column[0]]))).any()):
        read = _read_series_in_rows(table, in_headers, diagnostics)
    else:
        read = _read_series_in_columns(table, column[0], diagnostics) if column else None
    if read is None or not read.names:
        message = f"The table needs a column {term}, in years, and a column of numbers; or a column for each {term}."
        raise InputError.of("missing_column", message, column=term, value=", ".join(table.columns))
    return read


def _is_term_header(header: str) -> bool:
    unit, words = find_unit(header), normalise_header(strip_unit(header))
    return unit in (None, "years") and bool(_TERM_HEADER.fullmatch(words) or (unit and not words))


def _to_years(cells: pl.Series) -> Floats:
    """Return terms in years, with NaN for a cell that is none."""
    if not cells.dtype.is_numeric():
        cells = as_text(cells).str.replace(_YEAR_FIRST, "${1}")
    return parse_number_column(cells, Column(cells.name, "years", ""), Diagnostics(), Notation()).to_numpy()


def _find_parameter_lines(cells: pl.Series) -> Bools:
    """Return the rows down to the last of EIOPA's parameters, if they all stand above the first term."""
    lines = np.zeros(len(cells), dtype=np.bool_)
    if cells.dtype == pl.String:
        labels = enumerate(cells.head(20).fill_null(""))
        count = max((at + 1 for at, label in labels if normalise_header(label) in _EIOPA_PARAMETERS), default=0)
        lines[:count] = count > 1 and np.isnan(_to_years(cells.head(count))).all()
    return lines


def _read_series_in_columns(table: pl.DataFrame, header: str, diagnostics: Diagnostics | None) -> TermTable | None:
    labels, years, skipped = as_text(table[header]), _to_years(table[header]), _find_parameter_lines(table[header])
    errors, column = Diagnostics(labels), truncate_for_message(header)
    message = "This must be a term, such as 0.5, 6M or 2Y."
    errors.error("invalid_value", message, ~(years >= 0) & ~skipped, column=column, values=labels)
    repeated = mask(~pl.Series(years).is_first_distinct()) & ~np.isnan(years)
    errors.error("repeated_key", "An earlier row has this term.", repeated, column=column, values=labels)
    errors.raise_errors()
    if diagnostics is not None:
        message = "These lines hold the curve's parameters, and are not read."
        diagnostics.for_rows(labels, diagnostics.lines).warn("rows_ignored", message, skipped, severity="low")
    rows = np.flatnonzero(~skipped)[np.argsort(years[~skipped])]
    others = [name for name in table.columns if name != header]
    names = [name for name in others if not np.isnan(to_numbers(table[name])[rows]).all()]
    warn_of_unread_columns([name for name in others if name not in names], diagnostics)
    return TermTable(years[rows], names, [], table, rows, labels)


def _read_series_in_rows(table: pl.DataFrame, years: Floats, diagnostics: Diagnostics | None) -> TermTable | None:
    others = [name for name, term in zip(table.columns, years, strict=True) if np.isnan(term)]
    if not others or table.height > _MAX_SERIES:
        return None
    header = next(
        (name for name in others if table[name].dtype == pl.String and table[name].is_unique().all()), others[0]
    )
    labels, order = as_text(table[header]), np.argsort(years)[: table.width - len(others)]
    errors, column = Diagnostics(labels), truncate_for_message(header)
    errors.error("missing_value", "This row needs a name.", mask(labels.is_null()), column=column)
    repeated = mask(~labels.is_first_distinct())
    errors.error("repeated_key", "An earlier row has this name.", repeated, column=column, values=labels)
    errors.raise_errors()
    warn_of_unread_columns([name for name in others if name != header], diagnostics)
    headers = [*(table.columns[at] for at in order), header]
    return TermTable(years[order], labels.to_list(), headers, table, np.arange(table.height), labels)

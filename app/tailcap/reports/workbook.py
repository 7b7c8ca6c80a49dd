"""Writes XLSX a row at a time, with real number formats. Text is always written as text, never as a formula."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter

from tailcap.core.units import ColumnUnits, Unit
from tailcap.reports.units import column_unit

_SHEET_ROWS = 1_048_576
_CELL_LENGTH = 32_767  # in UTF-16 units, of which a character takes up to two
_PIECE_LENGTH = 16_000
_NUMBER_FORMATS: dict[Unit, str] = {
    "amount": "#,##0.00",
    "fraction": "0.00##%",
    "count": "#,##0",
    "number": "General",
    "text": "General",
}


def nested_as_json(table: pl.DataFrame) -> pl.DataFrame:
    """Return the table with nested columns, such as sector weights, as JSON text."""
    nested = [column for column in table.iter_columns() if column.dtype.is_nested()]
    return table.with_columns(_as_json(column).set(column.is_null(), None) for column in nested)


def _as_json(column: pl.Series) -> pl.Series:
    wrapped = column.alias("v").to_frame().to_struct(column.name).struct.json_encode()
    return wrapped.str.strip_prefix('{"v":').str.strip_suffix("}")


class Workbook:
    """An XLSX file that is being written."""

    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        self._numbers = {unit: workbook.add_format({"num_format": code}) for unit, code in _NUMBER_FORMATS.items()}
        self._date = workbook.add_format({"num_format": "yyyy-mm-dd"})
        self._text = workbook.add_format({"num_format": "@"})
        self._heading = workbook.add_format(
            {"bold": True, "bottom": 1, "text_wrap": True, "valign": "top", "num_format": "@"}
        )
        self._long_texts: Worksheet | None = None

    def add_sheet(self, name: str, headings: Sequence[Sequence[str]], widths: Sequence[int]) -> "Worksheet":
        """Add a sheet whose first rows, the `headings`, stay in view. What it cannot hold continues on another."""
        return Worksheet(self, lambda: self._start_sheet(name, headings, widths), len(headings))

    def _start_sheet(self, name: str, headings: Sequence[Sequence[str]], widths: Sequence[int]) -> Any:
        sheet = self._workbook.add_worksheet(self._free_name(name))
        for column, width in enumerate(widths):
            sheet.set_column(column, column, width)
        for row, texts in enumerate(headings):
            for column, text in enumerate(texts):
                _write_text(sheet, row, column, self._fit(text), self._heading)
        sheet.freeze_panes(len(headings), 0)
        return sheet

    def add_table(self, name: str, parts: Iterable[pl.DataFrame], units: ColumnUnits) -> None:
        """Add a table as a sheet."""
        sheet = None
        for part in map(nested_as_json, parts):
            part_units = [column_unit(units, column) for column in part.columns]
            widths = [min(max(len(column) + 2, 17), 40) for column in part.columns]
            sheet = sheet or self.add_sheet(name, [part.columns], widths)
            for values in part.iter_rows():
                sheet.append(values, part_units)

    def write(self, sheet: Any, row: int, column: int, value: object, unit: Unit) -> None:
        """Write one cell, in the format of its type and unit."""
        if isinstance(value, bool):
            sheet.write_boolean(row, column, value)
        elif isinstance(value, float | int):
            sheet.write_number(row, column, value, self._numbers[unit])
        elif isinstance(value, date):
            sheet.write_datetime(row, column, value, self._date)
        elif value is not None:
            _write_text(sheet, row, column, self._fit(str(value)), self._text)

    def _fit(self, text: str) -> str:
        """Return a text that a cell can hold. The rest of a longer one goes to another sheet, which the cell names."""
        if len(text) <= _PIECE_LENGTH or len(text.encode("utf-16-le", errors="replace")) <= 2 * _CELL_LENGTH:
            return text
        rest = self._long_texts = self._long_texts or self.add_sheet("Long texts", [["Continuation"]], [120])
        starts = range(_PIECE_LENGTH, len(text), _PIECE_LENGTH)
        note = f" [continued on the sheet {rest.name}, rows {rest.row + 1} to {rest.row + len(starts)}]"
        for start in starts:
            rest.append([text[start : start + _PIECE_LENGTH]], ["text"])
        return text[:_PIECE_LENGTH] + note

    def _free_name(self, wanted: str) -> str:
        stem = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", " ", wanted).strip() or "Sheet"
        taken = {sheet.name.lower() for sheet in self._workbook.worksheets()}
        names = (stem[:31], *(f"{stem[:26]} {number}" for number in range(2, len(taken) + 2)))
        return next(name for name in names if name.lower() not in taken)


class Worksheet:
    """A sheet that is written one row at a time."""

    def __init__(self, workbook: Workbook, start_sheet: Callable[[], Any], first_row: int) -> None:
        self._workbook, self._start_sheet, self._first_row = workbook, start_sheet, first_row
        self._sheet, self.row = start_sheet(), first_row

    @property
    def name(self) -> str:
        """The name of the sheet that is being written."""
        return str(self._sheet.name)

    def append(self, values: Sequence[object], units: Sequence[Unit]) -> None:
        """Write the next row, with a unit for each value."""
        if self.row == _SHEET_ROWS:
            self._sheet, self.row = self._start_sheet(), self._first_row
        for column, (value, unit) in enumerate(zip(values, units, strict=True)):
            self._workbook.write(self._sheet, self.row, column, value, unit)
        self.row += 1


def _write_text(sheet: Any, row: int, column: int, text: str, format: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter takes such a string for its own markup, and would write it unescaped.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], format)
    else:
        sheet.write_string(row, column, text, format)


@contextmanager
def open_workbook(file: Path) -> Iterator[Workbook]:
    """Create a workbook, which is complete when the block ends."""
    with xlsxwriter.Workbook(file, {"constant_memory": True, "use_zip64": True}) as workbook:
        yield Workbook(workbook)

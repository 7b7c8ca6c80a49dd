"""Reads XLSX and XLS sheets as grids of text, with every digit of each number."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Literal
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from tailcap.core.errors import InputError
from tailcap.core.limits import Limits
from tailcap.ingest.files.content import DAMAGE_ERRORS, FileContent, damaged_file_error
from tailcap.ingest.files.grid import CellGrid, trim_cells
from tailcap.portfolio.records import check_shape
from tailcap.tables.cells.notation import as_text
from tailcap.tables.cells.numbers import AMBIGUOUS_NUMBER

_CHUNK = 2**23
_WORKBOOK_ERRORS = (fastexcel.FastExcelError, ElementTree.ParseError, LookupError, ValueError, *DAMAGE_ERRORS)
_FILLED_CELL = r"""<(\w+:)?c\s[^>]*?\br=["'][A-Za-z]+[0-9]+["'][^>/]*>"""
_ERROR_CELL = re.compile(rb'<c r="([A-Z]+)([0-9]+)"[^>]* t="e"[^>]*>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)?<v>([^<]*)<')
_BARE_FORMULA = re.compile(rb'<c r="([A-Z]+)([0-9]+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')

ErrorCells = dict[int, dict[int, str]]
"""The text of cells that have no value, by column and row, both counted from 0."""


class WorkbookReader:
    """An open XLSX or XLS file. Its methods raise InputError if the file is damaged."""

    def __init__(self, content: FileContent, limits: Limits) -> None:
        self._limits = limits
        with _translate_damage():
            self._archive = zipfile.ZipFile(io.BytesIO(content.data)) if content.container == "xlsx" else None
            self._reader = fastexcel.read_excel(content.data)
            self.sheets: list[str] = self._reader.sheet_names
            self._sheet_files = {} if self._archive is None else _find_sheet_files(self._archive)

    def find_sheet(self, sheet: str | int, parameter: str) -> str:
        """Return the name of a sheet that is given by name, in any case, or by its number from 1."""
        for index, name in enumerate(self.sheets, 1):
            if sheet == index or str(sheet).strip().casefold() == name.strip().casefold():
                return name
        message, remedy = "The workbook has no such sheet.", f"Its sheets are: {', '.join(self.sheets[:200])}."
        raise InputError.of("unknown_sheet", message, parameter=parameter, value=sheet, remedy=remedy)

    def read_grid(self, sheet: str) -> CellGrid:
        """Return a sheet's cells as text. An XLSX error cell holds its own text, such as `#DIV/0!`."""
        with _translate_damage():
            error_cells = self._scan_xml(sheet)
            loaded = self._load_sheet(sheet, "string")
            check_shape(loaded.height - 1, loaded.width, self._limits)
            cells = self._restore_exact_numbers(sheet, loaded.to_polars())
            for given, info in zip(cells.get_columns(), loaded.selected_columns, strict=True):
                texts = error_cells.get(info.absolute_index, {})
                if rows := sorted(row for row in texts if row < len(given)):
                    cells = cells.with_columns(given.scatter(rows, [texts[row] for row in rows]))
        cells = cells.select(pl.all().str.normalize("NFC").str.replace_all("\0", "", literal=True))
        return CellGrid(trim_cells(cells), np.arange(1, cells.height + 1))

    def _load_sheet(self, sheet: str, dtype: Literal["string", "float", "boolean"]) -> fastexcel.ExcelSheet:
        return self._reader.load_sheet(sheet, header_row=None, skip_rows=0, dtypes=dtype)

    def _restore_exact_numbers(self, sheet: str, cells: pl.DataFrame) -> pl.DataFrame:
        """Return the cells with all digits of each number, which fastexcel rounds to nine decimals.

        The number 1.234 becomes `1.2340`, to tell it from the text `1.234`, whose point may mark thousands.
        """
        if cells.is_empty():
            return cells
        numbers = self._load_sheet(sheet, "float").to_polars()
        ambiguous = any(column.str.contains(AMBIGUOUS_NUMBER).any() for column in cells.iter_columns())
        native = self._load_sheet(sheet, "boolean").to_polars() if ambiguous else None  # null where the cell is text
        columns = []
        for text in cells.iter_columns():
            exact = numbers[text.name]
            rounded = (text.cast(pl.Float64, strict=False) != exact).fill_null(False)
            text = as_text(exact).zip_with(rounded, text)
            if native is not None:
                padded = text.str.contains(AMBIGUOUS_NUMBER).fill_null(False) & native[text.name].is_not_null()
                text = (text + "0").zip_with(padded, text)
            columns.append(text)
        return pl.DataFrame(columns)

    def _scan_xml(self, sheet: str) -> ErrorCells:
        """Return the error cells, which fastexcel reads as empty. Raise InputError if the sheet is too large."""
        error_cells: ErrorCells = {}
        if self._archive is None or sheet not in self._sheet_files:
            return error_cells
        height = width = 0
        for xml in _stream_xml(self._archive, self._sheet_files[sheet]):
            cells = pl.Series([xml.decode(errors="replace")]).str.extract_all(_FILLED_CELL).explode().drop_nulls()
            if cells.len():
                letters = cells.str.extract(r"""\br=["']([A-Za-z]+)""").unique()
                rows = cells.str.extract(r"""\br=["'][A-Za-z]+([0-9]{1,12})""").cast(pl.Int64).to_numpy()
                height, width = max(height, int(rows.max())), max(width, *(_column_index(each) + 1 for each in letters))
                check_shape(height - 1, width, self._limits)
            errors = _ERROR_CELL.findall(xml) if b't="e"' in xml else []
            bare = [(*index, b"#NOT CALCULATED") for index in _BARE_FORMULA.findall(xml)] if b"</f>" in xml else []
            for column, row, text in (*errors, *bare):
                error_cells.setdefault(_column_index(column.decode()), {})[int(row) - 1] = text.decode()
        return error_cells


def _find_sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the name of each sheet's file in the archive."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "").removeprefix("/").removeprefix("xl/") for link in links}
    return {
        sheet.get("name", ""): f"xl/{targets[link]}"
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def _stream_xml(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """Yield a sheet's XML in pieces that end between cells."""
    rest = b""
    with archive.open(name) as stream:
        while chunk := stream.read(_CHUNK):
            piece, end, rest = (rest + chunk).rpartition(b"c>")
            yield piece + end
            rest = rest[-_CHUNK:]


def _column_index(letters: str) -> int:
    """Return the position of a column such as `AB`, counted from 0."""
    return reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, letters[:8].upper(), 0) - 1


@contextmanager
def _translate_damage() -> Iterator[None]:
    """Turn the libraries' errors about a damaged workbook into InputError."""
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        if isinstance(error, _WORKBOOK_ERRORS) or type(error).__name__ == "PanicException":  # no module exports Rust's
            raise damaged_file_error("workbook", error) from None
        raise

"""Finds the marked cells of XLSB sheets, from the records that Microsoft's specification MS-XLSB defines."""

import struct
import zipfile
from collections.abc import Iterator

import polars as pl

from tailcap.core.limits import Limits
from tailcap.ingest.files.marks import BINARY_ERRORS, UNKNOWN_ERROR, FormatMarks, Mark
from tailcap.ingest.files.workbook.scanner import MarkedCell, OfficePackage, SheetScanner, mark_styles, tabulate_marks
from tailcap.portfolio.records import check_shape

_ROW, _SHEET, _FORMAT, _STYLE, _CELL_STYLES, _END_OF_CELL_STYLES, _END_OF_CELLS = 0, 156, 44, 47, 617, 618, 146
_FILLED_CELLS, _NUMBERS, _ERRORS = range(2, 12), (2, 5, 9), (3, 11)
_NO_TEXT = 2**32 - 1


class XlsbScanner(SheetScanner):
    """Scans an XLSB file."""

    def __init__(self, archive: zipfile.ZipFile, limits: Limits) -> None:
        self._archive, self._limits = archive, limits
        package = OfficePackage(archive, "workbook.bin")
        self._sheet_files = {}
        for kind, record in _read_records(archive.read(package.workbook)):
            if kind == _SHEET:
                link, end = _read_text(record, 8)
                self._sheet_files[_read_text(record, end)[0]] = package.parts.get(link)
        self.charts = package.find_charts(self._sheet_files)
        self._styles = {} if package.styles is None else _read_styles(archive.read(package.styles))

    def scan(self, sheet: str) -> pl.DataFrame | None:
        """Return a sheet's marked cells. Raise InputError if it is too large."""
        if (file := self._sheet_files.get(sheet)) is None:
            return None
        marked: list[MarkedCell] = []
        row = height = width = 0
        for kind, record in _read_records(self._archive.read(file)):
            if kind == _END_OF_CELLS:
                break
            if kind == _ROW:
                (row,) = struct.unpack_from("<I", record)
            elif kind in _FILLED_CELLS:
                column, style = struct.unpack_from("<II", record)
                height, width = max(height, row + 1), max(width, column + 1)
                if kind in _ERRORS:
                    marked.append((row, column, Mark.ERROR, BINARY_ERRORS.get(record[8], UNKNOWN_ERROR)))
                elif kind in _NUMBERS and (marks := self._styles.get(style & 0xFFFFFF)):
                    marked += [(row, column, *each) for each in marks]
        check_shape(height - 1, width, self._limits)
        return tabulate_marks(marked)


def _read_styles(data: bytes) -> dict[int, FormatMarks]:
    """Return the marks of each cell style that has any."""
    codes, styles, of_cells = {}, [], False
    for kind, record in _read_records(data):
        if kind == _FORMAT:
            codes[struct.unpack_from("<H", record)[0]] = _read_text(record, 2)[0]
        elif kind in (_CELL_STYLES, _END_OF_CELL_STYLES):
            of_cells = kind == _CELL_STYLES
        elif kind == _STYLE and of_cells:
            styles.append(struct.unpack_from("<H", record, 2)[0])
    return mark_styles(styles, codes)


def _read_records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the content of each record."""
    at = 0
    while at < len(data):
        kind, at = _read_integer(data, at)
        size, at = _read_integer(data, at)
        yield kind, data[at : at + size]
        at += size


def _read_integer(data: bytes, at: int) -> tuple[int, int]:
    """Return a number of up to four bytes, with seven bits in each, and the position after it."""
    number = 0
    for shift in (0, 7, 14, 21):
        number, at = number | (data[at] & 0x7F) << shift, at + 1
        if data[at - 1] < 0x80:
            break
    return number, at


def _read_text(record: bytes, at: int) -> tuple[str, int]:
    """Return a text that starts with its length, and the position after it."""
    (length,) = struct.unpack_from("<I", record, at)
    end = at + 4 + (0 if length == _NO_TEXT else 2 * length)
    return record[at + 4 : end].decode("utf-16-le", errors="replace"), end

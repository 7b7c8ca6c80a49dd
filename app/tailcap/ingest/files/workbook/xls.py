"""Finds the marked cells of XLS sheets, with xlrd."""

import io
from collections.abc import Iterator
from typing import Any

import polars as pl
import xlrd

from tailcap.ingest.files.marks import BINARY_ERRORS, UNKNOWN_ERROR, FormatMarks, Mark
from tailcap.ingest.files.workbook.scanner import MarkedCell, SheetScanner, mark_styles, tabulate_marks


class XlsScanner(SheetScanner):
    """Scans an XLS file, whose format limits a sheet to 65,536 rows and 256 columns."""

    def __init__(self, data: bytes) -> None:
        self._data = data

    def scan(self, sheet: str) -> pl.DataFrame | None:
        """Return a sheet's marked cells, or None for the irregular files that fastexcel reads and xlrd does not."""
        options = {"formatting_info": True, "on_demand": True, "ragged_rows": True, "ignore_workbook_corruption": True}
        try:
            workbook = xlrd.open_workbook(file_contents=self._data, logfile=io.StringIO(), **options)
            cells = workbook.sheet_by_name(sheet)
        except Exception:  # xlrd has no one class for the errors of an irregular file
            return None
        codes = {number: each.format_str or "" for number, each in workbook.format_map.items()}
        # xlrd spells the built-in formats with $, where a spreadsheet shows its user's own currency.
        codes = {key: code for key, code in codes.items() if code != xlrd.formatting.std_format_strings.get(key)}
        styles = mark_styles((style.format_key for style in workbook.xf_list), codes)
        return tabulate_marks(_find_marked(cells, styles))


def _find_marked(sheet: Any, styles: dict[int, FormatMarks]) -> Iterator[MarkedCell]:
    for row in range(sheet.nrows):
        for column, (kind, value) in enumerate(zip(sheet.row_types(row), sheet.row_values(row), strict=True)):
            if kind == xlrd.XL_CELL_ERROR:
                yield row, column, Mark.ERROR, BINARY_ERRORS.get(value, UNKNOWN_ERROR)
            elif kind == xlrd.XL_CELL_TEXT and not value:  # how a formula is stored before it is calculated
                yield row, column, Mark.DOUBTFUL_RESULT, None
            elif kind == xlrd.XL_CELL_NUMBER and (marks := styles.get(sheet.cell_xf_index(row, column))):
                yield from ((row, column, *each) for each in marks)

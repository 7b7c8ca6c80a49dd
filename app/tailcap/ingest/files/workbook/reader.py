"""Reads the sheets of a workbook as grids of text, with every digit of each number."""

import io
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal
from xml.etree import ElementTree

import fastexcel
import numpy as np
import polars as pl

from tailcap.core.errors import InputError
from tailcap.core.limits import Limits
from tailcap.ingest.files.content import DAMAGE_ERRORS, FileContent, damaged_file_error
from tailcap.ingest.files.grid import CellGrid, trim_cells
from tailcap.ingest.files.marks import RATE_MARKS, Mark
from tailcap.ingest.files.workbook.ods import OdsScanner
from tailcap.ingest.files.workbook.scanner import MARKED_CELLS, SheetScanner
from tailcap.ingest.files.workbook.xls import XlsScanner
from tailcap.ingest.files.workbook.xlsb import XlsbScanner
from tailcap.ingest.files.workbook.xlsx import XlsxScanner
from tailcap.numerics.arrays import Ints
from tailcap.portfolio.records import check_shape
from tailcap.tables.cells.notation import as_text
from tailcap.tables.cells.numbers import AMBIGUOUS_NUMBER, apply_factor

_WORKBOOK_ERRORS = (
    *(fastexcel.FastExcelError, ElementTree.ParseError, struct.error, LookupError, ValueError),
    *DAMAGE_ERRORS,
)


class WorkbookReader:
    """An open XLSX, XLSB, XLS or ODS file. Its methods raise InputError if the file is damaged.

    `decimal` is the mapping's decimal mark, in which a number with a percent sign must be written.
    """

    def __init__(self, content: FileContent, limits: Limits, decimal: str | None = None) -> None:
        self._limits, self._decimal = limits, decimal or "."
        with _translate_damage():
            self._scanner = _open_scanner(content, limits)
            self._reader = fastexcel.read_excel(content.data)
            self.sheets: list[str] = self._reader.sheet_names

    def find_sheet(self, sheet: str | int, parameter: str) -> str:
        """Return the name of a sheet that is given by name, in any case, or by its number from 1."""
        for index, name in enumerate(self.sheets, 1):
            if sheet == index or str(sheet).strip().casefold() == name.strip().casefold():
                return name
        message, remedy = "The workbook has no such sheet.", f"Its sheets are: {', '.join(self.sheets[:200])}."
        raise InputError.of("unknown_sheet", message, parameter=parameter, value=sheet, remedy=remedy)

    def read_grid(self, sheet: str) -> CellGrid:
        """Return a sheet's cells as text. A percentage is as it is shown, `1.2%`, and so is an error, `#DIV/0!`."""
        if sheet in self._scanner.charts:
            return CellGrid(pl.DataFrame(), np.arange(0))
        with _translate_damage():
            marked = self._scanner.scan(sheet)
            loaded = self._load_sheet(sheet, "string")
            check_shape(loaded.height - 1, loaded.width, self._limits)
            values = self._restore_exact_numbers(sheet, loaded.to_polars())
            columns = {info.absolute_index: each for info, each in zip(loaded.selected_columns, values, strict=True)}
            cells, marks, currencies = self._apply_marks(columns, MARKED_CELLS.to_frame() if marked is None else marked)
        cells = cells.select(pl.all().str.normalize("NFC").str.replace_all("\0", "", literal=True))
        return CellGrid(
            trim_cells(cells),
            np.arange(1, cells.height + 1),
            marks=marks,
            currencies=currencies,
            marks_unread=marked is None,
            hidden=loaded.visible != "visible",
        )

    def _apply_marks(
        self, columns: dict[int, pl.Series], marked: pl.DataFrame
    ) -> tuple[pl.DataFrame, dict[tuple[Mark, int], Ints], dict[tuple[str, int], Ints]]:
        """Return the cells with their errors and percent signs, and each column's lines by mark and by currency."""
        # fastexcel's range leaves out the formulas that have no result.
        errors = marked.filter(mark=Mark.ERROR.value)
        height = max([*map(len, columns.values()), int(errors["row"].to_numpy().max(initial=-1)) + 1])
        indices, blank = sorted({*columns, *errors["column"].unique()}), pl.Series(dtype=pl.String)
        columns = {index: columns.get(index, blank) for index in indices}
        columns = {index: each.extend_constant(None, height - len(each)) for index, each in columns.items()}
        marked = marked.filter(pl.col("row").is_between(0, height - 1), pl.col("column").is_in(indices))
        marks, currencies = {}, {}
        for (name, index), cells in sorted(marked.partition_by("mark", "column", as_dict=True).items()):
            mark, cells = Mark(name), cells.sort("row")
            rows, column = cells["row"], columns[index]
            if mark == Mark.ERROR:
                column.scatter(rows, cells["text"])
            elif mark in RATE_MARKS:
                column.scatter(rows, self._show_rates(column.gather(rows), *RATE_MARKS[mark]))
            elif mark == Mark.CURRENCY:
                for (sign,), part in cells.partition_by("text", as_dict=True).items():
                    currencies[sign, indices.index(index)] = part["row"].to_numpy() + 1
            marks[mark, indices.index(index)] = rows.to_numpy() + 1
        return pl.DataFrame(column.alias(str(index)) for index, column in columns.items()), marks, currencies

    def _show_rates(self, cells: pl.Series, factor: float, sign: str) -> pl.Series:
        """Return numbers as a format shows them, but with all their digits."""
        shown = as_text(apply_factor(cells.cast(pl.Float64, strict=False), factor))
        shown = (shown + "0").zip_with(shown.str.contains(AMBIGUOUS_NUMBER).fill_null(False), shown)
        return (shown.str.replace(".", self._decimal, literal=True) + sign).fill_null(cells)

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


def _open_scanner(content: FileContent, limits: Limits) -> SheetScanner:
    if content.container == "xls":
        return XlsScanner(content.data)
    archive = zipfile.ZipFile(io.BytesIO(content.data))
    if content.container == "ods":
        return OdsScanner(archive, limits)
    return XlsbScanner(archive, limits) if content.container == "xlsb" else XlsxScanner(archive, limits)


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

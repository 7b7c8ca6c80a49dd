"""Finds the marked cells of OpenDocument spreadsheets."""

import re
import zipfile
from functools import cache
from xml.etree.ElementTree import Element, fromstring, iterparse

import polars as pl

from tailcap.core.limits import Limits
from tailcap.ingest.files.marks import ERROR_TEXT, NOT_CALCULATED, UNKNOWN_ERROR, FormatMarks, Mark, read_format_marks
from tailcap.ingest.files.workbook.scanner import MarkedCell, SheetScanner, tabulate_marks
from tailcap.portfolio.records import check_shape

_OFFICE, _TABLE, _STYLE, _NUMBER, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "table", "style", "datastyle", "text")
)
_LIBREOFFICE_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_ERROR = re.compile(rf"{ERROR_TEXT}|#N/A|Err:[0-9]+")
_MAX_COLUMNS = 2**14
_MAX_STYLE_DEPTH = 20


class OdsScanner(SheetScanner):
    """Scans an ODS file. All its sheets are in one document, so all are scanned and measured at once."""

    def __init__(self, archive: zipfile.ZipFile, limits: Limits) -> None:
        self._sheets: dict[str, pl.DataFrame] = {}
        styles = _Styles()
        if "styles.xml" in archive.namelist():
            styles.add(fromstring(archive.read("styles.xml")))
        sheet = _Sheet(styles, limits)
        with archive.open("content.xml") as content:
            for _, element in iterparse(content):
                if element.tag == f"{_TABLE}table-row":
                    sheet.add_row(element)
                    element.clear()
                elif element.tag == f"{_TABLE}table-column":
                    sheet.add_column(element)
                elif element.tag == f"{_TABLE}table":
                    self._sheets[element.get(f"{_TABLE}name", "")] = tabulate_marks(sheet.marked)
                    sheet = _Sheet(styles, limits)
                    element.clear()
                elif element.tag == f"{_OFFICE}automatic-styles":
                    styles.add(element)

    def scan(self, sheet: str) -> pl.DataFrame | None:
        """Return a sheet's marked cells."""
        return self._sheets.get(sheet)


class _Styles:
    """The cell styles and number formats of a document, by name."""

    def __init__(self) -> None:
        self._styles: dict[str | None, Element] = {}
        self.find_marks = cache(self._find_marks)

    def add(self, styles: Element) -> None:
        """Add the cell styles and the number formats within an element."""
        for each in styles.iter():
            is_style = each.tag.startswith(_NUMBER) or each.get(f"{_STYLE}family") == "table-cell"
            if is_style and (name := each.get(f"{_STYLE}name")):
                self._styles[name] = each

    def _find_marks(self, name: str | None) -> FormatMarks:
        """Return the marks of a cell style's number format, which it may inherit."""
        for _ in range(_MAX_STYLE_DEPTH):
            if (style := self._styles.get(name)) is None:
                break
            if not style.tag.startswith(_NUMBER):
                name = style.get(f"{_STYLE}data-style-name") or style.get(f"{_STYLE}parent-style-name")
            elif (positive := style.find(f"{_STYLE}map")) is not None:
                name = positive.get(f"{_STYLE}apply-style-name")
            else:
                return read_format_marks(_to_excel_format(style))
        return ()


def _to_excel_format(style: Element) -> str:
    """Return the unit and the scale of a number format, as Excel writes them."""
    if style.tag == f"{_NUMBER}percentage-style":
        return "0%"
    scaled = any(float(part.get(f"{_NUMBER}display-factor", 1)) != 1 for part in style)
    text = "".join(style.itertext()).replace('"', "")
    return f'0{"," if scaled else ""}"{text}"'


class _Sheet:
    """Collects the marked cells of one sheet, whose equal rows and cells are stored once with a count."""

    def __init__(self, styles: _Styles, limits: Limits) -> None:
        self.marked: list[MarkedCell] = []
        self._styles, self._limits = styles, limits
        self._column_styles: dict[int, str | None] = {}
        self._row = self._width = 0

    def add_column(self, column: Element) -> None:
        """Note the style of the next columns."""
        first = len(self._column_styles)
        end = min(first + int(column.get(f"{_TABLE}number-columns-repeated", 1)), _MAX_COLUMNS)
        self._column_styles |= dict.fromkeys(range(first, end), column.get(f"{_TABLE}default-cell-style-name"))

    def add_row(self, row: Element) -> None:
        """Add the marked cells of the next rows. Raise InputError if they make the sheet too large."""
        rows = range(self._row, self._row + int(row.get(f"{_TABLE}number-rows-repeated", 1)))
        row_style, end, width, found = row.get(f"{_TABLE}default-cell-style-name"), 0, 0, []
        for cell in row:
            first, end = end, end + int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            if f"{_OFFICE}value-type" in cell.attrib or f"{_TABLE}formula" in cell.attrib:
                found.append((cell, range(first, width := end)))
        self._row, self._width = rows.stop, max(self._width, width)
        if found:
            check_shape(rows.stop - 1, self._width, self._limits)
        for cell, columns in found:
            error, style = _find_error(cell), cell.get(f"{_TABLE}style-name", row_style)
            for column in columns:
                own = style or self._column_styles.get(column)
                marks = ((Mark.ERROR, error),) if error else self._find_marks(cell, own)
                self.marked += [(at, column, *each) for each in marks for at in rows]

    def _find_marks(self, cell: Element, style: str | None) -> FormatMarks:
        kind = cell.get(f"{_OFFICE}value-type")
        if kind not in ("float", "percentage", "currency"):
            return ()
        return self._styles.find_marks(style) or (((Mark.PERCENT, None),) if kind == "percentage" else ())


def _find_error(cell: Element) -> str | None:
    """Return the text of a cell's error, or of a formula that has no result."""
    kind, is_formula = cell.get(f"{_OFFICE}value-type"), f"{_TABLE}formula" in cell.attrib
    is_error = "error" in (kind, cell.get(_LIBREOFFICE_TYPE))
    if not (is_formula or is_error):
        return None
    shown = cell.findtext(f"{_TEXT}p")
    if is_error or _ERROR.fullmatch(shown or ""):
        return shown or UNKNOWN_ERROR
    return NOT_CALCULATED if kind is None and shown is None else None

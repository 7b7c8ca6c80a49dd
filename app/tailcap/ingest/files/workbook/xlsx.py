"""Finds the marked cells of XLSX sheets. Polars searches the XML, since a parser would be too slow for large ones."""

import html
import re
import zipfile
from collections.abc import Iterator
from functools import reduce
from xml.etree import ElementTree

import polars as pl

from tailcap.core.limits import Limits
from tailcap.ingest.files.marks import NOT_CALCULATED, UNKNOWN_ERROR, FormatMarks, Mark
from tailcap.ingest.files.workbook.scanner import MARKED_CELLS, OfficePackage, SheetScanner, mark_styles
from tailcap.portfolio.records import check_shape

_CHUNK = 2**23
_PREFIX = "(?:[^ \t\r\n<>:/!]+:)?"
_SPACE = "[ \t\r\n]"
_ATTRIBUTES = f"(?:{_SPACE}[^>]*)?"
_COMMENT = "<!--.*?-->"
_ROW_OR_CELL = (
    f"(?s){_COMMENT}|<{_PREFIX}row{_ATTRIBUTES}/?>|<{_PREFIX}c{_ATTRIBUTES}/>"
    f"|<{_PREFIX}c{_ATTRIBUTES}>.*?</{_PREFIX}c{_SPACE}*>"
)
_UP_TO_LAST_ROW_END = re.compile(f"(?s).*</{_PREFIX}row{_SPACE}*>".encode())
_REFERENCE = "[A-Za-z]*[0-9]+"
_FORMULA = f"<{_PREFIX}f[ \t\r\n/>]"
_VALUE = f"<{_PREFIX}v(?:/|{_ATTRIBUTES})>([^<]*)"

_XML, _ROW, _COLUMN = pl.col("xml"), pl.col("row"), pl.col("column")


def _attribute(name: str, value: str) -> str:
    """Return the pattern of an attribute in an element's first tag, in either kind of quotation marks."""
    return f"""^[^>]*{_SPACE}{name}{_SPACE}*={_SPACE}*["']{value}["']"""


class XlsxScanner(SheetScanner):
    """Scans an XLSX file, whatever prefixes, quotation marks and order of attributes its XML has."""

    def __init__(self, archive: zipfile.ZipFile, limits: Limits) -> None:
        self._archive, self._limits = archive, limits
        package = OfficePackage(archive, "workbook.xml")
        workbook = ElementTree.fromstring(archive.read(package.workbook))
        self._sheet_files = {
            sheet.get("name", ""): package.parts[link]
            for sheet in workbook.iterfind(".//{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        # A program that writes formulas and cannot calculate them asks the spreadsheet to do so on opening.
        self._awaits_calculation = any(
            each.get("fullCalcOnLoad") in ("1", "true") for each in workbook.iterfind("{*}calcPr")
        )
        self.charts = package.find_charts(self._sheet_files)
        self._styles = {} if package.styles is None else _read_styles(archive.read(package.styles))

    def scan(self, sheet: str) -> pl.DataFrame | None:
        """Return a sheet's marked cells. Raise InputError if it is too large."""
        if (file := self._sheet_files.get(sheet)) is None:
            return None
        marked, formulas, rows, height, width = [MARKED_CELLS.to_frame()], [], 0, 0, 0
        for xml in _stream_rows(self._archive, file):
            cells, rows = _locate_cells(xml, rows)
            if cells.is_empty():
                continue
            last_row, last_column = cells.select(_ROW.max(), _COLUMN.max()).row(0)
            height, width = max(height, last_row + 1), max(width, last_column + 1)
            check_shape(height - 1, width, self._limits)
            marked += [*self._find_formatted(cells), _find_errors(cells)]
            formulas.append(_read_formula_results(cells))
        if formulas:
            marked.append(self._find_uncalculated(pl.concat(formulas)))
        return pl.concat(part.select(MARKED_CELLS.names()) for part in marked)

    def _find_formatted(self, cells: pl.DataFrame) -> Iterator[pl.DataFrame]:
        """Yield the numbers whose format has a mark."""
        for marks in dict.fromkeys(self._styles.values()):
            styles = [style for style, each in self._styles.items() if each == marks]
            styled = _XML.str.contains(_attribute("s", f"0*(?:{'|'.join(map(str, styles))})"))
            if 0 in styles:
                styled |= ~_XML.str.contains(_attribute("s", "[0-9]+"))
            numbers = cells.filter(styled).filter(~_XML.str.contains(_attribute("t", "[^n][A-Za-z]*")))
            yield from (_with_mark(numbers, mark, text) for mark, text in marks)

    def _find_uncalculated(self, formulas: pl.DataFrame) -> pl.DataFrame:
        """Return the formulas with no result, or with the 0 that stands in for one.

        Where other formulas of the column have results, a 0 may be one too, and is only doubtful.
        """
        zero = pl.col("zero") & self._awaits_calculation
        missing = pl.col("missing") | (zero & (zero | pl.col("missing")).all().over("column"))
        return pl.concat(
            [
                _with_mark(formulas.filter(missing), Mark.ERROR, NOT_CALCULATED),
                _with_mark(formulas.filter(zero & ~missing), Mark.DOUBTFUL_RESULT),
            ]
        )


def _read_styles(xml: bytes) -> dict[int, FormatMarks]:
    """Return the marks of each cell style that has any."""
    styles = ElementTree.fromstring(xml)
    formats = styles.iterfind("{*}numFmts/{*}numFmt")
    codes = {int(each.get("numFmtId", 0)): each.get("formatCode", "") for each in formats}
    return mark_styles((int(each.get("numFmtId", 0)) for each in styles.iterfind("{*}cellXfs/{*}xf")), codes)


def _stream_rows(archive: zipfile.ZipFile, name: str) -> Iterator[str]:
    """Yield a sheet's XML in pieces that end between rows."""
    pending: list[bytes] = []
    with archive.open(name) as stream:
        while chunk := stream.read(_CHUNK):
            if rows := _UP_TO_LAST_ROW_END.match(chunk):
                yield b"".join([*pending, rows[0]]).decode(errors="replace")
                pending, chunk = [], chunk[rows.end() :]
            pending.append(chunk)
    yield b"".join(pending).decode(errors="replace")


def _locate_cells(xml: str, rows_before: int) -> tuple[pl.DataFrame, int]:
    """Return the `row`, `column` and `xml` of the cells that have content, and the number of the last row.

    A row or a cell that does not give its position follows the one before it.
    """
    elements = pl.Series("xml", [xml]).str.extract_all(_ROW_OR_CELL).explode().drop_nulls().to_frame()
    elements = elements.filter(~_XML.str.starts_with("<!--"))
    if elements.is_empty():
        return elements, rows_before
    # Two whole matches take half the time of one with a capture group.
    given = _XML.str.extract(_attribute("r", _REFERENCE), 0).str.head(-1).str.extract(f"{_REFERENCE}$", 0)
    reference = pl.col("reference")
    elements = elements.with_columns(is_row=_XML.str.contains(f"^<{_PREFIX}row"), reference=given)
    elements = elements.with_columns(letters=reference.str.strip_chars_end("0123456789"))
    columns = {letters: _column_index(letters) for letters in elements["letters"].drop_nulls().unique()}
    row = reference.str.slice(pl.col("letters").str.len_bytes()).str.head(12).cast(pl.Int64)
    column = pl.col("letters").replace_strict(columns, default=None, return_dtype=pl.Int64)
    rows_so_far, position = pl.col("is_row").cum_sum().cast(pl.Int64), pl.int_range(pl.len())
    column = pl.when("is_row").then(-1).otherwise(column)
    elements = elements.select(
        _XML,
        "is_row",
        row=(row - rows_so_far).forward_fill().fill_null(rows_before) + rows_so_far - 1,
        column=(column - position).forward_fill().fill_null(0) + position,
    )
    return elements.filter(~pl.col("is_row"), ~_XML.str.ends_with("/>")), elements["row"][-1] + 1


def _column_index(letters: str) -> int:
    """Return the position of a column such as `AB`, counted from 0."""
    return reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, letters[:8].upper(), 0) - 1


def _stored_value() -> pl.Expr:
    """Return the text of a cell's value, which is null if it has no such element."""
    return _XML.str.replace_all(rf"(?s){_COMMENT}|<!\[CDATA\[|\]\]>", "").str.extract(_VALUE).str.strip_chars()


def _find_errors(cells: pl.DataFrame) -> pl.DataFrame:
    errors = cells.filter(_XML.str.contains(_attribute("t", "e"))).with_columns(text=_stored_value().fill_null(""))
    texts = {text: html.unescape(text) or UNKNOWN_ERROR for text in errors["text"].unique()}
    return errors.with_columns(pl.col("text").replace(texts), mark=pl.lit(Mark.ERROR.value))


def _read_formula_results(cells: pl.DataFrame) -> pl.DataFrame:
    """Return each formula's position, and whether its result is `missing` or `zero`. Empty text is a result."""
    value, is_text = pl.col("value"), _XML.str.contains(_attribute("t", "str"))
    formulas = cells.filter(_XML.str.contains(_FORMULA)).filter(~_XML.str.contains(_attribute("t", "(?:e|inlineStr)")))
    return formulas.with_columns(value=_stored_value()).select(
        _ROW,
        _COLUMN,
        missing=value.is_null() | ((value == "") & ~is_text),
        zero=value.cast(pl.Float64, strict=False).eq_missing(0) & ~_XML.str.contains(_attribute("t", "b")),
    )


def _with_mark(cells: pl.DataFrame, mark: Mark, text: str | None = None) -> pl.DataFrame:
    return cells.select(_ROW, _COLUMN, mark=pl.lit(mark.value), text=pl.lit(text, pl.String))

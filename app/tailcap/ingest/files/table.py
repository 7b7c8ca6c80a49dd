"""Reads a file of any format into cells under headers, and detects its layout and notation."""

import operator
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.schema import Schema
from tailcap.ingest.files.content import FileContent, is_json, read_json, read_parquet
from tailcap.ingest.files.delimited import detect_separator, read_delimited
from tailcap.ingest.files.encoding import convert_to_utf8
from tailcap.ingest.files.grid import (
    SEARCHED_ROWS,
    CellGrid,
    Row,
    find_header_row,
    looks_numeric,
    make_column_names,
    trim_cells,
)
from tailcap.ingest.files.marks import RATE_MARKS
from tailcap.ingest.files.repeats import check_repeated_table, find_repeated_titles
from tailcap.ingest.files.sections import POSSIBLE_TOTAL
from tailcap.ingest.files.sheets import choose_sheet, warn_of_marks
from tailcap.ingest.files.totals import DOUBTFUL_TOTAL, find_non_data_lines
from tailcap.ingest.mapping import FileMapping
from tailcap.numerics.arrays import Bools, Ints
from tailcap.portfolio.records import convert_records
from tailcap.tables.cells.dates import detect_date_order
from tailcap.tables.cells.notation import Notation
from tailcap.tables.cells.numbers import detect_decimal
from tailcap.tables.cells.units import find_unit

if TYPE_CHECKING:
    from tailcap.ingest.files.workbook import WorkbookReader

_SAMPLE = 2000


class FileFormat(Schema):
    """The format of a file, as it was detected or as the mapping gave it."""

    format: Literal["csv", "xlsx", "xlsb", "xls", "ods", "parquet", "json"]
    """The file type. `csv` is text with any separator."""
    compressed: bool = False
    """Whether it came in gzip or zip."""
    encoding: str | None = None
    """The encoding of a text file."""
    separator: str | None = None
    """The separator of a text file."""
    decimal: str | None = None
    """The decimal mark, where the file's numbers prove one."""
    sheet: str | None = None
    """The sheet that was read."""
    sheets: tuple[str, ...] = ()
    """All sheets of the workbook."""
    header_row: int | None = None
    """The line of the headers; 0 if there is none."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FileTable:
    """A file's cells under their headers, with the line number of each row."""

    cells: pl.DataFrame
    """Every line but the header and the blank ones. Cells are text, unless the format has types."""
    lines: Ints
    format: FileFormat
    notation: Notation
    skipped: dict[str, Bools] = field(default_factory=dict)
    """Masks of the lines that are not data, by reason."""
    ragged: Bools | None = None
    """The rows with too many or too few cells, whose values may be under the wrong headers."""
    unit_row: dict[str, str] = field(default_factory=dict)
    """The text under each header, if the first line below them gives units."""
    shown_currencies: dict[str, dict[str, Ints]] = field(default_factory=dict)
    """The lines whose number format shows a currency, by header and by the currency's sign or code."""
    document: dict[str, Any] | None = None
    """The fields of a JSON document, other than its rows."""
    workbook: "WorkbookReader | None" = None

    @property
    def data(self) -> Bools:
        """The lines that are rows of data."""
        return ~reduce(operator.or_, self.skipped.values(), np.zeros(self.cells.height, dtype=np.bool_))

    @cached_property
    def sample(self) -> pl.DataFrame:
        """The first rows of data."""
        return self.cells[np.flatnonzero(self.data)[:_SAMPLE]]


@dataclass(frozen=True)
class ExpectedContent:
    """What the caller expects in a file, which helps to find its sheet, header row and encoding."""

    rows_key: str
    """The field of a JSON document that holds the rows."""
    headers: Collection[str]
    """The headers that the mapping names."""
    known: Callable[[str], bool]
    """Returns whether a cell is an expected header."""


def read_table(content: FileContent, mapping: FileMapping, expected: ExpectedContent, context: Context) -> FileTable:
    """Read a workbook, Parquet, JSON or delimited text as a table."""
    diagnostics, limits = context.diagnostics, context.limits
    if content.container not in ("text", "parquet"):
        from tailcap.ingest.files.workbook import WorkbookReader

        workbook = WorkbookReader(content, limits, mapping.decimal)
        sheet, sheets = choose_sheet(workbook, mapping, expected.known, diagnostics), tuple(workbook.sheets)
        found = FileFormat(format=content.container, compressed=content.compressed, sheet=sheet, sheets=sheets)
        table = parse_grid(workbook.read_grid(sheet), found, mapping, expected.known, diagnostics)
        return replace(table, workbook=workbook)
    if content.container == "parquet":
        found = FileFormat(format="parquet", compressed=content.compressed)
        return _from_typed_frame(read_parquet(content.data, limits), found, diagnostics)
    text, encoding = convert_to_utf8(content.data, mapping.encoding, expected.headers, diagnostics)
    found = FileFormat(format="json", compressed=content.compressed, encoding=encoding)
    if is_json(text):
        records, document = read_json(text, expected.rows_key, limits)
        table = _from_typed_frame(pl.DataFrame(convert_records(records, context)), found, diagnostics)
        return replace(table, document=document)
    if not text or text.isspace():
        raise InputError.of("empty", "The file is empty.")
    separator = mapping.separator or detect_separator(text)
    found = found.model_copy(update={"format": "csv", "separator": separator})
    return parse_grid(read_delimited(text, separator, limits), found, mapping, expected.known, diagnostics)


def parse_grid(
    grid: CellGrid, found: FileFormat, mapping: FileMapping, known: Callable[[str], bool], diagnostics: Diagnostics
) -> FileTable:
    """Find the header and the rows of data in a grid. `known` tests whether a cell is an expected header."""
    grid = _drop_blank_rows(grid)
    start, has_header = _find_start(grid, mapping, known, diagnostics)
    headers: Row = grid.cells.row(start) if has_header else [None] * grid.cells.width
    given = [*(mapping.headers or ()), *headers[len(mapping.headers or ()) :]]
    if len(given) > len(headers):
        message = f"There are {len(given)} names, and the file has {len(headers)} columns."
        raise InputError.of("invalid_parameter", message, parameter="mapping.headers")
    cells = grid.cells.rename(dict(zip(grid.cells.columns, make_column_names(given, diagnostics), strict=True)))
    lines, widths = grid.lines, grid.widths
    first = max(int(lines[start]) + has_header, mapping.first_row or 0)
    header_row = int(lines[start]) if has_header else 0
    if has_header:
        cells, lines = pl.concat([cells[:start], cells[start + 1 :]], rechunk=False), np.delete(lines, start)
    low, high = np.searchsorted(lines, [first, (mapping.last_row or lines.max(initial=0)) + 1]).tolist()
    indices: dict[str, slice | Ints] = {"above": slice(low), "below_last_row": slice(max(low, high), None)}
    unit_row = _find_unit_row(cells[low:high]) if has_header else {}
    if unit_row:
        low += 1
        indices["above"] = slice(low)
    # The decimal mark of a formatted percentage is the reader's own, and proves nothing about the file's text.
    formatted = {cells.columns[index] for mark, index in grid.marks if mark in RATE_MARKS}
    notation = _detect_notation(cells[low:high].drop(formatted), found, mapping)
    titles: list[int] = []
    if mapping.skip_totals and low < high:
        no_data = find_non_data_lines(cells[low:high], headers, notation)
        above = cells[max(start - SEARCHED_ROWS, 0) : start].rows()
        titles = find_repeated_titles(cells[low:high], above, no_data.get("repeated_header", []))
        indices |= {reason: np.array(at) + low for reason, at in _add_notes(no_data, titles).items()}
    skipped = {reason: _build_mask(len(lines), at) for reason, at in indices.items()}
    found = found.model_copy(update={"header_row": header_row, "decimal": mapping.decimal or notation.file_decimal})
    diagnostics = diagnostics.for_rows(None, lines)
    if POSSIBLE_TOTAL in skipped:
        message = "These lines are read as data, though they look like totals."
        remedy = "The mapping's last_row or keep drops them."
        diagnostics.warn("may_be_total", f"{message} {remedy}", skipped.pop(POSSIBLE_TOTAL), severity="high")
    if DOUBTFUL_TOTAL in skipped:
        message = "These lines are skipped as totals for their labels, though they are the sum of no rows."
        remedy = 'If they are data, give "skip_totals": false in the mapping, and drop the real totals with keep.'
        diagnostics.warn("may_be_data", f"{message} {remedy}", skipped.pop(DOUBTFUL_TOTAL), severity="high")
    table = FileTable(cells=cells, lines=lines, format=found, notation=notation, skipped=skipped, unit_row=unit_row)
    if widths is not None:
        header_width = max(int(widths[start]), len(mapping.headers or ())) if has_header else None
        ragged = _find_ragged_rows(table, np.delete(widths, start) if has_header else widths, header_width, diagnostics)
        table = replace(table, ragged=ragged)
    _check_first_row(table, diagnostics)
    data = table.data
    if "repeated_header" in skipped:
        check_repeated_table(cells, lines, data, skipped["repeated_header"], bool(titles), diagnostics)
    warn_of_marks(grid, cells, lines, data, bool(mapping.units), diagnostics)
    for (sign, index), shown in grid.currencies.items():
        table.shown_currencies.setdefault(cells.columns[index], {})[sign] = shown
    nameless = [name for name, header in zip(cells.columns, given, strict=True) if header is None]
    return replace(table, cells=cells.drop(name for name in nameless if cells[name].filter(data).count() == 0))


def _add_notes(found: dict[str, list[int]], notes: list[int]) -> dict[str, list[int]]:
    """Return the lines by reason, with these as notes whatever they were."""
    taken = set(notes)
    others = {reason: [at for at in lines if at not in taken] for reason, lines in found.items()}
    others["note"] = sorted([*others.get("note", []), *notes])
    return {reason: lines for reason, lines in others.items() if lines}


def _from_typed_frame(cells: pl.DataFrame, found: FileFormat, diagnostics: Diagnostics) -> FileTable:
    """Return the table of a Parquet or JSON file, all of whose rows are data."""
    names = make_column_names(cells.columns, diagnostics)
    cells = trim_cells(pl.DataFrame(column.alias(name) for column, name in zip(cells, names, strict=True)))
    notation = _detect_notation(cells, found, FileMapping())
    return FileTable(cells=cells, lines=np.arange(1, cells.height + 1), format=found, notation=notation)


def _detect_notation(cells: pl.DataFrame, found: FileFormat, mapping: FileMapping) -> Notation:
    """Return the notation, with the decimal mark and date order that the first rows prove."""
    notation = Notation(
        decimal=mapping.decimal,
        missing=mapping.missing or (),
        native=found.format != "csv",
        point_by_default=found.separator not in (";", "\t", "|"),
    )
    sample = cells.head(_SAMPLE)
    return replace(notation, file_decimal=detect_decimal(sample, notation), file_date_order=detect_date_order(sample))


def _drop_blank_rows(grid: CellGrid) -> CellGrid:
    """Return the grid without its blank rows. Raise InputError if it has no others."""
    if all(column.null_count() == len(column) for column in grid.cells):
        raise InputError.of("empty", "The file is empty.")
    if not all(column.has_nulls() for column in grid.cells):
        return grid
    filled = grid.cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    widths = None if grid.widths is None else grid.widths[filled]
    return replace(grid, cells=grid.cells.filter(filled), lines=grid.lines[filled], widths=widths)


def _find_start(
    grid: CellGrid, mapping: FileMapping, known: Callable[[str], bool], diagnostics: Diagnostics
) -> tuple[int, bool]:
    """Return the position of the table's first row in the grid, and whether that row is a header."""
    if mapping.header_row == 0:
        return 0, False
    if mapping.header_row is not None:
        if mapping.header_row not in grid.lines:
            message = "This line is empty, or past the end of the file."
            raise InputError.of("invalid_parameter", message, parameter="mapping.header_row", value=mapping.header_row)
        return int(np.searchsorted(grid.lines, mapping.header_row)), True
    start, has_header = find_header_row(grid.cells.head(SEARCHED_ROWS).rows(), known)
    if not has_header and mapping.headers is None:
        message = f"Line {grid.lines[start]} looks like data, so the columns are named column_1 and so on."
        diagnostics.warn("no_header", f"{message} The mapping's headers names them; its header_row points to a header.")
    return start, has_header


def _find_unit_row(cells: pl.DataFrame) -> dict[str, str]:
    """Return the first row by header if it has no number and names a unit above numbers, else nothing."""
    if cells.height < 2 or any(map(looks_numeric, cells.row(0))):
        return {}
    notes = {name: cell for name, cell in cells.row(0, named=True).items() if cell is not None}
    return notes if any(find_unit(note) and looks_numeric(cells[name][1]) for name, note in notes.items()) else {}


def _check_first_row(table: FileTable, diagnostics: Diagnostics) -> None:
    """Warn if only the first row fills the last two columns, as a second line of headers would."""
    last_two = table.sample.get_columns()[-2:]
    if len(last_two) == 2 and all(len(each) > 20 and each[0] is not None and each.count() == 1 for each in last_two):
        message = "The first row alone fills the last columns. If it is no data, give the mapping's first_row."
        diagnostics.warn("first_row_differs", message, severity="high")


def _build_mask(size: int, indices: slice | Ints) -> Bools:
    where = np.zeros(size, dtype=np.bool_)
    where[indices] = True
    return where


def _find_ragged_rows(table: FileTable, widths: Ints, header_width: int | None, diagnostics: Diagnostics) -> Bools:
    """Log an error for rows with too many cells, or a single one with too few, and return those rows."""
    data = table.data
    if not data.any():
        return data
    typical = int(np.bincount(widths[data]).argmax())
    width = header_width or typical
    long = data & (widths > max(width, typical))
    for column in table.cells.get_columns()[width:]:
        long |= data & column.is_not_null().to_numpy()
    remedy = "Put a value that holds the separator in quotation marks, or give the mapping's separator or header_row."
    diagnostics.error("ragged_row", f"This row has more cells than the table's {width} columns.", long, remedy=remedy)
    short = data & (widths < min(width, typical))
    if short.sum() == 1 and typical >= width and data.sum() > 2:
        message = f"This row alone has fewer cells than the table's {width} columns: it is cut short, or lacks a value."
        remedy = "Complete it, or end the table with the mapping's last_row."
        diagnostics.error("ragged_row", message, short, remedy=remedy)
        return long | short
    diagnostics.warn("short_row", "These rows have fewer cells than the header, so their last are empty.", short)
    return long

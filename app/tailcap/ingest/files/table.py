"""Reads any file into cells under headers, and says what it found."""

import operator
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.schema import Schema
from tailcap.ingest.files.content import Content
from tailcap.ingest.files.delimited import read_delimited, separator_of
from tailcap.ingest.files.grid import Grid, trimmed
from tailcap.ingest.files.header import SEARCHED_ROWS, Row, column_names, header_place, is_figure
from tailcap.ingest.files.structured import is_json, read_json, read_parquet
from tailcap.ingest.files.text import as_utf8
from tailcap.ingest.files.totals import DOUBTFUL, lines_of_no_data
from tailcap.ingest.files.workbook import Workbook
from tailcap.ingest.mapping import FileMapping
from tailcap.numerics.arrays import Bools, Ints
from tailcap.portfolio.records import records_as_columns
from tailcap.tables.cells.dates import order_shown
from tailcap.tables.cells.notation import Notation
from tailcap.tables.cells.numbers import decimal_shown
from tailcap.tables.cells.units import unit_named

_SAMPLE = 2000


class FileFormat(Schema):
    """What was found, or stated by the mapping."""

    format: Literal["csv", "xlsx", "xls", "parquet", "json"]
    """`csv` is text with any separator."""
    compressed: bool = False
    """Whether it came in gzip or zip."""
    encoding: str | None = None
    """Of a text file."""
    separator: str | None = None
    """Of a text file."""
    decimal: str | None = None
    """The decimal mark, where the file's numbers prove one."""
    sheet: str | None = None
    """The one that was read."""
    sheets: tuple[str, ...] = ()
    """All that the workbook has."""
    header_row: int | None = None
    """The line of the headers; 0 if there is none."""


@dataclass(frozen=True, eq=False, kw_only=True)
class FileTable:
    cells: pl.DataFrame
    """Every line but the header and the blank ones. Cells are text, unless the format has types."""
    lines: Ints
    format: FileFormat
    notation: Notation
    skipped: dict[str, Bools] = field(default_factory=dict)
    """The lines that are no data, by reason."""
    ragged: Bools | None = None
    """The rows that were refused for their number of cells, and whose cells therefore say nothing."""
    unit_row: dict[str, str] = field(default_factory=dict)
    """What a line of units says under each header."""
    document: dict[str, Any] | None = None
    """What a JSON document has beside its rows."""
    workbook: Workbook | None = None

    @property
    def data(self) -> Bools:
        """The lines that are rows of data."""
        return ~reduce(operator.or_, self.skipped.values(), np.zeros(self.cells.height, dtype=np.bool_))

    @cached_property
    def sample(self) -> pl.DataFrame:
        """The first rows of data."""
        return self.cells[np.flatnonzero(self.data)[:_SAMPLE]]


@dataclass(frozen=True)
class Expected:
    """What the caller looks for."""

    rows_key: str
    """The field of a JSON document that holds the rows."""
    headers: Collection[str]
    """Those that the mapping names."""
    known: Callable[[str], bool]


def read_table(content: Content, mapping: FileMapping, expected: Expected, context: Context) -> FileTable:
    if content.container == "xlsx" or content.container == "xls":
        workbook = Workbook(content, context.limits)
        sheet = _sheet(workbook, mapping, expected, context.diagnostics)
        found = FileFormat(
            format=content.container, compressed=content.compressed, sheet=sheet, sheets=tuple(workbook.sheets)
        )
        return replace(
            laid_out(workbook.grid(sheet), found, mapping, expected.known, context.diagnostics), workbook=workbook
        )
    if content.container == "parquet":
        found = FileFormat(format="parquet", compressed=content.compressed)
        return _named(read_parquet(content.data, context.limits), found, context.diagnostics)
    text, encoding = as_utf8(content.data, mapping.encoding, expected.headers, context.diagnostics)
    found = FileFormat(format="json", compressed=content.compressed, encoding=encoding)
    if is_json(text):
        records, document = read_json(text, expected.rows_key, context.limits)
        return replace(
            _named(pl.DataFrame(records_as_columns(records, context)), found, context.diagnostics), document=document
        )
    if not text or text.isspace():
        raise InputError.of("empty", "The file is empty.")
    separator = mapping.separator or separator_of(text)
    found = found.model_copy(update={"format": "csv", "separator": separator})
    return laid_out(
        read_delimited(text, separator, context.limits), found, mapping, expected.known, context.diagnostics
    )


def laid_out(
    grid: Grid, found: FileFormat, mapping: FileMapping, known: Callable[[str], bool], diagnostics: Diagnostics
) -> FileTable:
    grid = _without_blanks(grid)
    start, has_header = _start(grid, mapping, known, diagnostics)
    headers: Row = grid.cells.row(start) if has_header else [None] * grid.cells.width
    given = [*(mapping.headers or ()), *headers[len(mapping.headers or ()) :]]
    if len(given) > len(headers):
        message = f"There are {len(given)} names, and the file has {len(headers)} columns."
        raise InputError.of("invalid_parameter", message, parameter="mapping.headers")
    cells = grid.cells.rename(dict(zip(grid.cells.columns, column_names(given, diagnostics), strict=True)))
    lines, widths = grid.lines, grid.widths
    first = max(int(lines[start]) + has_header, mapping.first_row or 0)
    found = found.model_copy(update={"header_row": int(lines[start]) if has_header else 0})
    if has_header:
        cells, lines = pl.concat([cells[:start], cells[start + 1 :]], rechunk=False), np.delete(lines, start)
    low, high = np.searchsorted(lines, [first, (mapping.last_row or lines.max(initial=0)) + 1]).tolist()
    places: dict[str, Any] = {"above": slice(low), "below_last_row": slice(max(low, high), None)}
    unit_row = _unit_row(cells[low:high]) if has_header else {}
    if unit_row:
        low += 1
        places["above"] = slice(low)
    notation = _notation(cells[low:high], found, mapping)
    if mapping.skip_totals and low < high:
        no_data = lines_of_no_data(cells[low:high], headers, notation)
        places |= {reason: np.array(at) + low for reason, at in no_data.items()}
    skipped = {reason: _mask(len(lines), at) for reason, at in places.items()}
    found = found.model_copy(update={"decimal": mapping.decimal or notation.seen_decimal})
    diagnostics.lines = lines
    if DOUBTFUL in skipped:
        message = (
            "These lines are read as data, though they look like totals. The mapping's last_row or keep drops them."
        )
        diagnostics.warn("may_be_total", message, skipped.pop(DOUBTFUL))
    table = FileTable(cells=cells, lines=lines, format=found, notation=notation, skipped=skipped, unit_row=unit_row)
    if widths is not None:
        header_width = max(int(widths[start]), len(mapping.headers or ())) if has_header else None
        ragged = _ragged(table, np.delete(widths, start) if has_header else widths, header_width, diagnostics)
        table = replace(table, ragged=ragged)
    _doubt_first_row(table, diagnostics)
    data = table.data
    nameless = [name for name, header in zip(cells.columns, given, strict=True) if header is None]
    return replace(table, cells=cells.drop(name for name in nameless if cells[name].filter(data).count() == 0))


def _named(cells: pl.DataFrame, found: FileFormat, diagnostics: Diagnostics) -> FileTable:
    names = column_names(cells.columns, diagnostics)
    cells = trimmed(pl.DataFrame(column.alias(name) for column, name in zip(cells.get_columns(), names, strict=True)))
    notation = _notation(cells, found, FileMapping())
    return FileTable(cells=cells, lines=np.arange(1, cells.height + 1), format=found, notation=notation)


def _notation(cells: pl.DataFrame, found: FileFormat, mapping: FileMapping) -> Notation:
    notation = Notation(
        decimal=mapping.decimal,
        missing=mapping.missing or (),
        native=found.format != "csv",
        point_by_default=found.separator not in (";", "\t", "|"),
    )
    sample = cells.head(_SAMPLE)
    return replace(notation, seen_decimal=decimal_shown(sample, notation), seen_order=order_shown(sample))


def _sheet(workbook: Workbook, mapping: FileMapping, expected: Expected, diagnostics: Diagnostics) -> str:
    """The mapping's, else the one with most known headers, else the first that is not empty."""
    if mapping.sheet is not None or len(workbook.sheets) <= 1:
        return workbook.named(mapping.sheet or 1, "mapping.sheet")
    joined = {workbook.named(join.sheet, "mapping.joins.sheet") for join in mapping.joins if join.sheet}
    scores = {}
    for sheet in workbook.sheets:
        rows = [] if sheet in joined else workbook.grid(sheet).cells.head(SEARCHED_ROWS).rows()
        if rows := [row for row in rows if any(row)]:
            header = rows[header_place(rows, expected.known)[0]]
            scores[sheet] = sum(cell is not None and expected.known(cell) for cell in header)
    most = max(scores.values(), default=0)
    best = [sheet for sheet, score in scores.items() if score == most] or workbook.sheets
    remedy = f'Name one in the mapping, such as "sheet": "{best[0]}".'
    if len(best) > 1 and most:
        message = f"Several sheets could hold the table: {', '.join(best[:200])}."
        diagnostics.error("ambiguous_sheet", message, parameter="mapping.sheet", remedy=remedy)  # a dry run goes on
    elif len(scores) > 1:
        diagnostics.warn(
            "sheet_chosen", f"Of {len(scores)} sheets, only {best[0]} is read. The mapping's sheet names another."
        )
    return best[0]


def _without_blanks(grid: Grid) -> Grid:
    if grid.cells.width and not all(column.has_nulls() for column in grid.cells.iter_columns()):
        filled = None
    elif grid.cells.width:
        filled = grid.cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    if grid.cells.is_empty() or (filled is not None and not filled.any()):
        raise InputError.of("empty", "The file is empty.")
    if filled is None:
        return grid
    return Grid(grid.cells.filter(filled), grid.lines[filled], None if grid.widths is None else grid.widths[filled])


def _start(
    grid: Grid, mapping: FileMapping, known: Callable[[str], bool], diagnostics: Diagnostics
) -> tuple[int, bool]:
    if mapping.header_row == 0:
        return 0, False
    if mapping.header_row is not None:
        if mapping.header_row not in grid.lines:
            message = "This line is empty, or past the end of the file."
            raise InputError.of("invalid_parameter", message, parameter="mapping.header_row", value=mapping.header_row)
        return int(np.searchsorted(grid.lines, mapping.header_row)), True
    start, has_header = header_place(grid.cells.head(SEARCHED_ROWS).rows(), known)
    if not has_header and mapping.headers is None:
        message = f"Line {grid.lines[start]} looks like data, so the columns are named column_1 and so on."
        diagnostics.warn("no_header", f"{message} The mapping's headers names them; its header_row points to a header.")
    return start, has_header


def _unit_row(cells: pl.DataFrame) -> dict[str, str]:
    """A first row with no figure, that names a unit above a column of figures."""
    if cells.height < 2 or any(map(is_figure, cells.row(0))):
        return {}
    notes = {name: cell for name, cell in cells.row(0, named=True).items() if cell is not None}
    return notes if any(unit_named(note) and is_figure(cells[name][1]) for name, note in notes.items()) else {}


def _doubt_first_row(table: FileTable, diagnostics: Diagnostics) -> None:
    first = [
        column[0] is not None and column.count() == 1 for column in table.sample.get_columns()[-2:] if len(column) > 20
    ]
    if first == [True, True]:
        message = "The first row alone fills the last columns. If it is no data, give the mapping's first_row."
        diagnostics.warn("first_row_differs", message)


def _mask(size: int, places: Any) -> Bools:
    where = np.zeros(size, dtype=np.bool_)
    where[places] = True
    return where


def _ragged(table: FileTable, widths: Ints, header_width: int | None, diagnostics: Diagnostics) -> Bools:
    """A row with a cell too many or too few has its values under the wrong headers."""
    data = table.data
    if not data.any():
        return data
    usual = int(np.bincount(widths[data]).argmax())
    width = header_width or usual
    long = data & (widths > max(width, usual))
    for column in table.cells.get_columns()[width:]:
        long |= data & column.is_not_null().to_numpy()
    remedy = "Put a value that holds the separator in quotation marks, or give the mapping's separator or header_row."
    diagnostics.error("ragged_row", f"This row has more cells than the table's {width} columns.", long, remedy=remedy)
    short = data & (widths < min(width, usual))
    if short.sum() == 1 and usual >= width and data.sum() > 2:
        message = (
            f"This row alone has fewer cells than the table's {width} columns: it is cut short, or a value is lost."
        )
        diagnostics.error(
            "ragged_row", message, short, remedy="Complete it, or end the table with the mapping's last_row."
        )
        return long | short
    diagnostics.warn("short_row", "These rows have fewer cells than the header, so their last are empty.", short)
    return long

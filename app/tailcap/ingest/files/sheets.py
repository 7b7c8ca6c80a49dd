"""Chooses the sheet of a workbook that holds the table, and warns of its marked cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import Severity
from tailcap.ingest.files.grid import SEARCHED_ROWS, CellGrid, find_header_row
from tailcap.ingest.files.marks import RATE_MARKS, Mark
from tailcap.ingest.mapping import FileMapping
from tailcap.numerics.arrays import Bools, Ints
from tailcap.tables.cells.notation import Notation, mask
from tailcap.tables.cells.units import find_unit

if TYPE_CHECKING:
    from tailcap.ingest.files.workbook import WorkbookReader

_RECALCULATE = "Open the workbook in a spreadsheet, calculate it and save it."
_WARNINGS: dict[Mark, tuple[str, Severity, str]] = {
    Mark.ERROR: (
        "error_cell",
        "high",
        f"{{}} has error cells, or formulas that were never calculated. Correct the errors. {_RECALCULATE}",
    ),
    Mark.DOUBTFUL_RESULT: (
        "formula_result_doubtful",
        "medium",
        f"{{}} has formulas whose stored result is 0 or empty, as it is if they were never calculated. {_RECALCULATE}",
    ),
    Mark.SCALED: (
        "number_format_not_applied",
        "medium",
        "{} is shown in thousands or millions by its number format. The full amounts are read, so give it no unit.",
    ),
    Mark.MONTHS_OR_DAYS: (
        "number_format_not_applied",
        "medium",
        "{} is shown with a unit such as months, days or M by its number format. The bare numbers are read, so give "
        "their unit in the mapping.",
    ),
}


@dataclass(frozen=True, kw_only=True)
class _SheetSummary:
    """What the first rows of a sheet that is not empty show."""

    name: str
    known_headers: int
    holds_table: bool
    hidden: bool


def choose_sheet(
    workbook: "WorkbookReader", mapping: FileMapping, known: Callable[[str], bool], diagnostics: Diagnostics
) -> str:
    """Return the mapping's sheet, else the visible one with most `known` headers, else the first that is not empty.

    Hidden sheets compete only if no visible one holds a table, as when that is a cover page.
    """
    if mapping.sheet is not None or len(workbook.sheets) <= 1:
        return workbook.find_sheet(mapping.sheet or 1, "mapping.sheet")
    joined = {workbook.find_sheet(join.sheet, "mapping.joins.sheet") for join in mapping.joins if join.sheet}
    summaries = (_summarise_sheet(workbook, name, known) for name in workbook.sheets if name not in joined)
    sheets = [sheet for sheet in summaries if sheet is not None]
    if not sheets:
        return workbook.sheets[0]
    visible = [sheet for sheet in sheets if not sheet.hidden]
    candidates = visible if any(sheet.holds_table for sheet in visible) else sheets
    best = max(candidates, key=lambda sheet: sheet.known_headers)
    equal = [sheet for sheet in candidates if sheet.known_headers == best.known_headers]
    if len(equal) > 1 and best.known_headers:
        message = f"Several sheets could hold the table: {_list_names(equal)}."
        remedy = f'Name one in the mapping, such as "sheet": "{best.name}".'
        diagnostics.error("ambiguous_sheet", message, parameter="mapping.sheet", remedy=remedy)  # a dry run goes on
    elif best.hidden:
        message = f"No visible sheet holds a table, so the hidden sheet {best.name} is read."
        diagnostics.warn("hidden_sheet_read", f"{message} The mapping's sheet names another.", severity="high")
    elif len(sheets) > 1:
        message = f"Of {len(sheets)} sheets, only {best.name} is read. The mapping's sheet names another."
        hidden = [sheet for sheet in sheets if sheet.hidden]
        diagnostics.warn("sheet_chosen", f"{message} Hidden: {_list_names(hidden)}." if hidden else message)
    return best.name


def _summarise_sheet(workbook: "WorkbookReader", name: str, known: Callable[[str], bool]) -> _SheetSummary | None:
    grid = workbook.read_grid(name)
    rows = [row for row in grid.cells.head(SEARCHED_ROWS).rows() if any(row)]
    if not rows:
        return None
    count = sum(cell is not None and known(cell) for cell in rows[find_header_row(rows, known)[0]])
    wide_rows = sum(len(row) - row.count(None) > 1 for row in rows)
    return _SheetSummary(name=name, known_headers=count, holds_table=count > 0 or wide_rows > 1, hidden=grid.hidden)


def _list_names(sheets: Sequence[_SheetSummary]) -> str:
    return ", ".join(sheet.name for sheet in sheets[:200])


def warn_of_marks(
    grid: CellGrid, cells: pl.DataFrame, lines: Ints, data: Bools, has_units: bool, diagnostics: Diagnostics
) -> None:
    """Warn of the rows of `data` whose cells may not be read as the sheet shows them.

    `cells` are the grid's columns under their headers, and `lines` are their rows' numbers. `has_units` says
    whether the mapping gives units.
    """
    if grid.marks_unread:
        message = "This sheet's number formats cannot be read, so 1.2% is read as 0.012, and an error cell as empty."
        diagnostics.warn("cell_formats_unread", f"{message} Save the workbook as XLSX.", severity="high")
    for (mark, index), marked_lines in grid.marks.items():
        column = cells.to_series(index)
        where = data & np.isin(lines, marked_lines)
        if mark in RATE_MARKS and where.any():
            message = f"Some numbers of {column.name} are shown with a sign such as %. These rows are read without one."
            bare = data & mask(column.cast(pl.Float64, strict=False) != 0)
            diagnostics.warn("mixed_number_formats", message, bare)
        elif mark in _WARNINGS:
            if mark == Mark.ERROR:  # #N/A is a missing value
                where &= Notation().clear_missing(column).is_not_null().to_numpy()
            code, severity, message = _WARNINGS[mark]
            if mark == Mark.MONTHS_OR_DAYS and not has_units and find_unit(column.name) in (None, "years", "units"):
                severity = "high"
            diagnostics.warn(code, message.format(column.name), where, severity=severity)

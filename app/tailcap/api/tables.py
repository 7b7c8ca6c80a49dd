"""Serves a table: by the page as JSON, or whole as a file."""

import csv
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import polars as pl
from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from tailcap.api.context import json_response
from tailcap.api.dispatch import WorkKind, dispatch
from tailcap.api.openapi import PREFER_ASYNC
from tailcap.api.schemas import RowPage
from tailcap.api.spooling import SpooledResponse, get_folder
from tailcap.api.tasks import TASK_RESPONSE, respond_or_start_task
from tailcap.core.dataset import Columns
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.joined import PORTFOLIO, JoinedColumns
from tailcap.core.schema import Name
from tailcap.core.units import ColumnUnits
from tailcap.reports.exports import MEDIA_TYPES, ExportFormat, csv_parts, write_table
from tailcap.runs.inline import INLINE_ROWS, INLINE_WORKBOOK_ROWS
from tailcap.runs.service import Service
from tailcap.store.bundles import StoredTable
from tailcap.tables.filters import apply_filters, parse_filter

FILE_CONTENT: dict[str, Any] = {
    media: {"schema": {"type": "string", "format": "binary"}} for media in MEDIA_TYPES.values()
}
TABLE_ROUTE: dict[str, Any] = {
    "responses": {200: {"model": RowPage, "content": FILE_CONTENT}} | TASK_RESPONSE,
    "openapi_extra": PREFER_ASYNC,
}
"""The OpenAPI options of every route that serves a table."""
WARNINGS_HEADER = "Tailcap-Warnings"
Format = Annotated[Literal["json", "csv", "parquet", "xlsx"], Query(description="A file holds every row.")]
NameList = list[str] | None
Where = Annotated[
    list[str] | None,
    Query(max_length=100, description="A test that rows must pass: `country==DE`, `pd>=0.02` or `rating=in=A,BBB`."),
]
_PART_ROWS = 50_000


@dataclass(frozen=True)
class TableQuery:
    """The query parameters of every route that serves a table."""

    format: Format = "json"
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,12}$", description="The previous page's `next`.")] = None
    limit: Annotated[int, Query(ge=1, le=10_000, description="Rows on a page.")] = 1000
    sort: Annotated[Name | None, Query(description="The column to sort by. A leading `-` descends.")] = None
    row_id: Annotated[Name | None, Query(description="Only the rows with this `id`.")] = None
    where: Where = None
    columns: Annotated[NameList, Query(description="The columns to return. A run's rows have its portfolio's too.")] = (
        None
    )


TableOptions = Annotated[TableQuery, Depends()]


class NamedTable(NamedTuple):
    """A table to serve, with what its file needs."""

    rows: StoredTable | pl.DataFrame
    name: str
    """The file's name. It holds only the service's own ids and names, never users' text."""
    units: ColumnUnits
    title: str = "table"
    """What a request calls it, before a column's name and a dot."""
    open_portfolio: Callable[[], Columns] | None = None
    """Opens the portfolio whose exposures these rows are, in the same order."""


OpenTable = Callable[[Service], NamedTable]


async def table_response(request: Request, open_table: OpenTable, view: TableQuery) -> Response:
    """Return a page of a table as JSON, or all of it as a file."""
    if view.format == "json":
        return await dispatch(request, partial(_page_response, open_table, view), "pages")
    if view.cursor is not None:
        raise InputError.of("invalid_parameter", "A file holds every row, so it has no pages.", parameter="cursor")
    return await export_response(request, view.format, partial(_export_table, open_table, view))


async def export_response(
    request: Request, format: ExportFormat, export: Callable[[ExportFormat, Path, Service], Response]
) -> Response:
    """Return the file that `export` writes to the request's folder, or a task that will hold it."""
    work = partial(export, format, get_folder(request))
    kind: WorkKind = "workbooks" if format == "xlsx" else "tables"
    return await respond_or_start_task(request, lambda: dispatch(request, work, kind))


def write_export(
    table: NamedTable, diagnostics: Diagnostics, format: ExportFormat, folder: Path, service: Service
) -> Response:
    """Return a table as a download. A header has the codes of the warnings, for which the file has no place."""
    rows = table.rows
    if format == "csv" and isinstance(rows, StoredTable):  # Polars encodes each part without holding the interpreter
        return StreamingResponse(csv_parts(_split(rows)), headers=_download_headers(table.name, format))
    service.hand_over_if(rows.height > (INLINE_WORKBOOK_ROWS if format == "xlsx" else INLINE_ROWS))
    response = file_response(folder, partial(write_table, _split(rows), format, units=table.units), table.name, format)
    if codes := dict.fromkeys(each.code for each in diagnostics.warnings):
        response.headers[WARNINGS_HEADER] = ", ".join(codes)
    return response


def split_names(given: Sequence[str] | None, parameter: str, most: int) -> list[str]:
    """Return the names in a query parameter that may be repeated or have commas. One with a comma is in quotes."""
    if not all(text.isprintable() for text in given or ()):
        raise InputError.of("invalid_parameter", "A name cannot hold a control character.", parameter=parameter)
    names = list(dict.fromkeys(name.strip() for row in csv.reader(given or ()) for name in row if name.strip()))
    if len(names) > most:
        raise InputError.of("invalid_parameter", f"Give at most {most:,} names.", parameter=parameter)
    return names


def file_response(folder: Path, write: Callable[[Path], None], name: str, format: ExportFormat) -> Response:
    """Let `write` create a file in the request's folder, and return it as a download."""
    write(file := folder / "export")
    return SpooledResponse(file, _download_headers(name, format))


def _download_headers(name: str, format: ExportFormat) -> dict[str, str]:
    media_type = MEDIA_TYPES[format] + ("; charset=utf-8" if format == "csv" else "")
    return {"Content-Type": media_type, "Content-Disposition": f'attachment; filename="{name}.{format}"'}


def _export_table(
    open_table: OpenTable, view: TableQuery, format: ExportFormat, folder: Path, service: Service
) -> Response:
    table = open_table(service)
    rows = _select(service, table, view, diagnostics := Diagnostics())
    return write_export(table._replace(rows=rows), diagnostics, format, folder, service)


def _split(table: StoredTable | pl.DataFrame) -> Iterable[pl.DataFrame]:
    if isinstance(table, StoredTable):
        return table.parts()
    return (table.slice(start, _PART_ROWS) for start in range(0, max(table.height, 1), _PART_ROWS))


def _page_response(open_table: OpenTable, view: TableQuery, service: Service) -> Response:
    table = _select(service, open_table(service), view, diagnostics := Diagnostics())
    start, limit = min(int(view.cursor or 0), table.height), view.limit
    rows = table.read(start, start + limit) if isinstance(table, StoredTable) else table.slice(start, limit)
    following = str(start + limit) if start + limit < table.height else None
    page = {"items": rows.to_dicts(), "next": following, "total": table.height}
    return json_response(page | {"warnings": diagnostics.warnings})


def _select(
    service: Service, table: NamedTable, view: TableQuery, diagnostics: Diagnostics
) -> StoredTable | pl.DataFrame:
    """Return the rows and columns that a request asks for, in its order."""
    names, tests = split_names(view.columns, "columns", 1000), list(map(parse_filter, view.where or ()))
    if view.sort is None and view.row_id is None and not names and not tests:
        return table.rows
    own: Columns = table.rows if isinstance(table.rows, pl.DataFrame) else service.cache.open_columns(table.rows)
    portfolio = {PORTFOLIO: table.open_portfolio()} if table.open_portfolio and (names or tests or view.sort) else {}
    columns = JoinedColumns({table.title: own} | portfolio, diagnostics)
    rows = pl.DataFrame([columns.read(name, "columns") for name in names]) if names else own.select(own.columns)
    positions = pl.int_range(rows.height, eager=True)
    if tests:
        positions = positions.filter(apply_filters(tests, lambda name: columns.read(name, "where"), diagnostics))
    if view.row_id is not None:
        positions = positions.filter(columns.read("id", "row_id").gather(positions).cast(pl.String) == view.row_id)
    if view.sort is not None:
        key, descending = columns.read(view.sort.removeprefix("-"), "sort").gather(positions), view.sort.startswith("-")
        positions = (
            positions.to_frame()
            .sort(pl.lit(key), descending=descending, nulls_last=True, maintain_order=True)
            .to_series()
        )
    return rows[positions]

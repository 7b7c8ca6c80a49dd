"""Serves a table: by the page as JSON, or whole as a file."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, cast

import polars as pl
from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from tailcap.api.context import json_response
from tailcap.api.dispatch import WorkKind, dispatch
from tailcap.api.openapi import PREFER_ASYNC
from tailcap.api.schemas import RowPage
from tailcap.api.spooling import SpooledResponse, get_folder
from tailcap.api.tasks import TASK_RESPONSE, respond_or_start_task
from tailcap.core.errors import InputError
from tailcap.core.schema import Name
from tailcap.core.units import ColumnUnits
from tailcap.reports.exports import MEDIA_TYPES, ExportFormat, csv_parts, write_table
from tailcap.runs.inline import INLINE_ROWS, INLINE_WORKBOOK_ROWS
from tailcap.runs.service import Service
from tailcap.store.bundles import StoredTable

FILE_CONTENT: dict[str, Any] = {
    media: {"schema": {"type": "string", "format": "binary"}} for media in MEDIA_TYPES.values()
}
TABLE_ROUTE: dict[str, Any] = {
    "responses": {200: {"model": RowPage, "content": FILE_CONTENT}} | TASK_RESPONSE,
    "openapi_extra": PREFER_ASYNC,
}
"""The OpenAPI options of every route that serves a table."""
_PART_ROWS = 50_000


@dataclass(frozen=True)
class TableQuery:
    """The query parameters of every route that serves a table."""

    format: Annotated[Literal["json", "csv", "parquet", "xlsx"], Query(description="A file holds every row.")] = "json"
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,12}$", description="The previous page's `next`.")] = None
    limit: Annotated[int, Query(ge=1, le=10_000, description="Rows on a page.")] = 1000
    sort: Annotated[Name | None, Query(description="The column to sort by. A leading `-` descends.")] = None
    row_id: Annotated[Name | None, Query(description="Only the rows with this `id`.")] = None


TableOptions = Annotated[TableQuery, Depends()]


class NamedTable(NamedTuple):
    """A table to serve, with what its file needs."""

    rows: StoredTable | pl.DataFrame
    name: str
    """The file's name. It holds only the service's own ids and names, never users' text."""
    units: ColumnUnits


OpenTable = Callable[[Service], NamedTable]


async def table_response(request: Request, open_table: OpenTable, view: TableQuery) -> Response:
    """Return a page of a table as JSON, or all of it as a file."""
    if view.format == "json":
        return await dispatch(request, partial(_page_response, open_table, view), "pages")
    if view.cursor is not None:
        raise InputError.of("invalid_parameter", "A file holds every row, so it has no pages.", parameter="cursor")
    work = partial(_export_table, open_table, view, get_folder(request))
    kind: WorkKind = "workbooks" if view.format == "xlsx" else "tables"
    return await respond_or_start_task(request, lambda: dispatch(request, work, kind))


def file_response(folder: Path, write: Callable[[Path], None], name: str, format: ExportFormat) -> Response:
    """Let `write` create a file in the request's folder, and return it as a download."""
    write(file := folder / "export")
    return SpooledResponse(file, _download_headers(name, format))


def _download_headers(name: str, format: ExportFormat) -> dict[str, str]:
    media_type = MEDIA_TYPES[format] + ("; charset=utf-8" if format == "csv" else "")
    return {"Content-Type": media_type, "Content-Disposition": f'attachment; filename="{name}.{format}"'}


def _export_table(open_table: OpenTable, view: TableQuery, folder: Path, service: Service) -> Response:
    table, format = open_table(service), cast(ExportFormat, view.format)
    rows = _filter_and_sort(service, table.rows, view)
    if format == "csv" and isinstance(rows, StoredTable):  # Polars encodes each part without holding the interpreter
        return StreamingResponse(csv_parts(_split(rows)), headers=_download_headers(table.name, format))
    service.hand_over_if(rows.height > (INLINE_WORKBOOK_ROWS if format == "xlsx" else INLINE_ROWS))
    return file_response(folder, partial(write_table, _split(rows), format, units=table.units), table.name, format)


def _split(table: StoredTable | pl.DataFrame) -> Iterable[pl.DataFrame]:
    if isinstance(table, StoredTable):
        return table.parts()
    return (table.slice(start, _PART_ROWS) for start in range(0, max(table.height, 1), _PART_ROWS))


def _page_response(open_table: OpenTable, view: TableQuery, service: Service) -> Response:
    table = _filter_and_sort(service, open_table(service).rows, view)
    start, limit = min(int(view.cursor or 0), table.height), view.limit
    rows = table.read(start, start + limit) if isinstance(table, StoredTable) else table.slice(start, limit)
    following = str(start + limit) if start + limit < table.height else None
    return json_response({"items": rows.to_dicts(), "next": following, "total": table.height})


def _filter_and_sort(
    service: Service, source: StoredTable | pl.DataFrame, view: TableQuery
) -> StoredTable | pl.DataFrame:
    if view.sort is None and view.row_id is None:
        return source
    table = service.cache.load_table(source) if isinstance(source, StoredTable) else source
    if view.row_id is not None:
        table = table.filter(_get_column(table, "id", "row_id").cast(pl.String) == view.row_id)
    if view.sort is not None:
        key = _get_column(table, view.sort.removeprefix("-"), "sort")
        table = table.sort(pl.lit(key), descending=view.sort.startswith("-"), nulls_last=True, maintain_order=True)
    return table


def _get_column(table: pl.DataFrame, name: str, parameter: str) -> pl.Series:
    if name not in table.columns:
        raise InputError.of("unknown_column", "The table has no such column.", parameter=parameter, value=name)
    return table.get_column(name)

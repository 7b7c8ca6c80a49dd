"""Serves a table: by the page as JSON, or whole as a file."""

import tempfile
from collections.abc import AsyncIterator, Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any, BinaryIO, Literal

import polars as pl
from anyio import to_thread
from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from tailcap.api.context import get_service, json_response, run_in_heavy_pool
from tailcap.api.schemas import RowPage
from tailcap.core.errors import InputError
from tailcap.core.schema import Name
from tailcap.core.units import ColumnUnits
from tailcap.reports.exports import MEDIA_TYPES, ExportFormat, csv_parts, write_table
from tailcap.runs.service import Service
from tailcap.store.bundles import StoredTable

FILE_CONTENT: dict[str, Any] = {
    media: {"schema": {"type": "string", "format": "binary"}} for media in MEDIA_TYPES.values()
}
TABLE_RESPONSES: dict[int | str, dict[str, Any]] = {200: {"model": RowPage, "content": FILE_CONTENT}}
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


async def table_response(
    request: Request,
    table: StoredTable | pl.DataFrame,
    view: TableQuery,
    name: str,
    units: ColumnUnits,
) -> Response:
    """Return a page of a table as JSON, or all of it as a file called `name`."""
    if view.format != "json" and view.cursor is not None:
        raise InputError.of("invalid_parameter", "A file holds every row, so it has no pages.", parameter="cursor")
    if view.sort is not None or view.row_id is not None:
        table = await run_in_heavy_pool(request, partial(_filter_and_sort, get_service(request), table, view))
    if view.format == "json":
        return await to_thread.run_sync(_page_response, table, int(view.cursor or 0), view.limit)
    format, parts = view.format, _split(table)
    if format == "csv":
        return StreamingResponse(csv_parts(parts), media_type=MEDIA_TYPES["csv"], headers=_attachment(name, "csv"))
    return await file_response(request, lambda file: write_table(parts, format, file, units), name, format)


async def file_response(request: Request, write: Callable[[Path], None], name: str, format: ExportFormat) -> Response:
    """Let `write` create a temporary file, and stream it as a download."""

    def write_file() -> tuple[BinaryIO, int]:
        with tempfile.TemporaryDirectory(prefix="tailcap-", ignore_cleanup_errors=True) as folder:
            write(file := Path(folder, "export"))
            return file.open("rb"), file.stat().st_size  # it lives on, nameless, until it is closed

    async def parts(file: BinaryIO) -> AsyncIterator[bytes]:
        with file:
            while part := await to_thread.run_sync(file.read, 2**20):
                yield part

    file, size = await to_thread.run_sync(write_file, limiter=request.app.state.export_pool)
    headers = {**_attachment(name, format), "Content-Length": str(size)}
    return StreamingResponse(parts(file), media_type=MEDIA_TYPES[format], headers=headers)


def _attachment(name: str, format: ExportFormat) -> dict[str, str]:
    """Return the download header. `name` holds only the service's own ids and names, never users' text."""
    return {"Content-Disposition": f'attachment; filename="{name}.{format}"'}


def _split(table: StoredTable | pl.DataFrame) -> Iterable[pl.DataFrame]:
    if isinstance(table, StoredTable):
        return table.parts()
    return (table.slice(start, _PART_ROWS) for start in range(0, max(table.height, 1), _PART_ROWS))


def _page_response(table: StoredTable | pl.DataFrame, start: int, limit: int) -> Response:
    start = min(start, table.height)
    rows = table.read(start, start + limit) if isinstance(table, StoredTable) else table.slice(start, limit)
    following = str(start + limit) if start + limit < table.height else None
    return json_response({"items": rows.to_dicts(), "next": following, "total": table.height})


def _filter_and_sort(service: Service, source: StoredTable | pl.DataFrame, view: TableQuery) -> pl.DataFrame:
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

"""Serves a table: by the page as JSON, or whole as a file."""

import tempfile
from collections.abc import AsyncIterator, Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, BinaryIO, Literal

import polars as pl
from anyio import to_thread
from fastapi import Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from tailcap.api.context import at_length, json_reply, service_of
from tailcap.api.schemas import RowPage
from tailcap.core.errors import InputError
from tailcap.core.schema import Name
from tailcap.core.units import ColumnUnits
from tailcap.reports.exports import MEDIA_TYPES, FileFormat, csv_parts, write_table
from tailcap.reports.units import EXPOSURE_UNITS
from tailcap.store.bundles import StoredTable

FILE_CONTENT: dict[str, Any] = {
    media: {"schema": {"type": "string", "format": "binary"}} for media in MEDIA_TYPES.values()
}
TABLE_RESPONSES: dict[int | str, dict[str, Any]] = {200: {"model": RowPage, "content": FILE_CONTENT}}
_PART_ROWS = 50_000


@dataclass(frozen=True)
class TableView:
    format: Annotated[Literal["json", "csv", "parquet", "xlsx"], Query(description="A file holds every row.")] = "json"
    cursor: Annotated[str | None, Query(pattern=r"^[0-9]{1,12}$", description="The `next` of the last page.")] = None
    limit: Annotated[int, Query(ge=1, le=10_000, description="Rows on a page.")] = 1000
    sort: Annotated[Name | None, Query(description="A column; with `-` before it, largest first.")] = None
    row_id: Annotated[Name | None, Query(description="Only the rows with this `id`.")] = None


View = Annotated[TableView, Depends()]


async def table_reply(
    request: Request, table: StoredTable | pl.DataFrame, view: TableView, name: str, units: ColumnUnits = EXPOSURE_UNITS
) -> Response:
    if view.format != "json" and view.cursor is not None:
        raise InputError.of("invalid_parameter", "A file holds every row, so it has no pages.", parameter="cursor")
    if view.sort is not None or view.row_id is not None:
        given, archive = table, service_of(request).archive
        table = await at_length(
            request, lambda: _chosen(archive.table(given) if isinstance(given, StoredTable) else given, view)
        )
    if view.format == "json":
        return await to_thread.run_sync(_page, table, int(view.cursor or 0), view.limit)
    format, parts = view.format, _parts(table)
    if format == "csv":
        return StreamingResponse(csv_parts(parts), media_type=MEDIA_TYPES["csv"], headers=_attachment(name, "csv"))
    return await file_reply(request, lambda file: write_table(parts, format, file, units), name, format)


async def file_reply(request: Request, write: Callable[[Path], None], name: str, format: FileFormat) -> Response:
    """A file is made on disk and streamed from there."""

    def made() -> tuple[BinaryIO, int]:
        with tempfile.TemporaryDirectory(prefix="tailcap-", ignore_cleanup_errors=True) as folder:
            write(file := Path(folder, "export"))
            return file.open("rb"), file.stat().st_size  # it lives on, nameless, until it is closed

    async def parts(file: BinaryIO) -> AsyncIterator[bytes]:
        with file:
            while part := await to_thread.run_sync(file.read, 2**20):
                yield part

    file, size = await to_thread.run_sync(made, limiter=request.app.state.exports)
    headers = {**_attachment(name, format), "Content-Length": str(size)}
    return StreamingResponse(parts(file), media_type=MEDIA_TYPES[format], headers=headers)


def _attachment(name: str, format: FileFormat) -> dict[str, str]:
    """`name` is made of the service's own ids and names, never of users' text."""
    return {"Content-Disposition": f'attachment; filename="{name}.{format}"'}


def _parts(table: StoredTable | pl.DataFrame) -> Iterable[pl.DataFrame]:
    if isinstance(table, StoredTable):
        return table.parts()
    return (table.slice(start, _PART_ROWS) for start in range(0, max(table.height, 1), _PART_ROWS))


def _page(table: StoredTable | pl.DataFrame, start: int, limit: int) -> Response:
    start = min(start, table.height)
    rows = table.read(start, start + limit) if isinstance(table, StoredTable) else table.slice(start, limit)
    following = str(start + limit) if start + limit < table.height else None
    return json_reply({"items": rows.to_dicts(), "next": following, "total": table.height})


def _chosen(table: pl.DataFrame, view: TableView) -> pl.DataFrame:
    if view.row_id is not None:
        table = table.filter(_column(table, "id", "row_id").cast(pl.String) == view.row_id)
    if view.sort is not None:
        key = _column(table, view.sort.removeprefix("-"), "sort")
        table = table.sort(pl.lit(key), descending=view.sort.startswith("-"), nulls_last=True, maintain_order=True)
    return table


def _column(table: pl.DataFrame, name: str, parameter: str) -> pl.Series:
    if name not in table.columns:
        raise InputError.of("unknown_column", "The table has no such column.", parameter=parameter, value=name)
    return table.get_column(name)

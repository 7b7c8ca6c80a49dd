"""Portfolios and datasets, which are uploaded, listed, read and deleted alike."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Depends, Query, Request, Response

from tailcap.api.bodies import Received, json_object, received_file
from tailcap.api.context import PageSize, at_length, caller_of, json_reply, new_router, service_of
from tailcap.api.openapi import file_body
from tailcap.api.schemas import Page, Reply, Row, paged, shaped
from tailcap.api.tables import TABLE_RESPONSES, View, table_reply
from tailcap.core.assumptions import Assumption
from tailcap.core.errors import Notice, parse
from tailcap.core.limits import Limits
from tailcap.core.schema import Name, Schema
from tailcap.core.sources import not_found
from tailcap.ingest import (
    Exclusion,
    FileMapping,
    Reconciliation,
    UploadOptions,
    UploadPreview,
    preview_dataset,
    preview_portfolio,
)
from tailcap.runs.service import Service
from tailcap.runs.uploading import store_upload
from tailcap.store import deletion, uploads
from tailcap.store.bundles import StoredTable, stored_tables
from tailcap.store.rows import Record


class StoredUpload(Reply):
    id: str
    name: str | None
    version: int | None
    """Counts the uploads under this name."""
    created_at: datetime
    created_by: str | None
    """The name of the API key."""
    format_version: int
    columns: list[str]
    excluded: list[Exclusion]
    """The rows that were left out, by reason. `/excluded` lists them."""
    reconciliation: Reconciliation
    mapping: FileMapping
    assumptions: list[Assumption]
    """The saved mappings and scales that were used, with their versions."""
    warnings: list[Notice]


class StoredPortfolio(StoredUpload):
    exposure_count: int
    total_ead: float
    as_of: date | None
    currency: str
    eur_rate: float | None


class StoredDataset(StoredUpload):
    row_count: int


class PortfolioDocument(UploadOptions):
    exposures: list[Row]


class DatasetDocument(Schema):
    name: Name | None = None
    records: list[Row]


class UploadFields(UploadOptions):
    dry_run: bool = False
    """Store nothing, and show the format found, a suggested mapping, the first rows and every problem."""


@dataclass(frozen=True)
class UploadQuery:
    """For OpenAPI. The values are read together with a form's, as UploadFields."""

    name: Annotated[str | None, Query(description="A new upload under the same name is a new version.")] = None
    as_of: Annotated[date | None, Query(description="The reporting date.")] = None
    currency: Annotated[str | None, Query(description="Of every amount. EUR by default.")] = None
    eur_rate: Annotated[float | None, Query(description="Euros for one unit of `currency`.")] = None
    mapping: Annotated[str | None, Query(description="A mapping as JSON, or the name of a saved one.")] = None
    dry_run: Annotated[bool, Query(description=UploadFields.model_fields["dry_run"].description)] = False


_EXAMPLES = {
    "portfolio": "id,exposure_class,ead,pd,lgd,maturity\nA1,corporate,1000000,0.01,0.45,2.5\n",
    "dataset": "id,date,rating\n1,2024-01-01,A\n1,2025-03-01,BBB\n",
}


def with_mapping(fields: dict[str, str], limits: Limits) -> dict[str, Any]:
    """A mapping comes as text, which is JSON or else a saved name."""
    if not fields.get("mapping", "").lstrip().startswith("{"):
        return fields
    return fields | {"mapping": parse(FileMapping, json_object(fields["mapping"].encode(), limits), under="mapping")}


def _shown(record: Record) -> dict[str, Any]:
    return shaped(record, StoredUpload) | dict(record["summary"])


def _record(service: Service, kind: uploads.Kind, id: str) -> Record:
    with service.database.read() as connection:
        return uploads.get(connection, kind, id)


def _table(service: Service, kind: uploads.Kind, id: str, name: str) -> StoredTable:
    return stored_tables(service.database, _record(service, kind, id)["bundle_id"]).get(name) or not_found(kind, id)


def _accept(request: Request, kind: uploads.Kind, received: Received) -> Response:
    service, caller = service_of(request), received.caller(request)
    fields = parse(UploadFields, with_mapping(received.fields, service.limits))
    options = UploadOptions(**{name: getattr(fields, name) for name in fields.model_fields_set - {"dry_run"}})
    if fields.dry_run:
        preview = (preview_portfolio if kind == "portfolio" else preview_dataset)(
            received.file, options, service.create_context()[0]
        )
        service.note_key(caller)
        return json_reply(preview)
    id = service.once(caller, lambda: store_upload(service, caller, kind, received.file, options))
    return json_reply(_shown(_record(service, kind, id)), 201, f"/v1/{kind}s/{id}")


def _router(kind: uploads.Kind, reply: type[StoredUpload], document: type[Schema]) -> APIRouter:
    router, path = new_router(f"{kind.title()}s"), f"/v1/{kind}s"

    @router.post(
        path,
        name=f"upload_{kind}",
        status_code=201,
        response_model=reply,
        responses={200: {"model": UploadPreview, "description": "The answer to a dry run"}},
        openapi_extra=file_body(document, _EXAMPLES[kind]),
        dependencies=[Depends(UploadQuery)],
    )
    async def upload(request: Request) -> Response:
        """The body is a JSON document, a file as it is, or a multipart form with the part `file`."""
        async with received_file(request) as received:
            return await at_length(request, lambda: _accept(request, kind, received))

    @router.get(path, name=f"list_{kind}s", response_model=Page[reply])  # type: ignore[valid-type]
    def listed(
        request: Request, name: Name | None = None, cursor: Name | None = None, limit: PageSize = 100
    ) -> Response:
        """Newest first."""
        with service_of(request).database.read() as connection:
            return json_reply(paged(uploads.listed(connection, kind, name=name, cursor=cursor, limit=limit), _shown))

    @router.get(path + "/{id}", name=f"get_{kind}", response_model=reply)
    def get(request: Request, id: Name) -> Response:
        return json_reply(_shown(_record(service_of(request), kind, id)))

    @router.get(path + "/{id}/rows", name=f"get_{kind}_rows", responses=TABLE_RESPONSES)
    async def rows(request: Request, id: Name, view: View) -> Response:
        """The rows that were accepted, as they are stored."""
        return await table_reply(
            request, await to_thread.run_sync(_table, service_of(request), kind, id, "rows"), view, id
        )

    @router.get(path + "/{id}/excluded", name=f"get_excluded_{kind}_rows", responses=TABLE_RESPONSES)
    async def excluded(request: Request, id: Name, view: View) -> Response:
        """The rows that were left out, each with its reason and its cells as they stood in the file."""
        table = await to_thread.run_sync(_table, service_of(request), kind, id, "excluded")
        return await table_reply(request, table, view, f"{id}-excluded")

    @router.delete(path + "/{id}", name=f"delete_{kind}", status_code=204)
    def delete(request: Request, id: Name) -> None:
        """409 while a run refers to it."""
        with service_of(request).database.write() as connection:
            deletion.delete_upload(connection, caller_of(request), kind, id)

    return router


portfolios = _router("portfolio", StoredPortfolio, PortfolioDocument)
datasets = _router("dataset", StoredDataset, DatasetDocument)

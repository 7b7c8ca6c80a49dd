"""Routes that upload, amend, list, read and delete portfolios and datasets."""

from dataclasses import dataclass
from datetime import date, datetime
from functools import partial
from typing import Annotated, Any

from anyio import to_thread
from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field

from tailcap.api.bodies import JsonBody, ReceivedFile, parse_json_object, receive_file, receive_json
from tailcap.api.context import PageSize, get_caller, get_service, json_response
from tailcap.api.dispatch import dispatch
from tailcap.api.openapi import PREFER_ASYNC, file_body, json_body
from tailcap.api.routing import create_router, requires
from tailcap.api.schemas import ApiResponse, Page, Row, to_document, to_page
from tailcap.api.tables import TABLE_ROUTE, NamedTable, TableOptions, table_response
from tailcap.api.tasks import TASK_RESPONSE, respond_or_start_task
from tailcap.core.assumptions import Assumption
from tailcap.core.errors import Notice, parse
from tailcap.core.limits import Limits
from tailcap.core.schema import Name, Schema
from tailcap.core.sources import not_found
from tailcap.ingest import (
    Amendment,
    Exclusion,
    FileMapping,
    Reconciliation,
    UploadOptions,
    UploadPreview,
    preview_dataset,
    preview_portfolio,
)
from tailcap.reports.units import input_units
from tailcap.runs.service import Service
from tailcap.runs.uploads import check_kept_tables, store_amendment, store_upload
from tailcap.store import deletion, uploads
from tailcap.store.bundles import open_tables


class StoredUpload(ApiResponse):
    """What stored portfolios and datasets have in common."""

    id: str
    name: str | None
    version: int | None
    """The number of this upload among those with its name, from 1."""
    created_at: datetime
    created_by: str | None
    """The name of the API key that uploaded it."""
    format_version: int
    columns: list[str]
    excluded: list[Exclusion]
    """The rows that were left out, by reason. `/excluded` lists them."""
    reconciliation: Reconciliation
    mapping: FileMapping
    assumptions: list[Assumption]
    """The saved mappings and scales that were used, with their versions."""
    warnings: list[Notice]
    sha256: str | None = None
    """The hash of the uploaded file. Null for an amendment, and for an upload in format 3 or older."""


class AmendmentSummary(ApiResponse):
    """Why a portfolio was amended, and how many rows that touched."""

    reason: str
    changed: int
    added: int
    removed: int
    """`/excluded` lists these."""


class StoredPortfolio(StoredUpload):
    """A stored portfolio, with the reconciliation of its file."""

    exposure_count: int
    total_ead: float
    as_of: date | None
    currency: str
    eur_rate: float | None
    tables: dict[str, str] = Field(default_factory=dict)
    """The ids of the datasets that it keeps as linked tables."""
    parent_id: str | None = None
    """The portfolio that this one amends."""
    amendment: AmendmentSummary | None = None


class StoredDataset(StoredUpload):
    """A stored dataset, with the reconciliation of its file."""

    row_count: int
    currencies: dict[str, str] = Field(default_factory=dict)
    """The currency of each column that the mapping's `currencies` names."""


class PortfolioDocument(UploadOptions):
    """A portfolio as a JSON document."""

    exposures: list[Row]


class DatasetDocument(Schema):
    """A dataset as a JSON document."""

    name: Name | None = None
    records: list[Row]


class UploadFields(UploadOptions):
    """An upload's query parameters and form fields."""

    dry_run: bool = False
    """Store nothing, and show the format found, a suggested mapping, the first rows and every problem."""


@dataclass(frozen=True)
class UploadQuery:
    """Declares an upload's query parameters for OpenAPI. They are parsed with a form's fields, as UploadFields."""

    name: Annotated[str | None, Query(description="A new upload under the same name is a new version.")] = None
    as_of: Annotated[date | None, Query(description="The reporting date.")] = None
    currency: Annotated[str | None, Query(description="The currency of all amounts. Default EUR.")] = None
    eur_rate: Annotated[float | None, Query(description="Euros for one unit of `currency`.")] = None
    mapping: Annotated[str | None, Query(description="A mapping as JSON, or the name of a saved one.")] = None
    tables: Annotated[str | None, Query(description="A portfolio's linked tables, as JSON: `{name: dataset id}`.")] = (
        None
    )
    dry_run: Annotated[bool, Query(description=UploadFields.model_fields["dry_run"].description)] = False


_EXAMPLES = {
    "portfolio": "id,exposure_class,ead,pd,lgd,maturity\nA1,corporate,1000000,0.01,0.45,2.5\n",
    "dataset": "id,date,rating\n1,2024-01-01,A\n1,2025-03-01,BBB\n",
}


def parse_mapping_field(fields: dict[str, str], limits: Limits) -> dict[str, Any]:
    """Return the fields with `mapping` parsed if it is JSON. Any other text is a saved mapping's name."""
    if not fields.get("mapping", "").lstrip().startswith("{"):
        return fields
    return fields | {
        "mapping": parse(FileMapping, parse_json_object(fields["mapping"].encode(), limits), under="mapping")
    }


def _to_document(record: uploads.UploadRecord) -> dict[str, Any]:
    is_portfolio = record.header["kind"] == "portfolio"
    absent: dict[str, Any] = {"tables": {}, "parent_id": record.parent_id, "amendment": None} if is_portfolio else {}
    return to_document(record, StoredUpload) | {"sha256": None} | absent | record.summary


def _open_table(kind: uploads.UploadKind, id: str, name: str, service: Service) -> NamedTable:
    table = open_tables(service.database, service.get_upload(kind, id).bundle_id).get(name) or not_found(kind, id)
    if name != "rows":
        return NamedTable(table, f"{id}-{name}", {})
    return NamedTable(table, id, input_units(kind), kind)


def _store_or_preview(
    kind: uploads.UploadKind, received: ReceivedFile, accepted_at: float, service: Service
) -> Response:
    caller = received.caller
    given = parse_mapping_field(received.fields, service.limits)
    if given.get("tables", "").lstrip().startswith("{"):
        given = given | {"tables": parse_json_object(given["tables"].encode(), service.limits)}
    fields = parse(UploadFields, given)
    options = UploadOptions(**{name: getattr(fields, name) for name in fields.model_fields_set - {"dry_run"}})
    if fields.dry_run:
        read = preview_portfolio if kind == "portfolio" else preview_dataset
        check_kept_tables(service, options.tables or {})
        preview = read(received.file, options, service.create_context(accepted_at)[0])
        service.reserve_idempotency_key(caller)
        return json_response(preview)
    id = service.run_once(caller, lambda: store_upload(service, caller, kind, received.file, options, accepted_at))
    return json_response(_to_document(service.get_upload(kind, id)), 201, f"/v1/{kind}s/{id}")


def _build_router(kind: uploads.UploadKind, response: type[StoredUpload], document: type[Schema]) -> APIRouter:
    router, path = create_router(f"{kind.title()}s"), f"/v1/{kind}s"

    @router.post(
        path,
        name=f"upload_{kind}",
        status_code=201,
        response_model=response,
        responses={200: {"model": UploadPreview, "description": "The preview of a dry run"}} | TASK_RESPONSE,
        openapi_extra=file_body(document, _EXAMPLES[kind]) | PREFER_ASYNC,
        dependencies=[Depends(UploadQuery)],
    )
    @requires("analyst")
    async def upload(request: Request) -> Response:
        """Store a table, sent as a JSON document, a raw file, or a multipart form with the part `file`."""
        received = await receive_file(request)
        work = partial(_store_or_preview, kind, received, await to_thread.run_sync(get_service(request).read_clock))
        return await respond_or_start_task(request, lambda: dispatch(request, work))

    @router.get(path, name=f"list_{kind}s", response_model=Page[response])  # type: ignore[valid-type]
    @requires("reader")
    def index(
        request: Request, name: Name | None = None, cursor: Name | None = None, limit: PageSize = 100
    ) -> Response:
        """List the uploads, newest first."""
        with get_service(request).database.read() as connection:
            found = uploads.list_uploads(connection, kind, name=name, cursor=cursor, limit=limit)
        return json_response(to_page(found, _to_document))

    @router.get(path + "/{id}", name=f"get_{kind}", response_model=response)
    @requires("reader")
    def get(request: Request, id: Name) -> Response:
        """Return an upload's summary, reconciliation and warnings."""
        return json_response(_to_document(get_service(request).get_upload(kind, id)))

    @router.get(path + "/{id}/rows", name=f"get_{kind}_rows", **TABLE_ROUTE)
    @requires("reader")
    async def rows(request: Request, id: Name, view: TableOptions) -> Response:
        """Return the rows that were accepted, as they are stored."""
        return await table_response(request, partial(_open_table, kind, id, "rows"), view)

    @router.get(path + "/{id}/excluded", name=f"get_excluded_{kind}_rows", **TABLE_ROUTE)
    @requires("reader")
    async def excluded(request: Request, id: Name, view: TableOptions) -> Response:
        """Return the rows that were excluded, each with its reason and its cells as the file had them."""
        return await table_response(request, partial(_open_table, kind, id, "excluded"), view)

    @router.delete(path + "/{id}", name=f"delete_{kind}", status_code=204)
    @requires("admin")
    def delete(request: Request, id: Name) -> None:
        """Delete an upload. The response is 409 while a run refers to it or a portfolio keeps it."""
        with deletion.begin_deletion(get_service(request).database) as connection:
            deletion.delete_upload(connection, get_caller(request), kind, id)

    return router


portfolios = _build_router("portfolio", StoredPortfolio, PortfolioDocument)
datasets = _build_router("dataset", StoredDataset, DatasetDocument)


@portfolios.post(
    "/v1/portfolios/{id}/amendments",
    status_code=201,
    response_model=StoredPortfolio,
    responses=TASK_RESPONSE,
    openapi_extra=json_body(Amendment, {"upsert": [{"id": "A1", "pd": 0.02}], "reason": "Downgrade"}) | PREFER_ASYNC,
)
@requires("analyst")
async def amend_portfolio(request: Request, id: Name) -> Response:
    """Store a new version of a portfolio, with some rows changed, added or removed. The portfolio itself stays."""
    work = partial(_amend, id, await receive_json(request))
    return await respond_or_start_task(request, lambda: dispatch(request, work))


def _amend(parent_id: str, body: JsonBody, service: Service) -> Response:
    def store() -> str:
        return store_amendment(service, body.caller, parent_id, parse(Amendment, body.parse(service.limits)))

    id = service.run_once(body.caller, store)
    return json_response(_to_document(service.get_upload("portfolio", id)), 201, f"/v1/portfolios/{id}")

"""Routes for saved, versioned assumptions and the built-in presets."""

from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response
from pydantic import Field, JsonValue

from tailcap.api.bodies import ReceivedFile, parse_json_object, receive_file
from tailcap.api.context import PageSize, get_service, json_response
from tailcap.api.dispatch import dispatch
from tailcap.api.openapi import file_body
from tailcap.api.routes.uploads import parse_mapping_field
from tailcap.api.routing import create_router, requires
from tailcap.api.schemas import ApiResponse, Page, to_document, to_page
from tailcap.catalogue import ASSUMPTION_KINDS
from tailcap.core.assumptions import Assumption
from tailcap.core.context import Context
from tailcap.core.errors import Notice, parse
from tailcap.core.schema import Name, Note, Schema
from tailcap.ingest import FileMapping, UploadOptions
from tailcap.runs.service import Service
from tailcap.runs.uploads import get_assumption_kind, read_assumption, store_assumption, validate_assumption
from tailcap.store import assumptions
from tailcap.store.runs import dump_all

router = create_router("Assumptions")


class AssumptionLabel(Schema):
    """The kind, name and source under which an assumption is saved."""

    kind: Annotated[Name, Field(json_schema_extra={"enum": [*ASSUMPTION_KINDS]})]
    name: str = Field(pattern=r"^\w[\w .-]{0,99}$")
    """Saving under the same kind and name creates a new version. `name@2` then refers to the second."""
    source: Note | None = None
    """Where the figures come from."""


class AssumptionDocument(AssumptionLabel):
    """An assumption to save, as a JSON document."""

    value: JsonValue
    """The value, in the form that a request would give it inline."""


class AssumptionFields(AssumptionLabel):
    """The query parameters and form fields that come with an assumption's file."""

    mapping: FileMapping | Name | None = None


@dataclass(frozen=True)
class AssumptionQuery:
    """Declares the query parameters for OpenAPI. They are parsed with a form's fields, as AssumptionFields."""

    kind: Annotated[str | None, Query(description="With a file: the kind of assumption.")] = None
    name: Annotated[str | None, Query(description="With a file: the name to save it under.")] = None
    source: Annotated[str | None, Query(description="With a file: where the figures come from.")] = None
    mapping: Annotated[str | None, Query(description="With a file: how to read it, as for a dataset.")] = None


class AssumptionVersion(ApiResponse):
    """One version of a saved assumption, without its value."""

    id: str
    kind: str
    name: str
    version: int
    source: str | None
    created_at: datetime
    created_by: str | None


class SavedAssumption(AssumptionVersion):
    """One version of a saved assumption."""

    value: JsonValue
    warnings: list[Notice] = Field(default_factory=list)
    """What was assumed, doubted or left unread. Only the response to saving it has them."""


class KindEntry(ApiResponse):
    """A kind of assumption, with its presets."""

    kind: str
    description: str
    default: str | None
    """The preset that is used when a request gives no value."""
    presets: list[Assumption]


_EXAMPLE = {"kind": "rating_scale", "name": "retail-grades", "value": {"A": 0.007, "B": 0.03, "C": 0.06}}


@router.post(
    "/v1/assumptions",
    status_code=201,
    response_model=SavedAssumption,
    openapi_extra=file_body(AssumptionDocument, "rating,pd\nA,0.007\nB,0.03\n", _EXAMPLE),
    dependencies=[Depends(AssumptionQuery)],
)
@requires("analyst")
async def save_assumption(request: Request) -> Response:
    """Save an assumption from a JSON document, or from a file with `kind` and `name` in the query or the form."""
    return await dispatch(request, partial(_save, await receive_file(request)))


@router.get("/v1/assumptions", response_model=Page[AssumptionVersion])
@requires("reader")
def list_assumptions(
    request: Request,
    kind: Name | None = None,
    name: Name | None = None,
    cursor: Name | None = None,
    limit: PageSize = 100,
) -> Response:
    """List every saved version, newest first, without its value."""
    with get_service(request).database.read() as connection:
        found = assumptions.list_assumptions(connection, kind=kind, name=name, cursor=cursor, limit=limit)
    return json_response(to_page(found, lambda record: to_document(record, AssumptionVersion)))


@router.get("/v1/assumptions/{kind}/{name}", response_model=SavedAssumption)
@requires("reader")
def get_assumption(request: Request, kind: Name, name: Name) -> Response:
    """Return the latest version of an assumption, or with `name@2` the second."""
    with get_service(request).database.read() as connection:
        return json_response(to_document(assumptions.get_assumption_by_name(connection, kind, name), SavedAssumption))


@router.get("/v1/presets", response_model=Page[KindEntry])
@requires("reader")
def list_presets() -> Response:
    """List every kind of assumption, with its built-in values and their sources."""
    entries = [
        KindEntry(
            kind=kind.name,
            description=kind.description,
            default=kind.default,
            presets=list(map(kind.preset, kind.presets)),
        )
        for kind in ASSUMPTION_KINDS.values()
    ]
    return json_response({"items": entries, "next": None})


def _read_label_and_value(received: ReceivedFile, context: Context) -> tuple[AssumptionLabel, Any]:
    limits = context.limits
    if not received.fields:
        limits.check("max_json_bytes", received.file.stat().st_size)
        document = parse(AssumptionDocument, parse_json_object(received.file.read_bytes(), limits))
        return document, document.value
    fields = parse(AssumptionFields, parse_mapping_field(received.fields, limits))
    options = UploadOptions(mapping=fields.mapping)
    return fields, read_assumption(get_assumption_kind(fields.kind), received.file, options, context)


def _save(received: ReceivedFile, service: Service) -> Response:
    """Save an assumption. Warnings are not stored, so the retry of a request reads its value again to repeat them."""
    caller = received.caller
    context, _ = service.create_context()
    label, given = _read_label_and_value(received, context)
    kind = get_assumption_kind(label.kind)
    value = validate_assumption(kind, label.name, given, context)
    id = service.run_once(caller, lambda: store_assumption(service, caller, kind, label.name, value, label.source))
    with service.database.read() as connection:
        saved = to_document(assumptions.get_assumption(connection, id), SavedAssumption)
    return json_response(saved | {"warnings": dump_all(context.diagnostics.warnings)}, 201)

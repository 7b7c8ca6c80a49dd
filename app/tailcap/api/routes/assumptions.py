"""Named, versioned assumptions, and the built-in presets."""

from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response
from pydantic import Field, JsonValue

from tailcap.api.bodies import Received, json_object, received_file
from tailcap.api.context import PageSize, at_length, json_reply, new_router, service_of
from tailcap.api.openapi import file_body
from tailcap.api.routes.uploads import with_mapping
from tailcap.api.schemas import Page, Reply, paged, shaped
from tailcap.catalogue import ASSUMPTION_KINDS
from tailcap.core.assumptions import Assumption
from tailcap.core.errors import parse
from tailcap.core.schema import Name, Note, Schema
from tailcap.ingest import FileMapping, UploadOptions
from tailcap.runs.uploading import assumption_in, assumption_kind, store_assumption
from tailcap.store import assumptions

router = new_router("Assumptions")


class AssumptionLabel(Schema):
    kind: Annotated[Name, Field(json_schema_extra={"enum": [*ASSUMPTION_KINDS]})]
    name: str = Field(pattern=r"^\w[\w .-]{0,99}$")
    """Saving under the same kind and name makes a new version. `name@2` then means the second."""
    source: Note | None = None
    """Where the figures come from."""


class AssumptionDocument(AssumptionLabel):
    value: JsonValue
    """As a request would give it in full."""


class AssumptionFields(AssumptionLabel):
    mapping: FileMapping | Name | None = None


@dataclass(frozen=True)
class AssumptionQuery:
    """For OpenAPI. The values are read together with a form's, as AssumptionFields."""

    kind: Annotated[str | None, Query(description="With a file: the kind of assumption.")] = None
    name: Annotated[str | None, Query(description="With a file: the name to save it under.")] = None
    source: Annotated[str | None, Query(description="With a file: where the figures come from.")] = None
    mapping: Annotated[str | None, Query(description="With a file: how to read it, as for a dataset.")] = None


class AssumptionVersion(Reply):
    id: str
    kind: str
    name: str
    version: int
    source: str | None
    created_at: datetime
    created_by: str | None


class SavedAssumption(AssumptionVersion):
    value: JsonValue


class KindEntry(Reply):
    kind: str
    description: str
    default: str | None
    """The preset that serves when a request is silent."""
    presets: list[Assumption]


_EXAMPLE = {"kind": "rating_scale", "name": "retail-grades", "value": {"A": 0.007, "B": 0.03, "C": 0.06}}


@router.post(
    "/v1/assumptions",
    status_code=201,
    response_model=SavedAssumption,
    openapi_extra=file_body(AssumptionDocument, "rating,pd\nA,0.007\nB,0.03\n", _EXAMPLE),
    dependencies=[Depends(AssumptionQuery)],
)
async def save_assumption(request: Request) -> Response:
    """The body is a JSON document; or a file, with `kind` and `name` in the query or a multipart form."""
    async with received_file(request) as received:
        return await at_length(request, lambda: _save(request, received))


@router.get("/v1/assumptions", response_model=Page[AssumptionVersion])
def list_assumptions(
    request: Request,
    kind: Name | None = None,
    name: Name | None = None,
    cursor: Name | None = None,
    limit: PageSize = 100,
) -> Response:
    """Every saved version, newest first, without its value."""
    with service_of(request).database.read() as connection:
        found = assumptions.listed(connection, kind=kind, name=name, cursor=cursor, limit=limit)
    return json_reply(paged(found, lambda record: shaped(record, AssumptionVersion)))


@router.get("/v1/assumptions/{kind}/{name}", response_model=SavedAssumption)
def get_assumption(request: Request, kind: Name, name: Name) -> Response:
    """The latest version, or with `name@2` the second."""
    with service_of(request).database.read() as connection:
        return json_reply(shaped(assumptions.named(connection, kind, name), SavedAssumption))


@router.get("/v1/presets", response_model=Page[KindEntry])
def list_presets() -> Response:
    """Every kind of assumption, with its built-in values and their sources."""
    entries = [
        KindEntry(
            kind=kind.name,
            description=kind.description,
            default=kind.default,
            presets=list(map(kind.preset, kind.presets)),
        )
        for kind in ASSUMPTION_KINDS.values()
    ]
    return json_reply({"items": entries, "next": None})


def _save(request: Request, received: Received) -> Response:
    service, caller = service_of(request), received.caller(request)

    def labelled_value() -> tuple[AssumptionLabel, Any]:
        if not received.fields:
            service.limits.check("max_json_bytes", received.file.stat().st_size)
            document = parse(AssumptionDocument, json_object(received.file.read_bytes(), service.limits))
            return document, document.value
        fields = parse(AssumptionFields, with_mapping(received.fields, service.limits))
        options = UploadOptions(mapping=fields.mapping)
        return fields, assumption_in(service, assumption_kind(fields.kind), received.file, options)

    def make() -> str:
        label, value = labelled_value()
        return store_assumption(service, caller, assumption_kind(label.kind), label.name, value, label.source)

    id = service.once(caller, make)
    with service.database.read() as connection:
        return json_reply(shaped(assumptions.get(connection, id), SavedAssumption), 201)

"""Routes for labels: proposing a version, deciding on it, and reading the current figures and their history."""

from collections.abc import Callable
from datetime import date, datetime
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import Path, Query, Request, Response
from pydantic import AfterValidator, Field
from sqlalchemy import Connection

from tailcap.api.bodies import JsonBody, receive_json
from tailcap.api.context import PageSize, get_caller, get_service, json_response
from tailcap.api.dispatch import dispatch
from tailcap.api.openapi import json_body
from tailcap.api.routing import create_router, requires
from tailcap.api.schemas import ApiResponse, Page, to_document, to_page
from tailcap.core.errors import Notice, parse
from tailcap.core.schema import Name, Note, Schema
from tailcap.runs.label_changes import change_label
from tailcap.runs.labels import NAME_PATTERN, propose_label
from tailcap.runs.service import Service
from tailcap.store import labels

router = create_router("Labels")
LabelName = Annotated[
    str, Path(pattern=f"^@?{NAME_PATTERN}$"), AfterValidator(lambda name: name.removeprefix("@").lower())
]
Version = Annotated[int, Path(ge=1, lt=2**31)]
_Page = tuple[list[labels.LabelRecord], str | None]


class LabelRequest(Schema):
    """A new version of a label."""

    run_ids: tuple[Name, ...] = Field(min_length=1, max_length=50)
    """Runs that succeeded, on one stored portfolio, one for each model."""
    note: Note | None = None
    needs_approval: bool = False
    """Whether the version waits for an approver. Once a label has needed approval, it always does."""


class LabelDecision(Schema):
    """An approval or a rejection."""

    note: Note | None = None


class LabelVersion(ApiResponse):
    """One version of a label."""

    id: str
    name: str
    version: int
    status: labels.Status
    as_of: date | None
    portfolio_id: str
    currency: str
    runs: dict[str, str]
    """The id of each model's run."""
    figures: dict[str, dict[str, float]]
    """Each run's figures, by model and measure."""
    confidence: dict[str, float]
    """The level of each loss model's figures: that of its contributions, or else its highest."""
    scope: list[str]
    """The tests of the runs' `where`. Without any, they cover the whole portfolio."""
    warnings: list[Notice]
    """What an approver should know: the runs' warnings of high severity, and a change of scope or currency."""
    note: str | None
    created_at: datetime
    created_by: str | None
    decided_at: datetime | None
    decided_by: str | None
    """The name of the key that approved or rejected it."""
    decision_note: str | None


@router.post(
    "/v1/labels/{name}",
    status_code=201,
    response_model=LabelVersion,
    openapi_extra=json_body(LabelRequest, {"run_ids": ["the id of a run"], "note": "Q4", "needs_approval": True}),
)
@requires("analyst")
async def set_label(request: Request, name: LabelName) -> Response:
    """Add a version to a label, and lock its runs. It is current at once, unless the label needs approval."""
    return await dispatch(request, partial(_propose, name, await receive_json(request)), "queries")


@router.get("/v1/labels", response_model=Page[LabelVersion])
@requires("reader")
def list_labels(
    request: Request,
    status: Annotated[labels.Status | None, Query(description="List all versions with this status instead.")] = None,
    cursor: Name | None = None,
    limit: PageSize = 100,
) -> Response:
    """List the labels, each as its current version with the latest `as_of`."""
    find = labels.list_current if status is None else partial(labels.list_versions, name=None, status=status)
    return _page_response(request, lambda connection: find(connection, cursor, limit))


@router.get("/v1/labels/{name}", response_model=LabelVersion)
@requires("reader")
def get_label(request: Request, name: LabelName, as_of: date | None = None) -> Response:
    """Return a label's current version with the latest `as_of`, or with the one given."""
    with get_service(request).database.read() as connection:
        found = labels.get_current(connection, name, None if as_of is None else as_of.isoformat())
    return json_response(_to_document(found))


@router.get("/v1/labels/{name}/history", response_model=Page[LabelVersion])
@requires("reader")
def get_label_history(request: Request, name: LabelName) -> Response:
    """List the current version of each `as_of`, oldest first, on one page."""
    return _page_response(request, lambda connection: (labels.list_history(connection, name), None))


@router.get("/v1/labels/{name}/versions", response_model=Page[LabelVersion])
@requires("reader")
def list_label_versions(
    request: Request,
    name: LabelName,
    status: labels.Status | None = None,
    cursor: Name | None = None,
    limit: PageSize = 100,
) -> Response:
    """List all versions of a label, newest first."""
    return _page_response(request, partial(labels.list_versions, cursor=cursor, limit=limit, name=name, status=status))


@router.get("/v1/labels/{name}/versions/{version}", response_model=LabelVersion)
@requires("reader")
def get_label_version(request: Request, name: LabelName, version: Version) -> Response:
    """Return one version of a label, whatever its status."""
    return _version_response(get_service(request), name, version)


@router.post(
    "/v1/labels/{name}/versions/{version}/approve",
    response_model=LabelVersion,
    openapi_extra=json_body(LabelDecision, {"note": "Agreed with the ledger."}, required=False),
)
@requires("approver")
async def approve_label(request: Request, name: LabelName, version: Version) -> Response:
    """Make a pending version current. The key must not have proposed it, nor made one of its runs."""
    return await dispatch(request, partial(_decide, name, version, "approve", await receive_json(request)), "queries")


@router.post(
    "/v1/labels/{name}/versions/{version}/reject",
    response_model=LabelVersion,
    openapi_extra=json_body(LabelDecision, {"note": "The EAD differs from the ledger."}, required=False),
)
@requires("approver")
async def reject_label(request: Request, name: LabelName, version: Version) -> Response:
    """Reject a pending version. The key must not have proposed it, nor made one of its runs."""
    return await dispatch(request, partial(_decide, name, version, "reject", await receive_json(request)), "queries")


@router.delete("/v1/labels/{name}/versions/{version}", status_code=204)
@requires("admin")
def withdraw_label(request: Request, name: LabelName, version: Version) -> None:
    """Withdraw a current or pending version, so that its runs can be unlocked. Its record stays."""
    with change_label(get_service(request).database, caller := get_caller(request), name) as connection:
        labels.withdraw(connection, caller, name, version)


def _propose(name: str, body: JsonBody, service: Service) -> Response:
    def propose() -> str:
        given = parse(LabelRequest, body.parse(service.limits))
        needed = given.needs_approval
        return propose_label(service.database, body.caller, name, given.run_ids, given.note, needs_approval=needed)

    id = service.run_once(body.caller, propose)
    with service.database.read() as connection:
        record = labels.get_version_by_id(connection, id)
    return json_response(_to_document(record), 201, f"/v1/labels/{name}/versions/{record.version}")


def _decide(
    name: str, version: int, decision: Literal["approve", "reject"], body: JsonBody, service: Service
) -> Response:
    note = parse(LabelDecision, body.parse(service.limits, optional=True)).note

    def decide() -> str:
        with change_label(service.database, body.caller, name) as connection:
            labels.decide(connection, body.caller, name, version, decision, note)
        return ""

    service.run_once(body.caller, decide)
    return _version_response(service, name, version)


def _version_response(service: Service, name: str, version: int) -> Response:
    with service.database.read() as connection:
        return json_response(_to_document(labels.get_version(connection, name, version)))


def _page_response(request: Request, find: Callable[[Connection], _Page]) -> Response:
    with get_service(request).database.read() as connection:
        return json_response(to_page(find(connection), _to_document))


def _to_document(record: labels.LabelRecord) -> dict[str, Any]:
    return to_document(record, LabelVersion)

"""Runs: reading, cancelling, locking and deleting them."""

from collections.abc import Callable

from fastapi import Request, Response
from sqlalchemy import Connection

from tailcap.api.bodies import json_bytes, json_object
from tailcap.api.context import PageSize, at_length, caller_of, json_reply, new_router, service_of
from tailcap.api.openapi import WAITS, json_body
from tailcap.api.run_documents import RunDocument, RunSummary, awaited_document, document_of, summary_of
from tailcap.api.schemas import Page, paged
from tailcap.core.errors import parse
from tailcap.core.schema import Name, Note, Schema
from tailcap.runs.service import Service
from tailcap.store import deletion, runs
from tailcap.store.audit import Caller

router = new_router("Runs")


class LockRequest(Schema):
    note: Note
    """Why this run is the official one."""


@router.get("/v1/runs", response_model=Page[RunSummary])
def list_runs(
    request: Request,
    model: Name | None = None,
    status: runs.Status | None = None,
    portfolio_id: Name | None = None,
    cursor: Name | None = None,
    limit: PageSize = 100,
) -> Response:
    """Newest first, without parameters and results."""
    with service_of(request).database.read() as connection:
        found = runs.listed(connection, model=model, status=status, upload_id=portfolio_id, cursor=cursor, limit=limit)
    return json_reply(paged(found, summary_of))


@router.get("/v1/runs/{id}", response_model=RunDocument, openapi_extra=WAITS)
async def get_run(request: Request, id: Name) -> Response:
    return json_reply(await awaited_document(request, id))


@router.post("/v1/runs/{id}/cancel", response_model=RunDocument)
def cancel_run(request: Request, id: Name) -> Response:
    """409 if it has already succeeded or failed."""
    caller = caller_of(request)
    return _changed(service_of(request), caller, id, lambda connection: runs.cancel(connection, caller, id))


@router.post(
    "/v1/runs/{id}/lock",
    response_model=RunDocument,
    openapi_extra=json_body(LockRequest, {"note": "Filed for the fourth quarter."}),
)
async def lock_run(request: Request, id: Name) -> Response:
    """A locked run, and all that it used, is safe from deletion and from retention."""
    service, body = service_of(request), await json_bytes(request)

    def locked() -> Response:
        caller, note = caller_of(request, body), parse(LockRequest, json_object(body, service.limits)).note
        return _changed(service, caller, id, lambda connection: runs.lock(connection, caller, id, note))

    return await at_length(request, locked)


@router.delete("/v1/runs/{id}/lock", status_code=204)
def unlock_run(request: Request, id: Name) -> None:
    with service_of(request).database.write() as connection:
        runs.unlock(connection, caller_of(request), id)


@router.delete("/v1/runs/{id}", status_code=204)
def delete_run(request: Request, id: Name) -> None:
    """409 while it is unfinished, locked, or referred to by another run."""
    service = service_of(request)
    with service.database.write() as connection:
        deletion.delete_run(connection, caller_of(request), id)
    service.archive.forget_run(id)


def _changed(service: Service, caller: Caller, id: str, change: Callable[[Connection], None]) -> Response:
    def make() -> str:
        with service.database.write() as connection:
            change(connection)
        return id

    return json_reply(document_of(service, service.once(caller, make)))

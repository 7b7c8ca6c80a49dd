"""Routes that list, read, cancel, lock and delete runs."""

from collections.abc import Callable
from functools import partial

from fastapi import Request, Response
from sqlalchemy import Connection

from tailcap.api.bodies import JsonBody, receive_json
from tailcap.api.context import PageSize, create_router, get_caller, get_service, json_response
from tailcap.api.dispatch import dispatch, get_dispatcher
from tailcap.api.openapi import PREFER_WAIT, json_body
from tailcap.api.run_documents import (
    RunDocument,
    RunSummary,
    build_run_document,
    build_run_summary,
    wait_for_run_document,
)
from tailcap.api.schemas import Page, to_page
from tailcap.core.errors import parse
from tailcap.core.schema import Name, Note, Schema
from tailcap.runs.service import Service
from tailcap.store import deletion, runs
from tailcap.store.audit import Caller
from tailcap.store.records import JsonObject

router = create_router("Runs")


class LockRequest(Schema):
    """A request to mark a run as official."""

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
    """List runs, newest first, without their parameters and results."""
    with get_service(request).database.read() as connection:
        found = runs.list_runs(connection, cursor, limit, model=model, status=status, upload_id=portfolio_id)
    return json_response(to_page(found, build_run_summary))


@router.get("/v1/runs/{id}", response_model=RunDocument, openapi_extra=PREFER_WAIT)
async def get_run(request: Request, id: Name) -> Response:
    """Return a run. With `Prefer: wait=N`, wait up to N seconds for it to end."""
    return json_response(await wait_for_run_document(request, id))


@router.post("/v1/runs/{id}/cancel", response_model=RunDocument)
def cancel_run(request: Request, id: Name) -> Response:
    """Cancel a run. The response is 409 if it has already succeeded or failed."""
    return json_response(_update_run(get_service(request), get_caller(request), id, runs.cancel_run))


@router.post(
    "/v1/runs/{id}/lock",
    response_model=RunDocument,
    openapi_extra=json_body(LockRequest, {"note": "Filed for the fourth quarter."}),
)
async def lock_run(request: Request, id: Name) -> Response:
    """Lock a run, which protects it and all that it used from deletion and retention."""
    return json_response(await dispatch(request, partial(_lock_run, id, await receive_json(request)), "queries"))


@router.delete("/v1/runs/{id}/lock", status_code=204)
def unlock_run(request: Request, id: Name) -> None:
    """Remove a run's lock."""
    with get_service(request).database.write() as connection:
        runs.unlock_run(connection, get_caller(request), id)


@router.delete("/v1/runs/{id}", status_code=204)
def delete_run(request: Request, id: Name) -> None:
    """Delete a run. The response is 409 while it is unfinished, locked, or referred to by another run."""
    service = get_service(request)
    with deletion.begin_deletion(service.database) as connection:
        deletion.delete_run(connection, get_caller(request), id)
    get_dispatcher(request).evict_run(id)


def _lock_run(id: str, body: JsonBody, service: Service) -> JsonObject:
    note = parse(LockRequest, body.parse(service.limits)).note
    return _update_run(service, body.caller, id, partial(runs.lock_run, note=note))


def _update_run(
    service: Service, caller: Caller, id: str, change: Callable[[Connection, Caller, str], None]
) -> JsonObject:
    service.write_once(caller, lambda connection: change(connection, caller, id))
    return build_run_document(service, service.get_run(id))

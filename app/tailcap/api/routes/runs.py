"""Routes that list, read, repeat, cancel, lock and delete runs."""

from collections.abc import Callable
from datetime import date
from functools import partial
from typing import Annotated

from fastapi import Query, Request, Response
from sqlalchemy import Connection

from tailcap.api.bodies import JsonBody, receive_json
from tailcap.api.context import PageSize, get_caller, get_service, json_response
from tailcap.api.dispatch import dispatch, get_dispatcher
from tailcap.api.openapi import PREFER_ASYNC, PREFER_WAIT, json_body
from tailcap.api.preferences import prefers_async
from tailcap.api.routing import create_router, requires
from tailcap.api.run_documents import (
    RunDocument,
    RunSummary,
    build_run_document,
    build_run_summaries,
    respond_with_run,
    wait_for_run_document,
)
from tailcap.api.schemas import Page
from tailcap.core.errors import parse
from tailcap.core.schema import Name, Note, Schema
from tailcap.runs.labels import LabelResolver
from tailcap.runs.reruns import submit_rerun
from tailcap.runs.service import Service
from tailcap.store import deletion, runs
from tailcap.store.audit import Caller
from tailcap.store.records import JsonObject

router = create_router("Runs")


class LockRequest(Schema):
    """A request to mark a run as official."""

    note: Note
    """Why this run is the official one."""


class RerunRequest(Schema, extra="allow"):
    """The fields that replace those of the run's request. They may be any that its model's route takes."""

    portfolio_id: Name | None = None
    """Another portfolio, such as an amendment of the run's."""


@router.get("/v1/runs", response_model=Page[RunSummary])
@requires("reader")
def list_runs(
    request: Request,
    model: Name | None = None,
    status: runs.Status | None = None,
    portfolio_id: Name | None = None,
    portfolio_name: Name | None = None,
    as_of: date | None = None,
    regime: Name | None = None,
    locked: bool | None = None,
    label: Annotated[Name | None, Query(description="The runs of this label's current and pending versions.")] = None,
    reference: Name | None = None,
    cursor: Name | None = None,
    limit: PageSize = 100,
) -> Response:
    """List runs, newest first, with their headline figures but without their parameters and results."""
    service = get_service(request)
    filters = {
        "model": model and model.lower(),
        "status": status,
        "portfolio_name": portfolio_name,
        "reference": reference,
    }
    filters |= {"regime": regime and regime.lower(), "as_of": None if as_of is None else as_of.isoformat()}
    filters["upload_id"] = portfolio_id and LabelResolver(service.database).portfolio_id(portfolio_id)
    label = label and label.removeprefix("@").lower()
    with service.database.read() as connection:
        records, following = runs.list_runs(connection, cursor, limit, locked=locked, label=label, **filters)
    return json_response({"items": build_run_summaries(service, records), "next": following})


@router.get("/v1/runs/{id}", response_model=RunDocument, openapi_extra=PREFER_WAIT)
@requires("reader")
async def get_run(request: Request, id: Name) -> Response:
    """Return a run. With `Prefer: wait=N`, wait up to N seconds for it to end."""
    return json_response(await wait_for_run_document(request, id))


@router.post(
    "/v1/runs/{id}/rerun",
    status_code=201,
    response_model=RunDocument,
    responses={202: {"model": RunDocument, "description": "The run is queued or running: see `Location`"}},
    openapi_extra=json_body(RerunRequest, {}, required=False) | PREFER_ASYNC,
)
@requires("analyst")
async def rerun(request: Request, id: Name) -> Response:
    """Repeat a run with the assumptions that it pinned. The body overrides any of its request's fields."""
    work = partial(_rerun, id, await receive_json(request), prefers_async(request))
    return await respond_with_run(request, await dispatch(request, work))


@router.post("/v1/runs/{id}/cancel", response_model=RunDocument)
@requires("analyst")
def cancel_run(request: Request, id: Name) -> Response:
    """Cancel a run. The response is 409 if it has already succeeded or failed."""
    return json_response(_update_run(get_service(request), get_caller(request), id, runs.cancel_run))


@router.post(
    "/v1/runs/{id}/lock",
    response_model=RunDocument,
    openapi_extra=json_body(LockRequest, {"note": "Filed for the fourth quarter."}),
)
@requires("analyst")
async def lock_run(request: Request, id: Name) -> Response:
    """Lock a run, which protects it and all that it used from deletion and retention."""
    return json_response(await dispatch(request, partial(_lock_run, id, await receive_json(request)), "queries"))


@router.delete("/v1/runs/{id}/lock", status_code=204)
@requires("admin")
def unlock_run(request: Request, id: Name) -> None:
    """Remove a run's lock. The response is 409 while a label's current or pending version holds the run."""
    with get_service(request).database.write() as connection:
        runs.unlock_run(connection, get_caller(request), id)


@router.delete("/v1/runs/{id}", status_code=204)
@requires("admin")
def delete_run(request: Request, id: Name) -> None:
    """Delete a run. The response is 409 while it is unfinished, locked, or referred to by another run."""
    service = get_service(request)
    with deletion.begin_deletion(service.database) as connection:
        deletion.delete_run(connection, get_caller(request), id)
    get_dispatcher(request).evict_run(id)


def _rerun(id: str, body: JsonBody, always_queue: bool, service: Service) -> str:
    def submit() -> str:
        overrides = body.parse(service.limits, optional=True)
        return submit_rerun(service, body.caller, id, overrides, always_queue=always_queue)

    return service.run_once(body.caller, submit)


def _lock_run(id: str, body: JsonBody, service: Service) -> JsonObject:
    note = parse(LockRequest, body.parse(service.limits)).note
    return _update_run(service, body.caller, id, partial(runs.lock_run, note=note))


def _update_run(
    service: Service, caller: Caller, id: str, change: Callable[[Connection, Caller, str], None]
) -> JsonObject:
    service.write_once(caller, lambda connection: change(connection, caller, id))
    return build_run_document(service, service.get_run(id))

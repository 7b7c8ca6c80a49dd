"""Routes for operators: probes, metrics, the audit trail and keys."""

from datetime import datetime
from typing import Literal

from fastapi import Request, Response
from fastapi.responses import PlainTextResponse

from tailcap.api.context import PageSize, get_caller, get_service, json_response
from tailcap.api.errors import TEMPORARY_DISK_FULL, error_response
from tailcap.api.routing import create_router, requires
from tailcap.api.schemas import ApiResponse, Page, to_document, to_page
from tailcap.core.schema import Name
from tailcap.runs.service import KERNELS_LOADED
from tailcap.runs.temporary import is_temporary_disk_full
from tailcap.store import audit, keys, queue
from tailcap.store.roles import Role

router = create_router("Operations")


class Health(ApiResponse):
    """The response of the liveness probe."""

    status: Literal["ok"]


class Readiness(ApiResponse):
    """The response of the readiness probe."""

    ready: bool
    workers: int
    """The number of live workers on all machines."""


class AuditEntry(ApiResponse):
    """One action in the audit trail."""

    id: str
    at: datetime
    actor: str | None
    """The name of the API key. Null without keys, and for the command line and retention."""
    action: audit.Action
    target: str
    """The id of what was created or changed, or a key's name."""
    detail: str | None
    request_id: str | None


class KeyEntry(ApiResponse):
    """An API key, without its secret."""

    name: str
    role: Role
    created_at: datetime
    revoked_at: datetime | None


@router.head("/health", include_in_schema=False)
@router.get("/health", response_model=Health)
async def get_health() -> Response:
    """Check that this process responds. The database is not used."""
    return json_response({"status": "ok"})


@router.head("/ready", include_in_schema=False)
@router.get("/ready", response_model=Readiness)
def get_readiness(request: Request) -> Response:
    """Check readiness. It is 503 without the database, room on the disks, loaded kernels or a live worker."""
    database = get_service(request).database
    with database.read() as connection:
        workers = queue.count_live_workers(connection)
    if database.is_full():
        return error_response(503, "disk_full", "The database's disk is full.", "Delete runs or uploads, or add space.")
    if is_temporary_disk_full():
        return error_response(503, "disk_full", TEMPORARY_DISK_FULL)
    if not KERNELS_LOADED.is_set():
        message = "The simulation kernels are being compiled or loaded. Other work is possible meanwhile."
        return error_response(503, "warming", message, "The first start takes about a minute.")
    if not workers:
        return error_response(
            503, "no_worker", "No worker is alive.", "Wait for one to start, or run `tailcap worker`."
        )
    return json_response({"ready": True, "workers": workers})


@router.get("/metrics", response_class=PlainTextResponse)
@requires("reader")
def get_metrics(request: Request) -> Response:
    """Return the metrics in Prometheus's text format."""
    return Response(request.app.state.metrics.render(), media_type="text/plain; version=0.0.4")


@router.get("/v1/audit", response_model=Page[AuditEntry])
@requires("auditor")
def list_audit_entries(
    request: Request,
    actor: Name | None = None,
    target: Name | None = None,
    cursor: Name | None = None,
    limit: PageSize = 100,
) -> Response:
    """List who uploaded, ran, labelled, approved, locked and deleted what, newest first."""
    with get_service(request).database.read() as connection:
        found = audit.list_entries(connection, actor=actor, target=target, cursor=cursor, limit=limit)
    return json_response(to_page(found, lambda record: to_document(record, AuditEntry)))


@router.get("/v1/keys", response_model=Page[KeyEntry])
@requires("auditor")
def list_keys(request: Request) -> Response:
    """List the API keys. Only `tailcap keys create` creates one, so no response ever holds a secret."""
    with get_service(request).database.read() as connection:
        return json_response(to_page((keys.list_keys(connection), None), lambda record: to_document(record, KeyEntry)))


@router.delete("/v1/keys/{name}", status_code=204)
@requires("admin")
def revoke_key(request: Request, name: Name) -> None:
    """Revoke a key. Every process rejects it within a second."""
    with get_service(request).database.write() as connection:
        keys.revoke_key(connection, get_caller(request), name)

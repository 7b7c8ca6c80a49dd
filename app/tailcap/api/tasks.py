"""Turns a request with `Prefer: respond-async` into a task, which goes on after its 202 and stores its response."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import datetime
from typing import Any, Concatenate, ParamSpec, TypeVar

import anyio
from anyio import CancelScope, to_thread
from fastapi import Request, Response
from sqlalchemy import Connection
from starlette.datastructures import Headers
from starlette.types import Message

from tailcap.api.context import get_caller, get_service, json_response
from tailcap.api.dispatch import get_dispatcher
from tailcap.api.errors import response_for_exception
from tailcap.api.preferences import prefers_async, wait_as_preferred
from tailcap.api.schemas import ApiResponse, to_document
from tailcap.api.spooling import remove_folder
from tailcap.logs import log
from tailcap.runs.service import Service
from tailcap.runs.submit import QueueFullError
from tailcap.store import tasks
from tailcap.store.database import UnavailableError

T = TypeVar("T")
P = ParamSpec("P")
Respond = Callable[[], Awaitable[Response]]

MAX_TASKS = 100
_RENEWAL_SECONDS = 0.5
_PART_BYTES = 4 * 2**20


class TaskDocument(ApiResponse):
    """A request that is being answered in the background."""

    id: str
    route: str
    """The method and the route of the request."""
    status: tasks.Status
    response_status: int | None
    """The HTTP status of what `/response` serves. Null until then, and if the task was cancelled or interrupted."""
    created_at: datetime
    created_by: str | None
    finished_at: datetime | None


TASK_RESPONSE: dict[int | str, dict[str, Any]] = {
    202: {"model": TaskDocument, "description": "The task of `Prefer: respond-async`: see `Location`"}
}


async def respond_or_start_task(request: Request, respond: Respond) -> Response:
    """Return the response, or with `Prefer: respond-async` a task that will hold it. The body must have been read."""
    if not prefers_async(request):
        return await respond()
    service, running = get_service(request), request.app.state.tasks
    if len(running) >= MAX_TASKS:
        raise QueueFullError.of("limit_exceeded", f"{MAX_TASKS} tasks are running already.", remedy="Retry later.")
    route, actor = f"{request.method} {request.scope['route'].path}", get_caller(request).actor
    id = request.state.task_id = await _write(service, tasks.add_task, route, actor, service.settings.lease_seconds)
    running.add(task := asyncio.create_task(_run_task(request, id, respond)))
    task.add_done_callback(running.discard)
    return json_response(await wait_for_task_document(request, id), 202, f"/v1/tasks/{id}")


async def wait_for_task_document(request: Request, id: str) -> dict[str, Any]:
    """Return the JSON of a TaskDocument, once the task has ended or the seconds of `Prefer: wait=N` have passed."""

    def read() -> tasks.TaskRecord:
        with get_service(request).database.read() as connection:
            return tasks.get_task(connection, id)

    await wait_as_preferred(request, lambda: read().status == "running")
    return to_document(await to_thread.run_sync(read), TaskDocument)


async def _run_task(request: Request, id: str, respond: Respond) -> None:
    service = get_service(request)
    try:
        with get_dispatcher(request).until_stopped() as scope:
            lease = asyncio.create_task(_hold_lease(service, id, scope))
            try:
                response = await respond()
            except Exception as error:
                response = response_for_exception(error)
            await _store_response(request, id, response)
    except Exception as error:
        log("task_fault", logging.ERROR, error=error, task_id=id)
    finally:
        lease.cancel()
        await remove_folder(request.scope)
        with suppress(UnavailableError):
            await _write(service, tasks.abandon_task, id)


async def _hold_lease(service: Service, id: str, scope: CancelScope) -> None:
    """Renew a task's lease, and cancel its scope once the task has been cancelled through any API process."""
    while True:
        await anyio.sleep(_RENEWAL_SECONDS)
        with suppress(UnavailableError):
            if not await _write(service, tasks.renew_lease, id, service.settings.lease_seconds):
                scope.cancel()


async def _store_response(request: Request, id: str, response: Response) -> None:
    """Send a response to the database as if to a client, so that a streamed one is never whole in memory."""
    service, parts, size = get_service(request), 0, 0

    async def send(message: Message) -> None:
        nonlocal parts, size
        body = message.get("body", b"")
        for start in range(0, len(body), _PART_BYTES):
            await _write(service, tasks.add_part, id, parts, body[start : start + _PART_BYTES])
            parts += 1
        size += len(body)

    await response(request.scope, asyncio.Future[Message], send)  # a client that never leaves
    headers = dict(Headers(raw=response.raw_headers)) | {"content-length": str(size)}
    await _write(service, tasks.finish_task, id, response.status_code, headers)


async def _write(service: Service, query: Callable[Concatenate[Connection, P], T], *args: P.args, **kw: P.kwargs) -> T:
    def write() -> T:
        with service.database.write() as connection:
            return query(connection, *args, **kw)

    return await to_thread.run_sync(write)

"""Routes for the tasks that `Prefer: respond-async` starts."""

from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from tailcap.api.context import get_caller, get_service, json_response
from tailcap.api.openapi import PREFER_WAIT
from tailcap.api.routing import create_router, requires
from tailcap.api.schemas import to_document
from tailcap.api.tasks import TaskDocument, wait_for_task_document
from tailcap.core.schema import Name
from tailcap.store import tasks
from tailcap.store.records import ConflictError

router = create_router("Tasks")
_ANY_CONTENT = {"content": {"*/*": {"schema": {"type": "string", "format": "binary"}}}}
_NO_RESPONSE = {
    "running": "The task is still running.",
    "cancelled": "The task was cancelled, so it has no response.",
    "failed": "The task's API process stopped, or the database was down or full. Send the request again.",
    "succeeded": "The task is being deleted.",
}


@router.get("/v1/tasks/{id}", response_model=TaskDocument, openapi_extra=PREFER_WAIT)
@requires("reader")
async def get_task(request: Request, id: Name) -> Response:
    """Return a task. With `Prefer: wait=N`, wait up to N seconds for it to end."""
    return json_response(await wait_for_task_document(request, id))


@router.get("/v1/tasks/{id}/response", response_class=Response, responses={200: _ANY_CONTENT, 201: _ANY_CONTENT})
@requires("reader")
def get_task_response(request: Request, id: Name) -> Response:
    """Return the response, with its status and headers, that the request would have had without `respond-async`."""
    database = get_service(request).database
    with database.read() as connection:
        task = tasks.get_task(connection, id)
    if task.response_status is None or task.response_headers is None:
        raise ConflictError(_NO_RESPONSE[task.status])
    return StreamingResponse(tasks.read_body(database, id), task.response_status, task.response_headers)


@router.post("/v1/tasks/{id}/cancel", response_model=TaskDocument)
@requires("reader")
def cancel_task(request: Request, id: Name) -> Response:
    """Cancel a task, which needs an analyst unless it is the caller's own.

    The response is 409 if it has already succeeded or failed.
    """
    service, caller = get_service(request), get_caller(request)
    service.write_once(caller, lambda connection: tasks.cancel_task(connection, caller, id))
    with service.database.read() as connection:
        return json_response(to_document(tasks.get_task(connection, id), TaskDocument))


@router.delete("/v1/tasks/{id}", status_code=204)
@requires("admin")
def delete_task(request: Request, id: Name) -> None:
    """Delete a task and its response before their day is over. The response is 409 while it is running."""
    tasks.delete_task(get_service(request).database, id, get_caller(request))

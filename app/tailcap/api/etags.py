"""ETags and conditional GETs. A tag comes from the state of what is stored where that is known, else from the body."""

import hashlib
from collections.abc import Awaitable, Callable
from functools import cache
from pathlib import Path

from anyio import to_thread
from fastapi import Request, Response

from tailcap.api.context import get_service
from tailcap.store import runs, uploads
from tailcap.store.database import Database

ReadState = Callable[[Database, Request], object]
"""Returns all that a response depends on, beside its URL and the code; or None if that is unknown."""


def read_run_state(database: Database, request: Request) -> object:
    """Return the state of the run in the path, if it has ended."""
    with database.read() as connection:
        return runs.read_state(connection, request.path_params["id"])


def read_upload_state(kind: uploads.UploadKind, database: Database, request: Request) -> object:
    """Return the id of the upload in the path, if it exists. An upload never changes."""
    with database.read() as connection:
        return uploads.find_id(connection, kind, request.path_params["id"])


async def respond_conditionally(
    request: Request, respond: Callable[[Request], Awaitable[Response]], read_state: ReadState | None
) -> Response:
    """Return 304 if `If-None-Match` has the response's tag, and else the response with its tag."""
    held, tag = {each.strip().removeprefix("W/") for each in request.headers.get("if-none-match", "").split(",")}, None
    if read_state is not None and request.path_params.get("id", "").isprintable():
        state = await to_thread.run_sync(read_state, get_service(request).database, request)
        target = (_read_build(), request.scope["path"], request.scope["query_string"], state)
        tag = None if state is None else _hash(ascii(target).encode())
    if tag not in held:
        response = await respond(request)
        body = getattr(response, "body", b"")
        if response.status_code != 200 or not (tag := tag or (_hash(body) if body else None)):
            return response
    if tag in held or "*" in held:
        response = Response(status_code=304)
    # The tag is weak because the body may be compressed.
    response.headers.update({"ETag": f"W/{tag}", "Cache-Control": "private, no-cache"})
    return response


def _hash(content: bytes) -> str:
    return f'"{hashlib.sha256(content).hexdigest()[:32]}"'


@cache
def _read_build() -> float:
    """Return when the code last changed, since an upgrade may correct a return or a report."""
    return max(file.stat().st_mtime for file in Path(__file__).parents[1].rglob("*.py"))

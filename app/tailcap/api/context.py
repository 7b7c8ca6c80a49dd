"""What every route needs: the service, the caller, threads for slow work, and its own JSON."""

import hashlib
from collections.abc import Callable, Coroutine
from typing import Annotated, Any, TypeVar, cast

from anyio import to_thread
from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import Field
from pydantic_core import to_json

from tailcap.core.errors import InputError, Problem, truncate_for_message
from tailcap.logs import request_id
from tailcap.runs.service import Service
from tailcap.store.audit import Caller

T = TypeVar("T")
PageSize = Annotated[int, Field(ge=1, le=1000, description="Items on a page.")]
_KEY_CHARACTERS = 255


class StrictRoute(APIRoute):
    """Refuses a query parameter that it does not know, since a misspelt one would change a figure unseen."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler = super().get_route_handler()
        known = [each.alias for part in (self.dependant, *self.dependant.dependencies) for each in part.query_params]
        remedy = f"It takes: {', '.join(known)}." if known else None

        async def strict(request: Request) -> Response:
            if request.scope["query_string"] and (
                unknown := [name for name in request.query_params if name not in known]
            ):
                message = "This route has no such query parameter."
                raise InputError(
                    [
                        Problem(
                            code="unknown_parameter",
                            message=message,
                            parameter=truncate_for_message(name),
                            remedy=remedy,
                        )
                        for name in unknown[:20]
                    ]
                )
            return await handler(request)

        return strict


def new_router(tag: str | None = None) -> APIRouter:
    return APIRouter(route_class=StrictRoute, tags=[tag] if tag else None)


def service_of(request: Request) -> Service:
    return cast(Service, request.app.state.service)


def caller_of(request: Request, *content: bytes) -> Caller:
    """`content` is the request's body, or stands for it."""
    actor, key = request.scope["state"].get("actor"), request.headers.get("idempotency-key")
    if key is None or request.method != "POST":
        return Caller(actor, request_id.get())
    if not (0 < len(key) <= _KEY_CHARACTERS and key.isprintable()):
        message = f"A key has 1 to {_KEY_CHARACTERS} printable characters."
        raise InputError.of("invalid_parameter", message, parameter="Idempotency-Key")
    parts = (request.scope["raw_path"], request.scope["query_string"], *content)
    fingerprint = hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()
    return Caller(actor, request_id.get(), key, fingerprint)


async def at_length(request: Request, work: Callable[[], T]) -> T:
    """Work on a whole table. Few run at once, which bounds memory and leaves threads for quick requests."""
    return await to_thread.run_sync(work, limiter=request.app.state.table_work)


def json_reply(document: object, status: int = 200, location: str | None = None) -> Response:
    """What was stored is sent as it is, and is not validated against this release's schema."""
    headers = None if location is None else {"Location": location}
    return Response(to_json(document, inf_nan_mode="null"), status, headers, "application/json")

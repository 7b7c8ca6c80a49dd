"""What every route needs: the service, the caller, and JSON responses."""

import hashlib
from collections.abc import Callable, Coroutine
from functools import partial
from typing import Annotated, Any, cast

from fastapi import APIRouter, Request, Response
from fastapi.routing import APIRoute
from pydantic import Field
from pydantic_core import to_json

from tailcap.core.errors import InputError, Problem, truncate_for_message
from tailcap.logs import request_id
from tailcap.runs.service import Service
from tailcap.store.audit import Caller

PageSize = Annotated[int, Field(ge=1, le=1000, description="Items on a page.")]
_KEY_CHARACTERS = 255


class StrictRoute(APIRoute):
    """A route that rejects unknown query parameters, since a misspelt one would silently change a figure."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """Return the handler, preceded by the check of the query's names."""
        handler = super().get_route_handler()
        known = [each.alias for part in (self.dependant, *self.dependant.dependencies) for each in part.query_params]
        remedy = f"This route takes: {', '.join(known)}." if known else None

        async def strict(request: Request) -> Response:
            unknown = request.scope["query_string"] and [name for name in request.query_params if name not in known]
            if unknown:
                problem = partial(Problem, code="unknown_parameter", message="Unknown query parameter.", remedy=remedy)
                raise InputError([problem(parameter=truncate_for_message(name)) for name in unknown[:20]])
            return await handler(request)

        return strict


def create_router(tag: str | None = None) -> APIRouter:
    """Return a router of strict routes under an OpenAPI tag."""
    return APIRouter(route_class=StrictRoute, tags=[tag] if tag else None)


def get_service(request: Request) -> Service:
    """Return the application's service."""
    return cast(Service, request.app.state.service)


def get_caller(request: Request, *digests: bytes) -> Caller:
    """Return the request's caller. The SHA-256 `digests` stand for the body in the idempotency fingerprint."""
    actor, key = request.scope["state"].get("actor"), request.headers.get("idempotency-key")
    if key is None or request.method != "POST":
        return Caller(actor, request_id.get())
    if not (0 < len(key) <= _KEY_CHARACTERS and key.isprintable()):
        message = f"An idempotency key must have 1 to {_KEY_CHARACTERS} printable characters."
        raise InputError.of("invalid_parameter", message, parameter="Idempotency-Key")
    target = (hashlib.sha256(request.scope[part]).digest() for part in ("raw_path", "query_string"))
    fingerprint = hashlib.sha256(b"".join([*target, *digests])).hexdigest()
    return Caller(actor, request_id.get(), key, fingerprint)


def json_response(document: object, status: int = 200, location: str | None = None) -> Response:
    """Return a JSON response. Stored JSON is sent as it is, and is not validated against this release's schemas."""
    headers = None if location is None else {"Location": location}
    return Response(to_json(document, inf_nan_mode="null"), status, headers, "application/json")

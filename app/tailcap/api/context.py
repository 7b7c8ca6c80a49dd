"""What every route needs: the service, the caller, and JSON responses."""

import hashlib
from typing import Annotated, cast

from fastapi import Request, Response
from pydantic import Field
from pydantic_core import to_json

from tailcap.core.errors import InputError
from tailcap.logs import request_id
from tailcap.runs.service import Service
from tailcap.store.audit import Caller

PageSize = Annotated[int, Field(ge=1, le=1000, description="Items on a page.")]
_KEY_CHARACTERS = 255


def get_service(request: Request) -> Service:
    """Return the application's service."""
    return cast(Service, request.app.state.service)


def get_caller(request: Request, *digests: bytes) -> Caller:
    """Return the request's caller. The SHA-256 `digests` stand for the body in the idempotency fingerprint."""
    state, key = request.scope["state"], request.headers.get("idempotency-key")
    actor, role = state.get("actor"), state.get("role")
    if key is None or request.method != "POST":
        return Caller(actor, request_id.get(), role=role)
    if not (0 < len(key) <= _KEY_CHARACTERS and key.isprintable()):
        message = f"An idempotency key must have 1 to {_KEY_CHARACTERS} printable characters."
        raise InputError.of("invalid_parameter", message, parameter="Idempotency-Key")
    target = (hashlib.sha256(request.scope[part]).digest() for part in ("raw_path", "query_string"))
    fingerprint = hashlib.sha256(b"".join([*target, *digests])).hexdigest()
    return Caller(actor, request_id.get(), key, fingerprint, role)


def json_response(document: object, status: int = 200, location: str | None = None) -> Response:
    """Return a JSON response. Stored JSON is sent as it is, and is not validated against this release's schemas."""
    headers = None if location is None else {"Location": location}
    return Response(to_json(document, inf_nan_mode="null"), status, headers, "application/json")

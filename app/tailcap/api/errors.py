"""Every error as an RFC 9457 problem document."""

import errno
import logging

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from tailcap.core.errors import InputError, Problem, ProblemDocument, truncate_for_message
from tailcap.logs import log, request_id
from tailcap.store.database import UnavailableError
from tailcap.store.rows import ConflictError

MEDIA_TYPE = "application/problem+json"
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "2"}}


def refusal(status: int, code: str, message: str, remedy: str | None = None) -> Response:
    return _reply(ProblemDocument.of(status, [Problem(code=code, message=message, remedy=remedy)]))


def reply_to(error: Exception) -> Response:
    match error:
        case InputError():
            return _reply(error.document())
        case ConflictError():
            return refusal(409, "conflict", str(error))
        case ClientDisconnect():
            return refusal(400, "incomplete_body", "The connection closed before the whole body had come.")
        case UnavailableError() | OSError(errno=errno.ENOSPC):
            log("storage_unavailable", logging.WARNING, cause=str(error))
            return refusal(503, "unavailable", "The database or the disk is down, full or busy.", "Try again shortly.")
    log("request_fault", logging.ERROR, error=error)
    return refusal(500, "internal_error", "The service has a fault. Its log has more under this request's id.")


def handle_framework_errors(app: FastAPI) -> None:
    """All other errors reach the guard, which answers with `reply_to`."""

    @app.exception_handler(HTTPException)
    async def no_route(_: Request, error: HTTPException) -> Response:
        code = "no_route" if error.status_code in (404, 405) else "bad_request"
        reply = refusal(error.status_code, code, f"{error.detail}.", "GET /docs lists the routes.")
        reply.headers.update(error.headers or {})
        return reply

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(_: Request, error: RequestValidationError) -> Response:
        problems = [
            Problem(
                code="invalid_parameter",
                message=f"{fault['msg']}.",
                parameter=str(fault["loc"][1]),
                value=truncate_for_message(fault["input"]),
            )
            for fault in error.errors()
        ]
        return _reply(ProblemDocument.of(422, problems))


def _reply(document: ProblemDocument) -> Response:
    body = document.model_copy(update={"request_id": request_id.get()}).model_dump_json(exclude_none=True)
    return Response(body, document.status, _HEADERS.get(document.status), MEDIA_TYPE)

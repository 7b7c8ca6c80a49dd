"""Turns every error into an RFC 9457 problem document."""

import errno
import logging
import os

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from tailcap.core.errors import InputError, Problem, ProblemDocument, truncate_for_message
from tailcap.logs import log, request_id
from tailcap.store.database import UnavailableError
from tailcap.store.records import ConflictError

MEDIA_TYPE = "application/problem+json"
TEMPORARY_DISK_FULL = "The disk of the temporary folder is full."
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "2"}}


class ResponseError(Exception):
    """An error whose response, the only argument, has been built already."""


def error_response(status: int, code: str, message: str, remedy: str | None = None) -> Response:
    """Return a problem document with a single cause."""
    return _problem_response(ProblemDocument.of(status, [Problem(code=code, message=message, remedy=remedy)]))


def response_for_exception(error: Exception) -> Response:
    """Return the problem document for an exception, and log it if it is not the caller's error."""
    match error:
        case ResponseError(args=[Response() as response]):
            return response
        case InputError():
            return _problem_response(error.document())
        case ConflictError():
            return error_response(409, "conflict", str(error))
        case ClientDisconnect():
            return error_response(400, "incomplete_body", "The connection closed before the whole body arrived.")
        case UnavailableError():
            log("storage_unavailable", logging.WARNING, cause=str(error))
            return error_response(
                503, "unavailable", "The database or the disk is down, full or busy.", "Retry shortly."
            )
    if _is_caused_by_full_disk(error):
        log("temporary_disk_full", logging.WARNING, error=error)
        return error_response(503, "unavailable", TEMPORARY_DISK_FULL, "Free some space there, or move TMPDIR.")
    log("request_fault", logging.ERROR, error=error)
    return error_response(
        500, "internal_error", "Internal error. The service's log has details under this request's id."
    )


def handle_framework_errors(app: FastAPI) -> None:
    """Turn FastAPI's own errors into problem documents. All others reach RequestMiddleware."""

    @app.exception_handler(HTTPException)
    async def no_route(_: Request, error: HTTPException) -> Response:
        code = "no_route" if error.status_code in (404, 405) else "bad_request"
        response = error_response(error.status_code, code, f"{error.detail}.", "GET /docs lists the routes.")
        response.headers.update(error.headers or {})
        return response

    @app.exception_handler(RequestValidationError)
    async def bad_parameter(_: Request, error: RequestValidationError) -> Response:
        problems = [
            Problem(
                code="invalid_parameter",
                message=f"{each['msg']}.",
                parameter=str(each["loc"][1]),
                value=truncate_for_message(each["input"]),
            )
            for each in error.errors()
        ]
        return _problem_response(ProblemDocument.of(422, problems))


def _is_caused_by_full_disk(error: BaseException | None) -> bool:
    """Search the messages of an error and its causes, since compiled libraries report a full disk without its errno."""
    if error is None:
        return False
    found = any(os.strerror(number) in str(error) for number in (errno.ENOSPC, errno.EDQUOT))
    return found or _is_caused_by_full_disk(error.__cause__ or error.__context__)


def _problem_response(document: ProblemDocument) -> Response:
    body = document.model_copy(update={"request_id": request_id.get()}).model_dump_json(exclude_none=True)
    return Response(body, document.status, _HEADERS.get(document.status), MEDIA_TYPE)

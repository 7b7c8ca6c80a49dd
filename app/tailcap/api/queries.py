"""Responds to queries, such as quotes: on the event loop if they are instant, and else like any other work."""

from functools import partial
from typing import Any, NoReturn

from anyio import to_thread
from fastapi import Request, Response

from tailcap.api.bodies import JsonBody, receive_json
from tailcap.api.context import get_service, json_response
from tailcap.api.dispatch import dispatch
from tailcap.catalogue import QUERIES
from tailcap.core.calculation import Query
from tailcap.core.context import Context
from tailcap.core.errors import parse
from tailcap.core.execution import execute_query
from tailcap.core.schema import Schema
from tailcap.runs.labels import LabelResolver
from tailcap.runs.service import Service
from tailcap.runs.submit import respond_to_query, respond_to_run_query

_INSTANT_BYTES = 2**14
_INSTANT_SECONDS = 0.02


class _StoredInputError(Exception):
    """The query refers to something stored, which the event loop must not wait for. The argument is its id or name."""


class _NoSources:
    def portfolio(self, id: str) -> NoReturn:
        raise _StoredInputError(id)

    dataset = run = portfolio

    def assumption(self, kind: str, name: str) -> NoReturn:
        raise _StoredInputError(name)


async def query_response(request: Request, query: Query[Any, Any]) -> Response:
    """Return the response to a query."""
    service, body = get_service(request), await receive_json(request)
    if body.size <= _INSTANT_BYTES:
        parsed = parse(query.request, given := body.parse(service.limits))
        if query.cost(parsed) < _INSTANT_SECONDS and not getattr(parsed, "keep", False):
            response = await _execute_instant(request, query, given, parsed)
            if body.caller.idempotency_key is not None:
                await to_thread.run_sync(service.reserve_idempotency_key, body.caller)
            return json_response(response)
    return await dispatch(request, partial(_render_query, query.name, body), "queries")


async def run_query_response(request: Request, id: str, name: str) -> Response:
    """Return the response to a query on a finished run."""
    return await dispatch(request, partial(_render_run_query, id, name, await receive_json(request)), "queries")


def _render_query(name: str, body: JsonBody, service: Service) -> Response:
    return json_response(respond_to_query(QUERIES[name], service, body.caller, body.parse(service.limits)))


def _render_run_query(id: str, name: str, body: JsonBody, service: Service) -> Response:
    return json_response(respond_to_run_query(id, name, service, body.caller, body.parse(service.limits)))


async def _execute_instant(request: Request, query: Query[Any, Any], given: dict[str, Any], parsed: Schema) -> Any:
    """Execute a query on the event loop, or on a thread if it needs the store.

    Threads that compete for the interpreter slow each other, so queries on the same run take turns. While that run
    is being loaded they then occupy one thread, and delay no other query.
    """
    service = get_service(request)
    try:
        return execute_query(query, parsed, Context(_NoSources(), limits=service.limits))
    except _StoredInputError as needed:
        lock = request.app.state.query_locks[needed.args]

    def execute() -> Any:
        resolved = LabelResolver(service.database).resolve_request(query, given)
        return execute_query(query, parsed if resolved == given else resolved, service.create_context()[0])

    async with lock:
        return await to_thread.run_sync(execute)

"""The route of every calculation and query in the catalogue."""

from typing import Any

from anyio import to_thread
from fastapi import APIRouter, Request, Response

from tailcap.api.bodies import json_bytes, json_object
from tailcap.api.context import at_length, caller_of, json_reply, new_router, service_of
from tailcap.api.openapi import WAITS, json_body
from tailcap.api.run_documents import RunDocument, awaited_document
from tailcap.catalogue import PLUGINS, python_name
from tailcap.core.calculation import AnyCalculation, Query, RunQuery
from tailcap.core.schema import Name, create_schema
from tailcap.runs.queries import answer, answer_about
from tailcap.runs.requests import SOURCES
from tailcap.runs.submit import submit
from tailcap.store.runs import UNFINISHED

_SMALL_BODY_BYTES = 2**20


def _add_calculation(router: APIRouter, heading: str, calculation: AnyCalculation) -> None:
    title = python_name(calculation.name).title().replace("_", "")
    bases = (calculation.parameters, SOURCES[calculation.subject]) if calculation.subject else calculation.parameters
    body = create_schema(f"{title}RunRequest", bases)
    run = create_schema(f"{title}Run", RunDocument, result=(calculation.result | None, ...))

    @router.post(
        f"/v1/{calculation.name}",
        name=f"run_{python_name(calculation.name)}",
        summary=calculation.summary,
        description=calculation.parameters.__doc__ or "",
        tags=[heading],
        status_code=201,
        response_model=run,
        response_description="The run has ended",
        responses={202: {"model": run, "description": "The run is queued or running: see `Location`"}},
        openapi_extra=json_body(body, calculation.example) | WAITS,
    )
    async def start(request: Request) -> Response:
        service, body = service_of(request), await json_bytes(request)

        def accepted() -> str:
            caller = caller_of(request, body)
            return service.once(caller, lambda: submit(service, caller, calculation, json_object(body, service.limits)))

        id = await at_length(request, accepted)
        body = b""  # a large one is not held while the caller waits
        document = await awaited_document(request, id)
        return json_reply(document, 202 if document["status"] in UNFINISHED else 201, f"/v1/runs/{id}")


def _add_query(router: APIRouter, heading: str, query: Query[Any, Any]) -> None:
    @router.post(
        f"/v1/{query.name}",
        name=python_name(query.name),
        summary=query.summary,
        description=query.request.__doc__ or "",
        tags=[heading],
        response_model=query.response,
        openapi_extra=json_body(query.request, query.example),
    )
    async def ask(request: Request) -> Response:
        service, body = service_of(request), await json_bytes(request)

        def replied() -> Response:
            return json_reply(answer(service, caller_of(request, body), query, json_object(body, service.limits)))

        return await (to_thread.run_sync(replied) if len(body) < _SMALL_BODY_BYTES else at_length(request, replied))


def _add_run_query(router: APIRouter, heading: str, query: RunQuery[Any, Any]) -> None:
    @router.post(
        f"/v1/runs/{{id}}/{query.name}",
        name=f"get_run_{python_name(query.name)}",
        summary=query.summary,
        tags=[heading],
        response_model=query.response,
        openapi_extra=json_body(query.request, query.example),
    )
    async def ask(request: Request, id: Name) -> Response:
        service, body = service_of(request), await json_bytes(request)

        def replied() -> Response:
            return json_reply(
                answer_about(service, caller_of(request, body), id, query.name, json_object(body, service.limits))
            )

        return await at_length(request, replied)


def _router() -> APIRouter:
    router = new_router()
    for heading, offer in PLUGINS.items():
        for query in offer.queries:
            _add_query(router, heading, query)
        for calculation in offer.calculations:
            _add_calculation(router, heading, calculation)
            for run_query in calculation.queries:
                _add_run_query(router, heading, run_query)
    return router


router = _router()

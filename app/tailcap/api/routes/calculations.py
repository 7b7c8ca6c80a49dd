"""The route of every calculation and query in the catalogue."""

from functools import partial
from typing import Any

from fastapi import APIRouter, Request, Response

from tailcap.api.bodies import JsonBody, receive_json
from tailcap.api.dispatch import dispatch
from tailcap.api.openapi import PREFER_ASYNC, json_body
from tailcap.api.openapi_runs import schema_prefix
from tailcap.api.preferences import prefers_async
from tailcap.api.queries import query_response, run_query_response
from tailcap.api.routing import create_router, requires
from tailcap.api.run_documents import RunDocument, respond_with_run
from tailcap.catalogue import CALCULATIONS, PLUGINS, python_name
from tailcap.core.calculation import AnyCalculation, Query, RunQuery
from tailcap.core.schema import Name, create_schema
from tailcap.portfolio.requests import SOURCE_SCHEMAS
from tailcap.runs.service import Service
from tailcap.runs.submit import submit_run


def _submit(name: str, body: JsonBody, always_queue: bool, service: Service) -> str:
    def submit() -> str:
        return submit_run(
            service, body.caller, CALCULATIONS[name], body.parse(service.limits), always_queue=always_queue
        )

    return service.run_once(body.caller, submit)


def _add_calculation(router: APIRouter, heading: str, calculation: AnyCalculation) -> None:
    title = schema_prefix(calculation.name)
    bases = (
        (calculation.parameters, SOURCE_SCHEMAS[calculation.subject]) if calculation.subject else calculation.parameters
    )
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
        openapi_extra=json_body(body, calculation.example) | PREFER_ASYNC,
    )
    @requires("analyst")
    async def post_run(request: Request) -> Response:
        work = partial(_submit, calculation.name, await receive_json(request), prefers_async(request))
        return await respond_with_run(request, await dispatch(request, work))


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
    @(requires("reader") if query.apply_policy is None else requires("reader", "quoter"))
    async def post_query(request: Request) -> Response:
        return await query_response(request, query)


def _add_run_query(router: APIRouter, heading: str, query: RunQuery[Any, Any]) -> None:
    @router.post(
        f"/v1/runs/{{id}}/{query.name}",
        name=f"get_run_{python_name(query.name)}",
        summary=query.summary,
        tags=[heading],
        response_model=query.response,
        openapi_extra=json_body(query.request, query.example),
    )
    @requires("reader")
    async def post_query(request: Request, id: Name) -> Response:
        return await run_query_response(request, id, query.name)


def _build_router() -> APIRouter:
    router = create_router()
    for heading, plugin in PLUGINS.items():
        for query in plugin.queries:
            _add_query(router, heading, query)
        for calculation in plugin.calculations:
            _add_calculation(router, heading, calculation)
            for run_query in calculation.queries:
                _add_run_query(router, heading, run_query)
    return router


router = _build_router()

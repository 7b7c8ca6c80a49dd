"""The dashboard: its files, which hold no data, and results laid out as parts of its pages.

None of this is public interface, so OpenAPI leaves it out.
"""

from functools import partial

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from tailcap.api.bodies import JsonBody, receive_json
from tailcap.api.context import json_response
from tailcap.api.dispatch import dispatch
from tailcap.api.routing import create_router, requires
from tailcap.api.run_documents import build_run_document, build_run_layout, get_succeeded_run
from tailcap.catalogue import CALCULATIONS, QUERIES
from tailcap.core.schema import Name
from tailcap.core.sources import not_found
from tailcap.runs.service import Service
from tailcap.runs.submit import respond_to_query, respond_to_run_query
from tailcap.store.bundles import open_tables
from tailcap.store.records import JsonObject
from tailcap.web.assets import asset
from tailcap.web.layout import column_units, query_layout
from tailcap.web.rendering import fragment
from tailcap.web.security_policy import DASHBOARD_POLICY

files, router = APIRouter(), create_router()


@files.api_route("/", methods=["GET", "HEAD"])
def get_dashboard(request: Request) -> Response:
    """Return the dashboard's page."""
    return get_dashboard_file(request, "index.html")


@files.get("/ui/{name:path}")
def get_dashboard_file(request: Request, name: str) -> Response:
    """Return a static file. Browsers cache it but revalidate on every use, so an upgrade shows at once."""
    file = asset(name)
    headers = {
        "Content-Security-Policy": DASHBOARD_POLICY,
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-cache",
        "ETag": file.tag,
        "Vary": "Accept-Encoding",
    }
    if request.headers.get("if-none-match") == file.tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(file.compressed, headers=headers | {"Content-Encoding": "gzip"}, media_type=file.media_type)
    return Response(file.content, headers=headers, media_type=file.media_type)


@router.get("/v1/dashboard/runs/{id}")
@requires("reader")
async def get_run_page(request: Request, id: Name) -> Response:
    """Return a run's result as HTML fragments for the dashboard."""
    return json_response(await dispatch(request, partial(_build_run_page, id), "pages"))


@router.post("/v1/dashboard/answers/{name:path}")
@requires("reader")
async def post_query_page(request: Request, name: str) -> Response:
    """Return the response of `POST /v1/{name}` together with its HTML."""
    query = QUERIES.get(name) or not_found("query", name)
    return await dispatch(request, partial(_render_query, query.name, await receive_json(request)), "queries")


@router.post("/v1/dashboard/runs/{id}/{name}")
@requires("reader")
async def post_run_query_page(request: Request, id: Name, name: Name) -> Response:
    """Return the response of `POST /v1/runs/{id}/{name}` together with its HTML."""
    return await dispatch(request, partial(_render_run_query, id, name, await receive_json(request)), "queries")


def _render_query(name: str, body: JsonBody, service: Service) -> Response:
    query, given = QUERIES[name], body.parse(service.limits)
    response = respond_to_query(query, service, body.caller, given)
    return json_response(_build_query_page(name, response, query.response, given.get("currency")))


def _render_run_query(id: str, name: str, body: JsonBody, service: Service) -> Response:
    response = respond_to_run_query(id, name, service, body.caller, body.parse(service.limits))
    return json_response(_build_query_page(name, response, type(response), None))


def _build_run_page(id: str, service: Service) -> JsonObject:
    record = get_succeeded_run(service, id)
    layout, calculation = build_run_layout(service, build_run_document(service, record)), CALCULATIONS.get(record.model)
    tables = open_tables(service.database, record.result_bundle_id)
    return {
        "summary": fragment(layout.summary or layout.details, layout),
        "details": fragment(layout.details) if layout.summary else None,
        "inputs": fragment(layout.inputs),
        "has_inputs": record.subject_bundle_id is not None,
        "units": {name: column_units(record.model, name, table.read(0, 1).columns) for name, table in tables.items()},
        "queries": [query.name for query in calculation.queries] if calculation else [],
        "openable": [each.name for each in calculation.templates if each.cell_rows] if calculation else [],
    }


def _build_query_page(name: str, response: object, schema: type[BaseModel], currency: str | None) -> JsonObject:
    document = to_jsonable_python(response)
    layout = query_layout(name, document, schema, currency)
    return {"reply": document, "html": fragment([*layout.summary, *layout.details], layout)}

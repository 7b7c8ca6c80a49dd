"""Routes for the results of a run that succeeded: tables, the distribution, the report and regulatory returns."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from anyio import to_thread
from fastapi import Query, Request, Response
from fastapi.responses import HTMLResponse

from tailcap.api.context import create_router, get_service, json_response, run_in_heavy_pool
from tailcap.api.run_documents import build_run_document, build_run_layout, get_succeeded_run
from tailcap.api.schemas import ApiResponse
from tailcap.api.tables import FILE_CONTENT, TABLE_RESPONSES, TableOptions, file_response, table_response
from tailcap.catalogue import CALCULATIONS
from tailcap.core.errors import NotFoundError
from tailcap.core.run import AnyRun
from tailcap.core.schema import Name
from tailcap.core.sources import Sources, not_found
from tailcap.core.templates import Sheet, Template
from tailcap.reports.distribution import binned
from tailcap.reports.exports import MEDIA_TYPES
from tailcap.reports.run_workbook import write_run, write_template
from tailcap.reports.units import input_units, table_units
from tailcap.runs.service import Service
from tailcap.store.bundles import StoredTable, open_tables
from tailcap.web.rendering import main_chart, report_page
from tailcap.web.security_policy import STANDALONE_POLICY

router = create_router("Results")
_POINTS = "For a chart: at most this many points, each the mean loss of a band of equal width."
_SVG = "image/svg+xml"
_PAGES = {media: {"schema": {"type": "string"}} for media in ("text/html", _SVG)}
_XLSX = {MEDIA_TYPES["xlsx"]: FILE_CONTENT[MEDIA_TYPES["xlsx"]]}


class Distribution(ApiResponse):
    """A loss distribution, as losses and their probabilities."""

    loss: list[float]
    """The losses, in ascending order."""
    probability: list[float]


class FilledTemplate(ApiResponse):
    """A regulatory return, filled from a run."""

    name: str
    title: str
    layout: str
    """The version of the layout that the codes follow."""
    run_id: str
    sheets: list[Sheet]


@router.get("/v1/runs/{id}/rows", responses=TABLE_RESPONSES)
async def get_run_rows(request: Request, id: Name, view: TableOptions) -> Response:
    """Return each row's figures and intermediate values, in input order."""
    return await get_run_table(request, id, "rows", view)


@router.get("/v1/runs/{id}/tables/{name}", responses=TABLE_RESPONSES)
async def get_run_table(request: Request, id: Name, name: Name, view: TableOptions) -> Response:
    """Return one of the tables that the run lists in `tables`."""
    table, model = await to_thread.run_sync(_open_table, get_service(request), id, name)
    return await table_response(request, table, view, f"{id}-{name}", table_units(model, name))


@router.get("/v1/runs/{id}/inputs", responses=TABLE_RESPONSES)
async def get_run_inputs(request: Request, id: Name, view: TableOptions) -> Response:
    """Return the exposures or records that the run was given, whether stored or inline."""
    service = get_service(request)
    record = await to_thread.run_sync(service.get_run, id)
    tables = await to_thread.run_sync(open_tables, service.database, record.subject_bundle_id)
    table, calculation = tables.get("rows") or not_found("table", "inputs"), CALCULATIONS[record.model]
    return await table_response(request, table, view, f"{id}-inputs", input_units(calculation.subject))


@router.get("/v1/runs/{id}/distribution", response_model=Distribution)
async def get_run_distribution(
    request: Request, id: Name, points: Annotated[int | None, Query(ge=2, description=_POINTS)] = None
) -> Response:
    """Return the loss distribution of a CreditRisk+ or CreditMetrics run."""

    def respond() -> Response:
        table = _open_table(get_service(request), id, "distribution")[0].read()
        table = table if points is None else binned(table, points)
        return json_response(table.select("loss", "probability").to_dict(as_series=False))

    return await run_in_heavy_pool(request, respond)


@router.get("/v1/runs/{id}/report", response_class=Response, responses={200: {"content": _PAGES | _XLSX}})
async def get_run_report(request: Request, id: Name, format: Literal["html", "svg", "xlsx"] = "html") -> Response:
    """Return the run's report.

    `html` is one self-contained, printable page, and `svg` is its first chart alone.
    `xlsx` is one workbook with the summary, groups, rows, assumptions and warnings.
    """
    service = get_service(request)

    def write(file: Path) -> None:
        record = get_succeeded_run(service, id)
        rows = open_tables(service.database, record.result_bundle_id).get("rows")
        write_run(build_run_document(service, record), rows.parts() if rows else [], file)

    if format == "xlsx":
        return await file_response(request, write, id, format)
    return await run_in_heavy_pool(request, lambda: _render_report(service, id, format))


@router.get("/v1/runs/{id}/templates/{name}", responses={200: {"model": FilledTemplate, "content": _XLSX}})
async def get_run_template(
    request: Request, id: Name, name: Name, format: Literal["json", "xlsx"] = "json"
) -> Response:
    """Return one of the regulatory returns that the run lists in `templates`."""
    template, run, sources = await to_thread.run_sync(_find_template, get_service(request), id, name)
    sheets = await run_in_heavy_pool(request, lambda: template.fill(run, sources))
    if format == "xlsx":
        write = partial(write_template, template, sheets, id)
        return await file_response(request, write, f"{id}-{template.name}", format)
    filled = FilledTemplate(name=template.name, title=template.title, layout=template.layout, run_id=id, sheets=sheets)
    return json_response(filled)


@router.get("/v1/runs/{id}/templates/{name}/rows", responses=TABLE_RESPONSES)
async def get_run_template_rows(
    request: Request,
    id: Name,
    name: Name,
    sheet: Annotated[Name, Query(description="The sheet's name.")],
    row: Annotated[Name, Query(description="The row's code.")],
    column: Annotated[Name, Query(description="The column's code.")],
    view: TableOptions,
) -> Response:
    """Return the rows behind one cell of a regulatory return."""
    template, run, sources = await to_thread.run_sync(_find_template, get_service(request), id, name)
    cell_rows = template.cell_rows
    if cell_rows is None:
        raise NotFoundError.of("not_found", "This template cannot list the rows behind a cell.")
    rows = await run_in_heavy_pool(request, lambda: cell_rows(run, sources, sheet, row, column))
    return await table_response(request, rows, view, f"{id}-{template.name}-rows", table_units(run.model, "rows"))


def _render_report(service: Service, id: str, format: Literal["html", "svg"]) -> Response:
    record = get_succeeded_run(service, id)
    document = build_run_document(service, record)
    layout, headers = build_run_layout(service, document), {"Content-Security-Policy": STANDALONE_POLICY}
    if format == "svg":
        return Response(main_chart(layout), headers=headers, media_type=_SVG)
    upload = record.header and record.upload_id and service.get_upload(record.header["kind"], record.upload_id)
    return HTMLResponse(report_page(document, upload.name if upload else None, layout), headers=headers)


def _open_table(service: Service, id: str, name: str) -> tuple[StoredTable, str]:
    """Return one of a run's tables, and the run's model."""
    record = get_succeeded_run(service, id)
    tables = open_tables(service.database, record.result_bundle_id)
    if name not in tables:
        remedy = f"It has: {', '.join(tables) or 'none'}."
        raise NotFoundError.of("not_found", "The run has no such table.", value=name, remedy=remedy)
    return tables[name], record.model


def _find_template(service: Service, id: str, name: str) -> tuple[Template, AnyRun, Sources]:
    get_succeeded_run(service, id)
    sources = service.create_context()[1]
    run = sources.run(id)
    for template in CALCULATIONS[run.model].templates:
        if template.name.lower() == name.lower():
            return template, run, sources
    names = ", ".join(template.name for template in CALCULATIONS[run.model].templates) or "none"
    raise NotFoundError.of("not_found", "The run has no such template.", value=name, remedy=f"It has: {names}.")

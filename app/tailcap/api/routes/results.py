"""What a run that succeeded has to show: tables, the distribution, the report and regulatory templates."""

from pathlib import Path
from typing import Annotated, Literal

from anyio import to_thread
from fastapi import Query, Request, Response
from fastapi.responses import HTMLResponse

from tailcap.api.context import at_length, json_reply, new_router, service_of
from tailcap.api.run_documents import document_of, run_record
from tailcap.api.run_layouts import layout_of, subject_name
from tailcap.api.schemas import Reply
from tailcap.api.tables import FILE_CONTENT, TABLE_RESPONSES, View, file_reply, table_reply
from tailcap.catalogue import CALCULATIONS
from tailcap.core.errors import NotFoundError
from tailcap.core.run import AnyRun
from tailcap.core.schema import Name
from tailcap.core.sources import Sources, not_found
from tailcap.core.templates import Sheet, Template
from tailcap.reports.distribution import binned
from tailcap.reports.exports import MEDIA_TYPES
from tailcap.reports.run_workbook import write_run, write_template
from tailcap.reports.units import table_units
from tailcap.runs.service import Service
from tailcap.store.bundles import StoredTable, stored_tables
from tailcap.store.rows import ConflictError, Record
from tailcap.web.rendering import main_chart, report_page
from tailcap.web.security_policy import STANDALONE_POLICY

router = new_router("Results")
_POINTS = "For a chart: at most this many points, each the mean loss of a band of equal width."
_SVG = "image/svg+xml"
_PAGES = {media: {"schema": {"type": "string"}} for media in ("text/html", _SVG)}
_XLSX = {MEDIA_TYPES["xlsx"]: FILE_CONTENT[MEDIA_TYPES["xlsx"]]}


class Distribution(Reply):
    loss: list[float]
    """Ascending."""
    probability: list[float]


class FilledTemplate(Reply):
    name: str
    title: str
    layout: str
    """The version of the layout that the codes follow."""
    run_id: str
    sheets: list[Sheet]


@router.get("/v1/runs/{id}/rows", responses=TABLE_RESPONSES)
async def get_run_rows(request: Request, id: Name, view: View) -> Response:
    """Each row's figures and the steps to them, in input order."""
    return await get_run_table(request, id, "rows", view)


@router.get("/v1/runs/{id}/tables/{name}", responses=TABLE_RESPONSES)
async def get_run_table(request: Request, id: Name, name: Name, view: View) -> Response:
    """Any of the tables that the run lists in `tables`."""
    table, model = await to_thread.run_sync(_table, service_of(request), id, name)
    return await table_reply(request, table, view, f"{id}-{name}", table_units(model, name))


@router.get("/v1/runs/{id}/inputs", responses=TABLE_RESPONSES)
async def get_run_inputs(request: Request, id: Name, view: View) -> Response:
    """The exposures or records that the run was given, whether they were stored or came inline."""
    service = service_of(request)
    tables = await to_thread.run_sync(
        lambda: stored_tables(service.database, run_record(service, id)["subject_bundle_id"])
    )
    return await table_reply(request, tables.get("rows") or not_found("table", "inputs"), view, f"{id}-inputs")


@router.get("/v1/runs/{id}/distribution", response_model=Distribution)
async def get_run_distribution(
    request: Request, id: Name, points: Annotated[int | None, Query(ge=2, description=_POINTS)] = None
) -> Response:
    """The loss distribution of a CreditRisk+ or CreditMetrics run."""

    def replied() -> Response:
        table = _table(service_of(request), id, "distribution")[0].read()
        table = table if points is None else binned(table, points)
        return json_reply(table.select("loss", "probability").to_dict(as_series=False))

    return await at_length(request, replied)


@router.get("/v1/runs/{id}/report", response_class=Response, responses={200: {"content": _PAGES | _XLSX}})
async def get_run_report(request: Request, id: Name, format: Literal["html", "svg", "xlsx"] = "html") -> Response:
    """`html` is one page that needs nothing else and prints well, and `svg` is its first chart alone.

    `xlsx` is one workbook with the summary, groups, rows, assumptions and warnings.
    """
    service = service_of(request)

    def write(file: Path) -> None:
        rows = stored_tables(service.database, succeeded(service, id)["result_bundle_id"]).get("rows")
        write_run(document_of(service, id), rows.parts() if rows else [], file)

    if format == "xlsx":
        return await file_reply(request, write, id, format)
    return await at_length(request, lambda: _drawn_report(service, id, format))


@router.get("/v1/runs/{id}/templates/{name}", responses={200: {"model": FilledTemplate, "content": _XLSX}})
async def get_run_template(
    request: Request, id: Name, name: Name, format: Literal["json", "xlsx"] = "json"
) -> Response:
    """One of the regulatory returns that the run lists in `templates`."""
    template, run, sources = await to_thread.run_sync(_template, service_of(request), id, name)
    sheets = await at_length(request, lambda: template.fill(run, sources))
    if format == "xlsx":
        return await file_reply(
            request, lambda file: write_template(template, sheets, id, file), f"{id}-{template.name}", format
        )
    return json_reply(
        FilledTemplate(name=template.name, title=template.title, layout=template.layout, run_id=id, sheets=sheets)
    )


@router.get("/v1/runs/{id}/templates/{name}/rows", responses=TABLE_RESPONSES)
async def get_run_template_rows(
    request: Request,
    id: Name,
    name: Name,
    sheet: Annotated[Name, Query(description="The sheet's name.")],
    row: Annotated[Name, Query(description="The row's code.")],
    column: Annotated[Name, Query(description="The column's code.")],
    view: View,
) -> Response:
    """The rows behind one cell of a template."""
    template, run, sources = await to_thread.run_sync(_template, service_of(request), id, name)
    cell_rows = template.cell_rows
    if cell_rows is None:
        raise NotFoundError.of("not_found", "The cells of this template do not open to rows.")
    rows = await at_length(request, lambda: cell_rows(run, sources, sheet, row, column))
    return await table_reply(request, rows, view, f"{id}-{template.name}-rows", table_units(run.model, "rows"))


def succeeded(service: Service, id: str) -> Record:
    record = run_record(service, id)
    if record["status"] != "succeeded":
        raise ConflictError(f"The run's status is {record['status']}, so it has no result.")
    return record


def _drawn_report(service: Service, id: str, format: Literal["html", "svg"]) -> Response:
    succeeded(service, id)
    document = document_of(service, id)
    layout, headers = layout_of(service, document), {"Content-Security-Policy": STANDALONE_POLICY}
    if format == "svg":
        return Response(main_chart(layout), headers=headers, media_type=_SVG)
    return HTMLResponse(report_page(document, subject_name(service, document), layout), headers=headers)


def _table(service: Service, id: str, name: str) -> tuple[StoredTable, str]:
    """A run's table, and its model."""
    record = succeeded(service, id)
    tables = stored_tables(service.database, record["result_bundle_id"])
    if name not in tables:
        raise NotFoundError.of(
            "not_found", "The run has no such table.", value=name, remedy=f"It has: {', '.join(tables) or 'none'}."
        )
    return tables[name], record["model"]


def _template(service: Service, id: str, name: str) -> tuple[Template, AnyRun, Sources]:
    succeeded(service, id)
    sources = service.create_context()[1]
    run = sources.run(id)
    for template in CALCULATIONS[run.model].templates:
        if template.name.lower() == name.lower():
            return template, run, sources
    names = ", ".join(template.name for template in CALCULATIONS[run.model].templates) or "none"
    raise NotFoundError.of("not_found", "The run has no such template.", value=name, remedy=f"It has: {names}.")

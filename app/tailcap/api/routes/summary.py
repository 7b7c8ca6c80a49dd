"""The route of summaries, which slice the runs of one portfolio after they have ended."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from fastapi import Depends, Query, Request, Response

from tailcap.analysis import GroupSums, Summary
from tailcap.api.context import json_response
from tailcap.api.dispatch import dispatch
from tailcap.api.openapi import PREFER_ASYNC
from tailcap.api.routing import create_router, requires
from tailcap.api.tables import (
    FILE_CONTENT,
    Format,
    NamedTable,
    NameList,
    Where,
    export_response,
    split_names,
    write_export,
)
from tailcap.api.tasks import TASK_RESPONSE
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.schema import Name
from tailcap.reports.exports import ExportFormat
from tailcap.reports.units import input_units
from tailcap.runs.labels import LabelResolver, load_consistent_runs, read_figures
from tailcap.runs.service import Service
from tailcap.runs.summaries import summarise_runs
from tailcap.store import runs
from tailcap.store.database import Database
from tailcap.tables.filters import parse_filter

router = create_router("Summaries")
_DEFAULT_LIMIT = 1000


@dataclass(frozen=True)
class SummaryQuery:
    """The query parameters of a summary."""

    runs: Annotated[list[str], Query(description="A label such as `@official`, or run ids with commas between them.")]
    group_by: Annotated[NameList, Query(description="Columns of the portfolio or of the runs' rows.")] = None
    where: Where = None
    sort: Annotated[Name | None, Query(description="Such as `-basel.rwa`. By default the keys, ascending.")] = None
    limit: Annotated[int | None, Query(ge=1, le=10_000, description="By default 1,000, and in a file all.")] = None
    format: Format = "json"


def _read_state(database: Database, request: Request) -> object:
    """Return the ids that `runs` stands for, if all of those runs exist and have ended."""
    resolver, given = LabelResolver(database), split_names(request.query_params.getlist("runs"), "runs", 50)
    ids = [id for each in given for id in resolver.run_ids(each)]
    if not (plain := [each for each in given if each in ids]):  # a label's runs cannot be deleted
        return ids or None
    with database.read() as connection:
        return ids if runs.have_ended(connection, plain) else None


@router.get(
    "/v1/summary",
    responses={200: {"model": Summary, "content": FILE_CONTENT}} | TASK_RESPONSE,
    openapi_extra=PREFER_ASYNC,
)
@requires("reader", state=_read_state)
async def get_summary(request: Request, query: Annotated[SummaryQuery, Depends()]) -> Response:
    """Add up the figures of several runs on one portfolio, by any columns and for any of its rows."""
    if query.format == "json":
        return await dispatch(request, partial(_render_summary, query), "pages")
    return await export_response(request, query.format, partial(_export_summary, query))


def _summarise(
    query: SummaryQuery, limit: int | None, service: Service, diagnostics: Diagnostics
) -> tuple[GroupSums, dict[str, runs.RunRecord]]:
    if not (references := split_names(query.runs, "runs", 50)):
        raise InputError.of("missing_parameter", "Give a label or the ids of runs.", parameter="runs")
    records = load_consistent_runs(service.database, references, "runs")
    group_by, where = split_names(query.group_by, "group_by", 10), list(map(parse_filter, query.where or ()))
    return summarise_runs(service, records, group_by, where, query.sort, limit, diagnostics), records


def _render_summary(query: SummaryQuery, service: Service) -> Response:
    sums, records = _summarise(query, query.limit or _DEFAULT_LIMIT, service, diagnostics := Diagnostics())
    first = next(iter(records.values()))
    assert first.header is not None
    levels = {model: read_figures(run).confidence for model, run in records.items()}
    about: dict[str, Any] = {
        "portfolio_id": first.upload_id,
        "as_of": first.as_of,
        "currency": first.header["terms"]["currency"],
        "runs": {model: run.id for model, run in records.items()},
        "confidence": {model: level for model, level in levels.items() if level is not None},
    }
    return json_response(about | sums.to_fields() | {"warnings": diagnostics.warnings})


def _export_summary(query: SummaryQuery, format: ExportFormat, folder: Path, service: Service) -> Response:
    sums, _ = _summarise(query, query.limit, service, diagnostics := Diagnostics())
    table = NamedTable(sums.to_table(), "summary", {**input_units("portfolio"), **sums.units})
    return write_export(table, diagnostics, format, folder, service)

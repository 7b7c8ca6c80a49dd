"""Turns a stored run into what the API serves: its JSON document, and its layout for the dashboard and report."""

from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from anyio import to_thread
from fastapi import Request, Response
from pydantic import Field

from tailcap.api.context import get_service, json_response
from tailcap.api.preferences import wait_as_preferred
from tailcap.api.schemas import ApiResponse, Row, to_document
from tailcap.catalogue import CALCULATIONS
from tailcap.core.assumptions import Assumption
from tailcap.core.errors import Notice, ProblemDocument
from tailcap.runs.service import Service
from tailcap.store import labels, runs
from tailcap.store.bundles import open_tables
from tailcap.store.records import ConflictError, format_time
from tailcap.web.layout import Layout, run_layout

_MAX_DOCUMENT_ROWS = 1000


class RunLock(ApiResponse):
    """Who marked a run as official, when and why."""

    note: str
    locked_at: datetime
    locked_by: str | None


class RunLabel(ApiResponse):
    """A current or pending version of a label that holds a run."""

    name: str
    version: int
    status: labels.Status


class Headline(ApiResponse):
    """A run's main figure, in its currency."""

    measure: str
    value: float
    confidence: float | None
    """The confidence level, if the measure has one."""


class RunSummary(ApiResponse):
    """A run's status and origin, without its parameters and result."""

    id: str
    model: str
    status: runs.Status
    progress: float
    """The share of the work that is done, from 0 to 1."""
    waiting_for: str | None = None
    """Why a running run makes no progress, such as a Dask cluster without workers. Null otherwise."""
    error: ProblemDocument | None
    """Why the run failed. Null unless it did."""
    portfolio_id: str | None
    """The stored portfolio. Null if the exposures came inline."""
    portfolio_name: str | None = None
    dataset_id: str | None
    as_of: date | None
    currency: str | None
    """The currency of every amount, if the run has a portfolio."""
    eur_rate: float | None
    attempt: int
    """The number of times that the run was started."""
    created_at: datetime
    created_by: str | None
    """The name of the API key that created the run."""
    started_at: datetime | None
    finished_at: datetime | None
    lock: RunLock | None
    labels: list[RunLabel] = Field(default_factory=list)
    regime: str | None = None
    """The regulatory regime, or the first of several."""
    reference: str | None = None
    """The caller's own text."""
    rerun_of: str | None = None
    """The run that this one repeats."""
    headline: Headline | None = None
    format_version: int
    tailcap_version: str


class RunDocument(RunSummary):
    """A run with its parameters, result and warnings."""

    parameters: Row
    """The request's parameters, with every default filled in."""
    result: Row | None
    """Null until the run has succeeded. Its shape is that of the model's own route."""
    warnings: list[Notice]
    assumptions: list[Assumption]
    """The presets and saved assumptions that were used, with their values, versions and sources."""
    tables: dict[str, int]
    """The number of rows of each table that `/tables/{name}` serves."""
    templates: list[str]
    """The names of the regulatory returns that `/templates/{name}` serves."""
    rows: list[Row] | None = None
    """Each row's figures in input order, if there are at most 1,000 rows. `/rows` serves any number."""


def build_run_summaries(service: Service, records: Sequence[runs.RunSummaryRecord]) -> list[dict[str, Any]]:
    """Return the JSON of a RunSummary for each run."""
    found = {}
    if locked := [each.id for each in records if each.locked_at is not None]:  # a label keeps its runs locked
        with service.database.read() as connection:
            found = runs.find_labels(connection, locked)
    return [_build_summary(each) | {"labels": found.get(each.id, [])} for each in records]


def _build_summary(record: runs.RunSummaryRecord) -> dict[str, Any]:
    kind, terms = (None, {}) if record.header is None else (record.header["kind"], record.header.get("terms", {}))
    lock = {"note": record.lock_note, "locked_at": format_time(record.locked_at), "locked_by": record.locked_by}
    return {
        **to_document(record, RunSummary),
        **{f"{each}_id": record.upload_id if kind == each else None for each in ("portfolio", "dataset")},
        **{name: terms.get(name) for name in ("currency", "eur_rate")},
        "lock": None if record.locked_at is None else lock,
    }


def build_run_document(service: Service, record: runs.RunRecord) -> dict[str, Any]:
    """Return the JSON of a RunDocument."""
    tables, calculation = open_tables(service.database, record.result_bundle_id), CALCULATIONS.get(record.model)
    document = build_run_summaries(service, [record])[0] | to_document(record, RunDocument)
    document["parameters"] = record.parameters | record.selection
    document["tables"] = {name: table.height for name, table in tables.items()}
    templates = calculation.templates if calculation else ()
    document["templates"] = [each.name for each in templates if record.result is None or each.applies(record.result)]
    if "rows" in tables and tables["rows"].height <= _MAX_DOCUMENT_ROWS:
        document["rows"] = tables["rows"].read().to_dicts()
    return document


def build_run_layout(service: Service, document: dict[str, Any]) -> Layout:
    """Return the layout of a run that succeeded, from its document."""
    return run_layout(document, service.cache.load_run(document["id"]) if document["model"] in CALCULATIONS else None)


def get_succeeded_run(service: Service, id: str) -> runs.RunRecord:
    """Return a run's record, or raise ConflictError unless it succeeded."""
    record = service.get_run(id)
    if record.status != "succeeded":
        raise ConflictError(f"The run's status is {record.status}, so it has no result.")
    return record


async def respond_with_run(request: Request, id: str) -> Response:
    """Return a run that was just submitted: 201 if it has ended, and else 202."""
    document = await wait_for_run_document(request, id)
    return json_response(document, 202 if document["status"] in runs.UNFINISHED else 201, f"/v1/runs/{id}")


async def wait_for_run_document(request: Request, id: str) -> dict[str, Any]:
    """Return the run once it has ended or the seconds of `Prefer: wait=N` have passed."""
    service = get_service(request)
    await wait_as_preferred(request, lambda: _is_unfinished(service, id))
    return await to_thread.run_sync(lambda: build_run_document(service, service.get_run(id)))


def _is_unfinished(service: Service, id: str) -> bool:
    with service.database.read() as connection:
        return runs.get_status(connection, id) in runs.UNFINISHED

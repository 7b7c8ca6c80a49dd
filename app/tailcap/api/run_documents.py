"""A run as the API shows it."""

import asyncio
import re
import time
from datetime import date, datetime
from typing import Any

from anyio import to_thread
from fastapi import Request

from tailcap.api.context import service_of
from tailcap.api.schemas import Reply, Row, moment, shaped
from tailcap.catalogue import CALCULATIONS
from tailcap.core.assumptions import Assumption
from tailcap.core.errors import Notice, ProblemDocument
from tailcap.runs.service import Service
from tailcap.store import runs
from tailcap.store.bundles import stored_tables
from tailcap.store.rows import Record

INLINE_ROWS = 1000
MAX_WAIT_SECONDS = 600


class RunLock(Reply):
    note: str
    locked_at: datetime
    locked_by: str | None


class RunSummary(Reply):
    id: str
    model: str
    status: runs.Status
    progress: float
    """From 0 to 1."""
    error: ProblemDocument | None
    """Why it failed."""
    portfolio_id: str | None
    """Null if the exposures came inline."""
    dataset_id: str | None
    as_of: date | None
    currency: str | None
    """Of every amount, if the run has a portfolio."""
    eur_rate: float | None
    attempt: int
    """How often a worker has taken it."""
    created_at: datetime
    created_by: str | None
    """The name of the API key."""
    started_at: datetime | None
    finished_at: datetime | None
    lock: RunLock | None
    format_version: int
    tailcap_version: str


class RunDocument(RunSummary):
    parameters: Row
    """With every default filled in."""
    result: Row | None
    """Null until the run has succeeded. Its shape is that of the model's own route."""
    warnings: list[Notice]
    assumptions: list[Assumption]
    """The presets and saved assumptions that were used, with their values, versions and sources."""
    tables: dict[str, int]
    """The number of rows of each table that `/tables/{name}` serves."""
    templates: list[str]
    """What `/templates/{name}` serves."""
    rows: list[Row] | None = None
    """In input order, if there are at most 1,000. `/rows` serves any number."""


def summary_of(record: Record) -> dict[str, Any]:
    header = record["header"] or {}
    lock = {"note": record["lock_note"], "locked_at": moment(record["locked_at"]), "locked_by": record["locked_by"]}
    return {
        **shaped(record, RunSummary),
        **{
            f"{kind}_id": record["upload_id"] if header.get("kind") == kind else None
            for kind in ("portfolio", "dataset")
        },
        **{name: header.get("terms", {}).get(name) for name in ("as_of", "currency", "eur_rate")},
        "lock": None if record["locked_at"] is None else lock,
    }


def run_record(service: Service, id: str) -> Record:
    with service.database.read() as connection:
        return runs.get(connection, id)


def document_of(service: Service, id: str) -> dict[str, Any]:
    record = run_record(service, id)
    tables, calculation = stored_tables(service.database, record["result_bundle_id"]), CALCULATIONS.get(record["model"])
    document = summary_of(record) | shaped(record, RunDocument)
    document["tables"] = {name: table.height for name, table in tables.items()}
    document["templates"] = [template.name for template in calculation.templates] if calculation else []
    if "rows" in tables and tables["rows"].height <= INLINE_ROWS:
        document["rows"] = tables["rows"].read().to_dicts()
    return document


async def awaited_document(request: Request, id: str) -> dict[str, Any]:
    """The run once it has ended, or once the seconds of `Prefer: wait=N` have passed. Waiting holds no thread."""
    service = service_of(request)
    preferred = re.search(r'\bwait\s*=\s*"?([0-9]{1,9})', ",".join(request.headers.getlist("prefer")), re.IGNORECASE)
    started, seconds = time.monotonic(), min(int(preferred[1]), MAX_WAIT_SECONDS) if preferred else 0
    while (waited := time.monotonic() - started) < seconds and await to_thread.run_sync(_is_unfinished, service, id):
        if request.app.state.stopping or await request.is_disconnected():
            break
        await asyncio.sleep(min(0.01 + waited / 50, 0.5, seconds - waited))
    return await to_thread.run_sync(document_of, service, id)


def _is_unfinished(service: Service, id: str) -> bool:
    with service.database.read() as connection:
        return runs.status(connection, id) in runs.UNFINISHED

"""Accepts a calculation: refuses it, does it at once, or queues it."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection

from tailcap.core.calculation import AnyCalculation
from tailcap.core.errors import InputError
from tailcap.core.execution import Prepared
from tailcap.core.job import Job, Threads
from tailcap.core.run import AnyRun
from tailcap.runs.requests import prepare_request
from tailcap.runs.service import Service, dumped
from tailcap.runs.subjects import header_of
from tailcap.store import bundles, queue, runs, uploads
from tailcap.store.audit import Caller
from tailcap.store.rows import new_id

_ROWS_OF_AN_ALLOWANCE = 100_000


class TooManyError(InputError):
    """A request that may work once the service has less to do."""

    status = 429


def submit(service: Service, caller: Caller, calculation: AnyCalculation, request: Mapping[str, Any]) -> str:
    """The id of the run. Nothing is stored unless the whole of it is."""
    context, sources = service.create_context()
    prepared, upload_id = prepare_request(calculation, request, context)
    id, subject = new_id("run"), prepared.subject
    finished = None
    if _is_light(prepared, service.settings.light_seconds):
        finished = prepared.run(Job(pool=Threads(service.settings.threads)), id)
    else:
        with service.database.read() as connection:
            _refuse_if_full(connection, service.settings.max_queue_length)
    values = {
        "id": id,
        "model": calculation.name,
        "cost": prepared.cost,
        "upload_id": upload_id,
        "header": None if subject is None else header_of(subject),
        "parameters": prepared.parameters.model_dump(mode="json"),
        "assumptions": dumped(context.assumptions),
        "warnings": dumped(context.diagnostics.warnings),
    }
    inline = bundles.stage(service.database, {"rows": subject.table}) if subject is not None and not upload_id else None
    results = None if finished is None else stage_results(service, finished)
    with service.database.write() as connection:
        if inline is not None:
            values["subject_bundle_id"] = inline.publish(connection)
        elif upload_id is not None and calculation.subject is not None:
            values["subject_bundle_id"] = uploads.get(connection, calculation.subject, upload_id)["bundle_id"]
        if finished is None:
            _refuse_if_full(connection, service.settings.max_queue_length)
        else:
            values |= {"result": finished.result_json, "result_bundle_id": results and results.publish(connection)}
        runs.add(connection, caller, values, used_uploads=sources.used_uploads, used_runs=sources.used_runs)
    return id


def stage_results(service: Service, finished: AnyRun) -> bundles.Staged | None:
    return bundles.stage(service.database, finished.tables) if finished.tables else None


def _is_light(prepared: Prepared[Any], seconds: float) -> bool:
    """A worker would load and check the table again, so a larger table makes more work worth finishing here."""
    rows = 0 if prepared.subject is None else prepared.subject.table.height
    return prepared.cost < seconds * (1 + rows / _ROWS_OF_AN_ALLOWANCE)


def _refuse_if_full(connection: Connection, most: int) -> None:
    if queue.lengths(connection)["queued"] >= most:
        message = f"The limit max_queue_length is {most:,}, and that many runs are waiting."
        raise TooManyError.of("limit_exceeded", message, remedy="Try again later, or raise TAILCAP_MAX_QUEUE_LENGTH.")

"""Accepts requests. A calculation is rejected, computed at once or queued; a query is always computed at once."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl
from sqlalchemy import Connection

from tailcap.core.calculation import AnyCalculation, Query
from tailcap.core.context import Context
from tailcap.core.dataset import Subject
from tailcap.core.errors import InputError, parse
from tailcap.core.execution import Prepared, execute_query, execute_run_query
from tailcap.core.job import Job, Threads
from tailcap.core.schema import Schema
from tailcap.core.sources import Sources
from tailcap.portfolio.requests import load_request, prepare_request
from tailcap.runs.cache import HeaderSources, StoredSources, build_header
from tailcap.runs.inline import INLINE_SECONDS, LargeWorkError
from tailcap.runs.service import KERNELS_LOADED, Service
from tailcap.store import bundles, queue, runs, uploads
from tailcap.store.audit import Caller
from tailcap.store.records import JsonObject, new_id

_ROWS_PER_ALLOWANCE = 100_000


class QueueFullError(InputError):
    """The queue is full. The same request may work later."""

    status = 429


def submit_run(
    service: Service,
    caller: Caller,
    calculation: AnyCalculation,
    request: Mapping[str, Any],
    *,
    always_queue: bool = False,
) -> str:
    """Validate a request, compute it or queue it, and return the run's id. The run is stored whole or not at all.

    With `always_queue` even a light run is queued. That leaves the validation of a large stored table to the worker.
    """
    context, sources = service.create_context()
    try:
        prepared, upload_id = prepare_request(calculation, request, context)
    except LargeWorkError:
        if not always_queue:
            raise
        return _queue_unprepared(service, caller, calculation, request)
    run = replace(_describe_run(calculation.name, caller, prepared.parameters, sources), cost=prepared.cost)
    success = None
    if not always_queue and _is_light(prepared, service.settings.light_seconds):
        service.hand_over_if(calculation.warm is not None and not KERNELS_LOADED.is_set())
        finished = prepared.run(Job(pool=Threads(service.settings.threads)), run.id)
        success = stage_success(service, context, finished.result_json, finished.tables)
    elif service.prepared_runs is not None:
        service.prepared_runs[run.id] = prepared
    return _store_run(service, replace(run, upload_id=upload_id), prepared.subject, context, success)


def _queue_unprepared(service: Service, caller: Caller, calculation: AnyCalculation, request: Mapping[str, Any]) -> str:
    """Queue a run without reading its table. It counts as short until the worker that prepares it finds otherwise."""
    sources = HeaderSources(service.cache)
    context = Context(sources, limits=service.limits)
    subject, parameters, upload_id = load_request(calculation, request, context)
    _load_references(parameters, sources)
    run = _describe_run(calculation.name, caller, parameters, sources)
    run = replace(run, cost=service.settings.short_seconds, upload_id=upload_id)
    return _store_run(service, run, subject, context, None)


def _load_references(value: object, sources: Sources) -> None:
    """Load each run, dataset and portfolio that parameters name, so that a missing one raises and the rest are kept."""
    if isinstance(value, Schema):
        for name, field in value:
            for kind, load in (("run", sources.run), ("dataset", sources.dataset), ("portfolio", sources.portfolio)):
                if isinstance(field, str) and name.endswith(f"{kind}_id"):
                    load(field)
            _load_references(field, sources)
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            _load_references(each, sources)


def _store_run(
    service: Service, run: runs.NewRun, subject: Subject | None, context: Context, success: runs.RunSuccess | None
) -> str:
    """Store a run with its inline rows: as finished if it has a `success`, and else as queued."""
    if success is None:
        with service.database.read() as connection:
            _check_queue_length(connection, service.settings.max_queue_length)
    run, upload_id = replace(run, header=None if subject is None else build_header(subject)), run.upload_id
    inline = None if subject is None or upload_id else bundles.stage_bundle(service.database, {"rows": subject.table})
    with service.database.write() as connection:
        if inline is not None:
            run = replace(run, subject_bundle_id=inline.publish(connection))
        elif upload_id is not None and run.header is not None:
            upload = uploads.get_upload(connection, run.header["kind"], upload_id)
            run = replace(run, subject_bundle_id=upload.bundle_id)
        if success is None:
            _check_queue_length(connection, service.settings.max_queue_length)
            runs.enqueue_run(connection, run, context.diagnostics.warnings, context.assumptions)
        else:
            runs.finish_run(connection, run, success)
    return run.id


def respond_to_query(
    query: Query[Any, Any], service: Service, caller: Caller, body: Mapping[str, Any]
) -> Schema | JsonObject:
    """Return the response to a query. If the request has `keep`, store it as a run and return it as stored."""
    request = parse(query.request, body)
    service.hand_over_if(query.cost(request) > INLINE_SECONDS)
    context, sources = service.for_queries().create_context()
    if not getattr(request, "keep", False):
        response: Schema = execute_query(query, request, context)
        service.reserve_idempotency_key(caller)
        return response

    def store_as_run() -> str:
        response = execute_query(query, request, context)
        run = _describe_run(query.name, caller, request, sources)
        result = response.model_copy(update={"run_id": run.id}).model_dump(mode="json")
        success = stage_success(service, context, result, {})
        with service.database.write() as connection:
            runs.finish_run(connection, run, success)
        return run.id

    return service.get_run(service.run_once(caller, store_as_run)).result or {}


def respond_to_run_query(run_id: str, name: str, service: Service, caller: Caller, body: Mapping[str, Any]) -> Schema:
    """Return the response to the query `name` on a finished run."""
    context, _ = service.create_context()
    response = execute_run_query(context.load_run(run_id), name, body, context)
    service.reserve_idempotency_key(caller)
    return response


def stage_success(
    service: Service, context: Context, result: JsonObject, tables: Mapping[str, pl.DataFrame]
) -> runs.RunSuccess:
    """Stage a result's tables, and return all that `finish_run` stores. Call it outside any transaction."""
    staged = bundles.stage_bundle(service.database, tables) if tables else None
    return runs.RunSuccess(result, context.diagnostics.warnings, context.assumptions, staged)


def _describe_run(model: str, caller: Caller, parameters: Schema, sources: StoredSources) -> runs.NewRun:
    """Return a new run. It shares the sets of `sources`, so what is loaded later also counts as used."""
    return runs.NewRun(
        id=new_id("run"),
        model=model,
        caller=caller,
        parameters=parameters.model_dump(mode="json"),
        used_uploads=sources.used_uploads,
        used_runs=sources.used_runs,
    )


def _is_light(prepared: Prepared[Any], seconds: float) -> bool:
    """Return whether to compute at once. A worker would load and validate the table again, so size raises the limit."""
    rows = 0 if prepared.subject is None else prepared.subject.table.height
    return prepared.cost < seconds * (1 + rows / _ROWS_PER_ALLOWANCE)


def _check_queue_length(connection: Connection, limit: int) -> None:
    if queue.count_unfinished(connection)["queued"] >= limit:
        message = f"The limit max_queue_length is {limit:,}, and that many runs are waiting."
        raise QueueFullError.of("limit_exceeded", message, remedy="Retry later, or raise TAILCAP_MAX_QUEUE_LENGTH.")

"""Answers that come at once, with no run unless one is asked for."""

from collections.abc import Mapping
from typing import Any

from tailcap.core.calculation import Query
from tailcap.core.errors import parse
from tailcap.core.execution import execute_query, execute_run_query
from tailcap.core.schema import Schema
from tailcap.runs.service import Service, dumped
from tailcap.store import runs
from tailcap.store.audit import Caller
from tailcap.store.rows import new_id


def answer(
    service: Service, caller: Caller, query: Query[Any, Any], given: Mapping[str, Any]
) -> Schema | dict[str, Any]:
    request = parse(query.request, given)
    context, sources = service.create_context()

    def replied() -> Schema:
        reply: Schema = execute_query(query, request, context)
        return reply

    def kept() -> str:
        id = new_id("run")
        values = {
            "id": id,
            "model": query.name,
            "cost": 0,
            "parameters": request.model_dump(mode="json"),
            "result": replied().model_copy(update={"run_id": id}).model_dump(mode="json"),
            "assumptions": dumped(context.assumptions),
            "warnings": dumped(context.diagnostics.warnings),
        }
        with service.database.write() as connection:
            runs.add(connection, caller, values, used_uploads=sources.used_uploads, used_runs=sources.used_runs)
        return id

    if not getattr(request, "keep", False):
        reply = replied()
        service.note_key(caller)
        return reply
    id = service.once(caller, kept)
    with service.database.read() as connection:
        return dict(runs.get(connection, id)["result"])


def answer_about(service: Service, caller: Caller, run_id: str, name: str, given: Mapping[str, Any]) -> Schema:
    context, _ = service.create_context()
    reply = execute_run_query(context.load_run(run_id), name, given, context)
    service.note_key(caller)
    return reply

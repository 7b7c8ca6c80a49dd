"""Repeats a stored run, with the assumptions that it pinned and with some of its parameters overridden."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from tailcap.core.assumptions import Assumption
from tailcap.core.diagnostics import Diagnostics
from tailcap.runs.cache import get_calculation
from tailcap.runs.labels import LabelResolver
from tailcap.runs.service import Service
from tailcap.runs.submit import Repetition, submit_run
from tailcap.store.audit import Caller
from tailcap.store.records import JsonObject
from tailcap.store.runs import RunRecord

_TABLE_FIELDS = {"portfolio": ("portfolio_id", "exposures"), "dataset": ("dataset_id", "records")}


def submit_rerun(service: Service, caller: Caller, id: str, overrides: Mapping[str, Any], *, always_queue: bool) -> str:
    """Submit a run again, and return the new run's id. Each field of `overrides` replaces the request's, whole."""
    run, diagnostics = service.get_run(id), Diagnostics()
    calculation = get_calculation(run)
    overrides = LabelResolver(service.database).resolve_request(calculation, overrides)
    request = run.parameters | run.selection | ({} if run.reference is None else {"reference": run.reference})
    if run.header is not None and not any(overrides.get(name) for name in _TABLE_FIELDS[run.header["kind"]]):
        request |= _get_table(service, run)
    if run.header is not None and run.header["kind"] == "portfolio":
        request |= _get_terms(service, run, overrides, diagnostics) | _get_linked_tables(
            service, run, overrides, diagnostics
        )
    replaced = {*_find_texts([overrides, [run.parameters.get(name) for name in overrides]]), *overrides}
    pinned = [Assumption(**each) for each in run.assumptions if not replaced & {each["name"], each["kind"]}]
    repetition = Repetition(id, run.upload_id, pinned, diagnostics.warnings)
    return submit_run(
        service, caller, calculation, request | overrides, always_queue=always_queue, repeating=repetition
    )


def _get_table(service: Service, run: RunRecord) -> JsonObject:
    """Return the field that gives a run's table: the id of its upload, or its inline rows."""
    assert run.header is not None and run.subject_bundle_id is not None
    stored, inline = _TABLE_FIELDS[run.header["kind"]]
    if run.upload_id is not None:
        return {stored: run.upload_id}
    table = service.cache.load_subject(run.subject_bundle_id, run.header, run.id).table
    return {inline: to_jsonable_python((table.drop("id") if run.header.get("numbered") else table).to_dicts())}


def _get_terms(service: Service, run: RunRecord, overrides: JsonObject, diagnostics: Diagnostics) -> JsonObject:
    """Return the terms that the run's request gave. On another portfolio, they only fill what that lacks."""
    assert run.header is not None
    own = {} if run.upload_id is None else service.get_upload("portfolio", run.upload_id).header["terms"]
    given = {name: value for name, value in run.header["terms"].items() if value != own.get(name)}
    other_id = overrides.get("portfolio_id")
    if not overrides.get("exposures") and other_id in (None, run.upload_id):
        return given
    other = service.get_upload("portfolio", str(other_id)) if other_id else None
    if other is not None and other.parent_id is not None and other.header["terms"] == own:  # an amendment
        return given
    carried = {name: value for name, value in given.items() if other is None or other.header["terms"][name] is None}
    for name in sorted(carried.keys() - {"currency", *overrides}):
        message = f"The new portfolio has no {name}, so it takes the first run's, {carried[name]}."
        diagnostics.warn(f"{name}_kept", message, severity="high")
    return carried | ({"currency": run.header["terms"]["currency"]} if other is None else {})


def _get_linked_tables(service: Service, run: RunRecord, overrides: JsonObject, diagnostics: Diagnostics) -> JsonObject:
    """Return null for each table that is left to the new run's portfolio: those in which the two portfolios differ."""
    assert run.header is not None
    before, other_id = run.header.get("tables", {}), overrides.get("portfolio_id")
    if not overrides.get("exposures") and other_id in (None, run.upload_id):
        return {}
    after = service.get_upload("portfolio", str(other_id)).header.get("tables", {}) if other_id else {}
    for name in sorted(before.keys() - after.keys() - overrides.keys()):
        message = f"The first run's portfolio keeps {name}, and this one does not. Upload it with its own tables."
        diagnostics.warn("table_dropped", message, severity="high")
    changed = {name for name in before.keys() | after.keys() if before.get(name) != after.get(name)}
    return dict.fromkeys(changed & run.parameters.keys())


def _find_texts(value: object) -> Iterator[str]:
    """Yield every text in a JSON value. Among them are the names of the assumptions that it refers to."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _find_texts(inner)

"""Repeats a stored run, with the assumptions that it pinned and with some of its parameters overridden."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from tailcap.core.assumptions import Assumption
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import parse
from tailcap.portfolio.requests import PortfolioSource
from tailcap.runs.cache import get_calculation
from tailcap.runs.labels import LabelResolver
from tailcap.runs.service import Service
from tailcap.runs.submit import Repetition, submit_run
from tailcap.store import uploads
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
    if run.header is not None:
        if not any(overrides.get(name) for name in _TABLE_FIELDS[run.header["kind"]]):
            request |= _get_table(service, run)
        if run.header["kind"] == "portfolio":
            request |= _carry_over(service, run, overrides, diagnostics)
    replaced = {*_find_texts([overrides, [run.parameters.get(name) for name in overrides]]), *overrides}
    pinned = [Assumption(**each) for each in run.assumptions if not replaced & {each["name"], each["kind"]}]
    first = Repetition(id, run.upload_id, pinned, diagnostics.warnings)
    return submit_run(service, caller, calculation, request | overrides, always_queue=always_queue, repeating=first)


def _get_table(service: Service, run: RunRecord) -> JsonObject:
    """Return the field that gives a run's table: the id of its upload, or its inline rows."""
    assert run.header is not None and run.subject_bundle_id is not None
    stored, inline = _TABLE_FIELDS[run.header["kind"]]
    if run.upload_id is not None:
        return {stored: run.upload_id}
    table = service.cache.load_subject(run.subject_bundle_id, run.header, run.id).table
    return {inline: to_jsonable_python((table.drop("id") if run.header.get("numbered") else table).to_dicts())}


def _carry_over(service: Service, run: RunRecord, overrides: JsonObject, diagnostics: Diagnostics) -> JsonObject:
    """Return the terms that the first request gave, and null for each linked table that is left to the portfolio.

    On a portfolio that is neither the first one nor an amendment of it, those terms only fill what it lacks.
    """
    assert run.header is not None
    own = {} if run.upload_id is None else service.get_upload("portfolio", run.upload_id).header["terms"]
    terms = {name: value for name, value in run.header["terms"].items() if value != own.get(name)}
    other_id = overrides.get("portfolio_id")
    if not overrides.get("exposures") and other_id in (None, run.upload_id):
        return terms
    other, is_amendment = None, False
    if other_id is not None:
        parse(PortfolioSource, {"portfolio_id": other_id})  # it is looked up before the request is validated
        with service.database.read() as connection:
            other = uploads.get_upload(connection, "portfolio", other_id).header
            is_amendment = run.upload_id in uploads.find_origins(connection, [other_id])[0]
    if not is_amendment:
        terms = {name: value for name, value in terms.items() if other is None or other["terms"][name] is None}
        terms |= {"currency": run.header["terms"]["currency"]} if other is None else {}
        for name in sorted(terms.keys() - {"currency", *overrides}):
            message = f"The new portfolio has no {name}, so it takes the first run's, {terms[name]}."
            diagnostics.warn(f"{name}_kept", message, severity="high")
    before, after = run.header.get("tables", {}), {} if other is None else other.get("tables", {})
    for name in sorted(before.keys() - after.keys() - overrides.keys()):
        message = f"The first run's portfolio keeps {name}, and this one does not. Upload it with its own tables."
        diagnostics.warn("table_dropped", message, severity="high")
    return terms | {name: None for name in run.parameters if before.get(name) != after.get(name)}


def _find_texts(value: object) -> Iterator[str]:
    """Yield every text in a JSON value. Among them are the names of the assumptions that it refers to."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _find_texts(inner)

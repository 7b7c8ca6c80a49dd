"""Repeats a stored run, with the assumptions that it pinned and with some of its parameters overridden."""

from collections.abc import Iterator, Mapping
from typing import Any

from pydantic_core import to_jsonable_python

from tailcap.core.assumptions import Assumption
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import Notice, parse
from tailcap.portfolio.model import PortfolioModel
from tailcap.portfolio.requests import PortfolioSource
from tailcap.portfolio.selection import Selection
from tailcap.portfolio.table import describe_scope
from tailcap.runs.cache import get_calculation
from tailcap.runs.labels import LabelResolver
from tailcap.runs.service import Service
from tailcap.runs.submit import Repetition, submit_run
from tailcap.store import uploads
from tailcap.store.audit import Caller
from tailcap.store.records import JsonObject
from tailcap.store.runs import RunRecord
from tailcap.store.uploads import SubjectHeader

_TABLE_FIELDS = {"portfolio": ("portfolio_id", "exposures"), "dataset": ("dataset_id", "records")}
_CARRIED, _DROPPED = "carried_over", "dropped"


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
    first = Repetition(id, pinned, diagnostics.warnings)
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

    On a portfolio that is neither the first one nor an amendment of it, those terms only fill what it lacks, and all
    that the first request said of its portfolio gets a warning. Such a warning lasts until its input is replaced.
    """
    assert run.header is not None
    own = {} if run.upload_id is None else service.get_upload("portfolio", run.upload_id).header["terms"]
    terms = {name: value for name, value in run.header["terms"].items() if value != own.get(name)}
    other, is_related = _find_new_portfolio(service, run, overrides)
    before, after = run.header.get("tables", {}), other.get("tables", {})
    in_use = (name for name, value in run.parameters.items() if not _is_empty_table(value))
    tables = dict.fromkeys(name for name in in_use if before.get(name) != after.get(name))
    replaced = {*overrides, *tables}
    if is_related:
        _repeat_warnings(run, {*terms, *run.parameters} - replaced, diagnostics)
    else:
        terms["currency"] = run.header["terms"]["currency"]
        terms = {name: value for name, value in terms.items() if other["terms"].get(name) is None}
        carried = {*terms, *_list_portfolio_parameters(run)} - {"currency", *after}
        if run.parameters.get("rating_scale") and other.get("rating_scale"):
            carried.add("rating_scale")
        _warn_of_carried(carried - replaced, "was of another portfolio", diagnostics)
    if "where" in overrides and _read_scope(overrides) != _read_scope(run.selection):
        figures = {*_list_portfolio_parameters(run)} & {*_get_data_parameters(run)}
        _warn_of_carried(figures - overrides.keys(), "had another where", diagnostics)
    for name in sorted(before.keys() - after.keys() - overrides.keys()):
        message = f"The first run's portfolio keeps {name}, and this one does not, so the run goes without."
        diagnostics.warn(f"{name}_{_DROPPED}", message, severity="high")
    return terms | tables


def _repeat_warnings(run: RunRecord, names: set[str], diagnostics: Diagnostics) -> None:
    """Log again a run's warnings that these inputs were carried over or dropped."""
    codes = {f"{name}_{end}" for name in names for end in (_CARRIED, _DROPPED)}
    diagnostics.add_warnings(Notice(**each) for each in run.warnings if each["code"] in codes)


def _warn_of_carried(names: set[str], difference: str, diagnostics: Diagnostics) -> None:
    for name in sorted(names):
        message = f"{name} is that of the first run, which {difference}. Give it again to confirm it, or replace it."
        diagnostics.warn(f"{name}_{_CARRIED}", message, severity="high")


def _find_new_portfolio(service: Service, run: RunRecord, overrides: JsonObject) -> tuple[SubjectHeader, bool]:
    """Return the header of a rerun's portfolio, and whether that is the first run's or an amendment of it."""
    assert run.header is not None
    if (id := overrides.get("portfolio_id")) is None:
        return ({"kind": "portfolio", "terms": {}}, False) if overrides.get("exposures") else (run.header, True)
    parse(PortfolioSource, {"portfolio_id": id})  # it is looked up before the request is validated
    with service.database.read() as connection:
        header = uploads.get_upload(connection, "portfolio", id).header
        return header, run.upload_id in uploads.find_origins(connection, [id])[0]


def _list_portfolio_parameters(run: RunRecord) -> list[str]:
    """Return the parameters in which a request described its portfolio: figures, linked tables and runs of it."""
    calculation = get_calculation(run)
    given = parse(calculation.parameters, run.parameters).model_dump(exclude_defaults=True)
    declared = _get_data_parameters(run)
    return [
        name
        for name, value in given.items()
        if name in declared or (name in calculation.run_parameters and "run_id" in value) or _holds_table(value)
    ]


def _get_data_parameters(run: RunRecord) -> tuple[str, ...]:
    return model.data_parameters if isinstance(model := get_calculation(run), PortfolioModel) else ()


def _read_scope(request: Mapping[str, Any]) -> list[str]:
    return describe_scope(parse(Selection, {"where": request.get("where") or ()}).model_dump(mode="json"))


def _is_empty_table(value: object) -> bool:
    """Return whether a parameter turns a kept table off."""
    return isinstance(value, dict) and value.get("records") == []


def _holds_table(value: object) -> bool:
    if not isinstance(value, dict):
        return False
    return bool(value.get("dataset_id") or value.get("records")) or any(map(_holds_table, value.values()))


def _find_texts(value: object) -> Iterator[str]:
    """Yield every text in a JSON value. Among them are the names of the assumptions that it refers to."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for inner in value.values() if isinstance(value, Mapping) else value:
            yield from _find_texts(inner)

"""Sorts a run, or the answer to a query, into the sections that the dashboard and the report show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from pydantic import BaseModel

from tailcap.catalogue import ASSUMPTION_KINDS, CALCULATIONS, QUERIES
from tailcap.core.assumptions import adapter
from tailcap.core.run import AnyRun
from tailcap.core.units import Unit
from tailcap.reports.units import shown_unit
from tailcap.web.blocks import Block, Fact, Facts, Json
from tailcap.web.formats import cell
from tailcap.web.outline import outline, schema_of
from tailcap.web.views.parts import Shown, ShownRun
from tailcap.web.views.registry import VIEWS
from tailcap.web.words import label

_RECORD = ("id", "portfolio_id", "dataset_id", "as_of", "currency", "eur_rate", "finished_at", "created_by")


@dataclass(frozen=True)
class Layout:
    summary: Sequence[Block]
    """The model's own view. Empty if it has none."""
    details: Sequence[Block]
    """Every figure of the result."""
    warnings: Sequence[Json]
    presets: Sequence[Fact]
    inputs: Sequence[Block] = ()


def run_layout(document: Json, run: AnyRun | None) -> Layout:
    """`document` is the run as the API gives it. A kept answer to a query has no `run`."""
    model, result, currency = document["model"], document["result"], document["currency"]
    request, reply = _schemas(model)
    shown = Shown(result, currency) if run is None else ShownRun(result, currency, run=run)
    return Layout(
        # Adding up a million rows takes a second, and a run never changes.
        summary=_summary(model, shown) if run is None else run.memo(_summary, lambda: _summary(model, shown)),
        details=_details(result, reply),
        warnings=document["warnings"],
        presets=[_used(each) for each in document["assumptions"]],
        inputs=[
            *outline("Parameters", document["parameters"], schema_of(request)),
            _record(document),
            *(block for each in document["assumptions"] for block in _assumption(each)),
        ],
    )


def answer_layout(name: str, reply: Json, schema: type[BaseModel], currency: str | None) -> Layout:
    presets = [Fact(label(kind), preset) for kind, preset in reply.get("presets", {}).items()]
    return Layout(_summary(name, Shown(reply, currency)), _details(reply, schema), reply.get("warnings", ()), presets)


def column_units(model: str, table: str, columns: Sequence[str]) -> dict[str, Unit]:
    """Of those columns of a run's table that the service named.

    A stress test's are named after its scenarios, and one such as `obligor:A1` after an id.
    """
    own = [] if model == "stress" else [name for name in columns if ":" not in name]
    return {name: shown_unit(name, f"{model}/{table}") for name in own}


def _schemas(model: str) -> tuple[type[BaseModel] | None, type[BaseModel] | None]:
    if model in CALCULATIONS:
        return CALCULATIONS[model].parameters, CALCULATIONS[model].result
    return (QUERIES[model].request, QUERIES[model].response) if model in QUERIES else (None, None)


def _summary(model: str, shown: Shown) -> list[Block]:
    return [block for block in VIEWS[model](shown) if block] if model in VIEWS else []


def _details(result: Json, schema: type[BaseModel] | None) -> list[Block]:
    drawn = isinstance(result.get("curves"), dict) and "roc" in result["curves"]  # points that only a chart needs
    apart = {"presets", "warnings", *(["curves"] if drawn else [])}
    return outline("Figures", {name: value for name, value in result.items() if name not in apart}, schema_of(schema))


def _record(document: Json) -> Facts:
    pairs = {name: document[name] for name in (*_RECORD, "tailcap_version")} | (document["lock"] or {})
    return Facts(title="The run", items=[Fact(label(name), cell(value)) for name, value in pairs.items() if value])


def _used(assumption: Json) -> Fact:
    version = "preset" if assumption["version"] is None else f"version {assumption['version']}"
    return Fact(label(assumption["kind"]), f"{assumption['name']} ({version})", assumption["source"] or "")


def _assumption(used: Json) -> list[Block]:
    value = used["value"] if isinstance(used["value"], dict) else {"Value": used["value"]}
    return outline(f"{label(used['kind'])} {used['name']}", value, _kind_schema(used["kind"]), under_title=True)


@cache
def _kind_schema(kind: str) -> Json:
    return adapter(ASSUMPTION_KINDS[kind].schema).json_schema() if kind in ASSUMPTION_KINDS else {}

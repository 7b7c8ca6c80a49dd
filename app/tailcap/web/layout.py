"""Arranges a run, or the response to a query, into the sections that the dashboard and the report show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from pydantic import BaseModel

from tailcap.catalogue import ASSUMPTION_KINDS
from tailcap.core.run import AnyRun
from tailcap.core.units import Unit
from tailcap.reports.units import column_unit, model_schemas, table_units
from tailcap.web.blocks import Block, Fact, Facts, Json
from tailcap.web.formats import cell
from tailcap.web.labels import label
from tailcap.web.outline import outline
from tailcap.web.views import find_view
from tailcap.web.views.common import ResultData, RunData

_RECORD = ("id", "portfolio_id", "dataset_id", "as_of", "currency", "eur_rate", "finished_at", "created_by")


@dataclass(frozen=True)
class Layout:
    """The sections of a result's page."""

    summary: Sequence[Block]
    """The model's own view. Empty if it has none."""
    details: Sequence[Block]
    """Every figure of the result."""
    warnings: Sequence[Json]
    presets: Sequence[Fact]
    inputs: Sequence[Block] = ()


def run_layout(document: Json, run: AnyRun | None) -> Layout:
    """Lay out a run. `document` is the run as the API gives it; a stored query has no `run`."""
    model, result, currency = document["model"], document["result"], document["currency"]
    request, schema = model_schemas(model)
    data = ResultData(result, currency) if run is None else RunData(result, currency, run=run)
    summarise = partial(_summary, model, schema, data)
    return Layout(
        # Adding up a million rows takes a second, and a run never changes.
        summary=summarise() if run is None else run.memo(_summary, summarise),
        details=_details(result, schema),
        warnings=document["warnings"],
        presets=[_used(each) for each in document["assumptions"]],
        inputs=[
            *outline("Parameters", document["parameters"], request),
            _record(document),
            *(block for each in document["assumptions"] for block in _assumption(each)),
        ],
    )


def query_layout(name: str, response: Json, schema: type[BaseModel], currency: str | None) -> Layout:
    """Lay out the response to a query."""
    presets = [Fact(label(kind), preset) for kind, preset in response.get("presets", {}).items()]
    summary = _summary(name, schema, ResultData(response, currency))
    return Layout(summary, _details(response, schema), response.get("warnings", ()), presets)


def column_units(model: str, table: str, columns: Sequence[str]) -> dict[str, Unit]:
    """Return the units of those columns of a run's table that the service named, and not the request."""
    units = table_units(model, table)
    return {name: column_unit(units, name) for name in columns if name in units or "*" not in units}


def _summary(model: str, schema: type | None, data: ResultData) -> list[Block]:
    view = find_view(model, schema)
    return [] if view is None else [block for block in view(data) if block]


def _details(result: Json, schema: type[BaseModel] | None) -> list[Block]:
    drawn = isinstance(result.get("curves"), dict) and "roc" in result["curves"]  # points that only a chart needs
    apart = {"presets", "warnings", *(["curves"] if drawn else [])}
    return outline("Figures", {name: value for name, value in result.items() if name not in apart}, schema)


def _record(document: Json) -> Facts:
    pairs = {name: document[name] for name in (*_RECORD, "tailcap_version")} | (document["lock"] or {})
    return Facts(title="The run", items=[Fact(label(name), cell(value)) for name, value in pairs.items() if value])


def _used(assumption: Json) -> Fact:
    version = "preset" if assumption["version"] is None else f"version {assumption['version']}"
    return Fact(label(assumption["kind"]), f"{assumption['name']} ({version})", assumption["source"] or "")


def _assumption(used: Json) -> list[Block]:
    value = used["value"] if isinstance(used["value"], dict) else {"Value": used["value"]}
    kind = ASSUMPTION_KINDS.get(used["kind"])
    return outline(f"{label(used['kind'])} {used['name']}", value, kind and kind.schema, under_title=True)

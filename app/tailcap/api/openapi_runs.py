"""Describes a run in OpenAPI as a union with one member for each model, each with its parameters, result and rows."""

from collections.abc import Iterable
from typing import Any

from tailcap.api.openapi_schemas import CELL, JsonSchema, refer_to
from tailcap.catalogue import CALCULATIONS, QUERIES, python_name
from tailcap.core.units import ColumnUnits
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.selection import Selection

_FIGURE = {"type": ["number", "null"]}
_WEIGHTS = {"type": "object", "additionalProperties": {"type": ["number", "null"]}}


def schema_prefix(model: str) -> str:
    """Return the start of the names of a model's schemas, such as `EstimationPd` for `estimation/pd`."""
    return python_name(model).title().replace("_", "")


def describe_runs(document: dict[str, Any]) -> None:
    """Make `RunDocument` a union that `model` discriminates, and give rows their types."""
    schemas = document["components"]["schemas"]
    common, members = schemas["RunDocument"], {}

    def add_member(model: str, parameters: JsonSchema, result: str, row: str) -> None:
        prefix = schema_prefix(model)
        schemas[f"{prefix}RunParameters"] = {"type": "object", "properties": parameters}
        own = {
            "model": {"type": "string", "const": model},
            "parameters": refer_to(f"{prefix}RunParameters"),
            "result": {"anyOf": [refer_to(result), {"type": "null"}]},
            "rows": {"anyOf": [{"type": "array", "items": refer_to(row)}, {"type": "null"}]},
        }
        fields = {
            name: _keep_description(field, own[name]) if name in own else field
            for name, field in common["properties"].items()
        }
        schemas[f"{prefix}Run"] = common | {"title": f"{prefix}Run", "properties": fields}
        members[model] = refer_to(f"{prefix}Run")

    for model, calculation in CALCULATIONS.items():
        prefix, row = schema_prefix(model), "TableRow"
        if figures := _list_figures(calculation.output_tables.get("rows", {})):
            schemas[row := f"{prefix}RunRow"] = _describe_row(f"A row of a `{model}` run.", figures)
        fields = Selection.model_fields | calculation.parameters.model_fields
        stored = {field.alias or name for name, field in fields.items()}
        request = schemas[f"{prefix}RunRequest"]["properties"]
        add_member(model, {name: request[name] for name in request if name in stored}, calculation.result.__name__, row)
    for model, query in QUERIES.items():
        if "keep" in query.request.model_fields:
            add_member(model, schemas[query.request.__name__]["properties"], query.response.__name__, "TableRow")
    schemas["RunDocument"] = {
        "description": common["description"],
        "oneOf": list(members.values()),
        "discriminator": {"propertyName": "model", "mapping": {name: each["$ref"] for name, each in members.items()}},
    }
    _describe_pages(document)


def _describe_pages(document: dict[str, Any]) -> None:
    """Type the rows of pages.

    `/rows` serves every model, and `columns` can select any column of the portfolio. A name is therefore sure to hold
    numbers only if the column dictionary says so too.
    """
    schemas = document["components"]["schemas"]
    figures = {name for each in CALCULATIONS.values() for name in _list_figures(each.output_tables.get("rows", {}))}
    shared = [name for name, column in COLUMNS.items() if column.numeric and name in figures]
    schemas["TableRow"] = _describe_row("A row of a table.", ())
    schemas["RunRow"] = _describe_row("A row of any run. Cast it to its model's row, such as `BaselRunRow`.", shared)
    page = schemas["RowPage"]
    for name, row in (("RowPage", "TableRow"), ("RunRowPage", "RunRow")):
        items = {"type": "array", "items": refer_to(row)}
        schemas[name] = page | {"title": name, "properties": page["properties"] | {"items": items}}
    content = document["paths"]["/v1/runs/{id}/rows"]["get"]["responses"]["200"]["content"]
    content["application/json"]["schema"] = refer_to("RunRowPage")


def _list_figures(units: ColumnUnits) -> list[str]:
    return [name for name, unit in units.items() if name != "*" and unit != "text"]


def _describe_row(description: str, figures: Iterable[str]) -> JsonSchema:
    """Return the schema of a row. No column is required, since the request decides which ones a run has."""
    row = {"description": description, "type": "object", "additionalProperties": {"anyOf": [*CELL, _WEIGHTS]}}
    return row | ({"properties": dict.fromkeys(figures, _FIGURE)} if figures else {})


def _keep_description(old: JsonSchema, new: JsonSchema) -> JsonSchema:
    return new | {key: old[key] for key in ("description",) if key in old}

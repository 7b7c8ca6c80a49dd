"""The column dictionary, as data and as the JSON schema of one exposure."""

from typing import Any

from tailcap.core.schema import Schema
from tailcap.portfolio.columns import COLUMNS
from tailcap.tables.spec import Column, Kind


class ColumnEntry(Schema):
    """A column that some model knows."""

    name: str
    """Its name in the exposure table."""
    kind: Kind
    """An `amount` is in the portfolio's currency, a `rate` is a fraction, and `weights` maps names to numbers."""
    meaning: str
    """What the column holds."""
    absent: str | None
    """The ordinary case that a missing value stands for."""
    minimum: float | None
    """The lowest value of a number."""
    maximum: float | None
    """The highest value of a number."""
    choices: tuple[str, ...]
    """The values that a `choice` may have."""
    aliases: tuple[str, ...]
    """Other headers of a file that are read as this column."""


def column_dictionary() -> tuple[ColumnEntry, ...]:
    """Return every column that a model knows."""
    return tuple(
        ColumnEntry(
            name=column.name,
            kind=column.kind,
            meaning=column.meaning,
            absent=column.absent,
            minimum=column.bounds[0] if column.numeric else None,
            maximum=column.bounds[1] if column.numeric else None,
            choices=column.choices,
            aliases=column.aliases,
        )
        for column in COLUMNS.values()
    )


def exposure_schema() -> dict[str, Any]:
    """Return the JSON schema of one exposure, for OpenAPI. Requests are validated by column, and not against it."""
    return {
        "title": "Exposure",
        "description": "One row of the exposure table. Other columns are kept, and can be grouped by.",
        "type": "object",
        "properties": {name: _describe_column(column) for name, column in COLUMNS.items()},
        "additionalProperties": {"type": ["string", "number", "boolean", "null"]},
    }


def _describe_column(column: Column) -> dict[str, Any]:
    description = column.meaning if column.absent is None else f"{column.meaning} If absent: {column.absent}."
    return {"description": description, **_json_type(column)}


def _json_type(column: Column) -> dict[str, Any]:
    if column.numeric:
        return {"type": ["number", "null"], "minimum": column.bounds[0], "maximum": column.bounds[1]}
    match column.kind:
        case "choice":
            return {"type": ["string", "null"], "enum": [*column.choices, None]}
        case "flag":
            return {"type": ["boolean", "null"]}
        case "date":
            return {"type": ["string", "null"], "format": "date"}
        case "weights":
            return {"type": ["object", "null"], "additionalProperties": {"type": "number"}}
    return {"type": ["string", "integer", "null"]}

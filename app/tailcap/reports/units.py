"""Looks up the units that models and the exposure table declare. A unit chooses a number format only."""

from collections.abc import Iterable
from typing import Any

from tailcap.catalogue import CALCULATIONS, QUERIES
from tailcap.core.units import ColumnUnits, Unit, declared_unit
from tailcap.portfolio.columns import COLUMNS

_EXPOSURE_UNITS: ColumnUnits = {
    name: "amount" if column.kind == "amount" else "fraction"
    for name, column in COLUMNS.items()
    if column.kind in ("amount", "rate")
}
"""The units of the exposure table's amounts and rates."""


def input_units(subject: str | None) -> ColumnUnits:
    """Return the units of a portfolio's columns. A dataset has none, since its headers are the user's own."""
    return _EXPOSURE_UNITS if subject == "portfolio" else {}


def table_units(model: str, table: str) -> ColumnUnits:
    """Return the units that a calculation declares for one of its output tables."""
    tables = CALCULATIONS[model].output_tables if model in CALCULATIONS else {}
    return tables.get(table, tables.get("*", {}))


def column_unit(units: ColumnUnits, column: str) -> Unit:
    """Return the unit of a column. One with no declared unit is shown as it is."""
    return units.get(column) or units.get("*") or "text"


def model_schemas(model: str) -> tuple[Any, Any]:
    """Return the schemas of a model's request and result, or None for both if there is no such model."""
    if model in CALCULATIONS:
        return CALCULATIONS[model].parameters, CALCULATIONS[model].result
    return (QUERIES[model].request, QUERIES[model].response) if model in QUERIES else (None, None)


def value_unit(schema: Any, path: Iterable[str | int], value: object) -> Unit:
    """Return the unit of a value inside a document. A whole number with no declared unit, such as a seed, is text."""
    return declared_unit(schema, path) or ("text" if isinstance(value, int) else "number")

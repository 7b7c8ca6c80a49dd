"""The units of results. They choose how a figure is displayed, and never change its value.

A result declares the unit of each field through its type, such as `rwa: Money`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

Unit = Literal["amount", "fraction", "count", "number", "text"]
ColumnUnits = Mapping[str, Unit]
"""The unit of each column of an output table. The key `*` stands for columns whose names come from the request."""


@dataclass(frozen=True)
class InUnit:
    """Marks an `Annotated` type with its unit."""

    unit: Unit


Money = Annotated[float, InUnit("amount")]
"""An amount in the portfolio's currency."""
Proportion = Annotated[float, InUnit("fraction")]
"""A probability, rate or ratio that is displayed in percent."""
Count = Annotated[int, InUnit("count")]
Number = Annotated[float, InUnit("number")]
"""Any other quantity, such as years, a coefficient or a test statistic."""
Ordinal = Annotated[int, InUnit("text")]
"""A whole number that identifies something, such as a year or a seed, and so has no thousands separator."""


def column_units(*, amount: str = "", fraction: str = "", count: str = "", number: str = "") -> dict[str, Unit]:
    """Declare the units of a table's columns. Each argument lists column names with spaces between them."""
    names: dict[Unit, str] = {"amount": amount, "fraction": fraction, "count": count, "number": number}
    return {name: unit for unit, listed in names.items() for name in listed.split()}


def declared_unit(annotation: Any, path: Iterable[str | int] = ()) -> Unit | None:
    """Return the unit of the value at `path` inside a schema, or None if it declares none.

    A path has field names, dictionary keys and list positions. A list or dictionary has the unit of its items.
    """
    types = [annotation]
    for step in path:
        types = [inner for each in types for inner in _types_under(each, step)]
    return next(filter(None, map(_unit_of, types)), None)


def _types_under(annotation: Any, step: str | int) -> list[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        units = [each for each in arguments if isinstance(each, InUnit)]
        return [annotation] if units else _types_under(arguments[0], step)
    if origin in (Union, UnionType):
        return [inner for member in arguments for inner in _types_under(member, step)]
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [field] if (field := _field_types(annotation).get(str(step))) else []
    return _item_types(annotation)


def _unit_of(annotation: Any) -> Unit | None:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return next((each.unit for each in reversed(arguments) if isinstance(each, InUnit)), _unit_of(arguments[0]))
    inner = arguments if origin in (Union, UnionType) else _item_types(annotation)
    return next(filter(None, map(_unit_of, inner)), None)


def _item_types(annotation: Any) -> list[Any]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    items = arguments[1:] if origin is dict else arguments if origin in (tuple, list) else ()
    return [each for each in items if each not in (..., NoneType)]


@cache
def _field_types(schema: type[BaseModel]) -> dict[str, Any]:
    """Return each field's type with its outermost annotations, which Pydantic moves to the field's metadata."""
    return {
        field.alias or name: Annotated[field.annotation, None, *field.metadata]
        for name, field in schema.model_fields.items()
    }

"""A regulatory figure with its citation."""

from collections.abc import Callable
from dataclasses import dataclass, is_dataclass, replace
from typing import Any, Generic, Literal, TypeVar, cast

T = TypeVar("T")

T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True)
class Rule(Generic[T_co]):
    """A regulatory value, the article that states it, and how far it was verified."""

    value: T_co
    source: str
    trust: Literal["checked", "second_hand", "memory"] = "checked"
    """`checked`: read in the official text, or two sources agree. `second_hand`: one source. `memory`: no source."""


def map_rules(table: T, change: Callable[[Rule[Any]], Rule[Any]]) -> T:
    """Return a copy of a regime's table, made of nested dataclasses, with `change` applied to each of its rules."""
    if isinstance(table, Rule):
        return cast(T, change(table))
    if not is_dataclass(table) or isinstance(table, type):
        return table
    return cast(T, replace(table, **{name: map_rules(value, change) for name, value in vars(table).items()}))

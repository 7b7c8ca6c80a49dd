"""A regulatory figure with its citation."""

from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True)
class Rule(Generic[T_co]):
    """A regulatory value, the article that states it, and how far it was verified."""

    value: T_co
    source: str
    trust: Literal["checked", "second_hand", "memory"] = "checked"
    """`checked`: read in the official text, or two sources agree. `second_hand`: one source. `memory`: no source."""

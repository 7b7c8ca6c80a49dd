"""Values that a request may give in full, by name, or by the id of the run that estimated them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Generic, Protocol, TypeVar

import polars as pl
from pydantic import JsonValue, TypeAdapter

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.schema import Schema

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)
adapter = cache(TypeAdapter)


class Assumption(Schema):
    """A named value as a run used it."""

    kind: str
    name: str
    version: int | None = None
    """The version of a saved assumption. A preset has none."""
    source: str | None = None
    value: JsonValue


@dataclass(frozen=True)
class Preset(Generic[T]):
    """A built-in value, and where its figures come from."""

    value: T
    source: str


class TableReader(Protocol[T_co]):
    """Makes an assumption's value from an uploaded file's table, whose cells are typed as a dataset's are."""

    def __call__(self, table: pl.DataFrame, diagnostics: Diagnostics | None = None, /) -> T_co:
        """Return the value, and warn of what is left out. An error's `row` is a position in `table`, from 1."""


@dataclass(frozen=True, kw_only=True)
class AssumptionKind(Generic[T]):
    """A kind of assumption, such as a transition matrix.

    Its `name` is also the field of a run's result that a `{run_id}` reads.
    """

    name: str
    description: str
    schema: Any
    """The Pydantic type of a value."""
    presets: Mapping[str, Preset[T]] = field(default_factory=dict)
    default: str | None = None
    """The preset that is used when a request gives none."""
    from_table: TableReader[T] | None = None
    check: Callable[[T, Diagnostics], None] | None = None
    """Warns of what is implausible in a valid value, such as rates that may be in percent. It never raises."""

    def preset(self, name: str) -> Assumption:
        """Return a preset as a run records it."""
        value = adapter(self.schema).dump_python(self.presets[name].value, mode="json")
        return Assumption(kind=self.name, name=name, source=self.presets[name].source, value=value)

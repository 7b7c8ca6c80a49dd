"""Reports the parameters, and the columns of secondary tables, that a request gave and that were not needed."""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Final

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import join_names
from tailcap.core.schema import Schema


class _WhenNeeded:
    pass


WHEN_NEEDED: Final = _WhenNeeded()
"""Marks, in `Annotated`, a parameter that only some rows or methods need.

Where it takes effect, the code calls `Context.mark_used` with its name. `Context.resolve` does so for an assumption.
"""


def warn_of_unused_parameters(parameters: Schema, context: Context) -> None:
    """Warn of the WHEN_NEEDED parameters that differ from their defaults and were never used, and of unread columns."""
    for table, columns in context.columns_unread.items():
        if columns:
            message = f"In {table}: These columns are not used here: {join_names(columns)}."
            context.diagnostics.warn("columns_not_used", message, severity="low", columns=columns)
    if unused := list(dict.fromkeys(_find_unused(parameters, context.parameters_used))):
        message = f"No row or method needs these parameters, so they change no figure: {join_names(unused)}."
        context.diagnostics.warn("parameters_not_used", message)


def warn_of_unused_tables(kept: Iterable[str], parameters: Schema, context: Context) -> None:
    """Warn of the tables that are `kept` with a portfolio, and that the calculation neither takes nor has read."""
    if unused := [name for name in kept if name not in vars(parameters) and name not in context.columns_read]:
        message = f"These tables of the portfolio are not used here: {join_names(unused)}."
        context.diagnostics.warn("tables_not_used", message)


def warn_of_ignored_parameters(parameters: Schema, diagnostics: Diagnostics, reason: str, *names: str) -> None:
    """Warn that those of `names` that differ from their defaults change no figure, since `reason` rules them out."""
    defaults = _defaults(type(parameters))
    if given := [name for name in names if getattr(parameters, name) != defaults[name]]:
        message = f"These parameters change no figure, since {reason}: {join_names(given)}."
        diagnostics.warn("parameters_not_used", message, severity="high")


def _find_unused(parameters: Schema, used: frozenset[str]) -> Iterator[str]:
    conditional = _conditional_defaults(type(parameters))
    for name, value in vars(parameters).items():
        if name in conditional:
            if name not in used and value != conditional[name]:
                yield name
        elif isinstance(value, Schema):
            yield from _find_unused(value, used)


@cache
def _defaults(schema: type[Schema]) -> dict[str, object]:
    return {name: field.get_default(call_default_factory=True) for name, field in schema.model_fields.items()}


@cache
def _conditional_defaults(schema: type[Schema]) -> dict[str, object]:
    return {
        name: value for name, value in _defaults(schema).items() if WHEN_NEEDED in schema.model_fields[name].metadata
    }

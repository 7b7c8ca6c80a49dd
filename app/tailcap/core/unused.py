"""Finds the parameters that a request gave and that its calculation did not need."""

from collections.abc import Iterator
from functools import cache
from typing import Final

from tailcap.core.context import Context
from tailcap.core.errors import join_names
from tailcap.core.schema import Schema


class _WhenNeeded:
    pass


WHEN_NEEDED: Final = _WhenNeeded()
"""Marks, in `Annotated`, a parameter that only some rows or methods need.

Where it takes effect, the code calls `Context.mark_used` with its name. `Context.resolve` does so for an assumption.
"""


def warn_of_unused_parameters(parameters: Schema, context: Context) -> None:
    """Warn of the WHEN_NEEDED parameters that differ from their defaults, and that were never used."""
    if unused := list(dict.fromkeys(_find_unused(parameters, context.parameters_used))):
        message = f"No row or method needs these parameters, so they change no figure: {join_names(unused)}."
        context.diagnostics.warn("parameters_not_used", message)


def _find_unused(parameters: Schema, used: frozenset[str]) -> Iterator[str]:
    conditional = _conditional_defaults(type(parameters))
    for name, value in vars(parameters).items():
        if name in conditional:
            if name not in used and value != conditional[name]:
                yield name
        elif isinstance(value, Schema):
            yield from _find_unused(value, used)


@cache
def _conditional_defaults(schema: type[Schema]) -> dict[str, object]:
    return {name: field.default for name, field in schema.model_fields.items() if WHEN_NEEDED in field.metadata}

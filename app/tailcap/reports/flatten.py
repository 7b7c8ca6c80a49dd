"""A JSON document as a flat list of values."""

from collections.abc import Iterator
from typing import Any

JsonPath = tuple[str | int, ...]


def flatten(value: Any, path: JsonPath = ()) -> Iterator[tuple[JsonPath, Any]]:
    """Yield every value that is not null, with its path."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from flatten(inner, (*path, key))
    elif value is not None:
        yield path, value


def dotted(path: JsonPath) -> str:
    """Return a path as text, such as `measures.0.var`."""
    return ".".join(map(str, path))

"""What a column of a file holds, for a person or a form to decide what it means."""

from typing import Literal

import numpy as np
import polars as pl

from tailcap.core.errors import truncate_for_message
from tailcap.core.schema import Schema
from tailcap.tables.cells.notation import Notation, as_text
from tailcap.tables.cells.numbers import parse_numbers
from tailcap.tables.cells.undeclared import likely_type

_SAMPLES = 5
_FEW_VALUES = 50


class ValueCount(Schema):
    value: str
    """As the file has it."""
    rows: int
    """How many have it."""


class HeaderProfile(Schema):
    """One column of a file."""

    header: str
    """As a mapping names it."""
    type: Literal["text", "number", "date", "flag", "empty"]
    """What its cells look like."""
    read_as: tuple[str, ...] = ()
    """The known columns that it feeds under the mapping that was given."""
    missing: int
    """How many rows have no value."""
    distinct: int
    """How many different values there are."""
    samples: tuple[str, ...]
    """The first few different values."""
    values: tuple[ValueCount, ...] | None
    """All of them, in order, if there are at most 50."""
    minimum: float | None
    """Of numbers, as the file has them."""
    maximum: float | None
    """Of numbers, as the file has them."""


def profile(given: pl.Series, read_as: tuple[str, ...], notation: Notation) -> HeaderProfile:
    cells = notation.blanked(as_text(given), text=True).drop_nulls()
    cell_type = likely_type(notation.blanked(cells), notation) if len(cells) else "empty"
    different = cells.unique(maintain_order=True)
    counts = sorted(cells.alias("value").value_counts().rows()) if len(different) <= _FEW_VALUES else None
    low = high = None
    if cell_type == "number":
        numbers = parse_numbers(notation.blanked(different), notation).values.to_numpy()
        numbers = numbers[np.isfinite(numbers)]
        low, high = (float(numbers.min()), float(numbers.max())) if numbers.size else (None, None)
    return HeaderProfile(
        header=given.name,
        type=cell_type,
        read_as=read_as,
        missing=len(given) - len(cells),
        distinct=len(different),
        samples=tuple(truncate_for_message(value) or "" for value in different.head(_SAMPLES)),
        values=None if counts is None else tuple(ValueCount(value=value[:200], rows=rows) for value, rows in counts),
        minimum=low,
        maximum=high,
    )

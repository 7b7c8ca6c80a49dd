"""Describes each column of a file, for a dry run."""

from typing import Literal

import numpy as np
import polars as pl

from tailcap.core.errors import truncate_for_message
from tailcap.core.schema import Schema
from tailcap.tables.cells.notation import Notation, as_text
from tailcap.tables.cells.numbers import parse_numbers
from tailcap.tables.cells.undeclared import infer_type

_SAMPLES = 5
_FEW_VALUES = 50


class ValueCount(Schema):
    """One value of a column, with its frequency."""

    value: str
    """The value, as the file has it."""
    rows: int
    """The number of rows that have it."""


class HeaderProfile(Schema):
    """One column of a file."""

    header: str
    """The header, as a mapping names it."""
    type: Literal["text", "number", "date", "flag", "empty"]
    """The type inferred from its cells."""
    read_as: tuple[str, ...] = ()
    """The known columns that it feeds under the mapping that was given."""
    missing: int
    """The number of rows with no value."""
    distinct: int
    """The number of distinct values."""
    samples: tuple[str, ...]
    """The first few distinct values."""
    values: tuple[ValueCount, ...] | None
    """All distinct values, sorted, if there are at most 50."""
    minimum: float | None
    """The lowest number, in the file's unit."""
    maximum: float | None
    """The highest number, in the file's unit."""


def profile_column(given: pl.Series, read_as: tuple[str, ...], notation: Notation) -> HeaderProfile:
    """Return the type, counts, samples and range of one of the file's columns."""
    cells = notation.clear_missing(as_text(given), text=True).drop_nulls()
    cell_type = infer_type(notation.clear_missing(cells), notation) if len(cells) else "empty"
    different = cells.unique(maintain_order=True)
    counts = sorted(cells.alias("value").value_counts().rows()) if len(different) <= _FEW_VALUES else None
    numbers = np.empty(0)
    if cell_type == "number":
        numbers = parse_numbers(notation.clear_missing(different), notation).values.to_numpy()
    finite = numbers[np.isfinite(numbers)]
    return HeaderProfile(
        header=given.name,
        type=cell_type,
        read_as=read_as,
        missing=len(given) - len(cells),
        distinct=len(different),
        samples=tuple(truncate_for_message(value) or "" for value in different.head(_SAMPLES)),
        values=None if counts is None else tuple(ValueCount(value=value[:200], rows=rows) for value, rows in counts),
        minimum=float(finite.min()) if finite.size else None,
        maximum=float(finite.max()) if finite.size else None,
    )

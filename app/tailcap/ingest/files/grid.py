"""Cells as they lie in a text file or on a sheet, before it is known where the table starts."""

from dataclasses import dataclass

import polars as pl

from tailcap.numerics.arrays import Ints


@dataclass(frozen=True, eq=False)
class Grid:
    cells: pl.DataFrame
    """Text with no space around it, or null."""
    lines: Ints
    """Where each row starts in the file, counted from 1."""
    widths: Ints | None = None
    """How many cells each row of a text file has, unless all have the same."""


def trimmed(cells: pl.DataFrame) -> pl.DataFrame:
    """Text without the space around it, and null if nothing is left."""
    text = pl.selectors.string().as_expr().str.strip_chars()
    return cells.with_columns(pl.when(text != "").then(text).name.keep())

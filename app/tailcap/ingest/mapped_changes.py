"""Finds the changes of an amendment that a new upload would have passed through its mapping."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.ingest.column_plan import header_parts
from tailcap.ingest.mapping import FileMapping
from tailcap.numerics.arrays import Bools
from tailcap.tables.cells.notation import normalise_header
from tailcap.tables.filters import RowFilter, apply_filter, describe_filter


def warn_of_mapped_change(
    cells: pl.Series, changed: Bools, given: Mapping[str, Bools], mapping: FileMapping, diagnostics: Diagnostics
) -> None:
    """Warn where the upload derived other columns from a changed one, or would have left the row out.

    `given` has, for each column, the rows for which the amendment gives it.
    """
    name = cells.name
    headers = {normalise_header(each) for each in (name, *header_parts(mapping.columns.get(name, ())).values())}
    derived = sorted({target for header, target in _list_derivations(mapping) if normalise_header(header) in headers})
    if derived := [each for each in derived if each != name]:
        stale = changed & ~np.all([given.get(each, np.zeros_like(changed)) for each in derived], axis=0)
        message = f"The upload took {join_names(derived)} from {name}, and an amendment does not. Give that too."
        diagnostics.warn("mapping_not_repeated", message, stale, severity="high")
    for test in (each for each in mapping.keep if normalise_header(each.column) in headers):
        message = f"The upload kept only rows with {describe_filter(test)}, but this one stays. Use remove to drop it."
        diagnostics.warn("mapping_not_repeated", message, changed & _may_fail(test, cells), severity="high")


def _list_derivations(mapping: FileMapping) -> Iterator[tuple[str, str]]:
    """Yield each header that the mapping reads, with a column that depends on it."""
    for target, source in mapping.columns.items():
        yield from ((header, target) for header in header_parts(source).values() if target != "id")
    for join in mapping.joins:
        keys = [join.on] if isinstance(join.on, str) else join.on
        yield from ((key, target) for key in keys for target in join.columns)


def _may_fail(test: RowFilter, cells: pl.Series) -> Bools:
    try:
        return ~apply_filter(test, cells)
    except InputError:  # the test was written for the file's text, and not for the stored values
        return np.ones(len(cells), dtype=np.bool_)

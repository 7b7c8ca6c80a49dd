"""Finds the changes of an amendment that a new upload would have passed through its mapping."""

from collections.abc import Iterator, Mapping

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.ingest.column_plan import header_parts
from tailcap.ingest.currencies import ALL_AMOUNTS
from tailcap.ingest.mapping import FileMapping
from tailcap.ingest.reconciliation import exposure_amounts
from tailcap.numerics.arrays import Bools
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.selection import find_converted_rows
from tailcap.portfolio.table import Portfolio
from tailcap.tables.cells.currencies import contradicts, read_codes
from tailcap.tables.cells.notation import mask, normalise_header
from tailcap.tables.filters import RowFilter, apply_filter, describe_filter


def warn_of_mapped_change(
    cells: pl.Series, changed: Bools, given: Mapping[str, Bools], mapping: FileMapping, diagnostics: Diagnostics
) -> None:
    """Warn where the upload derived other columns from a changed one, or would have left the row out.

    `given` has, for each column, the rows for which the amendment gives it.
    """
    name = cells.name
    headers = _list_headers(name, mapping)
    derived = sorted({target for header, target in _list_derivations(mapping) if normalise_header(header) in headers})
    if derived := [each for each in derived if each != name]:
        stale = changed & ~np.all([given.get(each, np.zeros_like(changed)) for each in derived], axis=0)
        message = f"The upload took {join_names(derived)} from {name}, and an amendment does not. Give that too."
        diagnostics.warn("mapping_not_repeated", message, stale, severity="high")
    for test in (each for each in mapping.keep if normalise_header(each.column) in headers):
        message = f"The upload kept only rows with {describe_filter(test)}. If this one now fails that, remove it."
        doubtful = _is_translated(test, name, mapping) or _may_fail(test, cells)
        diagnostics.warn("mapping_not_repeated", message, changed & doubtful, severity="high")
    if mapping.constants.get(name) is not None:
        message = f"The upload filled an empty {name} with {mapping.constants[name]}, and an amendment does not."
        diagnostics.warn("mapping_not_repeated", message, changed & mask(cells.is_null()), severity="high")


def warn_of_excluded_rows(rows: Portfolio, mapping: FileMapping, diagnostics: Diagnostics) -> None:
    """Warn of amended rows that the mapping's `matured` or `zero` would not have accepted."""
    as_of, found = rows.terms.as_of, {"zero": (exposure_amounts(rows.table) == 0) & ~(rows.numbers("undrawn") > 0)}
    if as_of is not None and rows.has("maturity_date"):
        found["matured"] = mask(rows.table["maturity_date"] < as_of)
    for rule, where in found.items():
        if getattr(mapping, rule) != "keep":
            message = f"The upload accepted no {rule} exposure, but this one stays. Use remove to drop it."
            diagnostics.warn("mapping_not_repeated", message, where, severity="high")


def warn_of_currencies(
    rows: Portfolio,
    mapping: FileMapping,
    given: Mapping[str, Bools],
    changed: Mapping[str, Bools],
    diagnostics: Diagnostics,
) -> None:
    """Warn of amounts that may have been meant in their own currency, and of changes to that currency."""
    if not rows.fx_rates:
        return
    entries = {normalise_header(each) for each in ("currency", *mapping.currencies.values())}
    for name, where in given.items():
        if name in COLUMNS and COLUMNS[name].kind == "amount":
            message = f"{name} is taken to be in {rows.terms.currency}, though the upload converted this row's."
            diagnostics.warn("other_currency", message, where & _find_converted(rows, name, mapping), severity="high")
        elif entries & _list_headers(name, mapping) or (mapping.currencies and name.endswith("_currency")):
            message = f"{name} is changed, but the row's amounts are not converted again. Check that they still hold."
            diagnostics.warn("other_currency", message, changed[name], severity="high")


def _find_converted(rows: Portfolio, name: str, mapping: FileMapping) -> Bools:
    """Return the rows in which the upload may have converted this amount."""
    headers, target = _list_headers(name, mapping), rows.terms.currency
    own = (entry for key, entry in mapping.currencies.items() if normalise_header(key) in headers)
    if (entry := next(own, mapping.currencies.get(ALL_AMOUNTS))) is None:
        return find_converted_rows(rows)
    for column in rows.table.select(pl.selectors.string()):
        if normalise_header(entry) in _list_headers(column.name, mapping):
            return mask(contradicts(read_codes(column), target)) | (mask(column.is_null()) & find_converted_rows(rows))
    return rows.nowhere() | (entry != target)


def _list_headers(name: str, mapping: FileMapping) -> set[str]:
    """Return a column's name and the headers that it was read from, normalised."""
    return {normalise_header(each) for each in (name, *header_parts(mapping.columns.get(name, ())).values())}


def _is_translated(test: RowFilter, name: str, mapping: FileMapping) -> bool:
    """Return whether the mapping replaced or scaled the cells that a test saw, so that it cannot be repeated."""
    headers, is_amount = _list_headers(name, mapping), name in COLUMNS and COLUMNS[name].kind == "amount"
    if headers & set(map(normalise_header, mapping.values)):
        return True
    is_scaled = headers & set(map(normalise_header, mapping.units))
    is_converted = is_amount and (ALL_AMOUNTS in mapping.units or mapping.fx_rates)
    return bool(is_scaled or is_converted) and test.value not in (None, 0, "0")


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

"""Reads a small uploaded table of rates by key, such as a master scale."""

import re
from collections.abc import Mapping

import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.tables.cells.declared import parse_column, parse_number_column
from tailcap.tables.cells.notation import as_text, mask, normalise_header
from tailcap.tables.cells.numbers import scaled
from tailcap.tables.cells.units import RATE_UNITS, unit_named, without_unit
from tailcap.tables.spec import Column

DEVIATION = "sd|std|stdd?ev|standarddeviation|volatility|vol|sigma"


def by_key(table: pl.DataFrame, headers: Mapping[str, str]) -> dict[str, dict[str, float]]:
    """Return each field's rates by key.

    `headers` has a pattern for the normalised header of the key, and then of each field. The first field is required.
    """
    diagnostics, (key, first, *_) = Diagnostics(), headers
    if table.columns == ["column_1", "column_2"]:
        table = table.rename({"column_1": key, "column_2": first})
    columns = {}
    for name, pattern in headers.items():
        found = [name] if name in table.columns else headers_like(table, pattern)
        remedy = f"The headers are: {', '.join(table.columns[:20])}. A mapping's columns can name one {name}."
        if len(found) > 1:
            diagnostics.error(
                "ambiguous_header", f"Both {found[0]} and {found[1]} could be this.", column=name, remedy=remedy
            )
        elif found:
            columns[name] = table[found[0]]
        elif name in (key, first):
            diagnostics.error("missing_column", "This column is needed.", column=name, remedy=remedy)
    diagnostics.raise_errors()
    keys = as_text(columns.pop(key))
    diagnostics.error("missing_value", "This row needs a value here.", mask(keys.is_null()), column=keys.name)
    diagnostics.error("missing_value", "This row needs a value here.", mask(columns[first].is_null()), column=first)
    diagnostics.error(
        "repeated_key", "An earlier row has this.", mask(~keys.is_first_distinct()), column=keys.name, values=keys
    )
    rates = {name: _rates(name, given, diagnostics) for name, given in columns.items()}
    diagnostics.raise_errors()
    return {
        name: {each: rate for each, rate in zip(keys, values, strict=True) if rate is not None}
        for name, values in rates.items()
    }


def headers_like(table: pl.DataFrame, pattern: str) -> list[str]:
    """Return the headers that match a pattern, whatever their case, spacing and unit."""
    return [header for header in table.columns if re.fullmatch(pattern, normalise_header(without_unit(header)))]


def _rates(name: str, given: pl.Series, diagnostics: Diagnostics) -> pl.Series:
    """Parse rates. A header's unit is applied only if a value above 1 proves that the cells are not fractions."""
    column, unit = Column(given.name, "rate", ""), unit_named(given.name, RATE_UNITS)
    values = parse_number_column(given, column, diagnostics, None)
    remedy = f'Give its unit in a mapping: "columns": {{"{name}": "{given.name}"}}, "units": {{"{name}": "percent"}}'
    if unit not in (None, "fraction") and (values > 1).any():
        values = scaled(values, RATE_UNITS[unit or "fraction"])
    elif unit not in (None, "fraction"):
        message = f"This header speaks of {unit}, but no value is above 1, so they may be fractions."
        diagnostics.error("ambiguous_unit", message, column=given.name, remedy=f'{remedy} or "fraction".')
    elif (values > 1).any():
        message = "A rate is a fraction from 0 to 1."
        diagnostics.error(
            "out_of_range", message, mask(values > 1), column=given.name, values=given, remedy=f"{remedy}."
        )
        return values
    return parse_column(values, column, diagnostics)

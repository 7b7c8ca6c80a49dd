"""Reads the small tables from which assumptions are saved: matrices, curves by term, and rates by key."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.numerics.arrays import Floats
from tailcap.tables.cells.declared import parse_column, parse_number_column
from tailcap.tables.cells.notation import Notation, as_text, mask, normalise_header
from tailcap.tables.cells.numbers import apply_factor
from tailcap.tables.cells.units import RATE_UNITS, find_unit, strip_unit
from tailcap.tables.spec import Column

DEVIATION = "sd|std|stdd?ev|standarddeviation|volatility|vol|sigma"
_TERM_HEADERS = ("tenor", "time", "term", "maturity")
_HIGH_RATE = 0.25


def read_number_column(table: pl.DataFrame, name: str, empty: float | None = None) -> Floats:
    """Return a column in which every cell must be a number. With `empty`, a blank or a dash stands for that value."""
    given, diagnostics = table[name], Diagnostics()
    if empty is not None and (given.dtype.is_numeric() or given.dtype in (pl.String, pl.Null)):
        given = given.cast(pl.String).fill_null("-").replace("-", str(empty))
    readable = given.dtype.is_numeric() or given.dtype == pl.String
    values = given.cast(pl.Float64, strict=False) if readable else pl.repeat(None, table.height, eager=True)
    wrong = ~values.cast(pl.Float64).is_finite().fill_null(False).to_numpy()
    diagnostics.error("invalid_value", "This must be a number.", wrong, column=truncate_for_message(name), values=given)
    diagnostics.raise_errors()
    return values.to_numpy()


def read_columns_after(table: pl.DataFrame, first: str) -> tuple[list[float], dict[str, list[float]]]:
    """Return the first column, whose header is `first` or its plural, and the others by header."""
    _check_leading(table, first, table.columns[0], (first,))
    return read_number_column(table, table.columns[0]).tolist(), _read_other_columns(table)


def columns_by_term(table: pl.DataFrame, first: str) -> tuple[list[float], dict[str, list[float]]]:
    """Return a first column of years, which may be written as 6M and 1Y, and the others by header."""
    header, diagnostics = table.columns[0], Diagnostics()
    in_years = find_unit(header) in (None, "years")
    _check_leading(table, first, (strip_unit(header) or first) if in_years else "", _TERM_HEADERS)
    years = parse_number_column(table[header], Column(header, "years", ""), diagnostics, Notation())
    diagnostics.raise_errors()
    return read_number_column(years.alias(header).to_frame(), header).tolist(), _read_other_columns(table)


def rates_by_tenor(table: pl.DataFrame) -> tuple[list[float], dict[str, list[float]]]:
    """Return the tenors and each column of rates, which must be fractions.

    A header's unit cannot be applied here, since the mapping or the cells' own signs may have applied it already.
    """
    tenors, rates = columns_by_term(table, "tenor")
    for header in rates:
        if find_unit(header, RATE_UNITS) in ("percent", "basis_points"):
            message = "This header names a unit, and a curve's rates are read as fractions."
            remedy = "Take the unit out of the header. Then give fractions, or put the sign in each cell, as in 3.6%."
            raise InputError.of("ambiguous_unit", message, column=truncate_for_message(header), remedy=remedy)
    if tenors and np.median(list(rates.values())) > _HIGH_RATE:
        message = f"Most of these rates are above {_HIGH_RATE:.0%}, as percentages or discount factors would be."
        remedy = "Give fractions, or put the sign in each cell, as in 3.6%. If the rates are right, send them as JSON."
        raise InputError.of("ambiguous_unit", message, remedy=remedy)
    return tenors, rates


def _check_leading(table: pl.DataFrame, first: str, header: str, names: tuple[str, ...]) -> None:
    """Raise InputError unless `header` is one of `names`, and more columns follow it."""
    if table.width < 2 or normalise_header(header).removesuffix("s") not in names:
        message = f"The first column is {first}, and at least one more follows it."
        raise InputError.of("missing_column", message, column=first, value=", ".join(table.columns))


def _read_other_columns(table: pl.DataFrame) -> dict[str, list[float]]:
    return {name: read_number_column(table, name).tolist() for name in table.columns[1:]}


def read_rates_by_key(table: pl.DataFrame, headers: Mapping[str, str]) -> dict[str, dict[str, float]]:
    """Return each field's rates by key.

    `headers` has a pattern for the normalised header of the key, and then of each field. The first field is required.
    """
    diagnostics, (key, first, *_) = Diagnostics(), headers
    if table.columns == ["column_1", "column_2"]:
        table = table.rename({"column_1": key, "column_2": first})
    columns = {}
    for name, pattern in headers.items():
        found = [name] if name in table.columns else find_headers(table, pattern)
        remedy = f"The headers are: {', '.join(table.columns[:20])}. A mapping's columns can name one {name}."
        if len(found) > 1:
            message = f"Both {found[0]} and {found[1]} could be this column."
            diagnostics.error("ambiguous_header", message, column=name, remedy=remedy)
        elif found:
            columns[name] = table[found[0]]
        elif name in (key, first):
            diagnostics.error("missing_column", "This column is needed.", column=name, remedy=remedy)
    diagnostics.raise_errors()
    keys = as_text(columns.pop(key))
    diagnostics.error("missing_value", "This row needs a value here.", mask(keys.is_null()), column=keys.name)
    diagnostics.error("missing_value", "This row needs a value here.", mask(columns[first].is_null()), column=first)
    repeated = mask(~keys.is_first_distinct())
    diagnostics.error("repeated_key", "An earlier row has this key.", repeated, column=keys.name, values=keys)
    rates = {name: _parse_rates(name, given, diagnostics) for name, given in columns.items()}
    diagnostics.raise_errors()
    return {
        name: {each: rate for each, rate in zip(keys, values, strict=True) if rate is not None}
        for name, values in rates.items()
    }


def find_headers(table: pl.DataFrame, pattern: str) -> list[str]:
    """Return the headers that match a pattern, whatever their case, spacing and unit."""
    return [header for header in table.columns if re.fullmatch(pattern, normalise_header(strip_unit(header)))]


def _parse_rates(name: str, given: pl.Series, diagnostics: Diagnostics) -> pl.Series:
    """Parse rates. A header's unit is applied only if a value above 1 proves that the cells are not fractions."""
    column, unit = Column(given.name, "rate", ""), find_unit(given.name, RATE_UNITS)
    values = parse_number_column(given, column, diagnostics, None)
    remedy = f'Give its unit in a mapping: "columns": {{"{name}": "{given.name}"}}, "units": {{"{name}": "percent"}}'
    above_one = mask(values > 1)
    if unit is not None and unit != "fraction":
        if above_one.any():
            return parse_column(apply_factor(values, RATE_UNITS[unit]), column, diagnostics)
        message = f"This header mentions {unit}, but no value is above 1, so they may be fractions."
        diagnostics.error("ambiguous_unit", message, column=given.name, remedy=f'{remedy} or "fraction".')
    message = "A rate is a fraction from 0 to 1."
    diagnostics.error("out_of_range", message, above_one, column=given.name, values=given, remedy=f"{remedy}.")
    return values if above_one.any() else parse_column(values, column, diagnostics)

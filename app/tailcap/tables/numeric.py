"""Reads the numbers of an assumption that comes as a file."""

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.numerics.arrays import Floats
from tailcap.tables.cells.declared import parse_number_column
from tailcap.tables.cells.notation import Notation, normalise_header
from tailcap.tables.cells.units import RATE_UNITS, unit_named, without_unit
from tailcap.tables.spec import Column

_TERM_HEADERS = ("tenor", "time", "term", "maturity")
_HIGH_RATE = 0.25


def number_column(table: pl.DataFrame, name: str, empty: float | None = None) -> Floats:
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


def columns_after(table: pl.DataFrame, first: str) -> tuple[list[float], dict[str, list[float]]]:
    """Return the first column, whose header is `first` or its plural, and the others by header."""
    _check_leading(table, first, table.columns[0], (first,))
    return number_column(table, table.columns[0]).tolist(), _others(table)


def columns_by_term(table: pl.DataFrame, first: str) -> tuple[list[float], dict[str, list[float]]]:
    """Return a first column of years, which may be written as 6M and 1Y, and the others by header."""
    header, diagnostics = table.columns[0], Diagnostics()
    in_years = unit_named(header) in (None, "years")
    _check_leading(table, first, (without_unit(header) or first) if in_years else "", _TERM_HEADERS)
    years = parse_number_column(table[header], Column(header, "years", ""), diagnostics, Notation())
    diagnostics.raise_errors()
    return number_column(years.alias(header).to_frame(), header).tolist(), _others(table)


def rates_by_tenor(table: pl.DataFrame) -> tuple[list[float], dict[str, list[float]]]:
    """Return the tenors and each column of rates, which must be fractions.

    A header's unit cannot be applied here, since the mapping or the cells' own signs may have applied it already.
    """
    tenors, rates = columns_by_term(table, "tenor")
    for header in rates:
        if unit_named(header, RATE_UNITS) in ("percent", "basis_points"):
            message = "This header names a unit, and a curve's rates are read as fractions."
            remedy = "Take the unit out of the header. Then give fractions, or put the sign in each cell, as in 3.6%."
            raise InputError.of("ambiguous_unit", message, column=truncate_for_message(header), remedy=remedy)
    if tenors and np.median(list(rates.values())) > _HIGH_RATE:
        message = f"Most of these rates are above {_HIGH_RATE:.0%}, as percentages or discount factors would be."
        remedy = "Give fractions, or put the sign in each cell, as in 3.6%. If the rates are right, send them as JSON."
        raise InputError.of("ambiguous_unit", message, remedy=remedy)
    return tenors, rates


def _check_leading(table: pl.DataFrame, first: str, header: str, names: tuple[str, ...]) -> None:
    if table.width < 2 or normalise_header(header).removesuffix("s") not in names:
        message = f"The first column is {first}, and at least one more follows it."
        raise InputError.of("missing_column", message, column=first, value=", ".join(table.columns))


def _others(table: pl.DataFrame) -> dict[str, list[float]]:
    return {name: number_column(table, name).tolist() for name in table.columns[1:]}

"""Reads the small tables from which assumptions are saved: their columns, and rates by key."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import join_names, truncate_for_message
from tailcap.numerics.arrays import Floats
from tailcap.tables.cells.declared import parse_column, parse_number_column
from tailcap.tables.cells.notation import Notation, as_text, mask, normalise_header
from tailcap.tables.cells.numbers import RATE_SIGNS, apply_factor, parse_numbers
from tailcap.tables.cells.units import RATE_UNITS, find_rate_scale, find_unit, strip_unit
from tailcap.tables.spec import Column

DEVIATION = "sd|std|stdd?ev|standarddeviation|volatility|vol|sigma"


def read_number_column(
    table: pl.DataFrame, name: str, empty: float | None = None, ids: pl.Series | None = None
) -> Floats:
    """Return a column in which every cell must be a number. With `empty`, a blank or a dash stands for that value.

    An error names its row by `ids`.
    """
    given, diagnostics = table[name], Diagnostics(ids)
    if empty is not None and (given.dtype.is_numeric() or given.dtype in (pl.String, pl.Null)):
        given = given.cast(pl.String).fill_null("-").replace(["-", "–", "—"], str(empty))
    values = to_numbers(given)
    wrong = ~np.isfinite(values)
    diagnostics.error("invalid_value", "This must be a number.", wrong, column=truncate_for_message(name), values=given)
    diagnostics.raise_errors()
    return values


def to_numbers(cells: pl.Series) -> Floats:
    """Return the cells as numbers, with NaN for any that is none. Text may have a percent sign."""
    if cells.dtype == pl.String:
        cells = cells.str.replace(r"\s*%$", "e-2")
    elif not cells.dtype.is_numeric():
        return np.full(len(cells), np.nan)
    return cells.cast(pl.Float64, strict=False).to_numpy()


def warn_of_unread_columns(headers: Sequence[str], diagnostics: Diagnostics | None) -> None:
    """Warn that these columns of an assumption's table are left out."""
    if headers and diagnostics is not None:
        diagnostics.warn("column_ignored", f"These columns are not read: {join_names(headers)}.")


def select_columns(
    table: pl.DataFrame, headers: Mapping[str, str], diagnostics: Diagnostics | None, optional: Sequence[str] = ()
) -> dict[str, pl.Series]:
    """Return each field's column, and warn of the others. `headers` has a pattern for each one's normalised header."""
    errors, columns = Diagnostics(), {}
    for name, pattern in headers.items():
        found = [name] if name in table.columns else find_headers(table, pattern)
        remedy = f"The headers are: {', '.join(table.columns[:20])}. A mapping's columns can name one {name}."
        if len(found) > 1:
            message = f"Both {found[0]} and {found[1]} could be this column."
            errors.error("ambiguous_header", message, column=name, remedy=remedy)
        elif found:
            columns[name] = table[found[0]]
        elif name not in optional:
            errors.error("missing_column", "This column is needed.", column=name, remedy=remedy)
    errors.raise_errors()
    read = {each.name for each in columns.values()}
    warn_of_unread_columns([name for name in table.columns if name not in read], diagnostics)
    return columns


def read_rates_by_key(
    table: pl.DataFrame, headers: Mapping[str, str], warnings: Diagnostics | None = None
) -> dict[str, dict[str, float]]:
    """Return each field's rates by key.

    `headers` has a pattern for the normalised header of the key, and then of each field. The first field is required.
    """
    key, first, *optional = headers
    if table.columns == ["column_1", "column_2"]:
        table = table.rename({"column_1": key, "column_2": first})
    columns = select_columns(table, headers, warnings, optional)
    keys = as_text(columns.pop(key))
    diagnostics = Diagnostics(keys)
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


def drop_applied_units(table: pl.DataFrame, cells: Mapping[str, pl.Series]) -> pl.DataFrame:
    """Return the table without the unit in a header such as `PD (%)` whose numbers all had a sign of their own.

    Those are fractions already. `cells` are the file's own, by the table's column.
    """
    for name, given in cells.items():
        if given.dtype != pl.String or not find_rate_scale(name):
            continue
        read, plain = parse_numbers(given, Notation()), re.sub(r"[(\[]\s*[)\]]", "", strip_unit(name)).strip()
        if read.signs is not None and plain and plain not in table.columns:
            bare = ~mask(read.signs.str.to_lowercase().is_in(list(RATE_SIGNS))) & mask(given.str.contains("[1-9]"))
            table = table if bare.any() else table.rename({name: plain})
    return table


def find_headers(table: pl.DataFrame, pattern: str) -> list[str]:
    """Return the headers that match a pattern, whatever their case, spacing and unit."""
    return [header for header in table.columns if re.fullmatch(pattern, normalise_header(strip_unit(header)))]


def _parse_rates(name: str, given: pl.Series, diagnostics: Diagnostics) -> pl.Series:
    """Parse rates. A header's unit is applied only if values above 1 prove that the cells are not fractions.

    One such value proves it of PDs and deviations, which are often below 1%. Of other rates, most must be above 1.
    """
    column, unit = Column(given.name, "rate", ""), find_unit(given.name, RATE_UNITS)
    values = parse_number_column(given, column, diagnostics, None)
    remedy = f'Give its unit in a mapping: "columns": {{"{name}": "{given.name}"}}, "units": {{"{name}": "percent"}}'
    above_one = mask(values > 1)
    if unit is not None and unit != "fraction":
        if above_one.sum() > (0 if name.startswith("pd") else (values > 0).sum() / 2):
            return parse_column(apply_factor(values, RATE_UNITS[unit]), column, diagnostics)
        message = f"This header mentions {unit}, but few or no values are above 1, so they may be fractions."
        diagnostics.error("ambiguous_unit", message, column=given.name, remedy=f'{remedy} or "fraction".')
    message = "A rate is a fraction from 0 to 1."
    diagnostics.error("out_of_range", message, above_one, column=given.name, values=given, remedy=f"{remedy}.")
    return values if above_one.any() else parse_column(values, column, diagnostics)

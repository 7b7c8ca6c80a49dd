"""Converts inline records, which are lists of JSON objects, to portfolios and datasets."""

import json
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset, TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.limits import Limits
from tailcap.credit.ratings import RatingScale
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.headers import AMERICAN, to_british_keys, warn_of_similar_names
from tailcap.portfolio.table import Portfolio, Terms
from tailcap.portfolio.validation import validate_portfolio, warn_of_odd_cells
from tailcap.tables.cells.currencies import contradicts, find_currency_header, read_codes
from tailcap.tables.cells.notation import is_storable, mask
from tailcap.tables.cells.undeclared import cast_integers, parse_inline
from tailcap.tables.spec import is_usable_name

Records = Sequence[Mapping[str, Any]]

EXACT_INTEGERS = 2**53
_CELL_BYTES = 16
_NESTED = (dict, list, tuple)


def portfolio_from_records(
    records: Records, terms: Terms | None = None, scale: RatingScale | None = None, context: Context | None = None
) -> Portfolio:
    """Validate inline `exposures`. Warnings go to the context, whose limits apply."""
    context = context or Context()
    columns = convert_records(records, context)
    if any(given.name in AMERICAN for given in columns):
        columns = convert_records([to_british_keys(record) for record in records], context)
    names = [given.name for given in columns]
    warn_of_similar_names([name for name in names if name not in COLUMNS], names, context.diagnostics)
    typed = [given if given.name in COLUMNS else parse_inline(given, context.diagnostics) for given in columns]
    portfolio = validate_portfolio(pl.DataFrame(typed), terms or Terms(), scale, context.diagnostics)
    diagnostics = context.diagnostics.for_rows(portfolio.ids, context.diagnostics.lines)
    _warn_of_other_currencies(portfolio, diagnostics)
    for cells in portfolio.table:
        warn_of_odd_cells(cells, diagnostics)
    return portfolio


def _warn_of_other_currencies(portfolio: Portfolio, diagnostics: Diagnostics) -> None:
    """Warn of an amount whose own column of currencies names neither the portfolio's nor the row's `currency`."""
    table, currency = portfolio.table, portfolio.terms.currency
    for name in table.columns:
        if name in COLUMNS and COLUMNS[name].kind == "amount" and (own := find_currency_header([name], table.columns)):
            codes = read_codes(table[own])
            foreign = contradicts(codes, currency) & table[name].is_not_null()
            if "currency" in table.columns:
                foreign &= codes.ne_missing(table["currency"])
            message = f"{name} is taken to be in {currency}, though {own} names another currency. Nothing is converted."
            diagnostics.warn("other_currency", message, mask(foreign))


def dataset_from_records(records: Records, context: Context | None = None) -> Dataset:
    """Type inline `records`. Warnings go to the context, whose limits apply."""
    context = context or Context()
    table = pl.DataFrame([parse_inline(given, context.diagnostics) for given in convert_records(records, context)])
    context.diagnostics.raise_errors()
    return Dataset(cast_integers(table))


def load_dataset(source: TableSource, context: Context) -> Dataset:
    """Return the stored or inline table that a request refers to. Warnings about an inline one go to the context."""
    if source.dataset_id is not None:
        return context.sources.dataset(source.dataset_id)
    inner = context.nested()
    dataset = dataset_from_records(source.records or [], inner)
    context.diagnostics.add_warnings(inner.diagnostics.warnings)
    return dataset


def check_shape(rows: int, columns: int, limits: Limits) -> None:
    """Raise InputError if a table would be too large, before it is built. Even an empty cell takes memory."""
    limits.check("max_rows", rows, remedy="Split the table")
    limits.check("max_columns", columns, remedy="Leave columns out")
    limits.check("max_unpacked_bytes", rows * columns * _CELL_BYTES, remedy="Split the table, or leave columns out")
    limits.check_memory(2 * rows * columns * _CELL_BYTES, remedy="Split the table, or leave columns out")  # and a copy


def convert_records(records: Records, context: Context) -> list[pl.Series]:
    """Return records as columns. One whose cells differ in type becomes text, so that no cell is changed."""
    context.limits.check("max_rows", len(records), remedy="Split the table")
    if set(map(type, records)) - {dict}:
        other = np.array([not isinstance(record, Mapping) for record in records])
        context.diagnostics.error("invalid_value", "A row must be an object of columns and their values.", other)
        context.diagnostics.raise_errors()
    names = list(dict.fromkeys(chain.from_iterable(records)))
    check_shape(len(records), len(names), context.limits)
    for name in names:
        if not is_usable_name(name):
            raise InputError.of("invalid_column", "A column cannot have this name.", value=ascii(name))
    return [_build_column(name, [record.get(name) for record in records], context) for name in names]


def _build_column(name: str, cells: list[Any], context: Context) -> pl.Series:
    """Return cells as Boolean, Int64 or Float64 if all fit one of those exactly, and else as text."""
    types = set(map(type, cells)) - {type(None)}
    if any(issubclass(each, np.generic) for each in types):
        return _build_column(name, [cell.item() if isinstance(cell, np.generic) else cell for cell in cells], context)
    if types == {bool}:
        return pl.Series(name, cells, dtype=pl.Boolean)
    exact = int not in types or all(abs(cell) <= EXACT_INTEGERS for cell in cells if type(cell) is int)
    if types and types <= {int, float} and exact:
        return pl.Series(name, cells, dtype=pl.Float64 if float in types else pl.Int64)
    if types - {str}:
        _check_mixed_types(name, cells, types, context.diagnostics)
        cells = [None if cell is None else format_cell(cell) for cell in cells]
    if "" in cells:
        cells = [cell or None for cell in cells]
    if not is_storable("".join(filter(None, cells))):
        broken = np.array([not is_storable(cell or "") for cell in cells])
        context.diagnostics.error("invalid_value", "This text holds a NUL or half a character.", broken, column=name)
        cells = [None if bad else cell for cell, bad in zip(cells, broken, strict=True)]
    return pl.Series(name, cells, dtype=pl.String)


def _check_mixed_types(name: str, cells: list[Any], types: set[type], diagnostics: Diagnostics) -> None:
    """Report cells of other types in a column that stays text. Other declared columns are checked when parsed."""
    kind = COLUMNS[name].kind if name in COLUMNS else None
    if kind == "text":
        invalid = [
            isinstance(cell, (bool, *_NESTED)) or (type(cell) is float and not np.isfinite(cell)) for cell in cells
        ]
        diagnostics.error("invalid_value", "This must be text.", np.array(invalid), column=name)
    elif kind is None and types & set(_NESTED):
        nested = np.array([isinstance(cell, _NESTED) for cell in cells])
        diagnostics.warn("kept_as_text", f"{name} holds lists or objects, which are kept as JSON text.", nested)
    elif kind is None and (len(types) > 1 or int in types):
        cause = "values of several types" if len(types) > 1 else "whole numbers too long to be exact"
        diagnostics.warn("kept_as_text", f"{name} holds {cause}, and is kept as text.", severity="low")


def format_cell(cell: object) -> str:
    """Return a JSON value as text that parses back to the same value."""
    if isinstance(cell, float):
        # 1.234 as text could be read as a thousand and more; 1.2340 cannot.
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and text[-3:].isdigit() and 1 <= abs(cell) < 1000 else text
    try:
        return json.dumps(cell, default=str) if isinstance(cell, (bool, *_NESTED)) else str(cell)
    except (ValueError, TypeError, RecursionError):  # too many digits or levels for Python itself
        return "…"

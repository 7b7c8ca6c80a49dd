"""A request's `where` and `columns`: which rows of a portfolio a run takes, and which columns it reads from others."""

from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl
from pydantic import Field

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.core.schema import Name, Schema
from tailcap.numerics.arrays import Bools
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.table import Portfolio
from tailcap.portfolio.validation import validate_column, warn_of_odd_cells
from tailcap.tables.cells.currencies import contradicts, read_codes
from tailcap.tables.cells.notation import mask
from tailcap.tables.filters import RowFilter, apply_filters

OTHER_UNIT = 30
"""Values that differ by this factor are probably in different units, such as percent and fractions."""


class Selection(Schema):
    """The rows and columns of a portfolio that a run takes."""

    where: tuple[RowFilter, ...] = Field((), max_length=100)
    """Tests that a row must pass, such as that of one legal entity. Linked rows of other exposures are ignored."""
    columns: dict[Name, Name] = Field(default_factory=dict, max_length=200)
    """Reads a column from another, as `{"pd": "pd_pit"}`. `where` tests the columns as they are stored."""

    def apply(self, portfolio: Portfolio, context: Context) -> Portfolio:
        """Return the selected portfolio, or raise InputError."""
        context.track_columns(portfolio.rows_field).update((test.column for test in self.where), self.columns.values())
        if self.where:
            portfolio = self._select_rows(portfolio, context.diagnostics.for_rows(portfolio.ids))
        diagnostics = context.diagnostics.for_rows(portfolio.ids)
        columns = {name: _read_as(name, source, portfolio, diagnostics) for name, source in self.columns.items()}
        diagnostics.raise_errors()
        return portfolio.with_columns(columns) if columns else portfolio

    def _select_rows(self, portfolio: Portfolio, diagnostics: Diagnostics) -> Portfolio:
        passed = apply_filters(self.where, partial(_get_column, portfolio, "where"), diagnostics)
        if not passed.any():
            hints = (each.message for each in diagnostics.warnings if each.code == "filter_value_unmatched")
            raise InputError.of("empty", "No exposure passes the tests.", parameter="where", remedy=next(hints, None))
        message = f"where selects {passed.sum():,} of the portfolio's {passed.size:,} exposures."
        diagnostics.warn("rows_selected", message, severity="low")
        for name in dict.fromkeys(test.column for test in self.where if test.op not in ("present", "missing")):
            empty = mask(_get_column(portfolio, "where", name).is_null()) & ~passed
            diagnostics.warn("empty_cell_left_out", f"These rows have no {name}, and where leaves them out.", empty)
        ids = portfolio.table.select(pl.col("^(id|obligor_id)$"))
        left_out = Portfolio(ids.filter(~passed), portfolio.terms)
        return replace(portfolio, table=portfolio.table.filter(passed), left_out=left_out)


def find_converted_rows(portfolio: Portfolio) -> Bools:
    """Return the rows whose amounts the upload may have converted from another currency."""
    if "currency" not in portfolio.table.columns or not portfolio.fx_rates:
        return portfolio.nowhere() | bool(portfolio.fx_rates)
    return mask(contradicts(read_codes(portfolio.table["currency"]), portfolio.terms.currency))


def _get_column(portfolio: Portfolio, parameter: str, name: str) -> pl.Series:
    if name not in (table := portfolio.for_grouping([name])).columns:
        message, remedy = "The portfolio has no such column.", f"It has: {join_names(portfolio.table.columns)}."
        raise InputError.of("unknown_column", message, parameter=parameter, value=name, remedy=remedy)
    return table[name]


def _read_as(name: str, source: str, portfolio: Portfolio, diagnostics: Diagnostics) -> pl.Series:
    """Return the column `source` validated as the column `name`."""
    if name == "id" or not (name in COLUMNS or name in portfolio.table.columns):
        message, remedy = "This is not a column that can be read from another.", "GET /v1/columns lists them."
        raise InputError.of("unknown_column", message, parameter="columns", value=name, remedy=remedy)
    cells = _get_column(portfolio, "columns", source).alias(name)
    if name not in COLUMNS:
        return cells
    values = validate_column(cells, COLUMNS[name], diagnostics, portfolio.rating_scale)
    warn_of_odd_cells(values, diagnostics)
    if (replaced := portfolio.table.get_column(name, default=None)) is not None:
        message = f"{source} is empty where {name} is not. {name} does not fill it, so the row counts as having none."
        diagnostics.warn("column_has_gaps", message, mask(values.is_null() & replaced.is_not_null()))
        if COLUMNS[name].numeric and _differ_in_unit(values, replaced):
            message = f"{source} is far from {name}, as if in another unit. Give its unit in the upload's mapping."
            diagnostics.warn("unit_doubtful", message, severity="high")
    if COLUMNS[name].kind == "amount" and source not in COLUMNS:
        message = f"The upload converted {name} but not {source}, which is taken to be in {portfolio.terms.currency}."
        diagnostics.warn("other_currency", message, find_converted_rows(portfolio) & mask(values != 0), severity="high")
    return values


def _differ_in_unit(first: pl.Series, second: pl.Series) -> bool:
    ratios = (first / second).filter((first > 0) & (second > 0)).to_numpy()
    return bool(ratios.size) and not 1 / OTHER_UNIT < np.median(ratios) < OTHER_UNIT

"""One exposure as plain values, for a price quote, which has no time to build a table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from tailcap.core.context import Context
from tailcap.core.schema import MAX_AMOUNT
from tailcap.credit.countries import KNOWN_CODES
from tailcap.credit.ratings import RatingScale, agency_notch
from tailcap.portfolio.columns import COLUMNS, code_length
from tailcap.portfolio.headers import suggest_column
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.table import Portfolio, Terms
from tailcap.tables.backends import Backend, RecordBackend
from tailcap.tables.spec import Column, is_usable_name

_MAX_PLAIN_COLUMNS = 100
_CURRENCIES_OF_AMOUNTS = ("collateral_currency", "guarantee_currency")
_ONE_ID = pl.DataFrame({"id": ["1"]})


@dataclass(frozen=True, eq=False, kw_only=True)
class SingleExposure(Portfolio):
    """A portfolio of one row, whose view reads plain values."""

    values: Mapping[str, Any]
    """The validated values, without the missing ones."""

    @classmethod
    def from_record(cls, values: Mapping[str, Any], terms: Terms, scale: RatingScale | None, *, scored: bool) -> Self:
        """Make the portfolio. Its `table` has only an id, unless it is to be `scored` by a scorecard."""
        table = pl.DataFrame({"id": ["1"]} | {name: [value] for name, value in values.items()}) if scored else _ONE_ID
        return cls(table, terms, scale, values=values)

    def _create_backend(self) -> Backend:
        return RecordBackend(self.values)


def validate_record(
    record: Mapping[str, Any], terms: Terms, scale: RatingScale | None, context: Context
) -> dict[str, Any]:
    """Return the row that `portfolio_from_records` would make, without missing values or a derived id.

    Only a record that is plainly valid is accepted here. Any other is validated as a table, so that there is one set of
    rules.
    """
    given = {name: value for name, value in record.items() if value is not None}
    currencies = (None, terms.currency, record.get("currency"))
    in_one_currency = all(record.get(name) in currencies for name in _CURRENCIES_OF_AMOUNTS)
    if (
        in_one_currency
        and 0 < len(record) <= _MAX_PLAIN_COLUMNS
        and all(_is_plainly_valid(*cell, scale) for cell in record.items())
    ):
        return {name: float(v) if type(v) is int and name in COLUMNS else v for name, v in given.items()}
    inner = context.nested()
    portfolio = portfolio_from_records([record], terms, scale, inner)
    context.diagnostics.add_warnings(inner.diagnostics.warnings)
    row = portfolio.table.drop(["id"] if portfolio.numbered else []).to_dicts()
    return {name: value for cells in row for name, value in cells.items() if value is not None}


def _is_plainly_valid(name: str, value: object, scale: RatingScale | None) -> bool:
    """Return whether the validation of a table would accept this cell unchanged, with no warning."""
    if name in COLUMNS:
        return value is None or _fits(COLUMNS[name], value, scale if name == "rating" else None)
    if not is_usable_name(name) or suggest_column(name):
        return False
    if isinstance(value, str):
        return value.isprintable() and value[:1].isalpha()
    return type(value) is bool or (type(value) is float and abs(value) <= MAX_AMOUNT)


def _fits(column: Column, value: Any, scale: RatingScale | None) -> bool:
    if column.numeric:
        low, high = column.bounds
        return type(value) in (int, float) and bool(low <= value <= high)
    if type(value) is not str:
        return column.kind == "flag" and type(value) is bool
    if column.kind == "rating":
        return value in scale.pd if scale is not None and scale.own_grades else agency_notch(value) is not None
    if length := code_length(column):
        return value in KNOWN_CODES[length]
    return value in column.choices or (column.kind == "text" and value != "" and value.isprintable())

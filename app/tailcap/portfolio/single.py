"""One exposure, or several that are alike, as plain values. A price quote has no time to build a table."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.schema import MAX_AMOUNT
from tailcap.credit.countries import KNOWN_CODES
from tailcap.credit.ratings import RatingScale, agency_notch
from tailcap.numerics.arrays import Ints
from tailcap.portfolio.columns import COLUMNS, code_length
from tailcap.portfolio.headers import suggest_column
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.table import Portfolio, Terms
from tailcap.tables.backends import Backend, RecordBackend
from tailcap.tables.spec import Column, is_usable_name

_MAX_PLAIN_COLUMNS = 100
_CURRENCIES_OF_AMOUNTS = ("collateral_currency", "guarantee_currency")
_ONE_ID = pl.DataFrame({"id": ["1"]})


class MixedGroupError(Exception):
    """Exposures cannot be calculated together. The caller must repeat the work for each set with the same label."""

    def __init__(self, labels: Ints) -> None:
        super().__init__(labels)
        self.labels = labels


@dataclass(frozen=True, eq=False, kw_only=True)
class ExposureGroup(Portfolio):
    """A portfolio whose view reads plain values. Its rows have the same columns, and differ only in some numbers."""

    values: Mapping[str, Any]
    """The validated values, without the missing ones. A number that differs by row is an array."""
    count: int

    @classmethod
    def from_records(
        cls,
        records: Sequence[Mapping[str, Any]],
        varying: Collection[str],
        terms: Terms,
        scale: RatingScale | None,
        *,
        scored: bool,
    ) -> Self:
        """Make the portfolio from the first record, and the `varying` numbers of all.

        Its `table` has only an id, unless one record is to be `scored` by a scorecard.
        """
        values = dict(records[0])
        table = pl.DataFrame({"id": ["1"]} | {name: [value] for name, value in values.items()}) if scored else _ONE_ID
        if len(records) > 1:
            values |= {name: np.array([each[name] for each in records]) for name in values if name in varying}
        return cls(table, terms, scale, values=values, count=len(records))

    def _create_backend(self) -> Backend:
        return RecordBackend(self.values, self.count)


def validate_record(
    record: Mapping[str, Any], terms: Terms, scale: RatingScale | None, context: Context
) -> dict[str, Any]:
    """Return the row that `portfolio_from_records` would make, without missing values or a derived id.

    Only a record that is plainly valid is accepted here. Any other is validated as a table, so that there is one set of
    rules.
    """
    if is_plain_record(record, terms.currency, scale):
        return {
            name: float(v) if type(v) is int and name in COLUMNS else v for name, v in record.items() if v is not None
        }
    inner = context.with_diagnostics(Diagnostics(lines=context.diagnostics.lines))
    portfolio = portfolio_from_records([record], terms, scale, inner)
    context.diagnostics.add_warnings(inner.diagnostics.warnings)
    row = portfolio.table.drop(["id"] if portfolio.numbered else []).to_dicts()
    return {name: value for cells in row for name, value in cells.items() if value is not None}


def is_plain_record(record: Mapping[str, Any], currency: str, scale: RatingScale | None) -> bool:
    """Return whether a record is so plainly valid that it need not be validated as a table."""
    currencies = (None, currency, record.get("currency"))
    if not 0 < len(record) <= _MAX_PLAIN_COLUMNS:
        return False
    for name, value in record.items():
        if not _is_plainly_valid(name, value, scale) or (name in _CURRENCIES_OF_AMOUNTS and value not in currencies):
            return False
    return True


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

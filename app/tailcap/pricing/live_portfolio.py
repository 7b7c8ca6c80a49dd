"""The portfolio that new loans join, with the loans that were booked against it since it was stored."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from tailcap.core.bookings import Booking, Bookings
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.credit.ratings import RatingScale
from tailcap.numerics.arrays import Bools, Ints
from tailcap.numerics.factorise import TextIndex
from tailcap.portfolio.obligors import list_defaulters
from tailcap.portfolio.selection import Selection
from tailcap.portfolio.table import Portfolio, Terms, describe_scope
from tailcap.pricing.capital.runs import ReferenceRun
from tailcap.tables.filters import RowFilter, apply_filter

T = TypeVar("T")
_CACHED_TESTS = 2**14
_FALLBACKS = {"obligor_id": ("obligor_id", "id"), "group_id": ("group_id", "obligor_id", "id")}


class BookedClaim(NamedTuple):
    """A booking's claim on one obligor, as the fields of a NewLoan."""

    booking: Booking
    fields: Mapping[str, Any]
    is_guarantee: bool


class ColumnKeys:
    """The values of one column as the keys of limits. Ids are compared exactly, and other text in any letter case."""

    def __init__(self, cells: pl.Series) -> None:
        self._is_id = cells.name == "id" or cells.name.endswith("_id")
        if cells.dtype != pl.String:
            distinct = cells.drop_nulls().unique()
            spelled = pl.Series(list(map(spell_key, distinct)), dtype=pl.String)
            cells = cells.replace_strict(distinct, spelled, default=None, return_dtype=pl.String)
        self.cells = cells
        self.index = TextIndex(cells if self._is_id else cells.str.to_lowercase())

    def to_key(self, value: object) -> str:
        """Return a value as it stands in `index`."""
        return spell_key(value) if self._is_id else spell_key(value).lower()

    def find_rows(self, value: object) -> Ints:
        """Return the rows that hold a value."""
        return self.index.find_rows(self.to_key(value))


def spell_key(value: object) -> str:
    """Return a cell as text, in which 12 and 12.0 are the same."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value).strip()


def read_cell(values: Mapping[str, Any], column: str) -> Any:
    """Return a loan's value in a column. As in a portfolio, a missing group is the obligor, and that is the loan."""
    return next((values[name] for name in _FALLBACKS.get(column, (column,)) if values.get(name) is not None), None)


def passes_tests(values: Mapping[str, Any], tests: Sequence[RowFilter]) -> bool:
    """Return whether one loan passes all tests."""
    cells = (read_cell(values, test.column) for test in tests)
    return all(_passes(test, None if isinstance(cell, dict) else cell) for test, cell in zip(tests, cells, strict=True))


@lru_cache(_CACHED_TESTS, typed=True)
def _passes(test: RowFilter, cell: Hashable) -> bool:
    return bool(apply_filter(test, pl.Series(test.column, [cell], pl.String if cell is None else None))[0])


@dataclass(frozen=True, eq=False)
class LivePortfolio:
    """A portfolio and its bookings. What is derived from the portfolio is built once, and kept with the bookings."""

    id: str
    """The portfolio's id, or that of its run if its exposures came inline."""
    terms: Terms
    scale: RatingScale | None
    selection: Mapping[str, Any]
    load: Callable[[], Portfolio]
    bookings: Bookings
    variant: Hashable
    """Tells apart the selections of one stored portfolio."""

    def memo(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return a value that depends on the portfolio alone."""
        return self.bookings.memo((self.variant, key), build)

    def fold(self, key: Hashable, start: T, update: Callable[[T, list[Booking], list[Booking]], T]) -> T:
        """Return a value that depends on the bookings, as `Bookings.fold` does."""
        return self.bookings.fold((self.variant, key), start, update)

    @property
    def headers(self) -> list[str]:
        """The portfolio's columns, with the ids that default to others."""
        return self.memo("headers", lambda: list(dict.fromkeys([*self.load().table.columns, *_FALLBACKS])))

    def read_column(self, name: str) -> pl.Series:
        """Return a column that a limit names, or raise InputError."""
        if name not in self.headers:
            message, remedy = "The portfolio has no such column.", f"It has: {join_names(self.headers)}."
            raise InputError.of("unknown_column", message, parameter="limits", value=name, remedy=remedy)
        if (cells := self.load().untracked().for_grouping([name])[name]).dtype.is_nested():
            message = "This column holds several values, so no limit can use it."
            raise InputError.of("invalid_parameter", message, parameter="limits", value=name)
        return cells

    def keys(self, column: str) -> ColumnKeys:
        """Return the index of a column."""
        return self.memo((ColumnKeys, column), lambda: ColumnKeys(self.read_column(column)))

    def has_value(self, column: str, value: object) -> bool:
        """Return whether an exposure or a booking has a value in a column."""
        key = (keys := self.keys(column)).to_key(value)
        return keys.index.find(key) is not None or key in self._count_booked_values(column)

    def has_loan(self, id: str) -> bool:
        """Return whether an exposure, even one outside `where`, or a booking has this id."""

        def build() -> TextIndex:
            whole = self.load()
            ids = whole.ids if whole.left_out is None else pl.concat([whole.ids, whole.left_out.ids])
            return TextIndex(ids.clear() if whole.numbered else ids)

        return self.memo("ids", build).find(id) is not None or id in self._count_booked_values("id")

    def has_defaults(self, obligor_id: str) -> bool:
        """Return whether a row of an obligor is in default, even outside `where`."""

        def build() -> TextIndex:
            whole = self.load().untracked()
            return TextIndex(list_defaulters(whole, whole.in_default()))

        return self.memo("defaulters", build).find(obligor_id) is not None

    def performing(self) -> Bools:
        """Return the rows that are not in default."""
        return self.memo("performing", lambda: np.logical_not(self.load().untracked().in_default()))

    def _count_booked_values(self, column: str) -> Mapping[str, int]:
        """Return how many bookings have each key of a column."""

        def update(counts: Mapping[str, int], added: list[Booking], removed: list[Booking]) -> Mapping[str, int]:
            counts, to_key = dict(counts), str if column == "id" else self.keys(column).to_key
            for step, bookings in ((1, added), (-1, removed)):
                cells = (read_cell(each.columns, column) for each in bookings)
                for key in (to_key(cell) for cell in cells if cell is not None):
                    if count := counts.pop(key, 0) + step:
                        counts[key] = count
            return counts

        return self.fold(("values", column), {}, update)

    def read_booked_columns(self, booking: Booking, names: Collection[str]) -> Mapping[str, Any]:
        """Return a booking's values for limits on these columns. It follows its obligor into another group."""
        if "group_id" in names and (rows := self.keys("obligor_id").find_rows(booking.columns["obligor_id"])).size:
            groups = [self.keys("group_id").cells.item(row) for row in rows.tolist()]
            if booking.columns["group_id"] not in groups:
                return booking.columns | {"group_id": groups[0]}
        return booking.columns

    def find_claims(self, obligor_id: str) -> tuple[BookedClaim, ...]:
        """Return the booked claims on an obligor or guarantor, in the order of their booking."""
        return self.fold(BookedClaim, dict[str, tuple[BookedClaim, ...]](), _update_claims).get(obligor_id, ())


def _update_claims(
    earlier: dict[str, tuple[BookedClaim, ...]], added: list[Booking], removed: list[Booking]
) -> dict[str, tuple[BookedClaim, ...]]:
    claims = dict(earlier)
    for booking in removed:
        for id in (part["obligor_id"] for part in booking.parts):
            claims[id] = tuple(each for each in claims[id] if each.booking is not booking)
    for booking in added:
        for at, part in enumerate(booking.parts):
            claims[part["obligor_id"]] = (*claims.get(part["obligor_id"], ()), BookedClaim(booking, part, at > 0))
    return claims


def load_live_portfolio(
    reference: ReferenceRun | None, portfolio_id: str | None, context: Context
) -> LivePortfolio | None:
    """Return the portfolio of a quote's run, else the one that it names, else None."""
    if reference is not None:
        run, selection = reference.run, reference.selection
        if portfolio_id not in (None, run.upload_id):
            message, remedy = "The run in capital is of another portfolio.", "Leave portfolio_id out."
            raise InputError.of("wrong_run", message, parameter="portfolio_id", value=portfolio_id, remedy=remedy)
        id, terms, load = run.upload_id or run.id, reference.terms, partial(Portfolio.from_run, run)
        bookings = _select_bookings(context.sources.bookings(id), terms, selection, context.diagnostics)
        return LivePortfolio(id, terms, reference.scale, selection, load, bookings, run.id)
    if portfolio_id is None:
        return None
    stored = Portfolio.load(context.sources, portfolio_id)
    bookings = _select_bookings(context.sources.bookings(portfolio_id), stored.terms, {}, context.diagnostics)
    return LivePortfolio(portfolio_id, stored.terms, stored.rating_scale, {}, lambda: stored, bookings, None)


def _select_bookings(
    bookings: Bookings, terms: Terms, selection: Mapping[str, Any], diagnostics: Diagnostics
) -> Bookings:
    """Return the bookings in the portfolio's currency that were made against its `where`, or pass it."""
    selected = bookings.where(terms.currency, lambda each: each.currency == terms.currency)
    if others := len(bookings.loans) - len(selected.loans):
        message = f"{others:,} of the bookings are not in {terms.currency}, and count in neither capital nor limits."
        diagnostics.warn("bookings_not_counted", message, severity="high")
    if not selected.loans or not selection.get("where"):
        return selected
    scope, tests = describe_scope(selection), Selection.model_validate(selection).where
    return selected.where(
        (terms.currency, *scope), lambda each: each.scope == scope or passes_tests(each.columns, tests)
    )

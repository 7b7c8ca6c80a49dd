"""From a table to a Book, with what any regime derives from the columns as given."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.credit.ratings import NOTCHES, agency_notch, short_term_grade
from tailcap.numerics.arrays import MISSING, Array, Bools, Floats, Ints
from tailcap.numerics.factorise import encode_text, factorise
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.basel.obligors import BASEL_COLUMNS, GROUP, SHORT_TERM_STEP, is_retail
from tailcap.regulatory.basel.workings import share_of
from tailcap.regulatory.columns import with_choice
from tailcap.tables.backends import FrameBackend, RecordBackend
from tailcap.tables.view import TableView

_JOINING = (GROUP, SHORT_TERM_STEP, "property_id", "sold_basket_id")
_LEAST_LIKELY_TURNOVER = 1_000
_NOT_PRIME, _LONG_TERM = 3, 4
_SHORT_TERM_STEPS: dict[str | None, int] = {"A-1": 0, "A-2": 1, "A-3": 2, "NP": _NOT_PRIME}
_BESIDE_SHORT_TERM: dict[str | None, int] = {None: MISSING, "B": _NOT_PRIME, "C": _NOT_PRIME, "D": _NOT_PRIME}
_UNTREATED = ("securitisation", "resecuritisation", "fund", "default_fund", "liability")
_DERIVATIVES = ("swap", "derivative", "credit_derivative")


def table_book(portfolio: Portfolio, diagnostics: Diagnostics) -> TableView:
    """Return the view of a portfolio that the rules read, with each row's group and its agency ratings."""
    view = TableView(
        BASEL_COLUMNS,
        FrameBackend(portfolio.table.drop(SHORT_TERM_STEP, strict=False)),
        diagnostics,
        portfolio.columns_read,
    )
    if view.has("obligor_id", GROUP):
        view = view.overlay(**{GROUP: lambda: factorise(portfolio.group_ids())})
    return _with_agency_ratings(view, portfolio.own_grades)


def periods_book(exposure: Mapping[str, Any], periods: Mapping[str, Floats], diagnostics: Diagnostics) -> TableView:
    """Return a view of one exposure, with a row for each period. No two rows share a group, property or basket."""
    size = max((values.size for values in periods.values()), default=1)
    values = {name: value for name, value in exposure.items() if value is not None and name not in _JOINING}
    baskets = {} if exposure.get("sold_basket_id") is None else {"sold_basket_id": np.arange(size)}
    view = _with_agency_ratings(TableView(BASEL_COLUMNS, RecordBackend(values, size), diagnostics), False)
    view = view.overlay(**periods, **baskets)
    require_derivative_ead(view)
    return view


def require_derivative_ead(book: TableView) -> None:
    """Log an error for each derivative that has no `ead`."""
    if book.has("instrument"):
        message = "A derivative needs its exposure value in ead. It is not calculated, and it is not the market value."
        book.require("ead", is_derivative(book), message)


def _with_agency_ratings(view: TableView, own_grades: bool) -> TableView:
    """Make `rating` an agency's long-term rating alone, and derive the step of a short-term one."""

    def notches() -> Array:
        return np.full(view.size, MISSING, dtype=np.int8) if own_grades else view.codes("rating")

    def short_term_steps() -> Array:
        steps = np.full(view.size, MISSING, dtype=np.int8)
        if not own_grades and (at := np.flatnonzero(view.given("rating") & (notches() == MISSING))).size:
            steps[at] = encode_text(view.text("rating").gather(at), _short_term_step, np.int8)
        if view.has("short_term_rating"):
            stated = encode_text(view.text("short_term_rating"), _stated_short_term_step, np.int8)
            steps = np.where(stated == MISSING, steps, stated)
        return steps

    derived = {"rating": notches} if view.has("rating") else {}
    if view.has("rating", "short_term_rating"):
        derived[SHORT_TERM_STEP] = short_term_steps
    return view.overlay(**derived) if derived else view


def _short_term_step(rating: str, otherwise: int = MISSING) -> int:
    return _SHORT_TERM_STEPS.get(short_term_grade(rating), otherwise)


def _stated_short_term_step(rating: str) -> int:
    """In the column of short-term ratings, B, C and D are below prime."""
    return _short_term_step(rating, _BESIDE_SHORT_TERM.get(agency_notch(rating), _LONG_TERM))


def completed(book: TableView) -> TableView:
    """The book with `drawn`, `undrawn`, `defaulted` and the property's columns as the rules read them."""
    book = _with_instrument(book) if book.has("instrument") else book
    book.require("exposure_class", ~book.nowhere(), "The rules depend on the kind of obligor.")
    if book.has("short_term_rating"):
        long_term = book.codes(SHORT_TERM_STEP) == _LONG_TERM
        remedy = "Give a short-term rating, such as A-1, P-2 or F3, or put this one in rating."
        book.error("unknown_rating", "This is a long-term rating.", long_term, "short_term_rating", remedy)
    if book.has("turnover"):
        message = "turnover is so low that it may be in millions, or stand for unknown. It is read in currency units."
        book.warn("low_turnover", message, book.numbers("turnover") < _LEAST_LIKELY_TURNOVER)
    in_default = book.flags("defaulted") | book.among("slot", "default") | is_rated_default(book)
    if book.has("pd"):
        in_default |= book.numbers("pd") >= 1
    return _with_property(_with_amounts(book)).overlay(defaulted=in_default.view(np.int8))


def _with_instrument(book: TableView) -> TableView:
    untreated = book.among("instrument", *_UNTREATED)
    remedy = "Leave the row out. /v1/basel takes RWA that was calculated elsewhere in other_risks."
    book.error("unsupported_instrument", "Its rules are not covered.", untreated, "instrument", remedy)
    letters = book.among("instrument", "letter_of_credit") & (book.numbers("undrawn") > 0)
    book.require("facility", letters, "A letter of credit may be for trade, or a credit substitute.")
    book = with_choice(book, "exposure_class", "equity", book.among("instrument", "equity"))
    book = with_choice(book, "exposure_class", "other", book.among("instrument", "property", "cash_in_hand"))
    book = with_choice(book, "other_asset", "cash", book.among("instrument", "cash_in_hand"))
    unsaid = ~book.given("transaction")
    book = with_choice(book, "transaction", "repo", unsaid & book.among("instrument", "repo"))
    return with_choice(book, "transaction", "capital_market", unsaid & is_derivative(book))


def is_rated_default(book: TableView) -> Bools:
    found: Bools = book.codes("rating") == NOTCHES.index("D")
    return found


def is_derivative(book: TableView) -> Bools:
    return book.among("instrument", *_DERIVATIVES)


def _with_amounts(book: TableView) -> TableView:
    whole = book.given("ead")
    if not book.has("drawn", "undrawn"):
        book.require("ead", ~whole, "This row needs an amount.", "Give ead, or drawn and undrawn.")
        return book.overlay(drawn=book.numbers("ead"))
    book.require("ead", ~(book.given("drawn") | book.given("undrawn")), "This row needs an amount.")
    drawn, undrawn = book.numbers("drawn", 0), book.numbers("undrawn", 0)
    if whole.any():
        book.warn("ead_taken", "ead is taken as given, so undrawn is not converted.", whole & (undrawn > 0))
        drawn, undrawn = np.where(whole, book.numbers("ead"), drawn), np.where(whole, 0, undrawn)
    return book.overlay(drawn=drawn, undrawn=undrawn)


def _with_property(book: TableView) -> TableView:
    unsaid = ~book.given("property_type")
    book = with_choice(book, "property_type", "residential", unsaid & book.among("exposure_class", "retail_mortgage"))
    on_property = book.among("specialised_lending", "real_estate", "hvcre") & ~is_retail(book)
    book = with_choice(book, "property_type", "commercial", unsaid & on_property)
    pledged = book.among("collateral_type", "property") & book.given("collateral_value")
    valued_there = pledged & book.given("property_type") & ~book.given("property_value")
    if valued_there.any():
        book.warn("property_value_derived", "property_value is missing, and is collateral_value.", valued_there)
        value = np.where(valued_there, book.numbers("collateral_value"), book.numbers("property_value"))
        book = book.overlay(property_value=value)
    return _with_shared_property(book) if book.has("property_id") else book


def _with_shared_property(book: TableView) -> TableView:
    """Loans on one property take shares of it by their size, so that all have the same loan-to-value ratio."""
    shared = book.given("property_id")
    sharers = book.where(shared)
    names = sharers.codes("property_id")
    loans = sharers.numbers("drawn", 0) + sharers.numbers("undrawn", 0)
    share = share_of(loans, totals_by(names, loans, int(names.max()) + 1)[names], 1.0)
    columns = {}
    for name in filter(book.has, ("property_value", "prior_liens")):
        agreed = common_value(sharers, name, names, "Loans with one property_id must agree on this.")
        columns[name] = book.numbers(name).copy()
        columns[name][shared] = agreed * share
    return book.overlay(**columns)


def common_value(book: TableView, name: str, sets: Ints, message: str) -> Floats:
    """The one value that the rows of each set give in a column of numbers. Rows that differ are refused."""
    values = book.numbers(name)
    highest = np.full(int(sets.max()) + 1, np.nan)
    np.fmax.at(highest, sets, values)
    book.error("conflicting_values", message, values < highest[sets], name)
    return highest[sets]

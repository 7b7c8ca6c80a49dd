"""From a request to drafts that its regimes accept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.groups import Grouping, group_rows
from tailcap.numerics.arrays import Array, Bools, Codes
from tailcap.portfolio import inputs
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.basel import tables
from tailcap.regulatory.basel.approaches import ADVANCED, takes_formula
from tailcap.regulatory.basel.assessment import Draft, draft
from tailcap.regulatory.basel.obligors import is_retail
from tailcap.regulatory.basel.parameters import CreditParameters, ModelledParameters, Regime
from tailcap.regulatory.basel.reading import completed, require_derivative_ead, table_book
from tailcap.regulatory.basel.rulebook import Rulebook, warn_of_idle_options
from tailcap.tables.view import TableView

_QUARTER = 0.25


@dataclass(frozen=True)
class Accepted:
    ids: pl.Series
    drafts: Sequence[Draft]
    """One for each regime."""
    protections: tables.ProtectionTable | None
    grouping: Grouping | None


def accept(
    portfolio: Portfolio,
    parameters: CreditParameters,
    context: Context,
    regimes: Sequence[Regime],
    choose: Callable[[TableView, Rulebook], Codes],
    *,
    with_floor: bool = False,
) -> Accepted:
    """`choose` gives each row its approach."""
    warn_of_idle_options(parameters.options, regimes, context.diagnostics)
    book = _book(portfolio, parameters, context)
    context.diagnostics.raise_errors()
    source = parameters.protections
    protections = None if source is None else tables.protection_table(source, portfolio, context)
    rulebooks = [Rulebook(regime, parameters, portfolio.terms, context.diagnostics) for regime in regimes]
    prefaces = [f"Under {regime}: " if len(regimes) > 1 else "" for regime in regimes]
    chosen = [choose(book.with_prefix(preface), each) for each, preface in zip(rulebooks, prefaces, strict=True)]
    book = _with_estimates(book, portfolio, parameters, context, chosen)
    drafts = [
        draft(
            book.with_prefix(preface),
            rulebook,
            approach,
            context,
            floored=with_floor and rulebook.rules.floor is not None,
            protections=protections,
        )
        for rulebook, approach, preface in zip(rulebooks, chosen, prefaces, strict=True)
    ]
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    return Accepted(portfolio.ids, drafts, protections, groups)


def _book(portfolio: Portfolio, parameters: CreditParameters, context: Context) -> TableView:
    book, derived = table_book(portfolio, context.diagnostics), dict[str, Array]()
    if not book.has("exposure_class", "instrument"):
        inputs.require(
            portfolio,
            context.diagnostics,
            "exposure_class",
            ~book.nowhere(),
            "Give it, as a constant if all rows share it.",
        )
    require_derivative_ead(book)
    unstated = ~(book.given("ead") | book.given("drawn") | book.given("undrawn"))
    if unstated.any():
        derived["ead"] = np.where(
            unstated, inputs.exposure_at_default(portfolio, context.diagnostics, unstated), book.numbers("ead")
        )
    context.diagnostics.raise_errors()
    if book.has("maturity_date"):
        term = inputs.remaining_term(portfolio, context.diagnostics, _may_need_term(book, portfolio, parameters))
        derived["maturity"] = np.where(_banks_due_in_a_quarter(book, portfolio), np.minimum(term, _QUARTER), term)
    if parameters.provisions is not None:
        derived["provisions"] = tables.run_provisions(parameters.provisions, portfolio, context)
    if isinstance(parameters, ModelledParameters) and parameters.cash_flows is not None:
        derived["effective_maturity"] = tables.measured_maturities(parameters.cash_flows, portfolio, context)
    return completed(book.overlay(**derived))


def _banks_due_in_a_quarter(book: TableView, portfolio: Portfolio) -> Bools:
    """A claim on a bank is short-term for three calendar months, which can be 92 days: over a quarter of a year."""
    dated = book.among("exposure_class", "institution") & ~book.given("maturity")
    if portfolio.terms.as_of is None or not dated.any():
        return book.nowhere()
    due = portfolio.table.select(pl.col("maturity_date") <= pl.lit(portfolio.terms.as_of).dt.offset_by("1q"))
    within: Bools = dated & due.to_series().fill_null(False).to_numpy()
    return within


def _may_need_term(book: TableView, portfolio: Portfolio, parameters: CreditParameters) -> Bools:
    """Without a reporting date, only a row on which the remaining term could count has to have one."""
    if portfolio.terms.as_of is not None or parameters.protections is not None:
        return ~book.nowhere()
    modelled = isinstance(parameters, ModelledParameters) & ~is_retail(book) & ~book.among("approach", "standardised")
    timed = [book.given(name) for name in ("collateral_maturity", "collateral_pledge_maturity", "guarantee_maturity")]
    needed: Bools = np.any([modelled, book.among("exposure_class", "institution"), *timed], axis=0)
    return needed


def _with_estimates(
    book: TableView, portfolio: Portfolio, parameters: CreditParameters, context: Context, chosen: Sequence[Codes]
) -> TableView:
    """The PDs and LGDs that any of the regimes needs, from ratings and seniorities where they are missing."""
    modelled = np.any([takes_formula(approach) for approach in chosen], axis=0) & ~book.flags("defaulted")
    advanced = np.any([approach == ADVANCED for approach in chosen], axis=0)
    derived = {}
    if (modelled & ~book.given("pd")).any() or (parameters.scorecard is not None and modelled.any()):
        derived["pd"] = pd = inputs.default_probability(portfolio, parameters, context, modelled)
        derived["defaulted"] = (book.flags("defaulted") | (pd >= 1)).view(np.int8)
    if (advanced & ~book.given("lgd")).any():
        lgd = inputs.loss_given_default(portfolio, parameters, context, advanced)
        derived["lgd"] = np.where(advanced, lgd, book.numbers("lgd"))
    context.diagnostics.raise_errors()
    return book.overlay(**derived)

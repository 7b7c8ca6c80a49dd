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
from tailcap.regulatory.basel.approaches import ADVANCED, uses_irb_formula
from tailcap.regulatory.basel.assessment import PreparedRegime, prepare_regime
from tailcap.regulatory.basel.obligors import is_retail
from tailcap.regulatory.basel.parameters import CreditParameters, ModelledParameters, Regime
from tailcap.regulatory.basel.reading import derive_columns, require_derivative_ead, view_portfolio
from tailcap.regulatory.basel.rulebook import Rulebook, warn_of_ignored_options
from tailcap.regulatory.basel.tables import ProtectionTable, read_effective_maturities, read_protections, run_provisions
from tailcap.tables.view import TableView

_QUARTER = 0.25


@dataclass(frozen=True)
class CreditInputs:
    """The validated input of a Basel calculation."""

    ids: pl.Series
    regimes: Sequence[PreparedRegime]
    """The exposures as prepared under each regime."""
    protections: ProtectionTable | None
    grouping: Grouping | None


def prepare_credit(
    portfolio: Portfolio,
    parameters: CreditParameters,
    context: Context,
    regimes: Sequence[Regime],
    choose: Callable[[TableView, Rulebook], Codes],
    *,
    with_floor: bool = False,
) -> CreditInputs:
    """Validate the exposures and prepare them under each regime. `choose` assigns each row its approach."""
    warn_of_ignored_options(parameters.options, regimes, context.diagnostics)
    view = _read_exposures(portfolio, parameters, context)
    context.diagnostics.raise_errors()
    source = parameters.protections
    protections = None if source is None else read_protections(source, portfolio, context)
    rulebooks = [Rulebook(regime, parameters, portfolio.terms, context.diagnostics) for regime in regimes]
    prefixes = [f"Under {regime}: " if len(regimes) > 1 else "" for regime in regimes]
    chosen = [choose(view.with_prefix(prefix), each) for each, prefix in zip(rulebooks, prefixes, strict=True)]
    view = _with_estimates(view, portfolio, parameters, context, chosen)
    prepared = [
        prepare_regime(
            view.with_prefix(prefix),
            rulebook,
            approach,
            context,
            floored=with_floor and rulebook.rules.floor is not None,
            protections=protections,
        )
        for rulebook, approach, prefix in zip(rulebooks, chosen, prefixes, strict=True)
    ]
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    return CreditInputs(portfolio.ids, prepared, protections, groups)


def _read_exposures(portfolio: Portfolio, parameters: CreditParameters, context: Context) -> TableView:
    """Return the view that the rules read, with amounts, terms and provisions derived where they are missing."""
    view, derived = view_portfolio(portfolio, context.diagnostics), dict[str, Array]()
    if not view.has("exposure_class", "instrument"):
        inputs.require(
            portfolio,
            context.diagnostics,
            "exposure_class",
            ~view.nowhere(),
            "Give it, as a constant if all rows share it.",
        )
    require_derivative_ead(view)
    unstated = ~(view.given("ead") | view.given("drawn") | view.given("undrawn"))
    if unstated.any():
        derived["ead"] = np.where(
            unstated, inputs.exposure_at_default(portfolio, context.diagnostics, unstated), view.numbers("ead")
        )
    context.diagnostics.raise_errors()
    if view.has("maturity_date"):
        term = inputs.remaining_term(portfolio, context.diagnostics, _may_need_term(view, portfolio, parameters))
        derived["maturity"] = np.where(_banks_due_in_a_quarter(view, portfolio), np.minimum(term, _QUARTER), term)
    if parameters.provisions is not None:
        derived["provisions"] = run_provisions(parameters.provisions, portfolio, context)
    if isinstance(parameters, ModelledParameters) and parameters.cash_flows is not None:
        derived["effective_maturity"] = read_effective_maturities(parameters.cash_flows, portfolio, context)
    return derive_columns(view.overlay(**derived))


def _banks_due_in_a_quarter(view: TableView, portfolio: Portfolio) -> Bools:
    """Return the claims on banks that are due within three calendar months, which can be 92 days and so over 0.25."""
    dated = view.among("exposure_class", "institution") & ~view.given("maturity")
    if portfolio.terms.as_of is None or not dated.any():
        return view.nowhere()
    due = portfolio.table.select(pl.col("maturity_date") <= pl.lit(portfolio.terms.as_of).dt.offset_by("1q"))
    within: Bools = dated & due.to_series().fill_null(False).to_numpy()
    return within


def _may_need_term(view: TableView, portfolio: Portfolio, parameters: CreditParameters) -> Bools:
    """Return the rows that need a remaining term. Without a reporting date, only those on which it could count do."""
    if portfolio.terms.as_of is not None or parameters.protections is not None:
        return ~view.nowhere()
    modelled = isinstance(parameters, ModelledParameters) & ~is_retail(view) & ~view.among("approach", "standardised")
    timed = [view.given(name) for name in ("collateral_maturity", "collateral_pledge_maturity", "guarantee_maturity")]
    needed: Bools = np.any([modelled, view.among("exposure_class", "institution"), *timed], axis=0)
    return needed


def _with_estimates(
    view: TableView, portfolio: Portfolio, parameters: CreditParameters, context: Context, chosen: Sequence[Codes]
) -> TableView:
    """Add the PDs and LGDs that any of the regimes needs, derived from ratings and seniorities where they are
    missing.
    """
    modelled = np.any([uses_irb_formula(approach) for approach in chosen], axis=0) & ~view.flags("defaulted")
    advanced = np.any([approach == ADVANCED for approach in chosen], axis=0)
    derived = {}
    if (modelled & ~view.given("pd")).any() or (parameters.scorecard is not None and modelled.any()):
        derived["pd"] = pd = inputs.default_probability(portfolio, parameters, context, modelled)
        derived["defaulted"] = (view.flags("defaulted") | (pd >= 1)).view(np.int8)
    if (advanced & ~view.given("lgd")).any():
        lgd = inputs.loss_given_default(portfolio, parameters, context, advanced)
        derived["lgd"] = np.where(advanced, lgd, view.numbers("lgd"))
    context.diagnostics.raise_errors()
    return view.overlay(**derived)

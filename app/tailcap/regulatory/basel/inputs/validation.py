"""Validates a request, assigns each exposure its approach, and prepares the exposures under each regime."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.groups import Grouping, group_rows
from tailcap.numerics.arrays import Array, Bools, Codes
from tailcap.portfolio import inputs
from tailcap.portfolio.protection_table import ProtectionTable, read_protections
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.basel.engine.assessment import PreparedRegime, is_floored, prepare_regime
from tailcap.regulatory.basel.engine.capital import floor_factor, is_private_sector
from tailcap.regulatory.basel.engine.classification import (
    ADVANCED,
    FOUNDATION,
    SIMPLE_EQUITY,
    SLOTTING,
    STANDARDISED,
    all_standardised,
    is_corporate,
    is_retail,
    is_slotted,
    uses_irb_formula,
)
from tailcap.regulatory.basel.engine.irb.parameters import advanced_is_barred
from tailcap.regulatory.basel.engine.retail_limit import is_large_retail_firm
from tailcap.regulatory.basel.inputs.derived_columns import (
    derive_columns,
    drop_void_guarantees,
    drop_void_links,
    require_derivative_ead,
    view_portfolio,
)
from tailcap.regulatory.basel.inputs.linked_tables import check_previous_run, read_effective_maturities, run_provisions
from tailcap.regulatory.basel.inputs.plausibility import (
    require_one_value_each,
    warn_of_implausible_buffers,
    warn_of_implausible_choices,
    warn_of_implausible_guarantors,
)
from tailcap.regulatory.basel.rules.rulebook import Rulebook, warn_of_ignored_options
from tailcap.regulatory.basel.schemas import (
    BaselParameters,
    Basis,
    CreditParameters,
    IrbParameters,
    ModelledParameters,
    Regime,
    StandardisedParameters,
)
from tailcap.tables.view import TableView

P = TypeVar("P", bound=CreditParameters)

_SECONDS_A_ROW = 4e-7
_SECONDS_A_LINK = 1e-6


@dataclass(frozen=True)
class BaselInputs(Generic[P]):
    """The validated input of a Basel calculation."""

    ids: pl.Series
    parameters: P
    regimes: Sequence[PreparedRegime]
    """The exposures as prepared under each regime."""
    protections: ProtectionTable | None
    grouping: Grouping | None

    def estimate_seconds(self) -> float:
        """Estimate the time that the calculation takes on one core."""
        return sum(
            (prepared.view.size * _SECONDS_A_ROW + (prepared.links.size if prepared.links else 0) * _SECONDS_A_LINK)
            * (1 if prepared.floor_state is None else 2)
            for prepared in self.regimes
        )


def prepare_irb(portfolio: Portfolio, parameters: IrbParameters, context: Context) -> BaselInputs[IrbParameters]:
    """Validate the exposures and assign each an IRB approach."""
    return _prepare(portfolio, parameters, context, [parameters.regime], "irb")


def prepare_standardised(
    portfolio: Portfolio, parameters: StandardisedParameters, context: Context
) -> BaselInputs[StandardisedParameters]:
    """Validate the exposures for the standardised approach."""
    return _prepare(portfolio, parameters, context, [parameters.regime], "standardised")


def prepare_basel(portfolio: Portfolio, parameters: BaselParameters, context: Context) -> BaselInputs[BaselParameters]:
    """Validate a whole bank's exposures under each requested regime."""
    if parameters.previous is not None:
        check_previous_run(parameters.previous, portfolio, parameters.regimes[0], context)
    if parameters.own_funds is not None:
        context.mark_used("buffers")
        if isinstance(rates := parameters.buffers.countercyclical, Mapping):
            require_one_value_each(
                ((country, None, rate) for country, rate in rates.items()), "buffers.countercyclical"
            )
        warn_of_implausible_buffers(parameters, context.diagnostics)
    validated = _prepare(portfolio, parameters, context, parameters.regimes, "floored")
    for prepared in validated.regimes:
        if is_floored(prepared, parameters.other_risks):
            floor_factor(prepared.rulebook)  # raises for a missing as_of now, and not in the worker
    if parameters.own_funds is not None and isinstance(parameters.buffers.countercyclical, Mapping):
        view = validated.regimes[0].view
        view.require("country", is_private_sector(view), "The countercyclical rate depends on the country.")
    return validated


def _prepare(
    portfolio: Portfolio, parameters: P, context: Context, regimes: Sequence[Regime], basis: Basis
) -> BaselInputs[P]:
    """Validate the exposures and prepare them under each regime."""
    warn_of_ignored_options(parameters, regimes, context.diagnostics)
    warn_of_implausible_choices(parameters, portfolio.terms, context.diagnostics)
    view = _read_exposures(portfolio, parameters, context)
    context.diagnostics.raise_errors()
    source = parameters.protections
    protections = None if source is None else read_protections(source, portfolio, context)
    rulebooks = [Rulebook(regime, parameters, portfolio.terms, context.diagnostics) for regime in regimes]
    prefixes = [f"Under {regime}: " if len(regimes) > 1 else "" for regime in regimes]
    chosen = [assign_approaches(view.with_prefix(p), each, basis) for each, p in zip(rulebooks, prefixes, strict=True)]
    if any((approach != STANDARDISED).any() for approach in chosen):
        context.mark_used("general_provisions")
        warn_of_implausible_guarantors(view)
    view = drop_void_guarantees(_with_estimates(view, portfolio, parameters, context, chosen), portfolio)
    protections = drop_void_links(protections, view, portfolio)
    prepared = [
        prepare_regime(view.with_prefix(prefix), rulebook, approach, protections, with_floor=basis == "floored")
        for rulebook, approach, prefix in zip(rulebooks, chosen, prefixes, strict=True)
    ]
    if portfolio.own_grades and basis != "irb":
        message = "rating holds a lender's own grades, which count as unrated in the standardised approach."
        view.warn("own_grades_unrated", message, portfolio.given("rating"))
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    return BaselInputs(portfolio.ids, parameters, prepared, protections, groups)


def _read_exposures(portfolio: Portfolio, parameters: CreditParameters, context: Context) -> TableView:
    """Return the view that the rules read, with amounts, terms and provisions derived where they are missing."""
    view, derived = view_portfolio(portfolio, context.diagnostics), dict[str, Array]()
    if not view.has("exposure_class", "instrument"):
        remedy = "Give exposure_class, as a constant if all rows share it."
        inputs.require(portfolio, context.diagnostics, "exposure_class", ~view.nowhere(), remedy)
    require_derivative_ead(view)
    missing = ~(view.given("ead") | view.given("drawn") | view.given("undrawn"))
    if missing.any():
        ead = inputs.exposure_at_default(portfolio, context.diagnostics, missing)
        derived["ead"] = np.where(missing, ead, view.numbers("ead"))
    context.diagnostics.raise_errors()
    if view.has("maturity_date"):
        wanted = _may_need_term(view, portfolio, parameters)
        derived["maturity"] = inputs.remaining_term(portfolio, context.diagnostics, wanted)
    if parameters.provisions is not None:
        derived["provisions"] = run_provisions(parameters.provisions, portfolio, context)
    if isinstance(parameters, ModelledParameters) and parameters.cash_flows is not None:
        derived["effective_maturity"] = read_effective_maturities(parameters.cash_flows, portfolio, context)
    return derive_columns(view.overlay(**derived))


def _may_need_term(view: TableView, portfolio: Portfolio, parameters: CreditParameters) -> Bools:
    """Return the rows that need a remaining term. Without a reporting date, only those on which it could count do."""
    if portfolio.terms.as_of is not None or parameters.protections is not None:
        return ~view.nowhere()
    modelled = view.nowhere()
    if isinstance(parameters, ModelledParameters):
        modelled = ~is_retail(view) & ~view.among("approach", "standardised")
    timed = [view.given(name) for name in ("collateral_maturity", "collateral_pledge_maturity", "guarantee_maturity")]
    needed: Bools = np.any([modelled, view.among("exposure_class", "institution"), *timed], axis=0)
    return needed


def _with_estimates(
    view: TableView, portfolio: Portfolio, parameters: CreditParameters, context: Context, chosen: Sequence[Codes]
) -> TableView:
    """Add the missing PDs and LGDs that any of the regimes needs, derived from ratings and seniorities."""
    modelled = np.any([uses_irb_formula(approach) for approach in chosen], axis=0) & ~view.flags("defaulted")
    advanced = np.any([approach == ADVANCED for approach in chosen], axis=0)
    derived = {}
    if modelled.any() and (parameters.scorecard is not None or (modelled & ~view.given("pd")).any()):
        rated = _with_issuer_ratings(portfolio, modelled & ~view.given("pd"))
        derived["pd"] = pd = inputs.default_probability(rated, parameters, context, modelled)
        derived["defaulted"] = (view.flags("defaulted") | (pd >= 1)).view(np.int8)
    if advanced.any() and (advanced & ~view.given("lgd")).any():
        lgd = inputs.loss_given_default(portfolio, parameters, context, advanced)
        derived["lgd"] = np.where(advanced, lgd, view.numbers("lgd"))
    context.diagnostics.raise_errors()
    return view.overlay(**derived)


def _with_issuer_ratings(portfolio: Portfolio, rows: Bools) -> Portfolio:
    """Give the unrated among `rows` their `issuer_rating`. A PD is the obligor's, whatever the claim's rank."""
    if not portfolio.has("issuer_rating") or portfolio.own_grades:
        return portfolio
    if not (unrated := rows & ~portfolio.given("rating")).any():
        return portfolio
    ratings = portfolio.text("issuer_rating").zip_with(pl.Series(unrated), portfolio.text("rating"))
    return portfolio.with_columns({"rating": ratings})


def assign_approaches(view: TableView, rulebook: Rulebook, basis: Basis) -> Codes:
    """Return each row's approach: the one that it requests or, with a warning, the one that the regime allows it.

    On the `irb` basis, a row that requests the standardised approach is an error.
    """
    if basis == "standardised":
        return all_standardised(view)
    if basis == "floored" and rulebook.rules.irb is None:
        requested = view.given("approach") & ~view.among("approach", "standardised")
        view.warn("approach_barred", "The regime has no IRB approach, so the row is standardised.", requested)
        return all_standardised(view)
    rules = rulebook.irb
    if basis == "irb":
        message, remedy = "This row is not under IRB.", "Use /v1/basel, which takes each row by its own approach."
        view.error("barred_approach", message, view.among("approach", "standardised"), "approach", remedy)
    approach = view.codes("approach", "advanced")

    def move(rows: Bools, to: int, message: str) -> None:
        view.warn("approach_barred", message, rows)
        approach[rows] = to

    if view.has("approach", "slot"):
        approach[is_slotted(view)] = SLOTTING
        misplaced = (approach == SLOTTING) & ~is_corporate(view) & view.given("exposure_class")
        view.error("barred_approach", "Only lending to a corporate can be slotted.", misplaced, "approach")
        retail = (approach == FOUNDATION) & is_retail(view)
        if retail.any():
            retail &= ~is_large_retail_firm(view, rulebook)
        move(retail, ADVANCED, "Retail has no foundation approach: it uses its own LGD.")
    approach[view.among("exposure_class", "other")] = STANDARDISED
    equity = (approach != STANDARDISED) & view.among("exposure_class", "equity")
    if rules.equity is not None:
        approach[equity] = SIMPLE_EQUITY
    elif np.count_nonzero(equity):
        message = "The regime has no IRB approach for equity, so the row is standardised."
        unknown = _lacks_prior_weight(view, rulebook, equity)
        remedy = "If it was under IRB before, give that weight in prior_risk_weight: it is a floor (Article 495(1))."
        move(unknown, STANDARDISED, f"{message} {remedy}")
        move(equity & ~unknown, STANDARDISED, message)
    if (limit := rules.advanced_turnover_limit) is not None:
        advanced = approach == ADVANCED
        barred = advanced & advanced_is_barred(view, rulebook, advanced)
        reason = f"The advanced approach is barred for banks, financials and large corporates ({limit.source})"
        move(barred, FOUNDATION, f"{reason}, so the row takes the foundation approach.")
    return approach


def _lacks_prior_weight(view: TableView, rulebook: Rulebook, equity: Bools) -> Bools:
    """Return the `equity` rows without `prior_risk_weight`, while that could raise a weight that is phased in."""
    rules = rulebook.rules.standardised
    if rules.prior_equity is None or not equity.any():
        return view.nowhere()
    phasing_in = rulebook.phased(rules.equity, "The weight of equity") < max(rules.equity.value.values())
    return equity & ~view.given("prior_risk_weight") & phasing_in

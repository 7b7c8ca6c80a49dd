"""Validates a request, assigns each exposure its approach, and prepares the exposures under each regime."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping, group_rows
from tailcap.numerics.arrays import Array, Bools, Codes
from tailcap.portfolio import inputs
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
from tailcap.regulatory.basel.engine.mitigation.links import ProtectionTable
from tailcap.regulatory.basel.inputs.derived_columns import derive_columns, require_derivative_ead, view_portfolio
from tailcap.regulatory.basel.inputs.linked_tables import read_effective_maturities, read_protections, run_provisions
from tailcap.regulatory.basel.rules.rulebook import Rulebook, warn_of_ignored_options
from tailcap.regulatory.basel.schemas import (
    BaselParameters,
    CreditParameters,
    IrbParameters,
    ModelledParameters,
    Regime,
    StandardisedParameters,
)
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
        prepare_regime(view.with_prefix(prefix), rulebook, approach, protections, with_floor=with_floor)
        for rulebook, approach, prefix in zip(rulebooks, chosen, prefixes, strict=True)
    ]
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    return CreditInputs(portfolio.ids, prepared, protections, groups)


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
    due = pl.select(pl.lit(view.series("maturity_date")) <= pl.lit(portfolio.terms.as_of).dt.offset_by("1q"))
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
    """Add the missing PDs and LGDs that any of the regimes needs, derived from ratings and seniorities."""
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


_SECONDS_A_ROW = 4e-7
_SECONDS_A_LINK = 1e-6


@dataclass(frozen=True)
class IrbInputs:
    """The validated input of the calculation `irb`."""

    credit: CreditInputs
    general_provisions: float


def prepare_irb(portfolio: Portfolio, parameters: IrbParameters, context: Context) -> IrbInputs:
    """Validate the exposures and assign each an IRB approach."""
    credit = prepare_credit(portfolio, parameters, context, [parameters.regime], assign_irb_approaches)
    return IrbInputs(credit, parameters.general_provisions)


def prepare_standardised(portfolio: Portfolio, parameters: StandardisedParameters, context: Context) -> CreditInputs:
    """Validate the exposures for the standardised approach."""
    return prepare_credit(portfolio, parameters, context, [parameters.regime], lambda view, _: all_standardised(view))


def estimate_seconds(credit: CreditInputs) -> float:
    """Estimate the time that the calculation takes on one core."""
    return sum(
        (prepared.view.size * _SECONDS_A_ROW + (prepared.links.size if prepared.links else 0) * _SECONDS_A_LINK)
        * (1 if prepared.floor_state is None else 2)
        for prepared in credit.regimes
    )


@dataclass(frozen=True)
class BaselInputs:
    """The validated input of the calculation `basel`."""

    credit: CreditInputs
    parameters: BaselParameters


def prepare_basel(portfolio: Portfolio, parameters: BaselParameters, context: Context) -> BaselInputs:
    """Validate a whole bank's exposures under each requested regime."""
    if parameters.previous is not None:
        context.load_run(parameters.previous.run_id, ["basel"], parameter="previous")
    credit = prepare_credit(portfolio, parameters, context, parameters.regimes, assign_approaches, with_floor=True)
    for prepared in credit.regimes:
        if is_floored(prepared, parameters.other_risks):
            floor_factor(prepared.rulebook)  # raises for a missing as_of now, and not in the worker
    if parameters.own_funds is not None and isinstance(parameters.buffers.countercyclical, Mapping):
        view = credit.regimes[0].view
        view.require("country", is_private_sector(view), "The countercyclical rate depends on the country.")
    return BaselInputs(credit, parameters)


def assign_approaches(view: TableView, rulebook: Rulebook) -> Codes:
    """Return each row's approach: the one that it requests or, with a warning, the one that the regime allows it."""
    if rulebook.rules.irb is None:
        requested = view.given("approach") & ~view.among("approach", "standardised")
        view.warn("approach_barred", "The regime has no IRB approach, so the row is standardised.", requested)
        return all_standardised(view)
    approach = view.codes("approach").copy()
    approach[~view.given("approach")] = ADVANCED
    approach[is_slotted(view)] = SLOTTING
    misplaced = (approach == SLOTTING) & ~is_corporate(view) & view.given("exposure_class")
    view.error("barred_approach", "Only lending to a corporate can be slotted.", misplaced, "approach")

    def move(rows: Bools, to: int, message: str) -> None:
        view.warn("approach_barred", message, rows)
        approach[rows] = to

    move(
        (approach == FOUNDATION) & is_retail(view), ADVANCED, "Retail has no foundation approach: it uses its own LGD."
    )
    approach[view.among("exposure_class", "other")] = STANDARDISED
    equity = (approach != STANDARDISED) & view.among("exposure_class", "equity")
    if rulebook.irb.equity is None:
        move(equity, STANDARDISED, "The regime has no IRB approach for equity, so the row is standardised.")
    else:
        approach[equity] = SIMPLE_EQUITY
    if (limit := rulebook.irb.advanced_turnover_limit) is not None:
        advanced = approach == ADVANCED
        move(
            advanced & advanced_is_barred(view, rulebook, advanced),
            FOUNDATION,
            f"The advanced approach is barred for banks, financials and large corporates ({limit.source}), "
            "so the row takes the foundation approach.",
        )
    return approach


def assign_irb_approaches(view: TableView, rulebook: Rulebook) -> Codes:
    """Return each row's IRB approach, and log an error for the rows that request the standardised approach."""
    if rulebook.rules.irb is None:
        raise InputError.of("barred_approach", "This regime has no IRB approach.", value=rulebook.regime)
    remedy = "Use /v1/basel, which takes each row by its own approach."
    message = "This row is not under IRB."
    view.error("barred_approach", message, view.among("approach", "standardised"), "approach", remedy)
    return assign_approaches(view, rulebook)

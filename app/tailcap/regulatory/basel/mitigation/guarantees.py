"""What a guarantee or a credit derivative is worth against an exposure, and how its provider is weighed."""

import numpy as np

from tailcap.numerics.arrays import Array, Bools, Ints
from tailcap.portfolio.columns.basel import COLLATERAL_TYPES
from tailcap.regulatory.basel.approaches import ADVANCED, FOUNDATION, STANDARDISED, uses_irb_formula
from tailcap.regulatory.basel.irb import classes as irb
from tailcap.regulatory.basel.irb.lgd import foundation_lgd, unsecured_floors
from tailcap.regulatory.basel.irb.maturity import effective_maturity
from tailcap.regulatory.basel.mitigation.terms import (
    _HAIRCUT_DAYS,
    _haircut_scale,
    _in_other_currency,
    _maturity_factor,
)
from tailcap.regulatory.basel.obligors import BASEL_COLUMNS
from tailcap.regulatory.basel.reading import is_rated_default
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.standardised.counterparties import counterparty_classes, counterparty_weights
from tailcap.regulatory.basel.standardised.countries import currencies
from tailcap.regulatory.basel.workings import IntermediateColumns
from tailcap.tables.view import TableView

_AS_OBLIGOR = ("rating", "country", "sovereign_rating", "scra_grade", "turnover", "large_financial", "pd", "lgd")
_GUARANTOR = {name: f"guarantor_{name}" for name in (*_AS_OBLIGOR, "treated_as_sovereign")} | {
    "exposure_class": "guarantor_class"
}
_NO_CURRENCY = 0


def value_guarantees(
    items: TableView,
    exposures: TableView,
    rulebook: Rulebook,
    standardised: Bools,
    state: IntermediateColumns,
    rows: Ints,
) -> dict[str, Array]:
    """Return the link columns of guarantees. `standardised` marks those that need a standardised figure."""
    rules = rulebook.rules.mitigation
    items.require("guarantor_class", ~items.nowhere(), "What a guarantee is worth depends on the guarantor.")
    factor, _ = _maturity_factor(
        items, exposures, rulebook, items.numbers("guarantee_maturity"), "guarantee_original_maturity"
    )
    foreign = _in_other_currency(items, exposures, rulebook, "guarantee_currency")
    links = IntermediateColumns(items.size)
    kind = np.maximum(items.codes("guarantee_type"), 0) + np.int8(len(COLLATERAL_TYPES))
    links.put(None, kind=kind, amount=items.numbers("guarantee_amount"), maturity_factor=factor)
    if rules.currency_haircut is not None:
        scale = _haircut_scale(_HAIRCUT_DAYS, items.numbers("guarantee_revaluation_days", 1))
        links.put(None, currency_haircut=foreign * rules.currency_haircut.value * scale)
    # A sovereign's lower weight at home needs both the exposure and the guarantee to be in its currency.
    guarantors = items.rename(_GUARANTOR, BASEL_COLUMNS).overlay(
        currency=np.where(foreign, _NO_CURRENCY, currencies(exposures, rulebook))
    )
    guarantors = guarantors.with_prefix("For the guarantor: ")
    modelled = state.get("approach", rows) != STANDARDISED
    message = "guarantor_pd is missing, so the guaranteed part takes the guarantor's standardised weight."
    items.warn("guarantor_standardised", message, modelled & ~items.given("guarantor_pd"))
    modelled &= items.given("guarantor_pd")
    weighed = standardised | ~modelled
    if weighed.any():
        these = guarantors.where(weighed)
        weights = counterparty_weights(these, rulebook).values
        links.put(np.flatnonzero(weighed), weight=weights, standardised_class=counterparty_classes(these))
    if modelled.any():
        at = np.flatnonzero(modelled)
        links.put(
            at,
            **_guarantor_irb_inputs(guarantors.where(modelled), exposures.where(modelled), rulebook, state, rows[at]),
        )
        links.put(at, **_double_default_maturity(items.where(modelled), rulebook, state, rows[at]))
    return links.columns


def _guarantor_irb_inputs(
    guarantors: TableView, exposures: TableView, rulebook: Rulebook, state: IntermediateColumns, rows: Ints
) -> dict[str, Array]:
    """Return the IRB inputs of a direct, senior claim on the guarantor."""
    classes = irb.irb_classes(guarantors, rulebook)
    for column, in_default in (("pd", guarantors.numbers("pd") >= 1), ("rating", is_rated_default(guarantors))):
        remedy = "Leave the guarantee out."
        guarantors.error("out_of_range", "A guarantor in default covers nothing.", in_default, column, remedy)
    pd = irb.floored_pd(guarantors, rulebook, classes, guarantors.numbers("pd")).values
    advanced = state.get("approach", rows) == ADVANCED
    advanced &= ~irb.advanced_is_barred(guarantors, rulebook, advanced)
    own = np.where(guarantors.given("lgd"), guarantors.numbers("lgd"), state.get("lgd_given", rows))
    floored = np.fmax(own, unsecured_floors(guarantors, rulebook, classes, advanced)[0].values)
    approach = np.where(advanced, np.int8(ADVANCED), np.int8(FOUNDATION))
    maturity = state.get("maturity", rows)
    # A retail, slotted or defaulted row has no M of its own, and a barred guarantor's is the foundation one.
    recomputed = np.isnan(maturity) | (approach != state.get("approach", rows))
    if recomputed.any():
        maturity[recomputed] = effective_maturity(
            exposures, rulebook, recomputed & ~advanced, recomputed & advanced
        ).values[recomputed]
    return {
        "pd": pd,
        "lgd": np.where(advanced, floored, foundation_lgd(guarantors, rulebook, classes, ~advanced).values),
        "maturity": maturity,
        "correlation": irb.correlations(guarantors, rulebook, classes, pd).values,
        "irb_approach": approach,
        "irb_class": irb.reporting_classes(guarantors, rulebook, classes, guarantors.nowhere()),
        "sovereign": classes.sovereign,
    }


def _double_default_maturity(
    items: TableView, rulebook: Rulebook, state: IntermediateColumns, rows: Ints
) -> dict[str, Array]:
    """Return M for the guarantees that use the double-default formula: the protection's own, where M is measured."""
    requested = items.flags("double_default")
    if rulebook.irb.double_default is None or not requested.any():
        items.warn(
            "double_default_barred", "The regime has no double default, so the guarantor is substituted.", requested
        )
        return {}
    approach, exposure_maturity = state.get("approach", rows), state.get("maturity", rows)
    measured = (approach == ADVANCED) | rulebook.options.measured_foundation_maturity
    timed = measured & items.given("guarantee_maturity") & ~np.isnan(exposure_maturity)
    shortest, longest = rulebook.irb.maturity_bounds.value
    maturity = np.fmax(
        np.minimum(np.where(timed, items.numbers("guarantee_maturity"), exposure_maturity), longest), shortest
    )
    possible = requested & uses_irb_formula(approach) & (state.get("pd", rows) < 1)
    return {"double_default_maturity": np.where(possible, maturity, np.nan)}

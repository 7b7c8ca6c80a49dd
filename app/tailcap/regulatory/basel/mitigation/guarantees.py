"""What a guarantee or a credit derivative is worth against an exposure, and how its provider is weighed."""

import numpy as np

from tailcap.numerics.arrays import Array, Bools, Ints
from tailcap.portfolio.columns.basel import COLLATERAL_TYPES
from tailcap.regulatory.basel.approaches import ADVANCED, FOUNDATION, STANDARDISED, takes_formula
from tailcap.regulatory.basel.irb import classes as irb
from tailcap.regulatory.basel.irb.lgd import foundation_lgd, unsecured_floors
from tailcap.regulatory.basel.irb.maturity import effective_maturity
from tailcap.regulatory.basel.mitigation.terms import HAIRCUT_DAYS, haircut_scale, in_other_currency, maturity_factor
from tailcap.regulatory.basel.obligors import BASEL_COLUMNS
from tailcap.regulatory.basel.reading import is_rated_default
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.standardised.counterparties import counterparty_classes, counterparty_weights
from tailcap.regulatory.basel.standardised.countries import currencies
from tailcap.regulatory.basel.workings import Workings
from tailcap.tables.view import TableView

_AS_OBLIGOR = ("rating", "country", "sovereign_rating", "scra_grade", "turnover", "large_financial", "pd", "lgd")
_GUARANTOR = {name: f"guarantor_{name}" for name in (*_AS_OBLIGOR, "treated_as_sovereign")} | {
    "exposure_class": "guarantor_class"
}
_NO_CURRENCY = 0


def value_guarantees(
    items: TableView, exposures: TableView, rulebook: Rulebook, standardised: Bools, work: Workings, rows: Ints
) -> dict[str, Array]:
    """The columns of links.py. `standardised` are the items whose exposures need a standardised figure."""
    rules = rulebook.rules.mitigation
    items.require("guarantor_class", ~items.nowhere(), "What a guarantee is worth depends on the guarantor.")
    factor, _ = maturity_factor(
        items, exposures, rulebook, items.numbers("guarantee_maturity"), "guarantee_original_maturity"
    )
    foreign = in_other_currency(items, exposures, rulebook, "guarantee_currency")
    links = Workings(items.size)
    kind = np.maximum(items.codes("guarantee_type"), 0) + np.int8(len(COLLATERAL_TYPES))
    links.put(None, kind=kind, amount=items.numbers("guarantee_amount"), maturity_factor=factor)
    if rules.currency_haircut is not None:
        scale = haircut_scale(HAIRCUT_DAYS, items.numbers("guarantee_revaluation_days", 1))
        links.put(None, currency_haircut=foreign * rules.currency_haircut.value * scale)
    # A sovereign's lower weight at home needs both the exposure and the guarantee to be in its currency.
    guarantors = items.rename(_GUARANTOR, BASEL_COLUMNS).overlay(
        currency=np.where(foreign, _NO_CURRENCY, currencies(exposures, rulebook))
    )
    guarantors = guarantors.with_prefix("For the guarantor: ")
    modelled = work.get("approach", rows) != STANDARDISED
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
        links.put(at, **_irb_inputs(guarantors.where(modelled), exposures.where(modelled), rulebook, work, rows[at]))
        links.put(at, **_double_default(items.where(modelled), rulebook, work, rows[at]))
    return links.columns


def _irb_inputs(
    guarantors: TableView, exposures: TableView, rulebook: Rulebook, work: Workings, rows: Ints
) -> dict[str, Array]:
    """Those of a direct, senior claim on the guarantor."""
    classes = irb.irb_classes(guarantors, rulebook)
    for column, in_default in (("pd", guarantors.numbers("pd") >= 1), ("rating", is_rated_default(guarantors))):
        remedy = "Leave the guarantee out."
        guarantors.error("out_of_range", "A guarantor in default covers nothing.", in_default, column, remedy)
    pd = irb.floored_pd(guarantors, rulebook, classes, guarantors.numbers("pd")).values
    advanced = work.get("approach", rows) == ADVANCED
    advanced &= ~irb.advanced_is_barred(guarantors, rulebook, advanced)
    own = np.where(guarantors.given("lgd"), guarantors.numbers("lgd"), work.get("lgd_given", rows))
    floored = np.fmax(own, unsecured_floors(guarantors, rulebook, classes, advanced)[0].values)
    approach = np.where(advanced, np.int8(ADVANCED), np.int8(FOUNDATION))
    maturity = work.get("maturity", rows)
    # A retail, slotted or defaulted row has no M of its own, and a barred guarantor's is the foundation one.
    afresh = np.isnan(maturity) | (approach != work.get("approach", rows))
    if afresh.any():
        maturity[afresh] = effective_maturity(exposures, rulebook, afresh & ~advanced, afresh & advanced).values[afresh]
    return {
        "pd": pd,
        "lgd": np.where(advanced, floored, foundation_lgd(guarantors, rulebook, classes, ~advanced).values),
        "maturity": maturity,
        "correlation": irb.correlations(guarantors, rulebook, classes, pd).values,
        "irb_approach": approach,
        "irb_class": irb.reporting_classes(guarantors, rulebook, classes, guarantors.nowhere()),
        "sovereign": classes.sovereign,
    }


def _double_default(items: TableView, rulebook: Rulebook, work: Workings, rows: Ints) -> dict[str, Array]:
    """M in the double-default formula, on the guarantees that take it: the protection's own, where M is measured."""
    asked = items.flags("double_default")
    if rulebook.irb.double_default is None or not asked.any():
        items.warn("double_default_barred", "The regime has no double default, so the guarantor is substituted.", asked)
        return {}
    approach, exposure_maturity = work.get("approach", rows), work.get("maturity", rows)
    measured = (approach == ADVANCED) | rulebook.options.measured_foundation_maturity
    timed = measured & items.given("guarantee_maturity") & ~np.isnan(exposure_maturity)
    shortest, longest = rulebook.irb.maturity_bounds.value
    maturity = np.fmax(
        np.minimum(np.where(timed, items.numbers("guarantee_maturity"), exposure_maturity), longest), shortest
    )
    possible = asked & takes_formula(approach) & (work.get("pd", rows) < 1)
    return {"double_default_maturity": np.where(possible, maturity, np.nan)}

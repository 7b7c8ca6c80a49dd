"""What an item of collateral is worth against an exposure, under either method."""

import numpy as np

from tailcap.numerics.arrays import MISSING, Array, Bools, Codes, Floats
from tailcap.portfolio.columns.basel import EXPOSURE_CLASSES
from tailcap.regulatory.basel.mitigation.terms import _haircut_scale, _in_other_currency, _maturity_factor
from tailcap.regulatory.basel.obligors import BASEL_COLUMNS, CLASS
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.rules.shapes import Haircuts
from tailcap.regulatory.basel.standardised.claims import equity_weights
from tailcap.regulatory.basel.standardised.counterparties import counterparty_classes, counterparty_weights
from tailcap.regulatory.basel.standardised.countries import currencies
from tailcap.regulatory.basel.standardised.steps import quality_steps
from tailcap.tables.view import TableView

NON_FINANCIAL = ("receivables", "property", "physical")
_ISSUERS = {"sovereign_bond": "sovereign", "bank_bond": "institution", "corporate_bond": "corporate"}


def value_collateral(
    items: TableView, exposures: TableView, rulebook: Rulebook, standardised: Bools
) -> dict[str, Array]:
    """Return the link columns of items of collateral. `standardised` marks those that need a standardised figure."""
    rules = rulebook.rules.mitigation
    items.require("collateral_type", ~items.nowhere(), "What collateral is worth depends on its kind.")
    term = np.fmin(items.numbers("collateral_maturity"), items.numbers("collateral_pledge_maturity"))
    factor, early = _maturity_factor(items, exposures, rulebook, term, "collateral_original_maturity")
    foreign = _in_other_currency(items, exposures, rulebook, "collateral_currency")
    by_default = rules.comprehensive is None or rulebook.choices.collateral_method == "simple"
    simple = exposures.among("collateral_method", "simple") | (rules.comprehensive is None)
    simple |= ~exposures.given("collateral_method") & by_default
    links = {
        "kind": items.codes("collateral_type"),
        "amount": items.numbers("collateral_value"),
        "maturity_factor": factor,
        "simple": simple,
    }
    eligible = ~items.nowhere()
    if rules.comprehensive and rules.holding_days and rules.currency_haircut:
        days = exposures.lookup("transaction", rules.holding_days.value, rules.holding_days.value["loan"])
        scale = _haircut_scale(days, items.numbers("collateral_revaluation_days", 1))
        haircut = _ten_day_haircuts(items, rules.comprehensive.value)
        eligible = ~np.isnan(haircut)
        message = (
            f"A bond that is unrated, or rated this low, is not eligible collateral ({rules.comprehensive.source})."
        )
        items.warn("collateral_ineligible", message, ~eligible & items.among("collateral_type", *_ISSUERS))
        links |= {"haircut": haircut * scale, "currency_haircut": foreign * rules.currency_haircut.value * scale}
        if exposures.has("exposure_haircut"):
            links["exposure_haircut"] = exposures.numbers("exposure_haircut", 0) * scale
    substituting = simple & standardised & eligible & ~early & items.among("collateral_type", *rules.simple_types.value)
    if substituting.any():
        links["weight"], links["standardised_class"] = _simple_weights(
            items, exposures, rulebook, substituting, foreign
        )
    return links


def _ten_day_haircuts(items: TableView, table: Haircuts) -> Floats:
    """Return the haircuts for ten days, with NaN for what is not eligible financial collateral."""
    haircut = items.lookup("collateral_type", table.others)
    if items.among("collateral_type", *_ISSUERS).any():
        step = quality_steps(items, "collateral_rating")
        band = np.searchsorted(table.terms, items.numbers("collateral_maturity", 0))
        issuers = (("sovereign_bond",), table.sovereign), (("bank_bond", "corporate_bond"), table.other_issuer)
        for kinds, by_step in issuers:
            rows = items.among("collateral_type", *kinds) & (step != MISSING) & (step < len(by_step))
            items.require("collateral_maturity", rows, "A bond's haircut depends on its remaining term.")
            haircut[rows] = np.array(by_step)[step[rows], band[rows]]
    return haircut


def _simple_weights(
    items: TableView, exposures: TableView, rulebook: Rulebook, rows: Bools, foreign: Bools
) -> tuple[Floats, Codes]:
    """Return the weight of the covered part under the simple method, and the class that it moves to."""
    standardised = rulebook.rules.standardised
    weights, classes = np.full(items.size, np.nan), np.full(items.size, CLASS["other"], dtype=np.int8)
    for asset in ("cash", "gold"):
        weights[rows & items.among("collateral_type", asset)] = standardised.other_assets.value[asset]
    shares = rows & items.among("collateral_type", "main_index_equity")
    if shares.any():
        weights[shares] = equity_weights(items.where(shares).rename({}, BASEL_COLUMNS), rulebook).values
        classes[shares] = CLASS["equity"]
    bonds = rows & items.among("collateral_type", *_ISSUERS)
    if bonds.any():
        codes = {kind: EXPOSURE_CLASSES.index(issuer) for kind, issuer in _ISSUERS.items()}
        issuers = items.rename({"rating": "collateral_rating", "country": "collateral_country"}, BASEL_COLUMNS).overlay(
            exposure_class=items.lookup("collateral_type", codes, MISSING).astype(np.int8),
            currency=np.where(foreign, items.codes("collateral_currency"), currencies(exposures, rulebook)),
        )
        issuers = issuers.where(bonds)
        weights[bonds], classes[bonds] = counterparty_weights(issuers, rulebook).values, counterparty_classes(issuers)
    exempt = items.among("collateral_type", "cash") & ~foreign
    return np.where(exempt, weights, np.maximum(weights, rulebook.rules.mitigation.simple_floor.value)), classes

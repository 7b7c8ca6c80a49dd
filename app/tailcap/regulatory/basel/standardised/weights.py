"""A standardised row's exposure value and weight, before any protection."""

import numpy as np

from tailcap.numerics.arrays import MISSING, Array, Bools, Codes, Floats, or_zero
from tailcap.regulatory.basel import obligors
from tailcap.regulatory.basel.conversion import standardised_ccf
from tailcap.regulatory.basel.obligors import CLASS
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.rules.shapes import RatedWeights
from tailcap.regulatory.basel.standardised import claims
from tailcap.regulatory.basel.standardised.counterparties import (
    beyond_retail,
    counterparty_classes,
    counterparty_weights,
)
from tailcap.regulatory.basel.standardised.countries import currencies
from tailcap.regulatory.basel.standardised.property import Mortgages, Slice
from tailcap.regulatory.basel.standardised.steps import own_steps
from tailcap.regulatory.basel.workings import Workings
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView


def put_weights(book: TableView, rulebook: Rulebook, work: Workings, *, inside_floor: bool) -> Bools:
    """Returns the rows whose class leaves them open to a supporting factor.

    A later step overrides an earlier one, so the classes come in rising order of precedence.
    """
    rules = rulebook.rules.standardised
    nominal, ead = _put_amounts(book, rulebook, work, inside_floor)
    weight, classes = _ordinary(book, rulebook)
    relief = inside_floor and _in_floor_relief(rulebook)
    if relief:
        _lower_unrated_corporates(book, rulebook, weight)
    unowed = book.among("exposure_class", "equity", "other")
    in_default = book.flags("defaulted") & ~unowed & (rules.defaulted is not None)
    risky = book.flags("high_risk") & ~book.among("exposure_class", "other") & (rules.high_risk is not None)
    issued = obligors.is_corporate(book) | book.among("exposure_class", "institution")
    junior = issued & obligors.is_subordinated(book) & (rules.subordinated is not None)
    rest_classes = classes.copy()
    on_property = _secured_on_property(book) & ~(unowed | risky | junior) & (classes != CLASS["covered_bond"])
    slices, mortgages_in_default = _weigh_property(
        book, rulebook, on_property, in_default, weight, classes, nominal, work, relief
    )
    _raise_for_currency(book, rulebook, ~in_default, (weight, *(each.weight for each in slices)))
    if rules.subordinated is not None:
        weight.put(junior, rules.subordinated.value, rulebook.cite("subordinated debt", rules.subordinated))
    by_provisions = in_default & ~mortgages_in_default & ~risky
    if by_provisions.any():
        unsecured = ead * (1 - slices[0].share) if slices else ead
        rows = book.where(by_provisions)
        ccf = work.get("ccf", rows.rows)
        weight.fill(by_provisions, claims.defaulted_weights(rows, rulebook, ccf, unsecured[by_provisions]))
        work.put(book.rows, by_provisions=by_provisions)
    classes[in_default] = rest_classes[in_default] = CLASS["default"]
    _put_assets(book, rulebook, weight)
    if rules.high_risk is not None:
        weight.put(risky, rules.high_risk.value, rulebook.cite("high risk", rules.high_risk))
        message = "This regime has no weight for adc. Set high_risk if the property is built or bought for resale."
        book.warn("adc_ignored", message, book.flags("adc") & ~book.given("high_risk"))
        risky = risky | (book.among("exposure_class", "equity") & book.among("equity_category", "speculative"))
        classes[risky] = rest_classes[risky] = CLASS["high_risk"]
    work.put(
        book.rows,
        weight=weight.values,
        weight_rule=weight.citation,
        reporting_class=classes,
        rest_class=rest_classes,
        credit_quality_step=own_steps(book),
    )
    for name, each in zip(("secured", "upper"), slices, strict=False):
        columns: dict[str, Array] = {"share": each.share, "weight": each.weight.values, "rule": each.weight.citation}
        work.put(book.rows, **{f"{name}_{figure}": values for figure, values in columns.items()})
    eligible: Bools = ~(risky | junior) & (classes != CLASS["short_term"])
    return eligible


def _put_amounts(book: TableView, rulebook: Rulebook, work: Workings, inside_floor: bool) -> tuple[Floats, Floats]:
    """The nominal amount and the exposure value, both net of provisions, which come off what is drawn first."""
    drawn, undrawn = book.numbers("drawn"), book.numbers("undrawn", 0)
    needed = undrawn > 0
    if book.has("provisions"):
        left = drawn - book.numbers("provisions", 0)
        book.warn("overprovided", "provisions exceed the exposure, which is held at 0.", left + undrawn < 0)
        drawn, undrawn = np.maximum(left, 0), np.maximum(undrawn + np.minimum(left, 0), 0)
    nominal = ead = drawn
    if needed.any():
        ccf = standardised_ccf(book, rulebook, needed)
        ignored = needed & book.given("ccf") & (not inside_floor)
        book.warn("ccf_ignored", "ccf is ignored: the standardised approach takes the regime's.", ignored)
        nominal, ead = drawn + undrawn, drawn + or_zero(ccf.values) * undrawn
        work.put(book.rows, ccf=ccf.values, ccf_rule=ccf.citation)
    work.put(book.rows, nominal=nominal, ead=ead)
    return nominal, ead


def _ordinary(book: TableView, rulebook: Rulebook) -> tuple[TracedValues, Codes]:
    """The weights and classes of performing, senior claims without property."""
    rules = rulebook.rules.standardised.obligors
    weight, classes = counterparty_weights(book, rulebook), counterparty_classes(book)
    if isinstance(rules, RatedWeights):
        classes[beyond_retail(book, rulebook, rules)] = CLASS["corporate"]
        claims.put_specialised(book, rulebook, rules, weight)
        claims.put_short_term_issues(book, rulebook, rules, weight, classes)
        claims.put_covered_bonds(book, rulebook, rules, weight, classes)
    return weight, classes


def _secured_on_property(book: TableView) -> Bools:
    typed = book.given("property_type")
    hinted = (book.given("property_value") | book.flags("adc")) & ~book.among("exposure_class", "equity", "other")
    book.require("property_type", hinted, "Residential and commercial property have different weights.")
    return typed


def _weigh_property(
    book: TableView,
    rulebook: Rulebook,
    rows: Bools,
    in_default: Bools,
    weight: TracedValues,
    classes: Codes,
    nominal: Floats,
    work: Workings,
    relief: bool,
) -> tuple[list[Slice], Bools]:
    """The slices that property secures, if there are any, and the defaulted rows that it weighs whole."""
    whole = book.nowhere()
    if not rows.any():
        return [], whole
    slices = [Slice.blank(book.size), Slice.blank(book.size)]
    for use in ("residential", "commercial"):
        these = rows & book.among("property_type", use)
        if not these.any():
            continue
        at = np.flatnonzero(these)
        mortgages = Mortgages(book.where(these), rulebook, use, weight.take(at), nominal[at])
        mortgages.weigh_performing(~in_default[at], floor_relief=relief and rulebook.options.floor_mortgage_relief)
        whole[at] = mortgages.weigh_defaulted(in_default[at])
        weight.fill(these, mortgages.weight)
        classes[at[mortgages.recognised]] = CLASS["mortgage"]
        for all_rows, own in zip(slices, (mortgages.secured, mortgages.upper), strict=True):
            all_rows.share[at] = own.share
            all_rows.weight.fill(these, own.weight)
        ratio = mortgages.loan_to_value
        work.put(mortgages.book.rows, loan_to_value=np.where(np.isinf(ratio), np.nan, ratio))
    while slices and not slices[-1].share.any():
        slices.pop()
    return slices, whole


def _raise_for_currency(book: TableView, rulebook: Rulebook, rows: Bools, weights: tuple[TracedValues, ...]) -> None:
    rule = rulebook.rules.standardised.currency_mismatch
    if rule is None or not book.has("income_currency"):
        return
    rows = rows & obligors.is_individual(book) & ~book.among("property_type", "commercial")
    rows &= book.given("income_currency") & (book.codes("income_currency") != currencies(book, rulebook))
    rows &= book.numbers("hedged_share", 0) < rule.value.hedged_share
    for weight in weights:
        raised = np.minimum(weight.values * rule.value.multiplier, rule.value.cap)
        weight.raise_to(rows, raised, rulebook.cite("raised for a currency mismatch", rule))


def _put_assets(book: TableView, rulebook: Rulebook, weight: TracedValues) -> None:
    equity, other = book.among("exposure_class", "equity"), book.among("exposure_class", "other")
    if equity.any():
        weight.fill(equity, claims.equity_weights(book.where(equity), rulebook))
    if other.any():
        rule = rulebook.rules.standardised.other_assets
        weight.put(
            other, book.lookup("other_asset", rule.value, rule.value["other"]), rulebook.cite("other asset", rule)
        )


def _in_floor_relief(rulebook: Rulebook) -> bool:
    floor = rulebook.rules.floor
    return bool(floor and floor.relief_ends and rulebook.year("The output floor") <= floor.relief_ends.value)


def _lower_unrated_corporates(book: TableView, rulebook: Rulebook, weight: TracedValues) -> None:
    floor = rulebook.rules.floor
    if floor is None or floor.unrated_corporate is None or floor.unrated_corporate_pd is None:
        return
    rows = obligors.is_corporate(book) & ~book.given("specialised_lending") & ~book.given(obligors.SHORT_TERM_STEP)
    rows &= (
        ~obligors.is_slotted(book)
        & (own_steps(book) == MISSING)
        & (book.numbers("pd") <= floor.unrated_corporate_pd.value)
    )
    citation = rulebook.cite("unrated corporate with a low PD", floor.unrated_corporate)
    weight.lower_to(rows, floor.unrated_corporate.value, citation)

"""Kinds of claim whose weight is not simply their obligor's."""

import numpy as np

from tailcap.numerics.arrays import MISSING, Bools, Codes, Floats, or_zero
from tailcap.regulatory.basel.obligors import CLASS, SHORT_TERM_STEP, is_corporate, is_slotted
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.rules.shapes import RatedWeights
from tailcap.regulatory.basel.standardised.counterparties import counterparty_weights
from tailcap.regulatory.basel.standardised.steps import by_step, own_steps
from tailcap.regulatory.basel.workings import ROUNDING
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView

_ISSUER_COLUMNS = ("exposure_class", "sovereign_rating", "country", "currency", "local_currency", "scra_grade")
_ISSUER = {name: name for name in (*_ISSUER_COLUMNS, "obligor_cet1_ratio", "obligor_leverage_ratio")}


def _put_specialised(view: TableView, rulebook: Rulebook, rules: RatedWeights, weight: TracedValues) -> None:
    """Set the weights of project, object and commodity finance without an issue rating."""
    rule = rules.specialised
    if rule is None or not view.has("specialised_lending", "slot"):
        return
    unrated = is_corporate(view) & (own_steps(view) == MISSING) & ~view.flags("defaulted")
    message = (
        "specialised_lending is missing, so slotted lending takes a general corporate's standardised weight. "
        "Give it: a project, or property that depends on rent, can weigh more."
    )
    view.warn("specialised_unknown", message, unrated & is_slotted(view) & ~view.given("specialised_lending"))
    project = unrated & view.among("specialised_lending", "project")
    view.require("project_phase", project, "An unrated project's weight depends on its phase.")
    by_phase = view.lookup("project_phase", rule.value)
    if rulebook.rules.infrastructure_factor is not None:  # the weight for high quality excludes that factor
        by_phase[view.flags("infrastructure") & view.among("project_phase", "high_quality")] = rule.value["operational"]
    weights = np.where(project, by_phase, view.lookup("specialised_lending", rule.value))
    weight.put(unrated & ~np.isnan(weights), weights, rulebook.cite("specialised lending", rule))


def _put_short_term_issues(
    view: TableView, rulebook: Rulebook, rules: RatedWeights, weight: TracedValues, classes: Codes
) -> None:
    """Set the weights and the class of claims on banks and corporates that have a short-term rating."""
    if not view.has(SHORT_TERM_STEP):
        return
    rows = view.given(SHORT_TERM_STEP) & (is_corporate(view) | view.among("exposure_class", "institution"))
    weights = by_step(rules.short_term_issue, view.codes(SHORT_TERM_STEP))
    weight.put(rows, weights, rulebook.cite("short-term rating", rules.short_term_issue))
    classes[rows] = CLASS["short_term"]


def _put_covered_bonds(
    view: TableView, rulebook: Rulebook, rules: RatedWeights, weight: TracedValues, classes: Codes
) -> None:
    """Set the weights and the class of banks' covered bonds. An unrated one follows its issuer's weight."""
    rows = view.among("instrument", "covered_bond")
    if rules.covered_bond is None or rules.unrated_covered_bond is None or not rows.any():
        return
    by_bank = view.among("exposure_class", "institution")
    view.warn("not_covered", "Only an institution's covered bond has the lower weights.", rows & ~by_bank)
    rows &= by_bank
    step = own_steps(view)
    weight.put(rows, by_step(rules.covered_bond, step), rulebook.cite("covered bond", rules.covered_bond))
    classes[rows] = CLASS["covered_bond"]
    unrated = rows & (step == MISSING)
    if unrated.any():
        issuers = counterparty_weights(view.where(unrated).rename(_ISSUER | {"rating": "issuer_rating"}), rulebook)
        table = rules.unrated_covered_bond.value
        weights = np.interp(issuers.values, list(table), list(table.values()))
        weight.fill(
            unrated, TracedValues(weights, rulebook.cite("covered bond, by its issuer", rules.unrated_covered_bond))
        )


def equity_weights(view: TableView, rulebook: Rulebook) -> TracedValues:
    """Return the standardised weights of equity holdings at the reporting date."""
    rules = rulebook.rules.standardised
    speculative = view.among("equity_category", "speculative")
    weight = TracedValues.blank(view.size)
    for rows, kind, rule in (
        (~speculative, "other", rules.equity),
        (speculative, "speculative", rules.speculative_equity),
    ):
        if not rows.any():
            continue
        subject = "speculative equity" if kind == "speculative" else "equity"
        weight.put(rows, rulebook.phased(rule, f"The weight of {subject}"), rulebook.cite(subject, rule))
        if rules.prior_equity is not None:
            prior = np.minimum(
                view.numbers("prior_risk_weight", rules.prior_equity.value[kind]), max(rule.value.values())
            )
            weight.raise_to(rows, prior, rulebook.cite("equity, no less than in 2024", rules.prior_equity))
    return weight


def defaulted_weights(view: TableView, rulebook: Rulebook, ccf: Floats, unsecured: Floats) -> TracedValues:
    """Return the weight of the unsecured part of defaulted rows. `unsecured` is its exposure value, net of
    provisions.
    """
    rules = rulebook.rules.standardised
    weight = TracedValues.blank(view.size)
    if rules.defaulted is None:
        return weight
    table = rules.defaulted.value
    provisions, drawn = view.numbers("provisions", 0), view.numbers("drawn")
    if table.of_unsecured_part:  # what is provided against an undrawn amount came off before its conversion
        owed = unsecured + np.minimum(provisions, drawn) + or_zero(ccf) * np.maximum(provisions - drawn, 0)
    else:
        owed = np.where(drawn > 0, drawn, view.numbers("undrawn", 0))

    def provided(share: float) -> Bools:
        return (provisions > 0) & (provisions >= share * owed * (1 - ROUNDING))

    enough = provided(table.provided_share)
    weight.put(~enough, table.weight, rulebook.cite("in default", rules.defaulted))
    weight.put(enough, table.provided_weight, rulebook.cite("in default, provided for", rules.defaulted))
    if rules.well_provided is not None and rulebook.options.well_provided_defaults:
        share, lower = rules.well_provided.value
        weight.put(provided(share), lower, rulebook.cite("in default, well provided for", rules.well_provided))
    return weight

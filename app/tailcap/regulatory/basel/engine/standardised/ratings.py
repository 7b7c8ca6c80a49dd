"""Which rating applies to a claim that has none of its own: a given step, its issuer's, or another issue's."""

import numpy as np

from tailcap.numerics.arrays import MISSING, Bools, Codes
from tailcap.regulatory.basel.engine.classification import (
    LONG_TERM_STEP,
    SHORT_TERM_STEP,
    is_corporate_or_bank,
    is_subordinated,
)
from tailcap.regulatory.basel.engine.standardised.counterparties import cite_short_bank, counterparty_weights
from tailcap.regulatory.basel.engine.steps import by_step, own_steps, quality_steps
from tailcap.regulatory.basel.rules.rulebook import Rulebook
from tailcap.regulatory.basel.rules.structure import RatedWeights
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView

_SHORT_TERM_YEARS = 1
"""No text says which claims are short-term here. The agencies' short-term ratings cover up to a year."""


def with_applicable_steps(view: TableView, rulebook: Rulebook) -> TableView:
    """Return a view whose `own_steps` are `credit_quality_step`, else the issue's ratings, else `issuer_rating`."""
    rules = rulebook.rules.standardised.obligors
    if not isinstance(rules, RatedWeights):
        return view
    rulebook.trace.use(rules.several_ratings, view.has("rating_2", "rating_3"))
    if not view.has("credit_quality_step", "issuer_rating"):
        return view
    steps = own_steps(view)
    if rules.given_step is not None and view.has("credit_quality_step"):
        steps = _with_given_steps(view, steps)
    if view.has("issuer_rating"):
        steps = _with_issuer_steps(view, rulebook, rules, steps)
    if rules.given_step is None and view.has("credit_quality_step"):
        given = view.given("credit_quality_step")
        agrees, message = _given_steps(view) == steps, "credit_quality_step is ignored: this regime reads only ratings."
        view.warn("step_ignored", f"{message} Give the rating behind it.", given & ~agrees, severity="high")
        view.warn("step_ignored", message, given & agrees, severity="low")
    return view.overlay(**{LONG_TERM_STEP: steps})


def _given_steps(view: TableView) -> Codes:
    """Return `credit_quality_step`, counted from 0. Solvency II's step 0, for AAA, is part of step 1 here."""
    return np.maximum(view.numbers("credit_quality_step", 0) - 1, 0).astype(np.int8)


def _with_given_steps(view: TableView, by_rating: Codes) -> Codes:
    """Return the given steps in place of the ratings', and warn where they contradict the issue's or its issuer's."""
    given, numbers = view.given("credit_quality_step"), view.numbers("credit_quality_step", 0)
    view.error("invalid_value", "This must be a whole number.", numbers % 1 > 0, "credit_quality_step")
    steps = np.where(given, _given_steps(view), by_rating)
    message = "credit_quality_step contradicts the rating, and is used in its place."
    view.warn("step_overrides_rating", message, (by_rating != MISSING) & (steps != by_rating), severity="high")
    if view.has("issuer_rating"):
        issuer = quality_steps(view, "issuer_rating")
        comparable = given & (by_rating == MISSING) & (issuer != MISSING)
        comparable &= ~view.among("instrument", "covered_bond") & ~view.given("specialised_lending")
        differs = np.where(is_subordinated(view), steps < issuer, steps != issuer)
        message = "credit_quality_step contradicts issuer_rating, and is used in its place."
        view.warn("step_overrides_rating", message, comparable & differs, severity="high")
    return steps


def _with_issuer_steps(view: TableView, rulebook: Rulebook, rules: RatedWeights, own: Codes) -> Codes:
    """Fill in the issuer's step where the issue has none. A covered bond has its own rule for that."""
    issuer = quality_steps(view, "issuer_rating")
    offered = (own == MISSING) & (issuer != MISSING)
    offered &= ~(view.given(SHORT_TERM_STEP) & is_corporate_or_bank(view))
    if rules.covered_bond is not None:
        offered &= ~(view.among("instrument", "covered_bond") & view.among("exposure_class", "institution"))
    used = offered & ~(view.given("specialised_lending") & (rules.specialised is not None))
    if (junior := used & is_subordinated(view)).any():
        claims = view.where(junior).muted()
        rated, unrated = (claims.overlay(**{LONG_TERM_STEP: steps[junior]}) for steps in (issuer, own))
        used[junior] = counterparty_weights(rated, rulebook).values >= counterparty_weights(unrated, rulebook).values
    message = f"issuer_rating does not apply to this subordinated or specialised claim ({rules.issuer_rating.source})."
    view.warn("issuer_rating_barred", message, offered & ~used, severity="low")
    rulebook.trace.use(rules.issuer_rating, offered)
    return np.where(used, issuer, own)


def raise_for_short_term_ratings(view: TableView, rulebook: Rulebook, weight: TracedValues, rows: Bools) -> None:
    """Raise the weights of `rows` for the worst short-term rating among their obligor's other claims."""
    rules = rulebook.rules.standardised.obligors
    if not isinstance(rules, RatedWeights) or not (view.has(SHORT_TERM_STEP) and view.has("obligor_id")):
        return
    worst = view.across_table("worst short-term step", _worst_short_term_steps)
    rows = rows & (worst != MISSING) & ~view.given(SHORT_TERM_STEP)
    if not rows.any():
        return
    rule = rules.short_term_spillover
    citation = rulebook.cite("raised for the obligor's short-term rating", rule)
    preferred = weight.citation == cite_short_bank(rulebook)
    remaining = view.numbers("maturity")
    short = np.where(view.given("original_maturity"), view.numbers("original_maturity"), remaining) <= _SHORT_TERM_YEARS
    if rules.rated_short_term_is_residual:
        short |= view.among("exposure_class", "institution") & (remaining <= rules.short_term_years.value)
    least = np.where(short, np.take(rule.value.short_term, worst), np.take(rule.value.any_term, worst))
    weight.raise_to(rows & (own_steps(view) == MISSING), least, citation)
    weight.raise_to(rows & preferred, by_step(rules.short_term_issue, worst), citation)


def _worst_short_term_steps(view: TableView) -> Codes:
    obligors, steps = view.codes("obligor_id"), view.codes(SHORT_TERM_STEP)
    rated = (steps != MISSING) & is_corporate_or_bank(view)
    worst = np.full(int(obligors.max()) + 1, MISSING, dtype=np.int8)
    np.maximum.at(worst, obligors[rated], steps[rated])
    return worst.take(obligors)

"""Effective maturity, M."""

import numpy as np

from tailcap.credit.day_counts import ACT_365
from tailcap.numerics.arrays import Bools
from tailcap.regulatory.basel.obligors import is_revolving
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView

_SHORT_YEARS = 1


def effective_maturity(view: TableView, rulebook: Rulebook, foundation: Bools, advanced: Bools) -> TracedValues:
    """Return M for the wholesale rows under each approach, and NaN for the others."""
    rule = rulebook.irb.foundation_maturity
    measured = advanced | (foundation & rulebook.options.measured_foundation_maturity)
    maturity = _measured_maturity(view, rulebook, measured)
    unknown = measured & np.isnan(maturity.values)
    message = (
        f"maturity is missing, so M is the regime's for banks that do not measure it ({rule.source}). "
        "That understates a longer loan: give maturity, maturity_date or cash_flows."
    )
    view.warn("maturity_assumed", message, unknown)
    fixed = (foundation & ~measured) | unknown
    maturity.put(fixed, rule.value["loan"], rulebook.cite("fixed maturity", rule))
    maturity.put(fixed & view.among("transaction", "repo"), rule.value["repo"], rulebook.cite("fixed maturity", rule))
    _bound_maturity(view, rulebook, maturity, measured & ~unknown)
    return maturity


def _measured_maturity(view: TableView, rulebook: Rulebook, rows: Bools) -> TracedValues:
    rules = rulebook.irb
    maturity = TracedValues(np.where(rows, view.numbers("maturity"), np.nan))
    if view.has("effective_maturity"):
        scheduled = rows & view.given("effective_maturity")
        if rules.revolving_to_termination is not None:
            revolving = scheduled & is_revolving(view) & view.given("maturity")
            maturity.citation[revolving] = rulebook.cite("final termination date", rules.revolving_to_termination)
            scheduled &= ~revolving
        maturity.put(scheduled, view.numbers("effective_maturity"), rulebook.cite("cash flows", rules.maturity_bounds))
    return maturity


def _bound_maturity(view: TableView, rulebook: Rulebook, maturity: TracedValues, rows: Bools) -> None:
    rules = rulebook.irb
    shortest, longest = rules.maturity_bounds.value
    bound = maturity.lower_to(rows, longest, rulebook.cite("maturity cap", rules.maturity_bounds))
    if view.has("facility", "daily_margined", "master_netting"):
        netted_days = view.lookup("transaction", rules.netted_maturity_days.value)
        netted_days[~view.given("transaction")] = rules.netted_maturity_days.value.get("loan", np.nan)
        netted = rows & view.flags("master_netting") & ~np.isnan(netted_days)
        citation = rulebook.cite("floor under master netting", rules.netted_maturity_days)
        bound |= maturity.raise_to(netted, netted_days / ACT_365, citation)
        short = np.fmax(view.numbers("original_maturity"), maturity.values) <= _SHORT_YEARS
        exempt = rows & ~netted & short & (view.among("facility", "trade") | view.flags("daily_margined"))
        citation = rulebook.cite("exempt from the one-year floor", rules.short_maturity_days)
        maturity.citation[exempt] = citation
        bound |= maturity.raise_to(exempt, rules.short_maturity_days.value / ACT_365, citation)
        rows = rows & ~netted & ~exempt
    bound |= maturity.raise_to(rows, shortest, rulebook.cite("maturity floor", rules.maturity_bounds))
    view.warn("maturity_bounded", f"M was held within its bounds ({rules.maturity_bounds.source}).", bound)

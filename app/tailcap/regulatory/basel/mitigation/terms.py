"""What lowers the worth of any protection: another currency, rare revaluation, and an early end."""

import numpy as np

from tailcap.numerics.arrays import Bools, Floats
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.standardised.countries import currencies
from tailcap.regulatory.basel.workings import share_of
from tailcap.tables.view import TableView

_HAIRCUT_DAYS = 10
"""The holding period for which haircuts are stated."""


def _haircut_scale(holding_days: Floats | float, revaluation_days: Floats | float) -> Floats:
    """Return the factor that scales a ten-day haircut to this holding period and revaluation interval."""
    scale: Floats = np.sqrt((revaluation_days + holding_days - 1) / _HAIRCUT_DAYS)
    return scale


def _in_other_currency(items: TableView, exposures: TableView, rulebook: Rulebook, column: str) -> Bools:
    """Return where the protection's currency in `column` differs from that of its exposure."""
    if not items.has(column):
        return items.nowhere()
    differs: Bools = items.given(column) & (items.codes(column) != currencies(exposures, rulebook))
    return differs


def _maturity_factor(
    items: TableView, exposures: TableView, rulebook: Rulebook, term: Floats, original: str
) -> tuple[Floats, Bools]:
    """Return the share of a protection that counts, given its remaining `term`, and whether it ends before its
    exposure.
    """
    timed = ~np.isnan(term)
    if not timed.any():
        return np.ones(items.size), timed
    exposures.require("maturity", timed, "A protection that ends is compared with the exposure's remaining term.")
    remaining = exposures.numbers("maturity")
    early = term < remaining
    rule = rulebook.rules.mitigation.maturity_mismatch
    factor = np.zeros(items.size)
    if rule is not None:
        least, needed_at_start = rule.value.least_residual, rule.value.least_original
        unknown = early & (term > least) & (term < needed_at_start)
        items.require(original, unknown, "Protection that ends early counts only if it began with a year or more.")
        horizon = np.minimum(remaining, rule.value.longest)
        counts = (term > least) & (np.fmax(items.numbers(original), term) >= needed_at_start)
        factor = np.where(counts, share_of(np.minimum(term, horizon) - least, horizon - least), 0)
    items.warn("protection_too_short", "The protection ends too soon to count.", early & (factor == 0))
    return np.where(early, factor, 1.0), early

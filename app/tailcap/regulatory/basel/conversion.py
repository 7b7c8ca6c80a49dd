"""Credit conversion factors: the share of an off-balance-sheet amount that counts as exposure."""

import numpy as np

from tailcap.numerics.arrays import Bools
from tailcap.regulatory.basel.obligors import is_revolving
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView

_SHORT_COMMITMENT_YEARS = 1


def standardised_ccf(book: TableView, rulebook: Rulebook, needed: Bools) -> TracedValues:
    rules = rulebook.rules.standardised
    ccf = TracedValues.blank(book.size)
    if not needed.any():
        return ccf
    by_facility = book.lookup("facility", rules.ccf.value, rules.ccf.value["commitment"])
    ccf.put(needed, by_facility, rulebook.cite("CCF of the facility", rules.ccf))
    cancellable = needed & book.among("facility", "cancellable")
    if cancellable.any():
        factor = rulebook.phased(rules.cancellable_ccf, "The CCF of a cancellable commitment")
        ccf.put(cancellable, factor, rulebook.cite("CCF of a cancellable commitment", rules.cancellable_ccf))
    commitment = _commitments(book, needed)
    if (short := rules.short_commitment_ccf) is not None:
        unknown = commitment & ~book.given("original_maturity") & ~(book.numbers("maturity") > _SHORT_COMMITMENT_YEARS)
        book.warn("long_commitment", "original_maturity is missing, so a commitment counts as over a year.", unknown)
        brief = commitment & (book.numbers("original_maturity") <= _SHORT_COMMITMENT_YEARS)
        ccf.put(brief, short.value, rulebook.cite("CCF of a commitment of up to a year", short))
    return ccf


def irb_ccf(book: TableView, rulebook: Rulebook, advanced: Bools, sovereign: Bools) -> TracedValues:
    """The bank's own factor where the regime allows it, with its floor, and else the foundation one."""
    rules = rulebook.irb
    needed = book.numbers("undrawn") > 0
    given = needed & book.given("ccf")
    if book.has("facility"):  # no regime lets a bank model what converts in full
        advanced = advanced & ~(book.lookup("facility", rulebook.rules.standardised.ccf.value) >= 1)
    own = given & advanced
    ccf = _foundation_ccf(book, rulebook, needed & ~own if rules.own_ccf_floor is None else needed)
    if rules.own_ccf_floor is None:
        book.warn("ccf_supervisory", "ccf is missing, and is the foundation one.", needed & advanced & ~given)
        ccf.put(own, book.numbers("ccf"), rulebook.cite("own estimate"))
    else:
        book.warn("ccf_supervisory", "ccf is missing, and is the standardised one.", needed & advanced & ~given)
        own &= is_revolving(book)
        book.warn("revolving_assumed", "A row with its own ccf counts as revolving.", own & ~book.given("revolving"))
        floor = rules.own_ccf_floor.value * ccf.values
        ccf.put(own, book.numbers("ccf"), rulebook.cite("own estimate"))
        bound = ccf.raise_to(own & ~sovereign, floor, rulebook.cite("CCF floor", rules.own_ccf_floor))
        book.warn("ccf_floored", f"ccf was raised to its floor ({rules.own_ccf_floor.source}).", bound)
    book.warn("ccf_ignored", "ccf is ignored: this row must take the supervisory factor.", given & ~own)
    return ccf


def _foundation_ccf(book: TableView, rulebook: Rulebook, needed: Bools) -> TracedValues:
    rule = rulebook.irb.foundation_ccf
    if rule is None:
        return standardised_ccf(book, rulebook, needed)
    factors = np.where(_commitments(book, needed), rule.value["commitment"], book.lookup("facility", rule.value))
    stated = needed & ~np.isnan(factors)
    ccf = standardised_ccf(book, rulebook, needed & ~stated)
    ccf.put(stated, factors, rulebook.cite("foundation CCF", rule))
    return ccf


def _commitments(book: TableView, needed: Bools) -> Bools:
    unsaid = needed & ~book.given("facility")
    message = "facility is missing, so the undrawn amount counts as a commitment. Give it for any other kind of item."
    book.warn("facility_assumed", message, unsaid)
    return unsaid | (needed & book.among("facility", "commitment"))

"""Which approach each row takes: the one that it asks for, or the one that its regime leaves it."""

import numpy as np

from tailcap.core.errors import InputError
from tailcap.numerics.arrays import Bools, Codes
from tailcap.portfolio.columns.basel import APPROACHES
from tailcap.regulatory.basel.irb.classes import advanced_is_barred
from tailcap.regulatory.basel.obligors import is_corporate, is_retail, is_slotted
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.tables.view import TableView

APPROACHES_TAKEN = (*APPROACHES, "simple_equity")
STANDARDISED, FOUNDATION, ADVANCED, SLOTTING, SIMPLE_EQUITY = range(len(APPROACHES_TAKEN))


def all_standardised(book: TableView) -> Codes:
    return np.full(book.size, STANDARDISED, dtype=np.int8)


def approaches(book: TableView, rulebook: Rulebook) -> Codes:
    if rulebook.rules.irb is None:
        asked = book.given("approach") & ~book.among("approach", "standardised")
        book.warn("approach_barred", "The regime has no IRB approach, so the row is standardised.", asked)
        return all_standardised(book)
    approach = book.codes("approach").copy()
    approach[~book.given("approach")] = ADVANCED
    approach[is_slotted(book)] = SLOTTING
    misplaced = (approach == SLOTTING) & ~is_corporate(book) & book.given("exposure_class")
    book.error("barred_approach", "Only lending to a corporate can be slotted.", misplaced, "approach")

    def move(rows: Bools, to: int, message: str) -> None:
        book.warn("approach_barred", message, rows)
        approach[rows] = to

    move(
        (approach == FOUNDATION) & is_retail(book), ADVANCED, "Retail has no foundation approach: it uses its own LGD."
    )
    approach[book.among("exposure_class", "other")] = STANDARDISED
    equity = (approach != STANDARDISED) & book.among("exposure_class", "equity")
    if rulebook.irb.equity is None:
        move(equity, STANDARDISED, "The regime has no IRB approach for equity, so the row is standardised.")
    else:
        approach[equity] = SIMPLE_EQUITY
    if (limit := rulebook.irb.advanced_turnover_limit) is not None:
        advanced = approach == ADVANCED
        move(
            advanced & advanced_is_barred(book, rulebook, advanced),
            FOUNDATION,
            f"The advanced approach is barred for banks, financials and large corporates ({limit.source}), "
            "so the row takes the foundation approach.",
        )
    return approach


def takes_formula(approach: Codes) -> Bools:
    found: Bools = (approach == FOUNDATION) | (approach == ADVANCED)
    return found


def modelled_approaches(book: TableView, rulebook: Rulebook) -> Codes:
    """For a figure that is asked for under IRB alone."""
    if rulebook.rules.irb is None:
        raise InputError.of("barred_approach", "This regime has no IRB approach.", value=rulebook.regime)
    remedy = "Use /v1/basel, which takes each row by its own approach."
    book.error(
        "barred_approach", "This row is not under IRB.", book.among("approach", "standardised"), "approach", remedy
    )
    return approaches(book, rulebook)

"""Assigns each exposure its approach: the one that it requests, or the one that its regime allows it."""

from tailcap.core.errors import InputError
from tailcap.numerics.arrays import Bools, Codes
from tailcap.regulatory.basel.engine.classification import (
    ADVANCED,
    FOUNDATION,
    SIMPLE_EQUITY,
    SLOTTING,
    STANDARDISED,
    all_standardised,
    is_corporate,
    is_retail,
    is_slotted,
)
from tailcap.regulatory.basel.engine.irb.parameters import advanced_is_barred
from tailcap.regulatory.basel.rules.rulebook import Rulebook
from tailcap.tables.view import TableView


def assign_approaches(view: TableView, rulebook: Rulebook) -> Codes:
    """Return each row's approach: the one that it requests or, with a warning, the one that the regime allows it."""
    if rulebook.rules.irb is None:
        requested = view.given("approach") & ~view.among("approach", "standardised")
        view.warn("approach_barred", "The regime has no IRB approach, so the row is standardised.", requested)
        return all_standardised(view)
    approach = view.codes("approach").copy()
    approach[~view.given("approach")] = ADVANCED
    approach[is_slotted(view)] = SLOTTING
    misplaced = (approach == SLOTTING) & ~is_corporate(view) & view.given("exposure_class")
    view.error("barred_approach", "Only lending to a corporate can be slotted.", misplaced, "approach")

    def move(rows: Bools, to: int, message: str) -> None:
        view.warn("approach_barred", message, rows)
        approach[rows] = to

    move(
        (approach == FOUNDATION) & is_retail(view), ADVANCED, "Retail has no foundation approach: it uses its own LGD."
    )
    approach[view.among("exposure_class", "other")] = STANDARDISED
    equity = (approach != STANDARDISED) & view.among("exposure_class", "equity")
    if rulebook.irb.equity is None:
        move(equity, STANDARDISED, "The regime has no IRB approach for equity, so the row is standardised.")
    else:
        approach[equity] = SIMPLE_EQUITY
    if (limit := rulebook.irb.advanced_turnover_limit) is not None:
        advanced = approach == ADVANCED
        move(
            advanced & advanced_is_barred(view, rulebook, advanced),
            FOUNDATION,
            f"The advanced approach is barred for banks, financials and large corporates ({limit.source}), "
            "so the row takes the foundation approach.",
        )
    return approach


def assign_irb_approaches(view: TableView, rulebook: Rulebook) -> Codes:
    """Return each row's approach in an IRB-only calculation, and log an error for rows that request the standardised
    one.
    """
    if rulebook.rules.irb is None:
        raise InputError.of("barred_approach", "This regime has no IRB approach.", value=rulebook.regime)
    remedy = "Use /v1/basel, which takes each row by its own approach."
    view.error(
        "barred_approach", "This row is not under IRB.", view.among("approach", "standardised"), "approach", remedy
    )
    return assign_approaches(view, rulebook)

"""IRB rows whose weight is read from a table: slotted lending, and equity under the simple method."""

import numpy as np

from tailcap.numerics.arrays import Array
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.rules.shapes import SimpleEquity
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView

_DEFAULT_SLOT = 4


def slotted(book: TableView, rulebook: Rulebook) -> tuple[TracedValues, Array]:
    """Weights before scaling, and loss rates."""
    rules = rulebook.irb
    in_default = book.flags("defaulted")
    book.require("slot", ~in_default, "Slotting needs the supervisory category.")
    slot = np.where(in_default, _DEFAULT_SLOT, book.codes("slot"))
    short = book.nowhere()
    if rulebook.options.short_slotting or "short_slotting" not in rulebook.rules.options:
        short = book.numbers("maturity") < rules.short_slotting_years.value
        unknown = ~book.given("maturity") & book.among("slot", "strong", "good") & ~in_default
        book.warn("maturity_assumed", "maturity is missing, so the slot takes its long-term weight.", unknown)
    volatile = book.among("specialised_lending", "hvcre")
    tables = (
        (~book.nowhere(), "slot", rules.slotting),
        (short, "slot, short-term", rules.short_slotting),
        (volatile, "slot, high-volatility real estate", rules.hvcre_slotting),
        (volatile & short, "slot, high-volatility real estate, short-term", rules.short_hvcre_slotting),
    )
    weight, loss = TracedValues.blank(book.size), np.empty(book.size)
    for rows, what, table in tables:
        if table is not None:
            weight.put(rows, np.array(table.value.weights)[slot], rulebook.cite(what, table))
            loss[rows] = np.array(table.value.losses)[slot[rows]]
    return weight, loss


def simple_equity(book: TableView, table: SimpleEquity, citation: int) -> tuple[TracedValues, Array]:
    message = "equity_category is missing, so the holding takes the weight of all other equity."
    book.warn("equity_unlisted", message, ~book.given("equity_category"))
    weights = book.lookup("equity_category", table.weights, table.weights["unlisted"])
    return TracedValues(weights, citation), book.lookup("equity_category", table.losses, table.losses["unlisted"])

"""IRB rows whose weight is read from a table: slotted lending, and equity under the simple method."""

import numpy as np

from tailcap.numerics.arrays import Array
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.rules.shapes import SimpleEquity
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView

_DEFAULT_SLOT = 4


def _slotting_weights(view: TableView, rulebook: Rulebook) -> tuple[TracedValues, Array]:
    """Return the weights of slotted lending before scaling, and its loss rates."""
    rules = rulebook.irb
    in_default = view.flags("defaulted")
    view.require("slot", ~in_default, "Slotting needs the supervisory category.")
    slot = np.where(in_default, _DEFAULT_SLOT, view.codes("slot"))
    short = view.nowhere()
    if rulebook.options.short_slotting or "short_slotting" not in rulebook.rules.options:
        short = view.numbers("maturity") < rules.short_slotting_years.value
        unknown = ~view.given("maturity") & view.among("slot", "strong", "good") & ~in_default
        view.warn("maturity_assumed", "maturity is missing, so the slot takes its long-term weight.", unknown)
    volatile = view.among("specialised_lending", "hvcre")
    tables = (
        (~view.nowhere(), "slot", rules.slotting),
        (short, "slot, short-term", rules.short_slotting),
        (volatile, "slot, high-volatility real estate", rules.hvcre_slotting),
        (volatile & short, "slot, high-volatility real estate, short-term", rules.short_hvcre_slotting),
    )
    weight, loss = TracedValues.blank(view.size), np.empty(view.size)
    for rows, subject, table in tables:
        if table is not None:
            weight.put(rows, np.array(table.value.weights)[slot], rulebook.cite(subject, table))
            loss[rows] = np.array(table.value.losses)[slot[rows]]
    return weight, loss


def _simple_equity_weights(view: TableView, table: SimpleEquity, citation: int) -> tuple[TracedValues, Array]:
    """Return the weights of equity under the simple method before scaling, and its loss rates."""
    message = "equity_category is missing, so the holding takes the weight of all other equity."
    view.warn("equity_unlisted", message, ~view.given("equity_category"))
    weights = view.lookup("equity_category", table.weights, table.weights["unlisted"])
    return TracedValues(weights, citation), view.lookup("equity_category", table.losses, table.losses["unlisted"])

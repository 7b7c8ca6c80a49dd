"""The EU's supporting factors for SMEs and for infrastructure. They multiply, and leave expected loss alone."""

import numpy as np

from tailcap.numerics.arrays import Bools
from tailcap.regulatory.basel.obligors import group_drawn, group_drawn_with_homes, is_corporate, is_sme
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.workings import IntermediateColumns, share_of
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView


def _put_supporting_factors(view: TableView, rulebook: Rulebook, eligible: Bools, state: IntermediateColumns) -> None:
    """Set the EU's factors for SMEs and infrastructure on the `eligible` rows. They multiply RWA, but not expected
    loss.
    """
    performing = eligible & ~view.flags("defaulted")
    if (sme := rulebook.rules.sme_factor) is not None and view.has("turnover"):
        rows = performing & is_sme(view, rulebook) & ~(view.flags("adc") & sme.value.excludes_adc)
        if rows.any():
            owed = view.across_table("owed", group_drawn)
            if (rows & (owed == 0)).any():
                owed = np.where(owed > 0, owed, view.across_table("owed_with_homes", group_drawn_with_homes))
            message = "The group has drawn nothing, on which the law is silent. It takes the lower SME factor."
            view.warn("sme_factor_undrawn", message, rows & (owed == 0))
            above = share_of(np.maximum(owed - sme.value.threshold / rulebook.eur_rate("The SME factor"), 0), owed)
            factor = TracedValues.blank(view.size)
            factor.put(rows, sme.value.lower + (sme.value.upper - sme.value.lower) * above, rulebook.cite("SME", sme))
            state.put(view.rows, sme_factor=factor.values, sme_rule=factor.citation)
    if (rule := rulebook.rules.infrastructure_factor) is not None and view.has("infrastructure"):
        factor = TracedValues.blank(view.size)
        rows = performing & view.flags("infrastructure") & is_corporate(view)
        factor.put(rows, rule.value, rulebook.cite("infrastructure", rule))
        state.put(view.rows, infrastructure_factor=factor.values, infrastructure_rule=factor.citation)

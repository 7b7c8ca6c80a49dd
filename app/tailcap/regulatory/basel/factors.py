"""The EU's supporting factors for SMEs and for infrastructure. They multiply, and leave expected loss alone."""

import numpy as np

from tailcap.numerics.arrays import Bools
from tailcap.regulatory.basel import obligors
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.workings import Workings, share_of
from tailcap.regulatory.trace import TracedValues
from tailcap.tables.view import TableView


def put_factors(book: TableView, rulebook: Rulebook, eligible: Bools, work: Workings) -> None:
    performing = eligible & ~book.flags("defaulted")
    if (sme := rulebook.rules.sme_factor) is not None and book.has("turnover"):
        rows = performing & obligors.is_sme(book, rulebook) & ~(book.flags("adc") & sme.value.excludes_adc)
        if rows.any():
            owed = book.across_table("owed", obligors.owed)
            if (rows & (owed == 0)).any():
                owed = np.where(owed > 0, owed, book.across_table("owed_with_homes", obligors.owed_with_homes))
            message = "The group has drawn nothing, on which the law is silent. It takes the lower SME factor."
            book.warn("sme_factor_undrawn", message, rows & (owed == 0))
            above = share_of(np.maximum(owed - sme.value.threshold / rulebook.euros("The SME factor"), 0), owed)
            factor = TracedValues.blank(book.size)
            factor.put(rows, sme.value.lower + (sme.value.upper - sme.value.lower) * above, rulebook.cite("SME", sme))
            work.put(book.rows, sme_factor=factor.values, sme_rule=factor.citation)
    if (rule := rulebook.rules.infrastructure_factor) is not None and book.has("infrastructure"):
        factor = TracedValues.blank(book.size)
        rows = performing & book.flags("infrastructure") & obligors.is_corporate(book)
        factor.put(rows, rule.value, rulebook.cite("infrastructure", rule))
        work.put(book.rows, infrastructure_factor=factor.values, infrastructure_rule=factor.citation)

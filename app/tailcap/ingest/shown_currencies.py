"""Compares the currency that a workbook's number formats show with the one that each amount is taken to be in."""

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.ingest.column_builder import ColumnBuilder
from tailcap.ingest.files.table import FileTable
from tailcap.numerics.arrays import Bools
from tailcap.tables.cells.currencies import contradicts, possible_codes
from tailcap.tables.cells.notation import mask

_REMEDY = "Give the portfolio's currency, or the amount's in the mapping's currencies with fx_rates."


def check_shown_currencies(
    table: FileTable, cells: pl.DataFrame, accepted: Bools, builder: ColumnBuilder, diagnostics: Diagnostics
) -> None:
    """Report the `accepted` amounts whose number format shows another currency.

    It is an error if their column shows several. One alone may be a spreadsheet's default format, so it gets a
    warning, unless the mapping gives the amount's currency.
    """
    plan, currencies, read = builder.plan, builder.currencies, builder.currency_reader(cells)
    for name, header in (part for part in plan.list_amounts() if part[1] in table.shown_currencies):
        shown = {sign: accepted & np.isin(table.lines, at) for sign, at in table.shown_currencies[header].items()}
        codes = [set(possible_codes(sign)) for sign, where in shown.items() if where.any()]
        taken = currencies.find_codes(name, header, cells, read, Diagnostics())
        expected = taken if isinstance(taken, str) else "its row's currency"
        for sign, where in shown.items():
            message = f"{name} is taken to be in {expected}, and its number format shows {sign}."
            foreign = where & mask(contradicts(sign, taken))
            if codes and not set.intersection(*codes):
                diagnostics.error("wrong_currency", message, foreign, column=name, remedy=_REMEDY)
            elif not currencies.is_stated(name, header, cells):
                diagnostics.warn("other_currency", f"{message} {_REMEDY}", foreign, severity="high")

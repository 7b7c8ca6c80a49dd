"""Lets a Tripartite Template's own translation stand in for a mapping."""

from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.ingest.reading.assembly import Assembly
from tailcap.ingest.reading.plan import joined_header
from tailcap.ingest.reconciliation import Ledger
from tailcap.ingest.tripartite import Translation, translate
from tailcap.tables.cells.declared import parse_column
from tailcap.tables.cells.notation import as_text
from tailcap.tables.spec import Column, Kind


def with_translation(
    cells: pl.DataFrame, assembly: Assembly, ledger: Ledger, diagnostics: Diagnostics
) -> tuple[pl.DataFrame, Translation]:
    """`cells` with the translated columns, which join the plan where the mapping has none of their name.

    Only the rows that `keep` has left are translated, since it may pick one fund of several.
    """
    plan, kept = assembly.plan, ledger.kept
    notation = replace(assembly.notation, factors={}, currency=None)
    text = pl.DataFrame(notation.blanked(as_text(cells[header].filter(kept)), text=True) for header in plan.headers)

    def read(header: str, kind: Kind) -> pl.Series:
        return parse_column(cells[header].filter(kept), Column(header, kind, ""), diagnostics, notation)

    diagnostics.lines = ledger.table.lines[kept]
    translation = translate(text, read, diagnostics)
    diagnostics.raise_errors()
    diagnostics.lines = ledger.table.lines
    for message, where in translation.left_out.items():
        left_out = np.zeros_like(kept)
        left_out[kept] = where
        ledger.exclude("template", message[:1].lower() + message[1:], left_out)
    places = pl.Series(np.where(kept, np.cumsum(kept) - 1.0, np.nan), nan_to_null=True).cast(pl.Int64)
    added = [column for column in translation.columns.iter_columns() if column.name not in plan.sources]
    plan.sources |= {column.name: {column.name: joined_header(column.name)} for column in added}
    return cells.with_columns(column.gather(places).alias(joined_header(column.name)) for column in added), translation

"""Ties what was read to what was accepted, and to the ledger."""

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.schema import Schema
from tailcap.ingest.files.table import FileTable
from tailcap.ingest.mapping import FileMapping
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.sums import total
from tailcap.tables.cells.notation import as_text

_SKIPPED = {
    "above": "Lines above the data.",
    "below_last_row": "Lines below the mapping's last_row.",
    "total": "Lines of totals and subtotals.",
    "below_total": "Lines below the grand total.",
    "repeated_header": "The header again.",
    "note": "Headings and notes.",
}
_ASKED_FOR = ("above", "below_last_row")


class Tally(Schema):
    rows: int
    """How many rows."""
    amount: float | None
    """Their exposure, in the portfolio's currency. A dataset has none."""


class Exclusion(Tally):
    """The rows that were left out for one reason."""

    reason: str
    """A stable name, such as `filter`, `negative` or `total`."""
    message: str
    """The reason in words."""
    first_rows: tuple[int, ...]
    """The lines of the first few."""


class Reconciliation(Schema):
    """`read` is `accepted` plus `excluded`, in rows and in amount."""

    read: Tally
    """The rows of data in the file."""
    accepted: Tally
    """Those that were stored."""
    excluded: tuple[Exclusion, ...] = ()
    """Those that were not, each under its first reason."""
    skipped: tuple[Exclusion, ...] = ()
    """Lines that are no data, and so not in `read`: totals, headings and notes."""
    control_total: float | None = None
    """The mapping's."""
    difference: float | None = None
    """The amount less `control_total`."""
    stated_total: float | None = None
    """The amount on the file's own closing total line."""


class Ledger:
    """Keeps account of a file's lines. Each is skipped, excluded for one reason, or still `kept`."""

    def __init__(self, table: FileTable, diagnostics: Diagnostics) -> None:
        self.table, self.diagnostics = table, diagnostics
        self.kept = table.data
        self.amounts: Floats | None = None
        """Of every line; NaN where there is none."""
        self._excluded: list[tuple[str, str, Bools]] = []
        for reason, where in table.skipped.items():
            if reason not in _ASKED_FOR:
                remedy = 'If they are data, give "skip_totals": false in the mapping.'
                diagnostics.warn("lines_skipped", f"Skipped: {_SKIPPED[reason].lower()} {remedy}", where)
        if table.ragged is not None:
            self.exclude("ragged_row", "the row has too many or too few cells.", table.ragged)

    def exclude(self, reason: str, message: str, where: Bools) -> None:
        where = where & self.kept
        if where.any():
            self._excluded.append((reason, message, where))
            self.kept = self.kept & ~where
            self.diagnostics.warn("rows_excluded", f"Excluded: {message}", where)

    def reconciliation(self, mapping: FileMapping) -> Reconciliation:
        read = self._tally(self.table.data)
        accepted = self._tally(self.kept) if self._excluded else read
        controlled = (read if mapping.control_basis == "read" else accepted).amount
        return Reconciliation(
            read=read,
            accepted=accepted,
            excluded=tuple(self._exclusion(*each) for each in self._excluded),
            skipped=tuple(
                self._exclusion(reason, _SKIPPED[reason], where)
                for reason, where in self.table.skipped.items()
                if where.any()
            ),
            control_total=mapping.control_total,
            difference=None
            if mapping.control_total is None or controlled is None
            else controlled - mapping.control_total,
            stated_total=self._stated_total(read),
        )

    def excluded_rows(self) -> pl.DataFrame:
        """Each with its line, its reason, its amount and its cells as the file has them."""
        at = np.flatnonzero(self.table.data & ~self.kept)
        which = np.zeros(at.size, dtype=np.int64)
        for place, (_, _, where) in enumerate(self._excluded):
            which[where[at]] = place
        own = {
            "row": pl.Series(self.table.lines[at], dtype=pl.Int64),
            "reason": pl.Series([reason for reason, _, _ in self._excluded], dtype=pl.String).gather(which),
            "amount": pl.Series(
                np.full(at.size, np.nan) if self.amounts is None else self.amounts[at], nan_to_null=True
            ),
        }
        for cells in self.table.cells[at].iter_columns():
            name = cells.name
            while name in own:
                name += "_in_file"
            own[name] = as_text(cells)
        return pl.DataFrame(own)

    def _tally(self, where: Bools) -> Tally:
        amount = None if self.amounts is None else total(self.amounts[where & np.isfinite(self.amounts)])
        return Tally(rows=int(where.sum()), amount=amount)

    def _exclusion(self, reason: str, message: str, where: Bools) -> Exclusion:
        first = tuple(self.table.lines[np.flatnonzero(where)[:5]].tolist())
        return Exclusion(**dict(self._tally(where)), reason=reason, message=message, first_rows=first)

    def _stated_total(self, read: Tally) -> float | None:
        """Of the last total line, unless it may be the subtotal of a last section."""
        if self.amounts is None or read.amount is None or "total" not in self.table.skipped:
            return None
        totals = np.flatnonzero(self.table.skipped["total"] & np.isfinite(self.amounts))
        closing = totals[totals > np.flatnonzero(self.table.data).max(initial=0)]
        if not closing.size:
            return None
        stated = float(self.amounts[closing[-1]])
        if abs(stated - read.amount) > max(0.005 * read.rows, 1e-6 * abs(stated)):
            if closing.size == 1 and totals.size > 1 and "below_total" not in self.table.skipped:
                return None
            message = f"The file's own total is {stated:,.2f}, and its rows add up to {read.amount:,.2f}."
            self.diagnostics.warn("stated_total_differs", message)
        return stated


def check_control_total(reconciliation: Reconciliation, mapping: FileMapping, diagnostics: Diagnostics) -> None:
    wanted, difference = reconciliation.control_total, reconciliation.difference
    if wanted is None or difference is None:
        return
    tolerance = mapping.control_tolerance + 2**-50 * abs(wanted)  # and the rounding of the sum itself
    if abs(difference) > tolerance:
        message = (
            f"The rows {mapping.control_basis} add up to {wanted + difference:,.2f}, "
            f"and the control total is {wanted:,.2f}: a difference of {difference:,.2f}."
        )
        remedy = "Look at the reconciliation with dry_run=true."
        if abs((reconciliation.read.amount or 0) - wanted) <= tolerance:
            remedy = 'With the excluded rows they agree. If that is meant, give "control_basis": "read" in the mapping.'
        diagnostics.error("control_total_differs", message, parameter="mapping.control_total", remedy=remedy)

"""Decides which rows are accepted, and reconciles them with the rows read and with the control total."""

from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import Problem, Severity
from tailcap.core.schema import Schema
from tailcap.ingest.column_builder import ColumnBuilder
from tailcap.ingest.files.labels import GRAND_TOTAL, names_total
from tailcap.ingest.files.table import FileTable
from tailcap.ingest.mapping import FileMapping
from tailcap.ingest.shown_currencies import check_shown_currencies
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.sums import total
from tailcap.portfolio.columns import COLUMNS
from tailcap.tables.cells.declared import parse_column
from tailcap.tables.cells.notation import as_text, mask

AMOUNTS = ("ead", "drawn", "undrawn", "market_value", "nominal")
_MAX_SUMMAND = 1e30  # past any bound, yet safe to add up
_SKIP_MESSAGES = {
    "above": "Lines above the data.",
    "below_last_row": "Lines below the mapping's last_row.",
    "total": "Lines of totals and subtotals.",
    "below_total": "Lines below the grand total.",
    "repeated_header": "The header again.",
    "note": "Headings and notes.",
}
_SKIPPED_ON_REQUEST = ("above", "below_last_row")
_EXCLUDED_ROUTINELY = ("filter", "zero", "matured", "template")


class Tally(Schema):
    """A number of rows, and their total exposure."""

    rows: int
    """The number of rows."""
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
    """The rows that were stored."""
    excluded: tuple[Exclusion, ...] = ()
    """The rows that were not stored, each under its first reason."""
    skipped: tuple[Exclusion, ...] = ()
    """The lines that are not data, and so not in `read`: totals, headings and notes."""
    control_total: float | None = None
    """The mapping's control total."""
    difference: float | None = None
    """The amount less `control_total`."""
    stated_total: float | None = None
    """The amount on the file's own closing total line."""


class RowReconciliation:
    """Tracks the state of each line of a file: skipped, excluded for one reason, or still `accepted`."""

    def __init__(self, table: FileTable, mapping: FileMapping, diagnostics: Diagnostics) -> None:
        self.table, self.mapping, self.diagnostics = table, mapping, diagnostics
        self.accepted = table.data
        self.amounts: Floats | None = None
        """The exposure on every line, with NaN where there is none."""
        self.unconverted: Floats | None = None
        """The same before `fx_rates`, if the mapping has any and the file has totals."""
        self.ead_is_derived = False
        """Whether `ead` is only the positive part of the market value, which is then the amount to reconcile."""
        self._excluded: list[tuple[str, str, Bools]] = []
        for reason, where in table.skipped.items():
            if reason not in _SKIPPED_ON_REQUEST:
                remedy = 'If they are data, give "skip_totals": false in the mapping.'
                diagnostics.warn("lines_skipped", f"Skipped: {_SKIP_MESSAGES[reason].lower()} {remedy}", where)
        if table.ragged is not None:
            self.exclude("ragged_row", "the row has too many or too few cells.", table.ragged)

    def exclude(self, reason: str, message: str, where: Bools) -> None:
        """Exclude the rows in `where` that are still accepted, and warn of them."""
        where = where & self.accepted
        if where.any():
            self._excluded.append((reason, message, where))
            self.accepted = self.accepted & ~where
            severity: Severity = "low" if reason in _EXCLUDED_ROUTINELY else "medium"
            self.diagnostics.warn("rows_excluded", f"Excluded: {message}", where, severity=severity)

    def measure(self, table: pl.DataFrame) -> Floats:
        """Return the amount that is reconciled for each row of a table of built columns."""
        return exposure_amounts(table.drop("ead", strict=False) if self.ead_is_derived else table)

    def accepted_diagnostics(self) -> Diagnostics:
        """Return diagnostics for a table of only the rows accepted so far. `diagnostics` are about every line."""
        return self.diagnostics.for_rows(None, self.table.lines[self.accepted])

    def summarise(self) -> Reconciliation:
        """Return the reconciliation so far. Warn if the file's own total differs from its rows."""
        read = self._tally(self.table.data)
        accepted = self._tally(self.accepted) if self._excluded else read
        skipped = [(reason, _SKIP_MESSAGES[reason], at) for reason, at in self.table.skipped.items() if at.any()]
        control_total = self.mapping.control_total
        controlled = (read if self.mapping.control_basis == "read" else accepted).amount
        return Reconciliation(
            read=read,
            accepted=accepted,
            excluded=tuple(self._describe_exclusion(*each) for each in self._excluded),
            skipped=tuple(self._describe_exclusion(*each) for each in skipped),
            control_total=control_total,
            difference=None if control_total is None or controlled is None else controlled - control_total,
            stated_total=self._check_file_total(read),
        )

    def excluded_rows(self) -> pl.DataFrame:
        """Return each excluded row with its line, its reason, its amount and its cells as the file has them."""
        at = np.flatnonzero(self.table.data & ~self.accepted)
        which = np.zeros(at.size, dtype=np.int64)
        for index, (_, _, where) in enumerate(self._excluded):
            which[where[at]] = index
        amounts = np.full(at.size, np.nan) if self.amounts is None else self.amounts[at]
        own = {
            "row": pl.Series(self.table.lines[at], dtype=pl.Int64),
            "reason": pl.Series([reason for reason, _, _ in self._excluded], dtype=pl.String).gather(which),
            "amount": pl.Series(amounts, nan_to_null=True),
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

    def _describe_exclusion(self, reason: str, message: str, where: Bools) -> Exclusion:
        first = tuple(self.table.lines[np.flatnonzero(where)[:5]].tolist())
        return Exclusion(**dict(self._tally(where)), reason=reason, message=message, first_rows=first)

    def _check_file_total(self, read: Tally) -> float | None:
        """Return the amount on the file's own total line, and warn if the rows read differ from it.

        Return None if there is no such line, or if it may be the subtotal of one section.
        """
        if self.amounts is None or read.amount is None or "total" not in self.table.skipped:
            return None
        totals, data = np.flatnonzero(self.table.skipped["total"] & np.isfinite(self.amounts)), self.table.data
        first, last = np.flatnonzero(data)[[0, -1]]
        closing, opening = totals[totals > last], totals[totals < first]
        outer = [*closing[-1:].tolist(), *opening[:1].tolist()]
        grand = [at for at in outer if any(GRAND_TOTAL.fullmatch(cell or "") for cell in self.table.cells.row(at))]
        if not outer:
            return None
        at = (grand or outer)[0]
        pairs = [(float(self.amounts[at]), read.amount)]
        if self.unconverted is not None:  # a total line seldom names its currency, which may be that of the rows
            pairs.append((float(self.unconverted[at]), total(self.unconverted[data & np.isfinite(self.unconverted)])))
        in_file, of_rows = min(pairs, key=lambda pair: abs(pair[0] - pair[1]) / (max(map(abs, pair)) or 1))
        if abs(in_file - of_rows) > max(0.005 * read.rows, 1e-6 * abs(in_file)):
            one_of_many = (closing if at > last else opening).size == 1 and totals.size > 1
            if not grand and (one_of_many or not names_total(self.table.cells.row(at))):
                return None
            message = f"The file's own total is {in_file:,.2f}, and its rows add up to {of_rows:,.2f}."
            self.diagnostics.warn("stated_total_differs", message, severity="high")
        return in_file * (read.amount / of_rows) if of_rows else in_file


def _check_control_total(reconciliation: Reconciliation, mapping: FileMapping, diagnostics: Diagnostics) -> None:
    """Log an error if the amount differs from the control total by more than the tolerance."""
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


def exposure_amounts(table: pl.DataFrame) -> Floats:
    """Return `ead`, else drawn + ccf × undrawn, else the market value, else the nominal. A missing `ccf` is 0."""
    amount = _read_numbers(table, "ead")
    if np.isnan(amount).any():
        drawn, undrawn = _read_numbers(table, "drawn"), _read_numbers(table, "undrawn")
        facility = np.nan_to_num(drawn) + np.nan_to_num(_read_numbers(table, "ccf") * undrawn)
        facility[np.isnan(drawn) & np.isnan(undrawn)] = np.nan
        for other in (facility, _read_numbers(table, "market_value"), _read_numbers(table, "nominal")):
            amount = np.where(np.isnan(amount), other, amount)
    return amount


def apply_row_rules(cells: pl.DataFrame, builder: ColumnBuilder, tracker: RowReconciliation) -> pl.DataFrame:
    """Apply the rules for negative, zero and matured rows. This precedes validation, which excluded rows skip.

    Return every line's columns of amounts, to save building them again. If building them gave a warning or an error,
    return no columns, so that they are built again for the accepted rows and report it then.
    """
    mapping, scratch = tracker.mapping, Diagnostics()
    table = builder.build(cells, scratch, [*AMOUNTS, "ccf"])
    if table.is_empty():  # no column holds an amount, and that error is already logged
        return table
    tracker.amounts = amount = tracker.measure(table)
    if mapping.fx_rates and "total" in tracker.table.skipped:
        at_par = replace(builder.currencies, fx_rates=dict.fromkeys(builder.currencies.fx_rates, 1.0))
        unconverted = replace(builder, currencies=at_par).build(cells, Diagnostics(), table.columns)
        tracker.unconverted = tracker.measure(unconverted)
    unused = ~(_read_numbers(table, "undrawn") > 0)
    # A market value alone may be negative, as a swap's or an overdrawn account's is.
    held = [_read_numbers(table, name) < 0 for name in ("ead", "drawn", "nominal")]
    if (mapping.negative or ("exclude" if tracker.table.document is None else "refuse")) == "exclude":
        tracker.exclude("negative", "the exposure is negative.", (amount < 0) & np.any(held, axis=0) & unused)
    if (zero := (amount == 0) & unused).any() and "market_exposure" in builder.plan.sources:
        position = _read_numbers(builder.build(cells, Diagnostics(), ["market_exposure"]), "market_exposure")
        zero &= ~(np.abs(position) > 0)  # a future is worth nothing, and still has market risk
    _apply_rule("zero", mapping.zero, "the exposure is zero", zero, tracker)
    _apply_rule("matured", mapping.matured, "the maturity has passed", _find_matured(cells, builder, tracker), tracker)
    check_shown_currencies(tracker.table, cells, tracker.accepted, builder, tracker.diagnostics)
    return pl.DataFrame() if scratch.errors or scratch.warnings else table


def check_amounts(accepted: pl.DataFrame, tracker: RowReconciliation) -> None:
    """Log errors for accepted rows with no amount, and for a total that misses the control total."""
    diagnostics, amounts = tracker.accepted_diagnostics(), tracker.measure(accepted)
    if tracker.amounts is not None:
        tracker.amounts[tracker.accepted] = amounts
    if any(_affects_amounts(problem) for problem in diagnostics.errors):
        return  # an amount that cannot be read is not missing as well
    remedy = 'Give one, or leave such rows out with the mapping\'s keep and the test "present".'
    column = next(name for name in AMOUNTS if name in accepted.columns)
    diagnostics.error("missing_value", "This row has no amount.", np.isnan(amounts), column=column, remedy=remedy)
    if tracker.mapping.control_total is not None and all(each.code != "ragged_row" for each in diagnostics.errors):
        _check_control_total(tracker.summarise(), tracker.mapping, diagnostics)


def _affects_amounts(problem: Problem) -> bool:
    return problem.column in (*AMOUNTS, "ccf", "currency") or (problem.parameter or "").startswith("mapping")


def _apply_rule(reason: str, rule: str, fact: str, where: Bools, tracker: RowReconciliation) -> None:
    """Exclude the rows in `where`, log an error about them or warn of them, as `rule` says."""
    if rule == "exclude":
        tracker.exclude(reason, f"{fact}.", where)
    elif rule == "refuse":
        tracker.diagnostics.error(reason, f"In this row {fact}, which the mapping forbids.", where & tracker.accepted)
    else:
        message = f'These rows are kept, though {fact}. To leave them out, give "{reason}": "exclude" in the mapping.'
        severity: Severity = "low" if reason == "zero" else "medium"
        tracker.diagnostics.warn(f"{reason}_kept", message, where & tracker.accepted, severity=severity)


def _find_matured(cells: pl.DataFrame, builder: ColumnBuilder, tracker: RowReconciliation) -> Bools:
    """Return the lines whose maturity has passed."""
    as_of, matured = builder.notation.as_of, np.zeros(cells.height, dtype=np.bool_)
    if tracker.mapping.matured != "keep" and "maturity" in builder.plan.sources:
        matured |= _read_numbers(builder.build(cells, Diagnostics(), ["maturity"]), "maturity") < 0
    if "maturity_date" in builder.plan.sources:
        if as_of is not None:
            given = builder.build(cells, Diagnostics(), ["maturity_date"]).to_series()
            matured |= mask(parse_column(given, COLUMNS["maturity_date"], Diagnostics(), builder.notation) < as_of)
        elif tracker.mapping.matured != "keep":
            message = "The rule for matured rows needs the reporting date."
            tracker.diagnostics.error("missing_parameter", message, parameter="as_of")
    return matured


def _read_numbers(table: pl.DataFrame, name: str) -> Floats:
    """Return a column, clipped so that its sum cannot overflow. An absent one is all NaN."""
    if name not in table.columns:
        return np.broadcast_to(np.nan, table.height)
    return table[name].to_numpy().clip(-_MAX_SUMMAND, _MAX_SUMMAND)

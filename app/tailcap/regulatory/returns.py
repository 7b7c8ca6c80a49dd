"""Regulatory returns whose cells know both their value and the rows behind it.

A return is a function that builds sheets of cells, and `make_template` serves it. Where each cell is a filter and a
measure on a run's rows, declare a ReturnGrid instead of writing that function.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import polars as pl

from tailcap.core.errors import NotFoundError
from tailcap.core.run import AnyRun, P, R, Run
from tailcap.core.sources import Sources
from tailcap.core.templates import Sheet, SheetColumn, SheetRow, Template
from tailcap.core.units import Unit
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total

ALL = pl.lit(True)


class ReturnCell(Protocol):
    """One figure of a return."""

    @property
    def value(self) -> float | str | None:
        """The figure, or None where it is undefined, as the mean of no rows is."""

    def list_rows(self, run: AnyRun) -> pl.DataFrame:
        """Return the rows behind the figure, with each one's contribution to it."""


T = TypeVar("T")
C = TypeVar("C", bound=ReturnCell, covariant=True)


@dataclass(frozen=True)
class ReturnRow(Generic[C]):
    """A row of a return, with its cells by column code."""

    code: str
    label: str
    cells: Mapping[str, C]


@dataclass(frozen=True)
class ReturnSheet:
    """A sheet of a return."""

    name: str
    columns: tuple[SheetColumn, ...]
    rows: Sequence[ReturnRow[ReturnCell]]


class CellAddress(NamedTuple):
    """The sheet's name and the codes of the row and the column."""

    sheet: str
    row: str
    column: str


def make_template(
    name: str, title: str, layout: str, build: Callable[[Run[P, R], Sources, CellAddress | None], Sequence[ReturnSheet]]
) -> Template:
    """Return the template that serves a return's sheets and the rows behind its cells.

    When `build` gets an address, only that cell is needed, and it may leave out the others.
    """

    def fill(run: Run[P, R], sources: Sources) -> list[Sheet]:
        sheets = build(run, sources, None)
        return [Sheet(name=each.name, columns=each.columns, rows=tuple(map(_fill_row, each.rows))) for each in sheets]

    def list_rows(run: Run[P, R], sources: Sources, sheet: str, row: str, column: str) -> pl.DataFrame:
        sheets = build(run, sources, CellAddress(sheet, row, column))
        rows = _find({each.name: each.rows for each in sheets}, sheet, "sheet")
        cells = _find({each.code: each.cells for each in rows}, row, "row")
        return _find(cells, column, "column").list_rows(run)

    return Template(name=name, title=title, layout=layout, fill=fill, cell_rows=list_rows)


def append_remainder(rows: pl.DataFrame, column: str, value: float, **labels: str) -> pl.DataFrame:
    """Add a last row, with no id and with `labels`, for the part of a cell's `value` that `column` does not explain."""
    amounts = rows[column].to_numpy()
    rest = value - total(amounts)
    if abs(rest) <= 1e-9 * max(abs(value), total(np.abs(amounts))):
        return rows
    return pl.concat([rows, pl.DataFrame([{**labels, column: rest}])], how="diagonal")


@dataclass(frozen=True, eq=False)
class GridColumn:
    """A measure: the sum of `value`, divided by the sum of `over` if that is given."""

    code: str
    label: str
    value: pl.Expr
    _: KW_ONLY
    over: pl.Expr | None = None
    distinct: bool = False
    """Whether the measure is instead the number of distinct values."""
    unit: Unit = "amount"
    before: bool = False
    """Whether filters see an entry as it was before substitution: under its obligor, and not its guarantor."""

    def list_contributions(self, entries: pl.DataFrame) -> pl.DataFrame:
        """Return each exposure's `value`. These add up to the measure; for a mean, each has a `weight` too."""
        if self.distinct:
            return entries.unique("row").sort("row").select("id", self.value)
        by_row = entries.with_columns(value=self.value, weight=pl.lit(1) if self.over is None else self.over)
        sums = by_row.group_by("row", "id").agg(pl.col("value", "weight").sum()).sort("row")
        if self.over is None:
            return sums.filter(pl.col("value") != 0).select("id", "value")
        return sums.filter(pl.col("weight") > 0).select("id", pl.col("value") / pl.col("weight"), "weight")

    def bind(self, entries: pl.DataFrame) -> Callable[[Ints], float | None]:
        """Evaluate the expressions once, and return a function that measures the entries at some positions."""
        if self.distinct:
            names = entries.select(self.value).to_series()
            return lambda at: float(names.gather(at).n_unique())
        values = _evaluate_numbers(entries, self.value)
        if self.over is None:
            return lambda at: total(values[at]) if at.size else 0.0
        weights = _evaluate_numbers(entries, self.over)
        return lambda at: total(values[at]) / whole if at.size and (whole := total(weights[at])) > 0 else None


@dataclass(frozen=True, eq=False)
class GridLine:
    """A filter on the entries, which makes a row or a sheet."""

    code: str
    label: str
    where: pl.Expr
    only: frozenset[str] | None = field(default=None, kw_only=True)
    """The codes of the columns in which a row has cells, if not all."""


class GridCell(NamedTuple):
    """A measure of the entries that pass some filters. Its value and its rows come from the same expressions."""

    value: float | None
    column: GridColumn
    entries: pl.DataFrame
    filters: tuple[pl.Expr, ...] = (ALL,)

    def list_rows(self, run: AnyRun) -> pl.DataFrame:
        """Return the contribution of each exposure."""
        return self.column.list_contributions(self.entries.filter(self.filters))


@dataclass(frozen=True, kw_only=True)
class ReturnGrid:
    """A return in which sheets and rows filter a run's entries, and columns measure them."""

    entries: Callable[[AnyRun], pl.DataFrame]
    """Returns the entries, each with its exposure's `row` and `id`. `from_x` is the column `x` before substitution."""
    sheets: Sequence[GridLine]
    """The first is always shown, and any other only if it has entries."""
    rows: Sequence[GridLine]
    columns: Sequence[GridColumn]

    def to_template(self, name: str, title: str, layout: str) -> Template:
        """Return the template that serves this grid."""
        return make_template(name, title, layout, lambda run, _, address: self._narrow(address)._build(run))

    def _narrow(self, address: CellAddress | None) -> "ReturnGrid":
        """Return the grid of one cell, or without an address the whole grid."""
        if address is None:
            return self
        return replace(
            self,
            rows=[_find({each.code: each for each in self.rows}, address.row, "row")],
            columns=[_find({each.code: each for each in self.columns}, address.column, "column")],
            sheets=[_find({each.code: each for each in self.sheets}, address.sheet, "sheet")],
        )

    def _build(self, run: AnyRun) -> list[ReturnSheet]:
        entries = self.entries(run)
        earlier = pl.col("^from_.*$").name.map(lambda name: name.removeprefix("from_"))
        sides = {False: entries, True: entries.with_columns(earlier)}
        measures = {column: column.bind(entries) for column in self.columns}
        in_row = {(row, before): _evaluate_mask(side, row.where) for row in self.rows for before, side in sides.items()}
        heads = tuple(SheetColumn(code=each.code, label=each.label, unit=each.unit) for each in self.columns)
        sheets = []
        for sheet in self.sheets:
            members = {before: np.flatnonzero(_evaluate_mask(side, sheet.where)) for before, side in sides.items()}
            if sheet is not self.sheets[0] and not any(each.size for each in members.values()):
                continue
            rows = []
            for row in self.rows:
                at = {before: these[in_row[row, before][these]] for before, these in members.items()}
                cells = {
                    each.code: GridCell(measure(at[each.before]), each, sides[each.before], (sheet.where, row.where))
                    for each, measure in measures.items()
                    if row.only is None or each.code in row.only
                }
                rows.append(ReturnRow(row.code, row.label, cells))
            sheets.append(ReturnSheet(sheet.code, heads, rows))
        return sheets


def _fill_row(row: ReturnRow[ReturnCell]) -> SheetRow:
    values = {code: cell.value for code, cell in row.cells.items() if cell.value is not None}
    return SheetRow(code=row.code, label=row.label, cells=values)


def _find(by_code: Mapping[str, T], code: str, kind: str) -> T:
    if code not in by_code:
        message = f"The template has no cell at this address: check the {kind}."
        remedy = f"Use one of: {', '.join(by_code)}." if by_code else None
        raise NotFoundError.of("not_found", message, parameter=kind, value=code, remedy=remedy)
    return by_code[code]


def _evaluate_numbers(entries: pl.DataFrame, value: pl.Expr) -> Floats:
    return entries.select(value.cast(pl.Float64).fill_null(0)).to_series().to_numpy()


def _evaluate_mask(entries: pl.DataFrame, where: pl.Expr) -> Bools:
    return entries.with_columns(mask=where.fill_null(False))["mask"].to_numpy()

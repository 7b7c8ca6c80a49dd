"""A return as sheets, rows and columns that each select or weigh the ledger's entries.

Filling a cell and opening it use the same expressions, so the rows behind a cell always give its figure.
"""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TypeVar

import numpy as np
import polars as pl

from tailcap.core.errors import NotFoundError
from tailcap.core.run import AnyRun
from tailcap.core.sources import Sources
from tailcap.core.templates import Sheet, SheetColumn, SheetRow, Template
from tailcap.core.units import Unit
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total
from tailcap.regulatory.basel.returns.ledger import before_substitution, ledger

ALL = pl.lit(True)


@dataclass(frozen=True, eq=False)
class Figure:
    """A column: the sum of `value`; divided by that of `over`, if given; or with `distinct` a count of its values."""

    code: str
    label: str
    value: pl.Expr
    _: KW_ONLY
    over: pl.Expr | None = None
    distinct: bool = False
    unit: Unit = "amount"
    before: bool = False
    """Whether an entry stands under its obligor, and not under the provider of its protection."""


@dataclass(frozen=True, eq=False)
class Line:
    """A row or a sheet. A row with `only` has no other cells."""

    code: str
    label: str
    where: pl.Expr
    only: frozenset[str] | None = field(default=None, kw_only=True)

    def has(self, figure: Figure) -> bool:
        return self.only is None or figure.code in self.only


Named = TypeVar("Named", Figure, Line)


@dataclass(frozen=True, kw_only=True)
class Grid:
    sheets: Sequence[Line]
    """The first is always shown, and any other only if it has entries."""
    rows: Sequence[Line]
    columns: Sequence[Figure]

    def template(self, name: str, title: str, layout: str) -> Template:
        return Template(name=name, title=title, layout=layout, fill=self.fill, cell_rows=self.cell_rows)

    def fill(self, run: AnyRun, _: Sources) -> list[Sheet]:
        entries = ledger(run)
        sides = {False: entries, True: before_substitution(entries)}
        measures = {figure: _measure(figure, entries) for figure in self.columns}
        in_row = {(row, before): _mask(side, row.where) for row in self.rows for before, side in sides.items()}
        heads = tuple(SheetColumn(code=each.code, label=each.label, unit=each.unit) for each in self.columns)
        filled = []
        for sheet in self.sheets:
            members = {before: np.flatnonzero(_mask(side, sheet.where)) for before, side in sides.items()}
            if sheet is not self.sheets[0] and not any(each.size for each in members.values()):
                continue
            rows = []
            for row in self.rows:
                at = {before: these[in_row[row, before][these]] for before, these in members.items()}
                cells = {each.code: measures[each](at[each.before]) for each in self.columns if row.has(each)}
                known: dict[str, float | str] = {code: cell for code, cell in cells.items() if cell is not None}
                rows.append(SheetRow(code=row.code, label=row.label, cells=known))
            filled.append(Sheet(name=sheet.code, columns=heads, rows=tuple(rows)))
        return filled

    def cell_rows(self, run: AnyRun, _: Sources, sheet: str, row: str, column: str) -> pl.DataFrame:
        """Each exposure's `value`, which add up to the cell; or for a mean its `value` and `weight`."""
        line, figure = named(self.rows, row, "row"), named(self.columns, column, "column")
        if not line.has(figure):
            raise NotFoundError.of(
                "not_found", "This row has no cell in this column.", parameter="column", value=column
            )
        entries = before_substitution(ledger(run)) if figure.before else ledger(run)
        return contributions(entries.filter(named(self.sheets, sheet, "sheet").where, line.where), figure)


def contributions(entries: pl.DataFrame, figure: Figure) -> pl.DataFrame:
    by_row = entries.with_columns(value=figure.value, weight=pl.lit(1) if figure.over is None else figure.over)
    if figure.distinct:
        return by_row.unique("row").sort("row").select("id", figure.value)
    sums = by_row.group_by("row", "id").agg(pl.col("value", "weight").sum()).sort("row")
    if figure.over is None:
        return sums.filter(pl.col("value") != 0).select("id", "value")
    return sums.filter(pl.col("weight") > 0).select("id", pl.col("value") / pl.col("weight"), "weight")


def named(among: Sequence[Named], code: str, kind: str) -> Named:
    for each in among:
        if each.code == code:
            return each
    remedy = f"It has: {', '.join(each.code for each in among)}."
    raise NotFoundError.of("not_found", f"The template has no such {kind}.", parameter=kind, value=code, remedy=remedy)


def _measure(figure: Figure, entries: pl.DataFrame) -> Callable[[Ints], float | None]:
    """A function from some of the entries to their cell."""
    if figure.distinct:
        names = entries.select(figure.value).to_series()
        return lambda at: float(names.gather(at).n_unique())
    values = _numbers(entries, figure.value)
    if figure.over is None:
        return lambda at: total(values[at]) if at.size else 0.0
    weights = _numbers(entries, figure.over)
    return lambda at: total(values[at]) / whole if at.size and (whole := total(weights[at])) > 0 else None


def _numbers(entries: pl.DataFrame, value: pl.Expr) -> Floats:
    return entries.select(value.cast(pl.Float64).fill_null(0)).to_series().to_numpy()


def _mask(entries: pl.DataFrame, where: pl.Expr) -> Bools:
    return entries.with_columns(mask=where.fill_null(False))["mask"].to_numpy()

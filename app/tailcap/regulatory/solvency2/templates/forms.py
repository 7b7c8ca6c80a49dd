"""Templates whose cells know the rows behind them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from tailcap.core.run import AnyRun
from tailcap.core.sources import Sources, not_found
from tailcap.core.templates import Sheet, SheetColumn, SheetRow, Template
from tailcap.numerics.sums import total
from tailcap.regulatory.solvency2.regimes import REGIMES

_LAYOUT = "EIOPA taxonomy 2.8.2, with the rows that 2.10.0 adds for the rules of 2027"
_SHOWN = ("id", "single_name", "instrument", "step", "table", "band", "article", "market_value")
_ELSEWHERE = "Liabilities' cash flows, or figures given with the request"
NOTHING = pl.lit(0.0)


@dataclass(frozen=True)
class Cell:
    value: float | str
    rows: pl.Expr = NOTHING
    """Each holding's part of the value."""


@dataclass(frozen=True)
class Line:
    code: str
    label: str
    cells: Mapping[str, Cell]


@dataclass(frozen=True)
class Form:
    name: str
    columns: tuple[SheetColumn, ...]
    lines: Sequence[Line]


class Figures:
    """A run's figures as cells."""

    def __init__(self, run: AnyRun) -> None:
        self.run = run
        self.rules = REGIMES[run.result_json["regime"]]
        self.holdings = run.tables["holdings" if "holdings" in run.tables else "rows"]
        self.tree = {node["name"]: node for node in run.result_json["tree"]}

    def summed(self, rows: pl.Expr, elsewhere: float = 0.0) -> Cell:
        amounts = self.holdings.with_columns(amount=rows)["amount"]
        return Cell(total(amounts.filter(amounts != 0).to_numpy()) + elsewhere, rows)

    def charge(self, name: str) -> float:
        return float(self.tree[name]["charge"]) if name in self.tree else 0.0

    def module(self, name: str) -> Cell:
        """A node's charge, with the rows' Euler shares of it."""
        if name in self.holdings.columns:
            return Cell(self.charge(name), pl.col(name))
        parts = [part for part, node in self.tree.items() if node["parent"] == name]
        shares = [self.module(part).rows * (self._rate(part) / self._rate(name)) for part in parts if self._rate(part)]
        return Cell(self.charge(name), pl.sum_horizontal(NOTHING, *shares))

    def net(self, name: str) -> Cell:
        """The net charge that was given, with the rows' shares scaled to it; else the gross one."""
        gross, given = self.module(name), (self.run.parameters_json["net_charges"] or {}).get(name)
        if given is None or given >= self.charge(name):
            return gross
        return Cell(given, gross.rows * (given / self.charge(name)))

    def is_net_of_benefits(self, name: str) -> bool:
        """If so, the module's parts have no known net figures."""
        return self.net(name).value != self.charge(name)

    def _rate(self, name: str) -> float:
        """The derivative of the SCR in a node's charge."""
        return float(self.tree[name]["contribution"]) / self.charge(name) if self.charge(name) else 0.0


def only(where: pl.Expr, amount: pl.Expr) -> pl.Expr:
    return pl.when(where).then(amount).otherwise(0.0)


def table_is(*names: str) -> pl.Expr:
    return pl.col("table").cast(pl.String).is_in(list(names)).fill_null(False)


def less(whole: Cell, parts: Sequence[Cell]) -> Cell:
    """Diversification, as a negative amount."""
    rows = whole.rows - pl.sum_horizontal(part.rows for part in parts)
    return Cell(float(whole.value) - sum(float(part.value) for part in parts), rows)


def template(name: str, title: str, build: Callable[[Figures], list[Form]]) -> Template:
    def forms(run: AnyRun) -> list[Form]:
        return run.memo(name, lambda: build(Figures(run)))

    def fill(run: AnyRun, sources: Sources) -> list[Sheet]:
        return [Sheet(name=form.name, columns=form.columns, rows=tuple(map(_row, form.lines))) for form in forms(run)]

    def cell_rows(run: AnyRun, sources: Sources, sheet: str, row: str, column: str) -> pl.DataFrame:
        lines = (line for form in forms(run) if form.name == sheet for line in form.lines if line.code == row)
        cell = next((line.cells[column] for line in lines if column in line.cells), None)
        return _behind(cell or not_found("cell", f"{sheet} {row} {column}"), Figures(run))

    return Template(name=name, title=title, layout=_LAYOUT, fill=fill, cell_rows=cell_rows)


def _row(line: Line) -> SheetRow:
    return SheetRow(code=line.code, label=line.label, cells={code: cell.value for code, cell in line.cells.items()})


def _behind(cell: Cell, figures: Figures) -> pl.DataFrame:
    """The rows, whose `amount` adds up to a numeric cell. What is on no holding is a last row with no id."""
    rows = figures.holdings.with_columns(amount=cell.rows).filter(pl.col("amount") != 0).select(*_SHOWN, "amount")
    rows = rows.cast({pl.selectors.enum(): pl.String})
    if isinstance(cell.value, str):
        return rows
    rest = cell.value - total(rows["amount"].to_numpy())
    if abs(rest) <= 1e-9 * max(abs(cell.value), total(rows["amount"].abs().to_numpy())):
        return rows
    return pl.concat([rows, pl.DataFrame({"table": [_ELSEWHERE], "amount": [rest]})], how="diagonal")

"""Templates whose cells know the rows behind them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from tailcap.core.templates import Template
from tailcap.numerics.sums import total
from tailcap.regulatory.returns import ReturnRow, ReturnSheet, append_remainder, make_template
from tailcap.regulatory.solvency2.regimes import REGIMES
from tailcap.regulatory.solvency2.results import Solvency2Run

_LAYOUT = "EIOPA taxonomy 2.8.2, with the rows that 2.10.0 adds for the rules of 2027"
_LISTED_COLUMNS = ("id", "single_name", "instrument", "step", "table", "band", "article", "market_value")
_ELSEWHERE = "Liabilities' cash flows, or figures given with the request"
_ZERO = pl.lit(0.0)


@dataclass(frozen=True)
class _HoldingsCell:
    """A cell of a return, with each holding's part of its value."""

    value: float | str
    rows: pl.Expr = _ZERO
    """Each holding's part of the value."""

    def list_rows(self, run: Solvency2Run) -> pl.DataFrame:
        """Return the holdings, whose `amount` adds up to a numeric cell. What is on no holding is a last row."""
        rows = (
            _holdings_of(run)
            .with_columns(amount=self.rows)
            .filter(pl.col("amount") != 0)
            .select(*_LISTED_COLUMNS, "amount")
        )
        rows = rows.cast({pl.selectors.enum(): pl.String})
        return rows if isinstance(self.value, str) else append_remainder(rows, "amount", self.value, table=_ELSEWHERE)


_Row = ReturnRow[_HoldingsCell]


class _RunCells:
    """Turns a run's figures into cells."""

    def __init__(self, run: Solvency2Run) -> None:
        self.run = run
        self.rules = REGIMES[run.result.regime]
        self.holdings = _holdings_of(run)
        self.tree = {node.name: node for node in run.result.tree}

    def sum_rows(self, rows: pl.Expr, elsewhere: float = 0.0) -> _HoldingsCell:
        """Return the cell for the sum of an expression over the holdings, plus an amount that is on no holding."""
        amounts = self.holdings.with_columns(amount=rows)["amount"]
        return _HoldingsCell(total(amounts.filter(amounts != 0).to_numpy()) + elsewhere, rows)

    def charge(self, name: str) -> float:
        """Return the charge of a node, or 0 if it is not covered."""
        return self.tree[name].charge if name in self.tree else 0.0

    def module(self, name: str) -> _HoldingsCell:
        """Return the cell for a node's charge, with the rows' Euler shares of it."""
        if name in self.holdings.columns:
            return _HoldingsCell(self.charge(name), pl.col(name))
        parts = [part for part, node in self.tree.items() if node.parent == name]
        shares = [self.module(part).rows * (self._rate(part) / self._rate(name)) for part in parts if self._rate(part)]
        return _HoldingsCell(self.charge(name), pl.sum_horizontal(_ZERO, *shares))

    def net(self, name: str) -> _HoldingsCell:
        """Return the cell for the net charge of the request, with the rows' shares scaled to it, or else the gross
        one.
        """
        gross, given = self.module(name), getattr(self.run.parameters.net_charges, name, None)
        if given is None or given >= self.charge(name):
            return gross
        return _HoldingsCell(given, gross.rows * (given / self.charge(name)))

    def is_net_of_benefits(self, name: str) -> bool:
        """Return whether the net charge is below the gross one, in which case the module's parts have no known net
        figures.
        """
        return self.net(name).value != self.charge(name)

    def _rate(self, name: str) -> float:
        """Return the derivative of the SCR in a node's charge."""
        return self.tree[name].contribution / self.charge(name) if self.charge(name) else 0.0


def _only(where: pl.Expr, amount: pl.Expr) -> pl.Expr:
    return pl.when(where).then(amount).otherwise(0.0)


def _table_is(*names: str) -> pl.Expr:
    return pl.col("table").cast(pl.String).is_in(list(names)).fill_null(False)


def _subtract(whole: _HoldingsCell, parts: Sequence[_HoldingsCell]) -> _HoldingsCell:
    """Return the whole less its parts. For a module, that is its diversification as a negative amount."""
    rows = whole.rows - pl.sum_horizontal(part.rows for part in parts)
    return _HoldingsCell(float(whole.value) - sum(float(part.value) for part in parts), rows)


def _holdings_of(run: Solvency2Run) -> pl.DataFrame:
    return run.tables["holdings" if "holdings" in run.tables else "rows"]


def _make_template(name: str, title: str, build: Callable[[_RunCells], list[ReturnSheet]]) -> Template:
    """Return the template of a return, whose sheets are built once for each run."""
    return make_template(name, title, _LAYOUT, lambda run, *_: run.memo(name, lambda: build(_RunCells(run))))

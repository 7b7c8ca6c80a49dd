"""The quantitative reporting templates S.25.01, S.26.01 and S.26.02."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import polars as pl

from tailcap.core.templates import SheetColumn, Template
from tailcap.numerics.sums import total
from tailcap.regulatory.returns import ReturnRow, ReturnSheet, append_remainder, make_template
from tailcap.regulatory.solvency2.engine.holdings import DERIVATIVES, SECURITISATIONS
from tailcap.regulatory.solvency2.rules import REGIMES
from tailcap.regulatory.solvency2.schemas import Solvency2Run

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
    rule: tuple[str, str] | None = None
    """The subject and the source of the cell's own rule, where it is not the one that the holdings' rows cite."""

    def list_rows(self, run: Solvency2Run) -> pl.DataFrame:
        """Return the holdings, whose `amount` adds up to a numeric cell. What is on no holding is a last row."""
        rows = _holdings_of(run).with_columns(amount=self.rows).filter(pl.col("amount") != 0)
        rows = rows.select(*_LISTED_COLUMNS, "amount").cast({pl.selectors.enum(): pl.String})
        if self.rule is not None:
            table, article = map(pl.lit, self.rule)
            rows = rows.with_columns(table=table, band=pl.lit(None, pl.String), article=article)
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
            return _HoldingsCell(self.charge(name), pl.col(name), self.cite(name))
        parts = [part for part, node in self.tree.items() if node.parent == name]
        shares = [self.module(part).rows * (self._rate(part) / self._rate(name)) for part in parts if self._rate(part)]
        return _HoldingsCell(self.charge(name), pl.sum_horizontal(_ZERO, *shares))

    def cite(self, name: str) -> tuple[str, str] | None:
        """Return the rule of a module or shock that applies on top of a holding's own table, and None for others."""
        rules = self.rules
        sources = {
            "concentration": rules.concentration.factor.source,
            "currency": rules.market.currency_shock.source,
            "interest": (rules.interest.up if self.run.result.interest_shock == "up" else rules.interest.down).source,
            "interest_up": rules.interest.up.source,
            "interest_down": rules.interest.down.source,
        }
        return (name, sources[name]) if name in sources else None

    def net(self, name: str) -> _HoldingsCell:
        """Return the cell for a module's net charge, with the rows' shares scaled to it. By default it is gross."""
        gross, given = self.module(name), getattr(self.run.parameters.net_charges, name, None)
        if given is None or given >= self.charge(name):
            return gross
        return _HoldingsCell(given, gross.rows * (given / self.charge(name)))

    def is_net_of_benefits(self, name: str) -> bool:
        """Return whether a module's net charge is below its gross one, so that its parts have no net figures."""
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


_BASIC_MODULES = (
    ("R0010", "Market risk", "market"),
    ("R0020", "Counterparty default risk", "counterparty_default"),
    ("R0030", "Life underwriting risk", "life"),
    ("R0040", "Health underwriting risk", "health"),
    ("R0050", "Non-life underwriting risk", "non_life"),
)
_NET_AND_GROSS = (
    SheetColumn(code="C0030", label="Net solvency capital requirement"),
    SheetColumn(code="C0040", label="Gross solvency capital requirement"),
)


def _build_s2501(source: _RunCells) -> list[ReturnSheet]:
    """Build S.25.01: from the modules to the SCR."""
    return [
        ReturnSheet("S.25.01.01.01", _NET_AND_GROSS, _basic_scr_rows(source)),
        ReturnSheet("S.25.01.01.02", (SheetColumn(code="C0100", label="Value"),), _scr_rows(source)),
    ]


def _basic_scr_rows(source: _RunCells) -> list[_Row]:
    modules = [
        _Row(code, label, {"C0030": source.net(name), "C0040": source.module(name)})
        for code, label, name in _BASIC_MODULES
    ]
    intangibles = dict.fromkeys(("C0030", "C0040"), source.module("intangibles"))
    gross, net = source.module("bscr"), source.run.result.net_bscr
    bscr = {"C0030": _HoldingsCell(net, gross.rows * (net / (source.charge("bscr") or 1))), "C0040": gross}
    diversification = {
        column: _subtract(bscr[column], [intangibles[column], *(row.cells[column] for row in modules)])
        for column in bscr
    }
    return [
        *modules,
        _Row("R0060", "Diversification", diversification),
        _Row("R0070", "Intangible asset risk", intangibles),
        _Row("R0100", "Basic Solvency Capital Requirement", bscr),
    ]


def _scr_rows(source: _RunCells) -> list[_Row]:
    scr, add_on = source.module("scr"), source.module("capital_add_on")
    benefits = _HoldingsCell(source.run.parameters.future_discretionary_benefits or 0.0)
    cells = (
        ("R0130", "Operational risk", source.module("operational")),
        ("R0140", "Loss-absorbing capacity of technical provisions", source.module("provisions_adjustment")),
        ("R0150", "Loss-absorbing capacity of deferred taxes", source.module("deferred_tax_adjustment")),
        ("R0200", "Solvency Capital Requirement excluding capital add-on", _subtract(scr, [add_on])),
        ("R0210", "Capital add-ons already set", add_on),
        ("R0220", "Solvency Capital Requirement", scr),
        ("R0460", "Net future discretionary benefits", benefits),
    )
    return [_Row(code, label, {"C0100": cell}) for code, label, cell in cells]


_S2601_COLUMNS = (
    SheetColumn(code="C0020", label="Assets before the shock"),
    SheetColumn(code="C0030", label="Liabilities before the shock"),
    SheetColumn(code="C0040", label="Assets after the shock"),
    SheetColumn(code="C0050", label="Liabilities after the shock, net"),
    SheetColumn(code="C0060", label="Net solvency capital requirement"),
    SheetColumn(code="C0070", label="Liabilities after the shock, gross"),
    SheetColumn(code="C0080", label="Gross solvency capital requirement"),
)
_MARKET_MODULES = ("interest", "equity", "property", "spread", "concentration", "currency")
_EQUITY = (
    ("equity_type1", "Type 1 equities", ("R0210", "R0221", "R0230", "R0231")),
    ("equity_type2", "Type 2 equities", ("R0250", "R0261", "R0270", "R0271")),
    ("equity_infrastructure_corporate", "Infrastructure corporate equities", ("R0291", "R0293", "R0294", "R0295")),
    ("equity_infrastructure", "Other infrastructure equities", ("R0292", "R0296", "R0297", "R0298")),
)
_VALUE, _LOSS = pl.col("market_value"), pl.col("loss")


def _build_s2601(source: _RunCells) -> list[ReturnSheet]:
    """Build S.26.01: market risk, with the values before and after each shock."""
    market = source.module("market")
    stressed = pl.col("stress").is_not_null() & ~pl.col("instrument").is_in(list(DERIVATIVES))
    concentration = {"C0020": source.sum_rows(_only(stressed, _VALUE)), "C0080": source.module("concentration")}
    diversification = _subtract(market, [source.module(name) for name in _MARKET_MODULES])
    gross = [
        *_interest_rows(source),
        *_equity_rows(source),
        _shock_row("R0300", "Property risk", source, _table_is("property")),
        *_spread_rows(source),
        _citing(_Row("R0500", "Market risk concentrations", concentration), source.cite("concentration")),
        *_currency_rows(source),
        _Row("R0700", "Diversification within the market risk module", {"C0080": diversification}),
    ]
    rows = gross if source.is_net_of_benefits("market") else list(map(_with_net_as_gross, gross))
    total = _Row("R0800", "Total market risk", {"C0060": source.net("market"), "C0080": market})
    return [ReturnSheet("S.26.01.01", _S2601_COLUMNS, [*rows, total])]


def _citing(row: _Row, rule: tuple[str, str] | None) -> _Row:
    return replace(row, cells={column: replace(cell, rule=rule) for column, cell in row.cells.items()})


def _with_net_as_gross(row: _Row) -> _Row:
    net = {net: row.cells[gross] for net, gross in (("C0050", "C0070"), ("C0060", "C0080")) if gross in row.cells}
    return replace(row, cells=dict(sorted({**row.cells, **net}.items())))


def _shock_row(
    code: str,
    label: str,
    source: _RunCells,
    where: pl.Expr,
    position: pl.Expr = _VALUE,
    loss: pl.Expr = _LOSS,
    owed: tuple[float, float] = (0.0, 0.0),
) -> _Row:
    """Return a row with the values before and after a shock, of the holdings in `where` and the liabilities `owed`.

    A gain has no charge.
    """
    asset, liability, (before, after) = where & (position >= 0), where & (position < 0), owed
    charge = source.sum_rows(_only(where, loss), after - before)
    cells = {
        "C0020": source.sum_rows(_only(asset, position)),
        "C0030": source.sum_rows(_only(liability, -position), before),
        "C0040": source.sum_rows(_only(asset, position - loss)),
        "C0070": source.sum_rows(_only(liability, loss - position), after),
        "C0080": charge if float(charge.value) > 0 else _HoldingsCell(0.0, _ZERO),
    }
    return _Row(code, label, cells)


def _interest_rows(source: _RunCells) -> list[_Row]:
    """Return the rows for interest-rate risk. Without a curve the risk was not measured, so the cells are empty."""
    owed, position = source.run.tables["liabilities"], pl.col("interest_position")
    rows = [_Row("R0100", "Interest rate risk", {"C0080": source.module("interest")})]
    for code, side in (("R0110", "down"), ("R0120", "up")):
        loss, values = pl.col(f"interest_{side}"), (float(owed["value"].sum()), float(owed[side].sum()))
        row = _shock_row(code, f"Interest rate {side} shock", source, position != 0, position, loss, values)
        rows.append(_citing(row, source.cite(f"interest_{side}")))
    return rows if "interest" in source.tree else [replace(row, cells={}) for row in rows]


def _equity_rows(source: _RunCells) -> list[_Row]:
    rows = [_Row("R0200", "Equity risk", {"C0080": source.module("equity")})]
    for name, label, (code, *codes) in _EQUITY:
        own = (pl.col("equity_class") == name).fill_null(False)
        rows.append(_shock_row(code, label, source, own))
        parts = {"ordinary": name, "strategic": "equity_strategic", "long-term": "equity_long_term"}
        for part_code, (part, table) in zip(codes, parts.items(), strict=True):
            row = _shock_row(part_code, f"{label}: {part}", source, own & _table_is(table))
            rows.append(replace(row, cells={column: row.cells[column] for column in ("C0020", "C0040")}))
    return rows


def _spread_rows(source: _RunCells) -> list[_Row]:
    securitised = pl.col("band").is_not_null() & pl.col("instrument").is_in(list(SECURITISATIONS))
    bond = pl.col("band").is_not_null() & ~securitised
    project, corporate = _table_is("infrastructure"), _table_is("infrastructure_corporate")
    derivative = _table_is("credit_derivative", "hedge")
    tables = source.rules.spread.tables
    non_sts = [("R0481", "Other securitisation", ("non_sts_senior", "non_sts_non_senior"))]
    by_rank = [
        ("R0463", "Senior non-STS securitisation", ("non_sts_senior",)),
        ("R0464", "Non-senior non-STS securitisation", ("non_sts_non_senior",)),
    ]
    securitisations = [
        ("R0461", "Senior STS securitisation", ("sts_senior", "sts_senior_unrated")),
        ("R0462", "Non-senior STS securitisation", ("sts_non_senior", "sts_non_senior_unrated")),
        *(non_sts if tables.non_sts_senior == tables.non_sts_non_senior else by_rank),
        ("R0480", "Resecuritisations", ("resecuritisation",)),
        ("R0482", "Transitional type 1 securitisation", ()),
        ("R0483", "Guaranteed STS securitisation", ("sts_guaranteed",)),
    ]
    derivatives = _HoldingsCell(source.charge("credit_derivatives"), _only(derivative, pl.col("spread")))
    return [
        _Row("R0400", "Spread risk", {"C0080": source.module("spread")}),
        _shock_row("R0410", "Bonds and loans", source, bond),
        _shock_row("R0414", "Bonds and loans: infrastructure corporates", source, corporate),
        _shock_row("R0413", "Bonds and loans: other infrastructure", source, project),
        _shock_row("R0412", "Bonds and loans: all others", source, bond & ~project & ~corporate),
        _Row("R0420", "Credit derivatives", {"C0080": derivatives}),
        _shock_row("R0430", "Downward shock on credit derivatives", source, derivative, loss=pl.col("spread_down")),
        _shock_row("R0440", "Upward shock on credit derivatives", source, derivative, loss=pl.col("spread_up")),
        _shock_row("R0450", "Securitisation positions", source, securitised),
        *(_shock_row(code, label, source, _table_is(*names)) for code, label, names in sorted(securitisations)),
    ]


def _currency_rows(source: _RunCells) -> list[_Row]:
    rows = [_Row("R0600", "Currency risk", {"C0080": source.module("currency")})]
    short, position = pl.col("assets") < pl.col("liabilities"), pl.col("currency_position")
    for code, label, sign, binds in (("R0610", "Increase", 1, short), ("R0620", "Decrease", -1, ~short)):
        currencies = source.run.tables["currencies"].filter(binds)
        before = currencies["liabilities"]
        owed = float(before.sum()), float((before * (1 + sign * currencies["shock"])).sum())
        where = pl.col("denomination").cast(pl.String).is_in(currencies["currency"].to_list())
        label_in_full = f"{label} in the value of the foreign currency"
        row = _shock_row(code, label_in_full, source, where, position, pl.col("currency"), owed)
        rows.append(_citing(row, source.cite("currency")))
    return rows


_S2602_COLUMNS = (
    SheetColumn(code="C0020", label="Name of single name exposure", unit="text"),
    SheetColumn(code="C0030", label="Code and type of code", unit="text"),
    SheetColumn(code="C0050", label="Loss given default"),
    SheetColumn(code="C0060", label="Probability of default", unit="fraction"),
    SheetColumn(code="C0070", label="Net solvency capital requirement"),
    SheetColumn(code="C0080", label="Gross solvency capital requirement"),
)
_LISTED_NAMES = 10
_LEI = re.compile(r"[A-Z0-9]{18}[0-9]{2}")


def _build_s2602(source: _RunCells) -> list[ReturnSheet]:
    """Build S.26.02: counterparty default risk, with the ten largest type 1 single names."""
    whole = source.module("counterparty_default")
    type1 = _HoldingsCell(source.charge("default_type1"), pl.col("type1_charge"))
    type2 = _HoldingsCell(source.charge("default_type2"), pl.col("type2_charge"))
    columns = ("C0080",) if source.is_net_of_benefits("counterparty_default") else ("C0070", "C0080")
    rows = [
        _Row("R0100", "Type 1 exposures", dict.fromkeys(columns, type1)),
        *_largest_name_rows(source),
        _Row("R0300", "Type 2 exposures", dict.fromkeys(columns, type2)),
        *_type2_rows(source),
        _Row("R0330", "Diversification within the module", dict.fromkeys(columns, _subtract(whole, [type1, type2]))),
        _Row("R0400", "Total counterparty default risk", {"C0070": source.net("counterparty_default"), "C0080": whole}),
    ]
    return [ReturnSheet("S.26.02.01", _S2602_COLUMNS, rows)]


def _largest_name_rows(source: _RunCells) -> list[_Row]:
    rows = []
    for rank, name in enumerate(source.run.tables["counterparties"].head(_LISTED_NAMES).iter_rows(named=True), 1):
        lgd = _only(pl.col("single_name") == pl.lit(name["name"]), pl.col("type1_lgd"))
        cells = {
            "C0020": _HoldingsCell(name["group_name"] or name["name"], lgd),
            "C0030": _HoldingsCell(f"LEI/{name['name']}" if _LEI.fullmatch(name["name"]) else "None", lgd),
            "C0050": _HoldingsCell(name["lgd"], lgd),
            "C0060": _HoldingsCell(name["pd"], lgd / name["lgd"] * pl.col("default_probability").fill_null(0)),
        }
        rows.append(_Row(f"R0{100 + 10 * rank}", f"Single name exposure {rank}", cells))
    return rows


def _type2_rows(source: _RunCells) -> list[_Row]:
    overdue, defaulted = _table_is("overdue_receivable"), _table_is("defaulted_loan")
    kinds = [("R0310", "Receivables from intermediaries due for more than three months", overdue)]
    if source.rules.counterparty_default.defaulted_loans:
        kinds.append(("R0315", "Defaulted and forborne loans", defaulted))
    kinds.append(("R0320", "All other type 2 exposures", ~overdue & ~defaulted))
    lgd = pl.col("type2_lgd")
    return [_Row(code, label, {"C0050": source.sum_rows(_only(rows, lgd))}) for code, label, rows in kinds]


TEMPLATES = (
    _make_template("S.25.01", "Solvency Capital Requirement, for undertakings on the standard formula", _build_s2501),
    _make_template("S.26.01", "Solvency Capital Requirement: market risk", _build_s2601),
    _make_template("S.26.02", "Solvency Capital Requirement: counterparty default risk", _build_s2602),
)

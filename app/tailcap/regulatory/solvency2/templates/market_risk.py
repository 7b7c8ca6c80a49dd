"""S.26.01: market risk, with the values before and after each shock."""

from dataclasses import replace

import polars as pl

from tailcap.core.templates import SheetColumn
from tailcap.regulatory.returns import ReturnSheet
from tailcap.regulatory.solvency2.holdings import DERIVATIVES, SECURITISATIONS
from tailcap.regulatory.solvency2.templates.forms import (
    _ZERO,
    _HoldingsCell,
    _only,
    _Row,
    _RunCells,
    _subtract,
    _table_is,
)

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
        _Row("R0500", "Market risk concentrations", concentration),
        *_currency_rows(source),
        _Row("R0700", "Diversification within the market risk module", {"C0080": diversification}),
    ]
    rows = gross if source.is_net_of_benefits("market") else list(map(_with_net_as_gross, gross))
    total = _Row("R0800", "Total market risk", {"C0060": source.net("market"), "C0080": market})
    return [ReturnSheet("S.26.01.01", _S2601_COLUMNS, [*rows, total])]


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
    """Return a row for the holdings in `where` and the cash flows `owed` before and after a shock. A gain has no
    charge.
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
    rows = [
        _Row("R0100", "Interest rate risk", {"C0080": source.module("interest")}),
        *(
            _shock_row(
                code,
                f"Interest rate {side} shock",
                source,
                position != 0,
                position,
                pl.col(f"interest_{side}"),
                (float(owed["value"].sum()), float(owed[side].sum())),
            )
            for code, side in (("R0110", "down"), ("R0120", "up"))
        ),
    ]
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
    short = pl.col("assets") < pl.col("liabilities")
    for code, label, sign, binds in (("R0610", "Increase", 1, short), ("R0620", "Decrease", -1, ~short)):
        currencies = source.run.tables["currencies"].filter(binds)
        before = currencies["liabilities"]
        owed = float(before.sum()), float((before * (1 + sign * currencies["shock"])).sum())
        where = pl.col("denomination").cast(pl.String).is_in(currencies["currency"].to_list())
        label_in_full = f"{label} in the value of the foreign currency"
        rows.append(
            _shock_row(code, label_in_full, source, where, pl.col("currency_position"), pl.col("currency"), owed)
        )
    return rows

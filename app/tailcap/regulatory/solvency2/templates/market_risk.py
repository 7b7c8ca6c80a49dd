"""S.26.01: market risk, with the values before and after each shock."""

from dataclasses import replace

import polars as pl

from tailcap.core.templates import SheetColumn
from tailcap.regulatory.returns import ReturnSheet
from tailcap.regulatory.solvency2.holdings import DERIVATIVES, SECURITISATIONS
from tailcap.regulatory.solvency2.templates.forms import NOTHING, Cell, Figures, Row, less, only, table_is

_COLUMNS = (
    SheetColumn(code="C0020", label="Assets before the shock"),
    SheetColumn(code="C0030", label="Liabilities before the shock"),
    SheetColumn(code="C0040", label="Assets after the shock"),
    SheetColumn(code="C0050", label="Liabilities after the shock, net"),
    SheetColumn(code="C0060", label="Net solvency capital requirement"),
    SheetColumn(code="C0070", label="Liabilities after the shock, gross"),
    SheetColumn(code="C0080", label="Gross solvency capital requirement"),
)
_MODULES = ("interest", "equity", "property", "spread", "concentration", "currency")
_EQUITY = (
    ("equity_type1", "Type 1 equities", ("R0210", "R0221", "R0230", "R0231")),
    ("equity_type2", "Type 2 equities", ("R0250", "R0261", "R0270", "R0271")),
    ("equity_infrastructure_corporate", "Infrastructure corporate equities", ("R0291", "R0293", "R0294", "R0295")),
    ("equity_infrastructure", "Other infrastructure equities", ("R0292", "R0296", "R0297", "R0298")),
)
_VALUE, _LOSS = pl.col("market_value"), pl.col("loss")


def forms(figures: Figures) -> list[ReturnSheet]:
    market = figures.module("market")
    stressed = pl.col("stress").is_not_null() & ~pl.col("instrument").is_in(list(DERIVATIVES))
    concentration = {"C0020": figures.summed(only(stressed, _VALUE)), "C0080": figures.module("concentration")}
    diversification = less(market, [figures.module(name) for name in _MODULES])
    gross = [
        *_interest(figures),
        *_equity(figures),
        _shocked("R0300", "Property risk", figures, table_is("property")),
        *_spread(figures),
        Row("R0500", "Market risk concentrations", concentration),
        *_currency(figures),
        Row("R0700", "Diversification within the market risk module", {"C0080": diversification}),
    ]
    lines = gross if figures.is_net_of_benefits("market") else list(map(_with_net_as_gross, gross))
    total = Row("R0800", "Total market risk", {"C0060": figures.net("market"), "C0080": market})
    return [ReturnSheet("S.26.01.01", _COLUMNS, [*lines, total])]


def _with_net_as_gross(line: Row) -> Row:
    net = {net: line.cells[gross] for net, gross in (("C0050", "C0070"), ("C0060", "C0080")) if gross in line.cells}
    return replace(line, cells=dict(sorted({**line.cells, **net}.items())))


def _shocked(
    code: str,
    label: str,
    figures: Figures,
    where: pl.Expr,
    position: pl.Expr = _VALUE,
    loss: pl.Expr = _LOSS,
    owed: tuple[float, float] = (0.0, 0.0),
) -> Row:
    """The rows of `where`, and cash flows that are `owed` before and after the shock. A gain has no charge."""
    asset, liability, (before, after) = where & (position >= 0), where & (position < 0), owed
    charge = figures.summed(only(where, loss), after - before)
    cells = {
        "C0020": figures.summed(only(asset, position)),
        "C0030": figures.summed(only(liability, -position), before),
        "C0040": figures.summed(only(asset, position - loss)),
        "C0070": figures.summed(only(liability, loss - position), after),
        "C0080": charge if float(charge.value) > 0 else Cell(0.0, NOTHING),
    }
    return Row(code, label, cells)


def _interest(figures: Figures) -> list[Row]:
    """With no curve the risk was not measured, and an empty cell is truer than 0."""
    owed, position = figures.run.tables["liabilities"], pl.col("interest_position")
    lines = [
        Row("R0100", "Interest rate risk", {"C0080": figures.module("interest")}),
        *(
            _shocked(
                code,
                f"Interest rate {side} shock",
                figures,
                position != 0,
                position,
                pl.col(f"interest_{side}"),
                (float(owed["value"].sum()), float(owed[side].sum())),
            )
            for code, side in (("R0110", "down"), ("R0120", "up"))
        ),
    ]
    return lines if "interest" in figures.tree else [replace(line, cells={}) for line in lines]


def _equity(figures: Figures) -> list[Row]:
    lines = [Row("R0200", "Equity risk", {"C0080": figures.module("equity")})]
    for name, label, (code, *codes) in _EQUITY:
        own = (pl.col("equity_class") == name).fill_null(False)
        lines.append(_shocked(code, label, figures, own))
        parts = {"ordinary": name, "strategic": "equity_strategic", "long-term": "equity_long_term"}
        for part_code, (part, table) in zip(codes, parts.items(), strict=True):
            line = _shocked(part_code, f"{label}: {part}", figures, own & table_is(table))
            lines.append(replace(line, cells={column: line.cells[column] for column in ("C0020", "C0040")}))
    return lines


def _spread(figures: Figures) -> list[Row]:
    securitised = pl.col("band").is_not_null() & pl.col("instrument").is_in(list(SECURITISATIONS))
    bond = pl.col("band").is_not_null() & ~securitised
    project, corporate = table_is("infrastructure"), table_is("infrastructure_corporate")
    derivative = table_is("credit_derivative", "hedge")
    tables = figures.rules.spread.tables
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
    derivatives = Cell(figures.charge("credit_derivatives"), only(derivative, pl.col("spread")))
    return [
        Row("R0400", "Spread risk", {"C0080": figures.module("spread")}),
        _shocked("R0410", "Bonds and loans", figures, bond),
        _shocked("R0414", "Bonds and loans: infrastructure corporates", figures, corporate),
        _shocked("R0413", "Bonds and loans: other infrastructure", figures, project),
        _shocked("R0412", "Bonds and loans: all others", figures, bond & ~project & ~corporate),
        Row("R0420", "Credit derivatives", {"C0080": derivatives}),
        _shocked("R0430", "Downward shock on credit derivatives", figures, derivative, loss=pl.col("spread_down")),
        _shocked("R0440", "Upward shock on credit derivatives", figures, derivative, loss=pl.col("spread_up")),
        _shocked("R0450", "Securitisation positions", figures, securitised),
        *(_shocked(code, label, figures, table_is(*names)) for code, label, names in sorted(securitisations)),
    ]


def _currency(figures: Figures) -> list[Row]:
    lines = [Row("R0600", "Currency risk", {"C0080": figures.module("currency")})]
    short = pl.col("assets") < pl.col("liabilities")
    for code, label, sign, binds in (("R0610", "Increase", 1, short), ("R0620", "Decrease", -1, ~short)):
        currencies = figures.run.tables["currencies"].filter(binds)
        before = currencies["liabilities"]
        owed = float(before.sum()), float((before * (1 + sign * currencies["shock"])).sum())
        where = pl.col("denomination").cast(pl.String).is_in(currencies["currency"].to_list())
        label_in_full = f"{label} in the value of the foreign currency"
        lines.append(
            _shocked(code, label_in_full, figures, where, pl.col("currency_position"), pl.col("currency"), owed)
        )
    return lines

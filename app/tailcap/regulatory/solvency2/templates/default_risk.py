"""S.26.02: counterparty default risk, with the ten largest type 1 names."""

import re

import polars as pl

from tailcap.core.templates import SheetColumn
from tailcap.regulatory.returns import ReturnSheet
from tailcap.regulatory.solvency2.templates.forms import _HoldingsCell, _only, _Row, _RunCells, _subtract, _table_is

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
    type1, type2 = (
        _HoldingsCell(source.charge(f"default_{part}"), pl.col(f"{part}_charge")) for part in ("type1", "type2")
    )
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
    kinds = [
        ("R0310", "Receivables from intermediaries due for more than three months", overdue),
        *(
            [("R0315", "Defaulted and forborne loans", defaulted)]
            if source.rules.counterparty_default.defaulted_loans
            else []
        ),
        ("R0320", "All other type 2 exposures", ~overdue & ~defaulted),
    ]
    return [
        _Row(code, label, {"C0050": source.sum_rows(_only(rows, pl.col("type2_lgd")))}) for code, label, rows in kinds
    ]

"""S.25.01: from the modules to the SCR."""

from tailcap.core.templates import SheetColumn
from tailcap.regulatory.returns import ReturnSheet
from tailcap.regulatory.solvency2.templates.forms import _HoldingsCell, _Row, _RunCells, _subtract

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
    cells = (
        ("R0130", "Operational risk", source.module("operational")),
        ("R0140", "Loss-absorbing capacity of technical provisions", source.module("provisions_adjustment")),
        ("R0150", "Loss-absorbing capacity of deferred taxes", source.module("deferred_tax_adjustment")),
        ("R0200", "Solvency Capital Requirement excluding capital add-on", _subtract(scr, [add_on])),
        ("R0210", "Capital add-ons already set", add_on),
        ("R0220", "Solvency Capital Requirement", scr),
        (
            "R0460",
            "Net future discretionary benefits",
            _HoldingsCell(source.run.parameters.future_discretionary_benefits or 0.0),
        ),
    )
    return [_Row(code, label, {"C0100": cell}) for code, label, cell in cells]

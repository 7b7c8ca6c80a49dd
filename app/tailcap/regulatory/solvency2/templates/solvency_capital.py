"""S.25.01: from the modules to the SCR."""

from tailcap.core.templates import SheetColumn
from tailcap.regulatory.returns import ReturnSheet
from tailcap.regulatory.solvency2.templates.forms import Cell, Figures, Row, less

_MODULES = (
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


def forms(figures: Figures) -> list[ReturnSheet]:
    return [
        ReturnSheet("S.25.01.01.01", _NET_AND_GROSS, _basic(figures)),
        ReturnSheet("S.25.01.01.02", (SheetColumn(code="C0100", label="Value"),), _whole(figures)),
    ]


def _basic(figures: Figures) -> list[Row]:
    modules = [
        Row(code, label, {"C0030": figures.net(name), "C0040": figures.module(name)}) for code, label, name in _MODULES
    ]
    intangibles = dict.fromkeys(("C0030", "C0040"), figures.module("intangibles"))
    gross, net = figures.module("bscr"), figures.run.result.net_bscr
    bscr = {"C0030": Cell(net, gross.rows * (net / (figures.charge("bscr") or 1))), "C0040": gross}
    diversification = {
        column: less(bscr[column], [intangibles[column], *(line.cells[column] for line in modules)]) for column in bscr
    }
    return [
        *modules,
        Row("R0060", "Diversification", diversification),
        Row("R0070", "Intangible asset risk", intangibles),
        Row("R0100", "Basic Solvency Capital Requirement", bscr),
    ]


def _whole(figures: Figures) -> list[Row]:
    scr, add_on = figures.module("scr"), figures.module("capital_add_on")
    cells = (
        ("R0130", "Operational risk", figures.module("operational")),
        ("R0140", "Loss-absorbing capacity of technical provisions", figures.module("provisions_adjustment")),
        ("R0150", "Loss-absorbing capacity of deferred taxes", figures.module("deferred_tax_adjustment")),
        ("R0200", "Solvency Capital Requirement excluding capital add-on", less(scr, [add_on])),
        ("R0210", "Capital add-ons already set", add_on),
        ("R0220", "Solvency Capital Requirement", scr),
        (
            "R0460",
            "Net future discretionary benefits",
            Cell(figures.run.parameters.future_discretionary_benefits or 0.0),
        ),
    )
    return [Row(code, label, {"C0100": cell}) for code, label, cell in cells]

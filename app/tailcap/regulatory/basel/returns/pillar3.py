"""Pillar 3: OV1 for the whole bank, CR4 and CR5 for the standardised approach, and CR6 for IRB."""

from itertools import count
from string import ascii_lowercase

import polars as pl

from tailcap.core.errors import NotFoundError
from tailcap.core.run import AnyRun
from tailcap.core.sources import Sources
from tailcap.core.templates import Sheet, SheetColumn, SheetRow, Template
from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.regulatory.basel.bank import other_rwa
from tailcap.regulatory.basel.parameters import OtherRisks
from tailcap.regulatory.basel.returns import lines
from tailcap.regulatory.basel.returns.grid import ALL, Figure, Grid, Line, contributions, named
from tailcap.regulatory.basel.returns.ledger import ledger
from tailcap.regulatory.basel.returns.lines import STANDARDISED, approach, ead, is_one_of, off, reporting_class

_LAYOUT = "Implementing Regulation (EU) 2021/637, Annex {}"
_CLASS_ROWS = [
    *(
        Line(str(at), label, reporting_class == name)
        for at, (name, label) in enumerate(lines.STANDARDISED_LABELS.items(), 1)
    ),
    Line("17", "Total", ALL),
]
_UNRATED = pl.col("credit_quality_step").is_null() & (pl.col("from_reporting_class") != "short_term")

CR4 = Grid(
    sheets=[Line("CR4", "CR4", STANDARDISED)],
    rows=_CLASS_ROWS,
    columns=[
        Figure("a", "On the balance sheet, before CCF and mitigation", pl.col("net") * ~off, before=True),
        Figure("b", "Off the balance sheet, before CCF and mitigation", pl.col("net") * off, before=True),
        Figure("c", "On the balance sheet, after CCF and mitigation", ead * ~off),
        Figure("d", "Off the balance sheet, after CCF and mitigation", ead * off),
        Figure("e", "RWA", pl.col("rwa")),
        lines.density("f"),
    ],
).template("CR4", "Standardised approach: exposure and the effects of mitigation", _LAYOUT.format("XIX"))

CR5 = Grid(
    sheets=[Line("CR5", "CR5", STANDARDISED)],
    rows=_CLASS_ROWS,
    columns=[
        *(
            Figure(code, f"{weight}%", ead * is_one_of("risk_weight", [weight]))
            for code, weight in zip(ascii_lowercase, lines.WEIGHTS, strict=False)
        ),
        Figure("o", "Others", ead * ~is_one_of("risk_weight", lines.WEIGHTS)),
        Figure("p", "Total", ead),
        Figure("q", "Of which: the obligor is unrated", ead * _UNRATED),
        *(
            Figure(f"x_{weight}", f"Of the others: {weight}%", ead * is_one_of("risk_weight", [weight]))
            for weight in lines.NEWER_WEIGHTS
        ),
    ],
).template("CR5", "Standardised approach: exposure by risk weight", _LAYOUT.format("XIX"))

CR6 = Grid(
    sheets=lines.irb_sheets(slotting=False),
    rows=lines.pd_bands(map(str, count(1))),
    columns=lines.band_figures(iter(ascii_lowercase[1:]), with_density=True),
).template("CR6", "IRB approach: exposure by class and PD range", _LAYOUT.format("XXI"))

_APPROACHES = {"2": "standardised", "3": "foundation", "4": "slotting", "EU 4a": "simple_equity", "5": "advanced"}
_OV1_LABELS = {
    "1": "Credit risk, without counterparty credit risk",
    "2": "Of which: the standardised approach",
    "3": "Of which: the foundation IRB approach",
    "4": "Of which: the slotting approach",
    "EU 4a": "Of which: equities under the simple risk-weight approach",
    "5": "Of which: the advanced IRB approach",
    "6": "Counterparty credit risk",
    "EU 8b": "Of which: credit valuation adjustment",
    "15": "Settlement risk",
    "16": "Securitisation exposures in the non-trading book",
    "20": "Market risk",
    "23": "Operational risk",
    "26": "Output floor applied, as a fraction",
    "27": "Floor adjustment, before the transitional cap",
    "28": "Floor adjustment, after the transitional cap",
    "29": "Total",
}
_OV1_COLUMNS = (
    SheetColumn(code="a", label="RWA"),
    SheetColumn(code="b", label="RWA of the previous period"),
    SheetColumn(code="c", label="Own funds requirement"),
)
_FLOOR_FACTOR_ROW = "26"


def _overview(run: AnyRun) -> dict[str, float]:
    result, others = run.result_json, other_rwa(OtherRisks.model_validate(run.parameters_json["other_risks"]))
    figures = {
        "1": result["credit_rwa"],
        **{code: result["approaches"].get(name, {"rwa": 0.0})["rwa"] for code, name in _APPROACHES.items()},
        "6": others["counterparty"] + others["cva"],
        "EU 8b": others["cva"],
        "15": others["settlement"],
        "16": others["securitisation"],
        "20": others["market"],
        "23": others["operational"],
        "29": result["rwa"],
    }
    if (floor := result["output_floor"]) is not None:
        figures |= {_FLOOR_FACTOR_ROW: floor["factor"], "27": floor["uncapped_add_on"], "28": floor["add_on"]}
    return figures


def _previous(run: AnyRun, sources: Sources) -> AnyRun | None:
    return None if run.parameters_json["previous"] is None else sources.run(run.parameters_json["previous"]["run_id"])


def _fill_ov1(run: AnyRun, sources: Sources) -> list[Sheet]:
    now, earlier = _overview(run), _previous(run, sources)
    capital = {code: CAPITAL_RATIO * rwa for code, rwa in now.items() if code != _FLOOR_FACTOR_ROW}
    columns = {"a": now, "b": {} if earlier is None else _overview(earlier), "c": capital}
    rows = [
        SheetRow(code=code, label=label, cells={name: each[code] for name, each in columns.items() if code in each})
        for code, label in _OV1_LABELS.items()
    ]
    return [Sheet(name="OV1", columns=_OV1_COLUMNS, rows=tuple(row for row in rows if row.cells))]


def _ov1_rows(run: AnyRun, sources: Sources, sheet: str, row: str, column: str) -> pl.DataFrame:
    """The exposures behind a cell. What has none, such as another risk, is one line without an id."""
    named([Line("OV1", "OV1", ALL)], sheet, "sheet")
    scale = {"a": 1.0, "b": 1.0, "c": CAPITAL_RATIO}
    named([Line(code, code, ALL) for code in scale], column, "column")
    source = _previous(run, sources) if column == "b" else run
    if source is None or row not in (figures := _overview(source)) or (row, column) == (_FLOOR_FACTOR_ROW, "c"):
        raise NotFoundError.of("not_found", "The template has no such cell.", parameter="row", value=row)
    if row == "1" or row in _APPROACHES:
        entries = ledger(source).filter(approach == _APPROACHES[row] if row in _APPROACHES else ALL)
        return contributions(entries, Figure(column, "RWA", pl.col("rwa") * scale[column]))
    value = {"28": pl.col("floored_rwa") - pl.col("rwa"), "29": pl.col("floored_rwa")}.get(row, pl.col("rwa") * 0)
    found = source.tables["rows"].select("id", value=value).filter(pl.col("value") != 0)
    rest = figures[row] - float(found["value"].sum())
    if abs(rest) > 1e-9 * figures[row]:
        found = pl.concat([found, pl.DataFrame({"id": [None], "value": [rest]}, schema=found.schema)])
    return found.with_columns(pl.col("value") * scale[column])


OV1 = Template(
    name="OV1",
    title="Overview of risk-weighted exposure amounts",
    layout=f"{_LAYOUT.format('I')}, with rows 26 to 28 for the output floor",
    fill=_fill_ov1,
    cell_rows=_ov1_rows,
)

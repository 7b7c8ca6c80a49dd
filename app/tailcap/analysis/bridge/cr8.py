"""Pillar 3 template CR8: the flow of RWA under the IRB approach, without counterparty credit risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from tailcap.analysis.bridge.fx import RATE_UNKNOWN
from tailcap.analysis.bridge.inputs import IRB_RWA, BridgeInputs
from tailcap.analysis.bridge.matching import Matching, match_positions
from tailcap.analysis.bridge.schemas import BridgeParameters, BridgeResult
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.run import Run
from tailcap.core.sources import Sources, not_found
from tailcap.core.templates import Sheet, SheetColumn, SheetRow, Template
from tailcap.numerics.arrays import Bools, Ints
from tailcap.numerics.sums import total
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.basel import counterparty_risks

BridgeRun = Run[BridgeParameters, BridgeResult]

_SHEET, _COLUMN, _FX_LINE = "CR8", "a", "7"
_LINES = {
    "1": ("RWA at the end of the previous period", pl.col("from")),
    "2": ("Asset size", pl.sum_horizontal("new", "gone", "amount", "maturity")),
    "3": ("Asset quality", pl.sum_horizontal("pd", "lgd")),
    "4": ("Model updates", pl.col("model_updates")),
    "5": ("Methodology and policy", pl.col("method") - pl.col("model_updates")),
    "6": ("Acquisitions and disposals", None),
    "7": ("Foreign exchange movements", pl.col("fx")),
    "8": ("Other", pl.col("other")),
    "9": ("RWA at the end of the period", pl.col("to")),
}
"""The exposure table cannot tell line 6 from asset size, so it stays empty. So does line 7 without the step `fx`."""


def _fill(run: BridgeRun, sources: Sources) -> list[Sheet]:
    positions, left_out = _load_positions(run, sources)
    span = run.result.irb_rwa or run.result
    figures = span.steps | {"from": span.from_, "to": span.to, "model_updates": span.model_updates}
    others = positions.filter(left_out)
    whole = pl.DataFrame([{name: value - total(others[name].to_numpy()) for name, value in figures.items()}])
    rows = []
    for code, (label, _) in _LINES.items():
        cells = {} if (amount := _line_amount(run, code)) is None else {_COLUMN: whole.select(amount).item()}
        is_partial = code == _FX_LINE and cells and any(each.code == RATE_UNKNOWN for each in run.warnings)
        note = ", only of the currencies whose rates are known" if is_partial else ""
        rows.append(SheetRow(code=code, label=label + note, cells=cells))
    return [
        Sheet(name=_SHEET, columns=(SheetColumn(code=_COLUMN, label=_column_label(run, sources)),), rows=tuple(rows))
    ]


def _cell_rows(run: BridgeRun, sources: Sources, sheet: str, row: str, column: str) -> pl.DataFrame:
    positions, left_out = _load_positions(run, sources)
    amount = _line_amount(run, row) if (sheet, column) == (_SHEET, _COLUMN) and row in _LINES else None
    if amount is None:
        not_found("cell", f"{sheet} {row} {column}")
    return positions.filter(~left_out).select("id", "key", "status", amount=amount).filter(pl.col("amount") != 0)


def _line_amount(run: BridgeRun, code: str) -> pl.Expr | None:
    return None if code == _FX_LINE and "fx" not in run.result.steps else _LINES[code][1]


def _load_positions(run: BridgeRun, sources: Sources) -> tuple[pl.DataFrame, Bools]:
    """Return the steps of each position, and the positions that are derivatives or securities financing."""
    ends = [sources.run(id) for id in (run.parameters.from_run_id, run.parameters.to_run_id)]
    if run.result.irb_rwa is None and not _is_of_irb_rwa(run.result.figure, {end.model for end in ends}):
        remedy = "Bridge the irb_rwa of two irb or basel runs."
        raise InputError.of("wrong_run", "CR8 covers only RWA under the IRB approach.", value=run.id, remedy=remedy)
    positions = run.tables["rows" if run.result.irb_rwa is None else IRB_RWA]
    earlier, later = map(Portfolio.from_run, ends)
    left_out = np.zeros(positions.height, dtype=np.bool_)
    if (marked := _mark_counterparty_risk(earlier, later)).any():
        matching = match_positions(earlier, later, run.parameters.key_columns, Diagnostics())
        if (found := _find_whole_positions(matching, marked)) is None:
            message = "CR8 leaves out derivatives and securities financing, and a position mixes them with other rows."
            raise InputError.of("wrong_run", message, value=run.id, remedy="Add instrument to the bridge's match_on.")
        left_out[found] = True
    return positions, left_out


def _mark_counterparty_risk(earlier: Portfolio, later: Portfolio) -> Bools:
    return np.concatenate([np.logical_or(*counterparty_risks(each)) for each in (earlier, later)])


def _find_whole_positions(matching: Matching, marked: Bools) -> Ints | None:
    """Return the positions of the marked rows of both portfolios, or None if one of them has other rows too."""
    position = np.concatenate([matching.earlier.position, matching.later.position])
    return None if np.isin(position[~marked], position[marked]).any() else position[marked]


def _is_of_irb_rwa(figure: str, models: set[str]) -> bool:
    return figure == IRB_RWA or (figure, models) == ("rwa", {"irb"})


def has_cr8(inputs: BridgeInputs) -> bool:
    """Return whether a bridge will be able to serve CR8."""
    matching, models = inputs.matching, {inputs.earlier.run.model, inputs.later.run.model}
    if not (inputs.adds_irb_rwa or _is_of_irb_rwa(inputs.measure.name, models)):
        return False
    marked = _mark_counterparty_risk(matching.earlier.portfolio, matching.later.portfolio)
    return _find_whole_positions(matching, marked) is not None


def _applies(result: Mapping[str, Any]) -> bool:
    """Return the result's `has_cr8`. A stored bridge that lacks it is judged by its figure and its models."""
    models = set() if "model" in result["changed_parameters"] else {result["model"]}
    return bool(result.get("has_cr8", _is_of_irb_rwa(result["figure"], models)))


def _column_label(run: BridgeRun, sources: Sources) -> str:
    """Return the column's label, which says so if the bridged figure has RWA that CR8 should leave out."""
    ends = (sources.run(id).result_json for id in (run.parameters.from_run_id, run.parameters.to_run_id))
    is_whole = run.result.figure == "rwa" and run.result.irb_rwa is None
    if is_whole and any(each["approaches"].get("standardised", {}).get("rwa") for each in ends):
        return "RWA, including standardised parts. To leave them out, bridge irb_rwa."
    return "RWA"


CR8 = Template(
    name="cr8",
    title="Pillar 3 CR8: flow of RWA under the IRB approach",
    layout="Basel Committee, revised Pillar 3 disclosure requirements, January 2015",
    fill=_fill,
    cell_rows=_cell_rows,
    applies=_applies,
)

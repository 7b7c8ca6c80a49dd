"""Pillar 3 template CR8: the flow of RWA under the IRB approach, without counterparty credit risk."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from tailcap.analysis.bridge.matching import match_positions
from tailcap.analysis.bridge.schemas import BridgeParameters, BridgeResult
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.run import Run
from tailcap.core.sources import Sources, not_found
from tailcap.core.templates import Sheet, SheetColumn, SheetRow, Template
from tailcap.numerics.arrays import Bools
from tailcap.numerics.sums import total
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.basel import counterparty_risks

BridgeRun = Run[BridgeParameters, BridgeResult]

_SHEET, _COLUMN = "CR8", "a"
_LINES = {
    "1": ("RWA at the end of the previous period", pl.col("from")),
    "2": ("Asset size", pl.sum_horizontal("new", "gone", "amount", "maturity")),
    "3": ("Asset quality", pl.sum_horizontal("pd", "lgd")),
    "4": ("Model updates", pl.col("model_updates")),
    "5": ("Methodology and policy", pl.col("method") - pl.col("model_updates")),
    "6": ("Acquisitions and disposals", None),
    "7": ("Foreign exchange movements", None),
    "8": ("Other", pl.col("other")),
    "9": ("RWA at the end of the period", pl.col("to")),
}
"""The exposure table cannot tell lines 6 and 7 from asset size, so they stay empty."""


def _fill(run: BridgeRun, sources: Sources) -> list[Sheet]:
    _validate_run(run, sources)
    result = run.result
    figures = result.steps | {"from": result.from_, "to": result.to, "model_updates": result.model_updates}
    left_out = run.tables["rows"].filter(_find_counterparty_risk(run, sources))
    whole = pl.DataFrame([{name: value - total(left_out[name].to_numpy()) for name, value in figures.items()}])
    rows = (
        SheetRow(code=code, label=label, cells={} if amount is None else {_COLUMN: whole.select(amount).item()})
        for code, (label, amount) in _LINES.items()
    )
    return [
        Sheet(name=_SHEET, columns=(SheetColumn(code=_COLUMN, label=_column_label(run, sources)),), rows=tuple(rows))
    ]


def _cell_rows(run: BridgeRun, sources: Sources, sheet: str, row: str, column: str) -> pl.DataFrame:
    _validate_run(run, sources)
    amount = _LINES[row][1] if (sheet, column) == (_SHEET, _COLUMN) and row in _LINES else None
    if amount is None:
        not_found("cell", f"{sheet} {row} {column}")
    positions = run.tables["rows"].filter(~_find_counterparty_risk(run, sources))
    return positions.select("id", "key", "status", amount=amount).filter(pl.col("amount") != 0)


def _find_counterparty_risk(run: BridgeRun, sources: Sources) -> Bools:
    """Return the bridge's rows that are derivatives or securities financing."""
    ends = (run.parameters.from_run_id, run.parameters.to_run_id)
    earlier, later = (Portfolio.from_run(sources.run(id)) for id in ends)
    marked = np.concatenate([np.logical_or(*counterparty_risks(each)) for each in (earlier, later)])
    found = np.zeros(run.tables["rows"].height, dtype=np.bool_)
    if marked.any():
        matching = match_positions(earlier, later, run.parameters.key_columns, Diagnostics())
        position = np.concatenate([matching.earlier.position, matching.later.position])
        found[position[marked]] = True
        if found[position[~marked]].any():
            message = "CR8 leaves out derivatives and securities financing, and a position mixes them with other rows."
            raise InputError.of("wrong_run", message, value=run.id, remedy="Add instrument to the bridge's match_on.")
    return found


def _is_of_irb_rwa(result: Mapping[str, Any]) -> bool:
    models = {result["model"], result.get("from_model") or result["model"]}
    return result["figure"] == "irb_rwa" or (models, result["figure"]) == ({"irb"}, "rwa")


def _validate_run(run: BridgeRun, sources: Sources) -> None:
    if not _is_of_irb_rwa(run.result_json | {"from_model": sources.run(run.parameters.from_run_id).model}):
        remedy = "Bridge the irb_rwa of two irb or basel runs."
        raise InputError.of("wrong_run", "CR8 covers only RWA under the IRB approach.", value=run.id, remedy=remedy)


def _column_label(run: BridgeRun, sources: Sources) -> str:
    """Return the column's label, which says so if the bridged figure has RWA that CR8 should leave out."""
    ends = (sources.run(id).result_json for id in (run.parameters.from_run_id, run.parameters.to_run_id))
    if run.result.figure == "rwa" and any(each["approaches"].get("standardised", {}).get("rwa") for each in ends):
        return "RWA, including standardised parts. To leave them out, bridge irb_rwa."
    return "RWA"


CR8 = Template(
    name="cr8",
    title="Pillar 3 CR8: flow of RWA under the IRB approach",
    layout="Basel Committee, revised Pillar 3 disclosure requirements, January 2015",
    fill=_fill,
    cell_rows=_cell_rows,
    applies=_is_of_irb_rwa,
)

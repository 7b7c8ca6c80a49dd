"""Builds a bridge's result and rows from its legs."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from tailcap.analysis.bridge.cr8 import has_cr8
from tailcap.analysis.bridge.engine import MODEL_UPDATES, BridgeLeg, BridgeRunner, Valuation
from tailcap.analysis.bridge.inputs import IRB_RWA, BridgeEnd, BridgeInputs
from tailcap.analysis.bridge.matching import Matching
from tailcap.analysis.bridge.schemas import (
    BridgeGroup,
    BridgeMover,
    BridgePositions,
    BridgeResult,
    BridgeSpan,
    IrbRwaSpan,
    StageMovement,
)
from tailcap.analysis.bridge.setups import OTHER_RISKS, RunSetup
from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import total, totals_by

CAUSES = ("new", "gone", "fx", "amount", "stage", "pd", "lgd", "maturity", "other", "method", OTHER_RISKS)

Spans = dict[str, Floats]
"""`from`, each cause, `model_updates` and `to`, each with one value for each position, group or whole."""

_ROUNDING = 1e-9


def compute_bridge(inputs: BridgeInputs, job: Job) -> Output[BridgeResult]:
    """Run the bridge, and add up its steps by position, by group and in total."""
    steps = BridgeRunner(inputs, job).run()
    applies = {
        "fx": inputs.fx is not None and (inputs.fx.portfolio is None or any(step.cause == "fx" for step in steps)),
        "stage": inputs.later.stages is not None,
        OTHER_RISKS: inputs.other_risks_differ,
    }
    causes = [cause for cause in CAUSES if applies.get(cause, True)]
    whole = _total_spans(inputs.earlier.value, inputs.later.value, steps, causes, job.diagnostics)
    positions = _spans(steps, causes, lambda valuation: valuation.positions)
    if positions is None:
        message = "The model's rows do not add up to this figure, so it has no movers or groups."
        job.diagnostics.warn("not_split", message, severity="low")
    old, new = (inputs.matching.present(side) for side in (inputs.matching.earlier, inputs.matching.later))
    groups = _groups(inputs, _spans(steps, causes, lambda valuation: valuation.groups))
    rest = None if positions is None else _unallocated(whole, positions)
    other_risks = None
    if groups and rest and inputs.has_other_risks:
        other_risks, rest = rest, None
        groups += (BridgeGroup(key=dict.fromkeys(groups[0].key, OTHER_RISKS), **_span_fields(other_risks, 0)),)
    irb_rwa, irb_positions = _irb_rwa_spans(inputs, steps, causes) if inputs.adds_irb_rwa else (None, None)
    result = BridgeResult(
        **_span_fields(whole, 0),
        model=inputs.later.run.model,
        from_model=inputs.earlier.run.model,
        figure=inputs.measure.name,
        confidence=inputs.confidence if inputs.measure.by_confidence else None,
        standard_errors=_standard_errors(steps, whole, causes, job.diagnostics),
        changed_parameters=_changed_parameters(inputs),
        model_updates=whole[MODEL_UPDATES].item(),
        positions=BridgePositions(matched=(old & new).sum(), new=(~old).sum(), gone=(~new).sum()),
        movers=() if positions is None else _movers(inputs, positions),
        groups=groups,
        unallocated=None if rest is None else BridgeSpan(**_span_fields(rest, 0)),
        stage_movements=_stage_movements(inputs.earlier, inputs.later, inputs.matching),
        irb_rwa=irb_rwa,
        has_cr8=has_cr8(inputs),
    )
    if positions is None:
        return Output(result)
    key = pl.concat_str(pl.all().cast(pl.String).fill_null(""), separator=" | ")
    statuses = pl.Series(list(BridgePositions.model_fields), dtype=pl.Enum(list(BridgePositions.model_fields)))
    status = statuses[np.where(old & new, 0, np.where(new, 1, 2))]
    labels = {"id": inputs.matching.ids(), "key": inputs.matching.keys.select(key).to_series(), "status": status}
    rows = pl.DataFrame(labels | positions)
    if other_risks is not None:
        rows = pl.concat([rows, pl.DataFrame(other_risks).with_columns(key=pl.lit(OTHER_RISKS))], how="diagonal")
    return Output(result, rows, {} if irb_positions is None else {IRB_RWA: pl.DataFrame(labels | irb_positions)})


def _irb_rwa_spans(
    inputs: BridgeInputs, steps: Sequence[BridgeLeg], causes: Sequence[str]
) -> tuple[IrbRwaSpan, Spans | None]:
    """Return the bridge of `irb_rwa`, in total and by position, from the runs of the model that `steps` made."""
    legs = [
        BridgeLeg(step.cause, before, after)
        for step in steps
        if (before := step.before.irb_rwa) and (after := step.after.irb_rwa)
    ]
    first, last = (
        end.setup.calculation.measure(IRB_RWA).value(end.run.result, end.run.tables["rows"], None) or 0.0
        for end in (inputs.earlier, inputs.later)
    )
    whole = _total_spans(first, last, legs, causes, Diagnostics())
    span = IrbRwaSpan(**_span_fields(whole, 0), model_updates=whole[MODEL_UPDATES].item())
    return span, _spans(legs, causes, lambda valuation: valuation.positions)


def _changed_parameters(inputs: BridgeInputs) -> tuple[str, ...]:
    names = set(RunSetup.from_run(inputs.earlier.run).differences(RunSetup.from_run(inputs.later.run)))
    earlier, later = inputs.matching.earlier.portfolio, inputs.matching.later.portfolio
    if earlier.rating_scale != later.rating_scale:
        names.add("rating_scale")
    names |= {
        name
        for name in ("where", "columns")
        if (earlier.selection.get(name) or None) != (later.selection.get(name) or None)
    }
    return tuple(sorted(names))


def _spans(
    steps: Sequence[BridgeLeg], causes: Sequence[str], part: Callable[[Valuation], Floats | None]
) -> Spans | None:
    valuations = [steps[0].before, *(step.after for step in steps)]
    values = [value for valuation in valuations if (value := part(valuation)) is not None]
    if len(values) < len(valuations):
        return None
    spans = {"from": values[0]} | {cause: np.zeros_like(values[0]) for cause in (*causes, MODEL_UPDATES)}
    spans |= {step.cause: after - before for step, before, after in zip(steps, values, values[1:], strict=False)}
    return spans | {"method": spans["method"] + spans[MODEL_UPDATES], "to": values[-1]}


def _total_spans(
    first: float, last: float, steps: Sequence[BridgeLeg], causes: Sequence[str], diagnostics: Diagnostics
) -> Spans:
    """Return the totals. The ends are the stored figures; if a repeated run gives another, that counts as method."""
    spans = _spans(steps, causes, lambda valuation: np.array([valuation.value])) or {}
    stored = {"from": np.array([first]), "to": np.array([last])}
    drift = {end: (spans[end] - value).item() for end, value in stored.items()}
    for end, gap in drift.items():
        if abs(gap) > _ROUNDING * abs(stored[end].item()):
            message = f"Repeated, the run at `{end}` differs by {gap:.6g} from its stored figure."
            diagnostics.warn("run_not_repeated", f"{message} The difference counts under method.", severity="high")
    return spans | stored | {"method": spans["method"] + (drift["from"] - drift["to"])}


def _standard_errors(
    steps: Sequence[BridgeLeg], whole: Spans, causes: Sequence[str], diagnostics: Diagnostics
) -> dict[str, float] | None:
    if all(step.before.standard_error is None and step.after.standard_error is None for step in steps):
        return None
    noise = {step.cause: step.standard_error_of_change for step in steps}
    noise["method"] = max(noise.get("method", 0), noise.get(MODEL_UPDATES, 0))
    errors = {cause: noise.get(cause, 0.0) for cause in causes}
    if unclear := [cause for cause, error in errors.items() if 0 < abs(whole[cause].item()) < 2 * error]:
        message = f"These steps are within two standard errors of 0, and may be simulation noise: {', '.join(unclear)}."
        diagnostics.warn("step_within_noise", message)
    return errors


def _span_fields(spans: Spans, at: int) -> dict[str, Any]:
    steps = {cause: float(spans[cause][at]) for cause in CAUSES if cause in spans}
    return {"from_": float(spans["from"][at]), "to": float(spans["to"][at]), "steps": steps}


def _movers(inputs: BridgeInputs, positions: Spans) -> tuple[BridgeMover, ...]:
    change = positions["to"] - positions["from"]
    largest = np.argsort(-np.abs(change), kind="stable")[: min(inputs.top_movers, np.count_nonzero(change))]
    keys = inputs.matching.keys[largest].with_columns(pl.selectors.temporal().cast(pl.String)).to_dicts()
    return tuple(
        BridgeMover(key=key, change=change[at], **_span_fields(positions, at))
        for key, at in zip(keys, largest, strict=True)
    )


def _groups(inputs: BridgeInputs, groups: Spans | None) -> tuple[BridgeGroup, ...] | None:
    if inputs.grouping is None or groups is None:
        return None
    return tuple(BridgeGroup(key=key, **_span_fields(groups, at)) for at, key in enumerate(inputs.grouping.keys))


def _unallocated(whole: Spans, positions: Spans) -> Spans | None:
    rest = {name: values - total(positions[name]) for name, values in whole.items()}
    size = math.fsum(abs(values.item()) for values in whole.values())
    largest = max(abs(each.item()) for each in rest.values())
    return rest if largest > _ROUNDING * size else None


def _stage_movements(earlier: BridgeEnd, later: BridgeEnd, matching: Matching) -> tuple[StageMovement, ...] | None:
    """Return the moves between stages, or None unless both runs sort their exposures into the same stages."""
    if (stages := later.stages) is None or stages != earlier.stages:
        return None
    column, names = stages.column, stages.names
    old_rows, new_rows = earlier.run.tables["rows"], later.run.tables["rows"]
    old, new = (_stage_codes(rows[column], names) for rows in (old_rows, new_rows))
    size, absent = len(names) + 1, len(names)
    leaving = old * size + np.where(matching.earlier.matched, new[matching.earlier.partner], absent)
    arriving = np.where(matching.later.matched, old[matching.later.partner], absent) * size + new
    left, arrived = (np.bincount(cells, minlength=size**2) for cells in (leaving, arriving))
    sums = {
        f"{end}_{figure}": totals_by(cells, rows[figure].to_numpy(), size**2).tolist()
        for end, cells, rows in (("from", leaving, old_rows), ("to", arriving, new_rows))
        for figure in ("ead", "provision")
    }
    return tuple(
        StageMovement(
            from_stage=(*names, "new")[cell // size],
            to_stage=(*names, "gone")[cell % size],
            count=int(arrived[cell] or left[cell]),
            **{name: values[cell] for name, values in sums.items()},
        )
        for cell in np.flatnonzero(left + arrived).tolist()
    )


def _stage_codes(stages: pl.Series, names: tuple[str, ...]) -> Ints:
    return stages.cast(pl.String).cast(pl.Enum(names)).to_physical().to_numpy().astype(np.int64)

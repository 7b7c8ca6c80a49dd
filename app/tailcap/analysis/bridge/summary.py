"""Turns the steps on the way into a bridge's result and rows."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from tailcap.analysis.bridge.levels import MODEL_UPDATES, Level, Step, Way
from tailcap.analysis.bridge.movements import stage_movements
from tailcap.analysis.bridge.plan import Plan
from tailcap.analysis.bridge.schemas import BridgeGroup, BridgeMover, BridgePositions, BridgeResult, BridgeSpan
from tailcap.analysis.bridge.setups import Setup
from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total

CAUSES = ("new", "gone", "amount", "stage", "pd", "lgd", "maturity", "other", "method")

Spans = dict[str, Floats]
"""`from`, each cause, `model_updates` and `to`, each with one value for each position, group or whole."""

_ROUNDING = 1e-9


def bridge(plan: Plan, job: Job) -> Output[BridgeResult]:
    steps = Way(plan, job).steps()
    causes = [cause for cause in CAUSES if cause != "stage" or plan.later.stages is not None]
    whole = _whole(plan, steps, causes, job.diagnostics)
    positions = _spans(steps, causes, lambda level: level.positions)
    if positions is None:
        job.diagnostics.warn(
            "not_split", "The model's rows do not add up to this figure, so it has no movers or groups."
        )
    old, new = (plan.matching.present(side) for side in (plan.matching.earlier, plan.matching.later))
    result = BridgeResult(
        **_span(whole, 0),
        model=plan.later.run.model,
        figure=plan.measure.name,
        confidence=plan.confidence if plan.measure.by_confidence else None,
        standard_errors=_standard_errors(steps, whole, causes, job.diagnostics),
        changed_parameters=_changed_parameters(plan),
        model_updates=whole[MODEL_UPDATES].item(),
        positions=BridgePositions(matched=(old & new).sum(), new=(~old).sum(), gone=(~new).sum()),
        movers=() if positions is None else _movers(plan, positions),
        groups=_groups(plan, _spans(steps, causes, lambda level: level.groups)),
        unallocated=None if positions is None else _unallocated(whole, positions),
        stage_movements=stage_movements(plan.earlier, plan.later, plan.matching),
    )
    if positions is None:
        return Output(result)
    key = pl.concat_str(pl.all().cast(pl.String).fill_null(""), separator=" | ")
    status = np.where(old & new, 0, np.where(new, 1, 2))
    statuses = pl.Series(list(BridgePositions.model_fields), dtype=pl.Enum(list(BridgePositions.model_fields)))
    labels = {"id": plan.matching.ids(), "key": plan.matching.keys.select(key).to_series(), "status": statuses[status]}
    return Output(result, pl.DataFrame(labels | positions))


def _changed_parameters(plan: Plan) -> tuple[str, ...]:
    names = set(Setup.of(plan.earlier.run).differences(Setup.of(plan.later.run)))
    if plan.matching.earlier.portfolio.rating_scale != plan.matching.later.portfolio.rating_scale:
        names.add("rating_scale")
    return tuple(sorted(names))


def _spans(steps: Sequence[Step], causes: Sequence[str], part: Callable[[Level], Floats | None]) -> Spans | None:
    levels = [steps[0].before, *(step.after for step in steps)]
    values = [value for level in levels if (value := part(level)) is not None]
    if len(values) < len(levels):
        return None
    spans = {"from": values[0]} | {cause: np.zeros_like(values[0]) for cause in (*causes, MODEL_UPDATES)}
    spans |= {step.cause: after - before for step, before, after in zip(steps, values, values[1:], strict=False)}
    return spans | {"method": spans["method"] + spans[MODEL_UPDATES], "to": values[-1]}


def _whole(plan: Plan, steps: Sequence[Step], causes: Sequence[str], diagnostics: Diagnostics) -> Spans:
    """The ends are the figures as they were stored. If repeating a run gives another, that is a change of method."""
    spans = _spans(steps, causes, lambda level: np.array([level.value])) or {}
    stored = {"from": np.array([plan.earlier.value]), "to": np.array([plan.later.value])}
    drift = {end: (spans[end] - value).item() for end, value in stored.items()}
    for end, gap in drift.items():
        if abs(gap) > _ROUNDING * abs(stored[end].item()):
            diagnostics.warn(
                "run_not_repeated",
                f"Calculated again, the run at `{end}` differs by {gap:.6g} from its stored figure. That is in method.",
            )
    return spans | stored | {"method": spans["method"] + (drift["from"] - drift["to"])}


def _standard_errors(
    steps: Sequence[Step], whole: Spans, causes: Sequence[str], diagnostics: Diagnostics
) -> dict[str, float] | None:
    if all(step.before.standard_error is None and step.after.standard_error is None for step in steps):
        return None
    noise = {step.cause: step.noise for step in steps}
    noise["method"] = max(noise.get("method", 0), noise.get(MODEL_UPDATES, 0))
    errors = {cause: noise.get(cause, 0.0) for cause in causes}
    if unclear := [cause for cause, error in errors.items() if 0 < abs(whole[cause].item()) < 2 * error]:
        diagnostics.warn(
            "step_within_noise",
            f"These steps are within two standard errors of 0, and may be simulation noise: {', '.join(unclear)}.",
        )
    return errors


def _span(spans: Spans, at: int) -> dict[str, Any]:
    steps = {cause: float(spans[cause][at]) for cause in CAUSES if cause in spans}
    return {"from_": float(spans["from"][at]), "to": float(spans["to"][at]), "steps": steps}


def _movers(plan: Plan, positions: Spans) -> tuple[BridgeMover, ...]:
    change = positions["to"] - positions["from"]
    largest = np.argsort(-np.abs(change), kind="stable")[: min(plan.top_movers, np.count_nonzero(change))]
    keys = plan.matching.keys[largest].with_columns(pl.selectors.temporal().cast(pl.String)).to_dicts()
    return tuple(
        BridgeMover(key=key, change=change[at], **_span(positions, at)) for key, at in zip(keys, largest, strict=True)
    )


def _groups(plan: Plan, groups: Spans | None) -> tuple[BridgeGroup, ...] | None:
    if plan.grouping is None or groups is None:
        return None
    return tuple(BridgeGroup(key=key, **_span(groups, at)) for at, key in enumerate(plan.grouping.keys))


def _unallocated(whole: Spans, positions: Spans) -> BridgeSpan | None:
    rest = {name: values - total(positions[name]) for name, values in whole.items()}
    size = math.fsum(abs(values.item()) for values in whole.values())
    return BridgeSpan(**_span(rest, 0)) if any(abs(each.item()) > _ROUNDING * size for each in rest.values()) else None

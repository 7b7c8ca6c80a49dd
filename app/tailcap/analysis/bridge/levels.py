"""Runs the model at each point on the way, and keeps the figure there by position and by group."""

import math
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.analysis.bridge.groups import Rows
from tailcap.analysis.bridge.matching import Side
from tailcap.analysis.bridge.mixtures import matched_rows, mixtures, on_earlier_scale
from tailcap.analysis.bridge.plan import MOST_RUNS, Plan
from tailcap.analysis.bridge.setups import RISK_PARAMETERS, Setup
from tailcap.analysis.inner import forward_warnings, run_model, with_origin
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.table import Portfolio

MODEL_UPDATES = "model_updates"
"""A part of `method` that is measured apart."""


@dataclass(frozen=True, eq=False)
class Level:
    """The figure of one portfolio under one setup."""

    value: float
    standard_error: float | None
    positions: Floats | None
    """None if the model does not split the figure among rows."""
    groups: Floats | None
    stages: pl.Series | None = None
    """Each row's stage, if it follows from the PD."""


@dataclass(frozen=True)
class Step:
    cause: str
    before: Level
    after: Level

    @property
    def noise(self) -> float:
        if self.before is self.after:
            return 0.0
        return math.hypot(self.before.standard_error or 0, self.after.standard_error or 0)


class Way:
    """Gone rows leave first and new ones come last, so that each is valued by the run that had it."""

    def __init__(self, plan: Plan, job: Job) -> None:
        self.plan, self.job = plan, job
        self.known: list[tuple[Portfolio, Setup, Level]] = []
        self.said = {notice.code for end in (plan.earlier, plan.later) for notice in end.run.warnings}

    def steps(self) -> list[Step]:
        plan = self.plan
        first, last = self._whole(plan.earlier.setup, "earlier"), self._whole(plan.later.setup, "later")
        points = self._between(first) if plan.matching.earlier.matched.any() else [("gone", self._nothing(first))]
        steps, level = [], first
        for cause, point in [*points, ("new", last)]:
            if isinstance(point, InputError):
                self.job.diagnostics.warn(
                    "causes_merged",
                    f"The step {cause} is counted in the next one that could be run, since the model refuses the "
                    f"portfolio between them: {point.problems[0].message}",
                )
            else:
                steps.append(Step(cause, level, point))
                level = point
        return steps

    def _between(self, first: Level) -> list[tuple[str, Level | InputError]]:
        matching, earlier, later = self.plan.matching, self.plan.earlier.setup, self.plan.later.setup
        start, updated = matched_rows(matching.earlier), matched_rows(matching.later)
        end = on_earlier_scale(start, updated)
        booked = earlier.taking(later, later.data_parameters)
        points = [("gone", self._tried(earlier, start, "earlier"))]
        inputs = self._tried(booked, end, "later")
        if first.stages is not None and isinstance(inputs, Level) and inputs.stages is not None:
            # A stage that follows from the PD would move with the PD, so it is written down at both ends.
            pinned = (first.stages.filter(matching.earlier.matched), inputs.stages)
            ends = [
                each.with_columns({stage.name: stage.cast(pl.Float64)})
                for each, stage in zip((start, end), pinned, strict=True)
            ]
        else:
            ends = [start, end]
        staged, scored = earlier.calculation.stages is not None, earlier.parameters["scorecard"] is not None
        whose: Rows = "earlier"
        for cause, mixed in mixtures(matching, *ends, staged=staged, scored=scored):
            if mixed is not None:
                whose = "restaged" if cause == "stage" else whose
                points.append((cause, self._tried(earlier, mixed, whose)))
        return [
            *points,
            ("other", inputs),
            (MODEL_UPDATES, self._tried(booked.taking(later, RISK_PARAMETERS), updated, "later")),
            ("method", self._tried(later, updated, "later")),
        ]

    def _whole(self, setup: Setup, whose: Rows) -> Level:
        side = self._side(whose)
        try:
            return self._level(setup, side.portfolio, whose, np.arange(side.position.size))
        except InputError as error:
            raise with_origin(error, "A run cannot be repeated") from None

    def _tried(self, setup: Setup, portfolio: Portfolio, whose: Rows) -> Level | InputError:
        try:
            return self._level(setup, portfolio, whose, np.flatnonzero(self._side(whose).matched))
        except InputError as error:
            return error

    def _side(self, whose: Rows) -> Side:
        return self.plan.matching.later if whose == "later" else self.plan.matching.earlier

    def _level(self, setup: Setup, portfolio: Portfolio, whose: Rows, rows: Ints) -> Level:
        """`portfolio` stands for these `rows` of the side."""
        for seen, under, level in self.known:
            if seen is portfolio and not under.differences(setup):
                return level
        plan, side, done = self.plan, self._side(whose), len(self.known)
        left_out = side.portfolio.ids.filter(~side.matched) if rows.size < side.position.size else None
        found = run_model(
            setup.on(portfolio, plan.context, left_out), self.job.part(done / MOST_RUNS, (done + 1) / MOST_RUNS)
        )
        fresh = (each.model_copy(update={"rows": ()}) for each in found.warnings if each.code not in self.said)
        forward_warnings(self.job.diagnostics, fresh, "Between the runs")
        parts, positions, groups = found.row_values(plan.measure.name), None, None
        if parts is not None:
            positions = totals_by(side.position[rows], parts, plan.matching.keys.height)
            if plan.grouping is not None:
                groups = totals_by(plan.grouping.index[whose][rows], parts, len(plan.grouping.keys))
        stages = None
        if found.model.stages and found.rows is not None and (classes := found.model.stages(found.result)).follows_pd:
            stages = found.rows[classes.column]
        measure = found.model.measure(plan.measure.name)
        value, error = (
            measure.value(found.result, found.rows, plan.confidence) or 0.0,
            measure.error(found.result, plan.confidence),
        )
        self.known.append((portfolio, setup, Level(value, error, positions, groups, stages)))
        return self.known[-1][2]

    @staticmethod
    def _nothing(like: Level) -> Level:
        positions, groups = (None if parts is None else np.zeros_like(parts) for parts in (like.positions, like.groups))
        return replace(like, value=0.0, standard_error=None, positions=positions, groups=groups)

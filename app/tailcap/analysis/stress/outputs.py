"""Runs a stress test's scenarios, and builds its result and rows."""

import numpy as np
import polars as pl

from tailcap.analysis.inner import forward_warnings, run_model, split_job, with_origin
from tailcap.analysis.stress.engine.projection import CohortRwa, MacroInputs, project
from tailcap.analysis.stress.engine.reverse import run_reverse_test
from tailcap.analysis.stress.engine.runner import StressedOutput, StressRunner
from tailcap.analysis.stress.engine.shocks import ShockedPortfolio
from tailcap.analysis.stress.inputs import StressInputs
from tailcap.analysis.stress.schemas import MacroProjection, StressResult
from tailcap.core.calculation import Output
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.numerics.sums import total


def compute_stress(inputs: StressInputs, job: Job) -> Output[StressResult]:
    """Run the base case, each scenario, the reverse test and the macroeconomic projection."""
    parameters, runner, portfolio = inputs.parameters, inputs.runner, inputs.runner.engine.base
    first, *jobs, reverse_job, macro_job = split_job(job, inputs.costs)
    unchanged = ShockedPortfolio(portfolio, np.zeros(len(portfolio)))
    base = StressedOutput(unchanged, run_model(runner.prepare(portfolio), first))
    forward_warnings(job.diagnostics, base.output.warnings)
    unshocked, outcomes = runner.outcome("base", base, base), []
    columns = {"base": runner.measure.row_values(base.output.rows)}
    for scenario, part in zip(parameters.scenarios, jobs, strict=True):
        trial = runner.run_scenario(scenario.name, scenario.sequence, part)
        outcomes.append(runner.outcome(scenario.name, trial, base))
        columns[scenario.name] = runner.measure.row_values(trial.output.rows)
        if trial.shocked.portfolio is not portfolio and outcomes[-1].figures == unshocked.figures:
            job.diagnostics.warn(
                "no_effect", f"{scenario.name}: The shocks change none of this model's figures.", severity="high"
            )
    if runner.grouping is not None and columns["base"] is None:
        job.diagnostics.warn(
            "not_split", "The model's rows do not add up to this figure, so it has no groups.", severity="low"
        )
    found = None if parameters.reverse is None else run_reverse_test(runner, parameters.reverse, base, reverse_job)
    projections, tables = _projections(runner, inputs.projection, base, macro_job) if inputs.projection else (None, {})
    result = StressResult(
        model=parameters.model,
        figure=runner.measure.name,
        confidence=runner.confidence,
        base=unshocked,
        scenarios=tuple(outcomes),
        reverse=found,
        macro=projections,
    )
    rows = pl.DataFrame({"id": portfolio.ids} | {n: parts for n, parts in columns.items() if parts is not None})
    return Output(result, rows if rows.width > 1 else None, tables)


def _projections(
    runner: StressRunner, projection: MacroInputs, base: StressedOutput, job: Job
) -> tuple[tuple[MacroProjection, ...], dict[str, pl.DataFrame]]:
    rwa_job, *jobs = split_job(job, [1.0] * (1 + len(projection.macro.paths)))
    weights = _cohort_rwa(runner, projection, base, rwa_job) if runner.engine.model.find_measure("rwa") else None
    paths = [
        project(projection, path, weights, runner.grouping, part)
        for path, part in zip(projection.macro.paths, jobs, strict=True)
    ]
    return tuple(figures for figures, _ in paths), {"matrices": pl.concat(table for _, table in paths)}


def _cohort_rwa(runner: StressRunner, projection: MacroInputs, base: StressedOutput, job: Job) -> CohortRwa:
    """Run the model once for each grade, with every performing row in it. RWA is before the output floor."""
    cohorts, columns = projection.cohorts, []
    last, engine, rows = len(cohorts.transitions.ratings) - 1, runner.engine, base.output.rows
    assert rows is not None, "a model with RWA gives rows"
    context = runner.context.nested(runner.context.diagnostics.ids)
    cost = engine.default_cost(cohorts.portfolio, cohorts.performing, lambda: rows, context)
    for grade, part in enumerate(split_job(job, [1.0] * (last + 1))):
        origin = f"In grade {cohorts.transitions.ratings[grade]}"
        try:
            if grade < last:
                moved = cohorts.portfolio_in_grade(grade)
            else:
                moved = engine.in_default(cohorts.portfolio, cohorts.performing, cost, context)
            columns.append(cohorts.sums(runner.rows(moved, job=part)["rwa"].to_numpy()))
        except InputError as error:
            raise with_origin(error, origin) from None
    return CohortRwa(np.column_stack(columns), total(rows["rwa"].to_numpy()[~cohorts.performing]))

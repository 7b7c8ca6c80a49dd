"""Builds the result of a what-if run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.context import Context
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.calculation import METHODS
from tailcap.economic.creditmetrics.figures import LossMethod, OutputLabels
from tailcap.economic.creditmetrics.inputs import CreditMetricsModel, rebuild_model
from tailcap.economic.creditmetrics.layout import group_obligors, scenario_seconds
from tailcap.economic.creditmetrics.results import CreditMetricsRun
from tailcap.economic.creditmetrics.sampler import SAMPLER_VERSION, Sampler
from tailcap.economic.creditmetrics.simulation import SimulationMethod, check_scenarios
from tailcap.economic.creditmetrics.whatif.changes import PortfolioChange, apply_changes
from tailcap.economic.creditmetrics.whatif.paired import MAX_AVERAGED, simulate_paired
from tailcap.economic.creditmetrics.whatif.schemas import WhatIfFigures, WhatIfMeasure, WhatIfParameters, WhatIfResult
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total

_NUMBERS_PER_SCENARIO = 4
"""Memory grows with the levels, so with more than this many the limit on scenarios falls."""


@dataclass(frozen=True)
class WhatIfInputs:
    """A validated what-if request."""

    model: CreditMetricsModel
    change: PortfolioChange
    simulation: SimulationMethod | None
    methods: tuple[LossMethod, ...]
    """The methods for the portfolios before and after, if the run was not a simulation."""


def prepare_what_if(_: None, parameters: WhatIfParameters, context: Context) -> WhatIfInputs:
    """Rebuild the run's model, and validate and apply the changes."""
    run: CreditMetricsRun = context.load_run(parameters.run_id, ["creditmetrics"])
    model = rebuild_model(run, context)
    base = group_obligors(model.arrays)
    change = apply_changes(model, base, parameters, context.diagnostics, context.nested(repeating=run))
    if model.parameters.method == "simulation":
        scenarios = parameters.scenarios or run.result.scenarios or 0
        check_scenarios(scenarios, len(change.after.obligors), context)
        held = scenarios * len(model.parameters.levels) / _NUMBERS_PER_SCENARIO
        context.limits.check("max_scenarios", held, parameter="scenarios", remedy="Ask for fewer scenarios")
        return WhatIfInputs(model, change, SimulationMethod(model.parameters, base, scenarios), ())
    if parameters.scenarios is not None:
        context.diagnostics.error(
            "invalid_parameter",
            "The run did not use the simulation method.",
            parameter="scenarios",
            remedy="Leave it out.",
        )
    totals_only = model.parameters.model_copy(update={"contributions": None, "confidence": model.parameters.levels})
    plan = METHODS[model.parameters.method]
    return WhatIfInputs(
        model, change, None, tuple(plan(arrays, totals_only, context) for arrays in (model.arrays, change.after))
    )


def what_if_cost(inputs: WhatIfInputs) -> float:
    """Estimate the seconds that `compute_what_if` takes on one core."""
    if inputs.simulation is None:
        return sum(method.cost for method in inputs.methods)
    change, levels = inputs.change, len(inputs.model.parameters.levels)
    tracked = change.changed.size * (change.changed.size <= MAX_AVERAGED)
    averaging = (1 + tracked * change.after.states) * levels * 1e-7
    return inputs.simulation.scenarios * (1.3 * scenario_seconds(change.before) + averaging)


def compute_what_if(inputs: WhatIfInputs, job: Job) -> Output[WhatIfResult]:
    """Compute the figures before and after the changes, and their difference."""
    result = (
        _compare_analytically(inputs, job)
        if inputs.simulation is None
        else _compare_by_simulation(inputs, inputs.simulation, job)
    )
    return Output(result, tables={"changes": inputs.change.table})


def _compare_analytically(inputs: WhatIfInputs, job: Job) -> WhatIfResult:
    rows = int(inputs.change.after.obligors.row.max(initial=0)) + 1
    sides, labels = [], OutputLabels(pl.int_range(rows, eager=True).cast(pl.String), inputs.model.rows.states)
    for at, method in enumerate(inputs.methods):
        figures = method.compute(labels, job.part(at / 2, (at + 1) / 2))
        sides.append(np.array([figures.standard_deviation, *(x for m in figures.measures for x in (m.var, m.es))]))
    return _build_result(inputs, sides[0], sides[1] - sides[0], None)


def _compare_by_simulation(inputs: WhatIfInputs, simulation: SimulationMethod, job: Job) -> WhatIfResult:
    change, parameters = inputs.change, inputs.model.parameters
    mixture = simulation.build_sampler(job.part(0, 0.05)).mixture
    sampler = replace(Sampler.plain(change.before, parameters.seed), mixture=mixture)
    found = simulate_paired(change, sampler, simulation.scenarios, parameters.levels, job.part(0.05, 1))
    sides = []
    for sample, arrays in ((found.before, change.before.arrays), (found.after, change.after)):
        estimates = [sample.estimate(level) for level in parameters.levels]
        tails = [each for at in estimates for each in ((at.tail.var, at.var_error), (at.tail.es, at.es_error))]
        sides.append([sample.deviation(arrays.expected_loss), *tails])
    sides.append([found.deviation, *(each for pair in zip(found.var, found.es, strict=True) for each in pair)])
    values, errors = np.moveaxis(np.array(sides), 2, 0)
    result = _build_result(inputs, values[0], values[2], errors)
    return result.model_copy(update={"scenarios": simulation.scenarios, "sampler_version": SAMPLER_VERSION})


def _build_result(inputs: WhatIfInputs, before: Floats, change: Floats, errors: Floats | None) -> WhatIfResult:
    """Build the result. Each array holds the standard deviation, then VaR and ES at each level."""
    model, table = inputs.model, inputs.change.table
    was = np.array([total(model.rows.ead[model.rows.performing]), model.arrays.expected_loss])
    rise = np.array([total((table[f"{x}_after"] - table[f"{x}_before"]).to_numpy()) for x in ("ead", "expected_loss")])
    sides = (was, before), (was + rise, before + change), (rise, change)
    figures = [
        _build_figures(
            model.parameters.levels, sums, values, [None] * values.size if errors is None else errors[at].tolist()
        )
        for at, (sums, values) in enumerate(sides)
    ]
    return WhatIfResult(before=figures[0], after=figures[1], change=figures[2])


def _build_figures(
    levels: tuple[float, ...], sums: Floats, values: Floats, errors: Sequence[float | None]
) -> WhatIfFigures:
    ead, mean = sums
    tails = zip(levels, values[1::2], values[2::2], errors[1::2], errors[2::2], strict=True)
    measures = tuple(
        WhatIfMeasure(
            confidence=level,
            var=var,
            es=es,
            economic_capital=var - mean,
            es_capital=es - mean,
            var_standard_error=var_error,
            es_standard_error=es_error,
        )
        for level, var, es, var_error, es_error in tails
    )
    return WhatIfFigures(
        ead=ead,
        expected_loss=mean,
        standard_deviation=values[0],
        standard_deviation_standard_error=errors[0],
        measures=measures,
    )

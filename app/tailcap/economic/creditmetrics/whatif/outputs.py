"""Builds the result of a what-if run."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.conditional import ConditionalMethod
from tailcap.economic.creditmetrics.engine.method import OutputLabels
from tailcap.economic.creditmetrics.engine.sampler import SAMPLER_VERSION, Sampler
from tailcap.economic.creditmetrics.engine.simulation import SimulationMethod
from tailcap.economic.creditmetrics.whatif.conditional import compare_conditionally
from tailcap.economic.creditmetrics.whatif.engine import (
    PairedFigures,
    PortfolioChange,
    estimate_changes,
    simulate_paired,
)
from tailcap.economic.creditmetrics.whatif.inputs import WhatIfInputs
from tailcap.economic.creditmetrics.whatif.schemas import WhatIfFigures, WhatIfMeasure, WhatIfResult
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total


def compute_what_if(inputs: WhatIfInputs, job: Job) -> Output[WhatIfResult]:
    """Compute the figures before and after the changes, and their difference."""
    method = inputs.sampled
    result = _compare_analytically(inputs, job) if method is None else _compare_sampled(inputs, method, job)
    return Output(result, tables={"changes": inputs.table})


def _compare_analytically(inputs: WhatIfInputs, job: Job) -> WhatIfResult:
    rows = int(inputs.change.after.obligors.row.max(initial=0)) + 1
    sides, labels = [], OutputLabels(pl.int_range(rows, eager=True).cast(pl.String), inputs.model.rows.states)
    for at, method in enumerate(inputs.methods):
        figures = method.compute(labels, job.part(at / 2, (at + 1) / 2))
        sides.append(np.array([figures.standard_deviation, *(x for m in figures.measures for x in (m.var, m.es))]))
    return _build_result(inputs, sides[0], sides[1] - sides[0], None)


def _compare_sampled(inputs: WhatIfInputs, method: SimulationMethod | ConditionalMethod, job: Job) -> WhatIfResult:
    if isinstance(method, ConditionalMethod):
        found = compare_conditionally(method, inputs.change, job)
    else:
        found = _compare_simulated(method, inputs.change, job)
    values, errors = np.moveaxis(np.array(found), 2, 0)
    result = _build_result(inputs, values[0], values[2], errors)
    return result.model_copy(update={"scenarios": method.scenarios, "sampler_version": SAMPLER_VERSION})


def _compare_simulated(method: SimulationMethod, change: PortfolioChange, job: Job) -> PairedFigures:
    fitted = method.build_sampler(job.part(0, 0.05))
    means = (change.before.arrays.expected_loss, change.after.expected_loss)
    sampler = replace(Sampler.plain(change.before, fitted.seed), mixture=fitted.mixture, is_sobol=fitted.is_sobol)
    samples = simulate_paired(change, sampler, None, method.scenarios, job.part(0.05, 0.8))
    return estimate_changes(samples, means, method.parameters.levels, job.part(0.8, 1))


def _build_result(inputs: WhatIfInputs, before: Floats, change: Floats, errors: Floats | None) -> WhatIfResult:
    """Build the result. Each array holds the standard deviation, then VaR and ES at each level."""
    model, table = inputs.model, inputs.table
    was = np.array([total(model.rows.ead[model.rows.performing]), model.arrays.expected_loss])
    rise = np.array([total((table[f"{x}_after"] - table[f"{x}_before"]).to_numpy()) for x in ("ead", "expected_loss")])
    sides = (was, before), (was + rise, before + change), (rise, change)
    by_side = [[None] * before.size] * 3 if errors is None else errors.tolist()
    figures = [_build_figures(model.parameters.levels, *side, own) for side, own in zip(sides, by_side, strict=True)]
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

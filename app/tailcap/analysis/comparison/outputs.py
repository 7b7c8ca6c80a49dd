"""Runs the models of a comparison, and builds its result."""

from collections.abc import Mapping

import polars as pl

from tailcap.analysis.comparison.engine.split import capital_split, irb_capital_at
from tailcap.analysis.comparison.inputs import CALIBRATED, DEFAULT_MODE, ComparisonInputs, PreparedOrError
from tailcap.analysis.comparison.schemas import (
    Calibration,
    CapitalSplit,
    ComparisonGroup,
    ComparisonResult,
    ModelCapital,
)
from tailcap.analysis.inner import ModelOutput, forward_warnings, run_model, split_job
from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.core.measures import MeasureSpec
from tailcap.credit.irb import CONFIDENCE
from tailcap.numerics.arrays import Floats

_OWN_CONFIDENCE = {"irb": CONFIDENCE, "solvency2": 0.995}
"""Solvency II's is that of Directive 2009/138, Article 101(3)."""
_MAX_PROBLEMS = 10


def model_costs(models: ComparisonInputs) -> list[float]:
    """Return the estimated seconds of each model, and last of the asymptotic one."""
    return [
        0 if isinstance(entry, InputError) else entry.cost for entry in (*models.entries.values(), models.asymptotic)
    ]


def compute_comparison(models: ComparisonInputs, job: Job) -> Output[ComparisonResult]:
    """Run every prepared model, and set their capital side by side."""
    *jobs, last = split_job(job, model_costs(models))
    outputs = {name: _try_run(entry, part) for (name, entry), part in zip(models.entries.items(), jobs, strict=True)}
    succeeded = {name: output for name, output in outputs.items() if isinstance(output, ModelOutput)}
    for name, output in outputs.items():
        if isinstance(output, ModelOutput):
            forward_warnings(job.diagnostics, output.warnings, name)
        else:
            job.diagnostics.warn("model_not_run", f"{name}: {output}", severity="high")
    parts = {name: _capital(output).row_values(output.rows) for name, output in succeeded.items()}
    by_row = {name: values for name, values in parts.items() if values is not None}
    result = ComparisonResult(
        confidence=models.confidence,
        models={name: _summary(output, models.confidence) for name, output in outputs.items()},
        split=_split(models, succeeded, job.diagnostics, last),
        calibration=_calibration(succeeded.get(CALIBRATED), models.matched_deviation),
        groups=_groups(models, by_row),
    )
    tables = {
        f"distribution_{name}": each.distribution for name, each in succeeded.items() if each.distribution is not None
    }
    return Output(result, pl.DataFrame({"id": models.portfolio.ids} | by_row) if by_row else None, tables)


def _try_run(entry: PreparedOrError, job: Job) -> ModelOutput | InputError:
    try:
        return entry if isinstance(entry, InputError) else run_model(entry, job)
    except InputError as error:
        return error


def _capital(output: ModelOutput) -> MeasureSpec:
    assert output.model.capital_measure is not None, "only capital models are compared"
    return output.model.capital_measure


def _summary(output: ModelOutput | InputError, confidence: float) -> ModelCapital:
    if isinstance(output, InputError):
        return ModelCapital(reason=str(output), problems=output.problems[:_MAX_PROBLEMS])
    measure, own = _capital(output), _OWN_CONFIDENCE.get(output.model.name, confidence)
    capital = at_confidence = measure.value(output.result, output.rows, confidence)
    if own != confidence:
        at_confidence = irb_capital_at(output, confidence) if output.model.name == "irb" else None
    return ModelCapital(
        capital=capital,
        confidence=own,
        capital_at_confidence=at_confidence,
        standard_error=measure.error(output.result, confidence),
        figures=output.values(confidence),
    )


def _split(
    models: ComparisonInputs, succeeded: Mapping[str, ModelOutput], diagnostics: Diagnostics, job: Job
) -> CapitalSplit | None:
    if not {"irb", DEFAULT_MODE} <= set(succeeded):
        diagnostics.warn("no_split", "The split needs both IRB and CreditMetrics in default mode.", severity="low")
        return None
    entry = models.entries[DEFAULT_MODE]
    if not isinstance(entry, InputError) and entry.inputs.model.parts.guaranteed.size:
        diagnostics.warn(
            "no_split", "The split needs one obligor for each row, and guarantors are recognised.", severity="low"
        )
        return None
    asymptotic = _try_run(models.asymptotic, job)
    if isinstance(asymptotic, InputError):
        diagnostics.warn("no_split", f"The split needs CreditMetrics' asymptotic method. {asymptotic}", severity="low")
        return None
    return capital_split(succeeded["irb"], succeeded[DEFAULT_MODE], asymptotic, models.confidence)


def _calibration(output: ModelOutput | None, deviation: float | None) -> Calibration | None:
    if output is None or deviation is None:
        return None
    return Calibration(
        sector_variances=output.result.sector_variances,
        sector_covariance=output.result.sector_covariance,
        systematic_standard_deviation=deviation,
    )


def _groups(models: ComparisonInputs, by_row: Mapping[str, Floats]) -> tuple[ComparisonGroup, ...] | None:
    if models.grouping is None:
        return None
    sums = {name: models.grouping.sums(values).tolist() for name, values in by_row.items()}
    return tuple(
        ComparisonGroup(key=key, capital={name: values[at] for name, values in sums.items()})
        for at, key in enumerate(models.grouping.keys)
    )

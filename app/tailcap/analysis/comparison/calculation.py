"""The comparison as a calculation."""

from collections.abc import Mapping

import polars as pl

from tailcap.analysis.comparison.entries import CALIBRATED, DEFAULT_MODE, Entry, Lineup, lineup
from tailcap.analysis.comparison.parameters import ComparisonParameters
from tailcap.analysis.comparison.results import (
    Calibration,
    CapitalSplit,
    ComparisonGroup,
    ComparisonResult,
    ModelCapital,
)
from tailcap.analysis.comparison.split import capital_split, irb_capital_at
from tailcap.analysis.inner import ModelOutput, forward_warnings, run_model, split_job
from tailcap.core.calculation import Calculation, Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.credit.irb import CONFIDENCE
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.model import MeasureSpec

_OWN_CONFIDENCE = {"irb": CONFIDENCE, "solvency2": 0.995}
"""Solvency II's is that of Directive 2009/138, Article 101(3)."""
_PROBLEMS_SHOWN = 10


def _costs(models: Lineup) -> list[float]:
    return [
        0 if isinstance(entry, InputError) else entry.cost for entry in (*models.entries.values(), models.asymptotic)
    ]


def _compute(models: Lineup, job: Job) -> Output[ComparisonResult]:
    *jobs, last = split_job(job, _costs(models))
    answers = {name: _answer(entry, part) for (name, entry), part in zip(models.entries.items(), jobs, strict=True)}
    ran = {name: found for name, found in answers.items() if isinstance(found, ModelOutput)}
    for name, found in answers.items():
        if isinstance(found, ModelOutput):
            forward_warnings(job.diagnostics, found.warnings, name)
        else:
            job.diagnostics.warn("model_not_run", f"{name}: {found}")
    parts = {name: _capital(found).row_values(found.rows) for name, found in ran.items()}
    by_row = {name: values for name, values in parts.items() if values is not None}
    result = ComparisonResult(
        confidence=models.confidence,
        models={name: _summary(found, models.confidence) for name, found in answers.items()},
        split=_split(models, ran, job.diagnostics, last),
        calibration=_calibration(ran.get(CALIBRATED), models.matched_deviation),
        groups=_groups(models, by_row),
    )
    tables = {f"distribution_{name}": each.distribution for name, each in ran.items() if each.distribution is not None}
    return Output(result, pl.DataFrame({"id": models.portfolio.ids} | by_row) if by_row else None, tables)


def _answer(entry: Entry, job: Job) -> ModelOutput | InputError:
    try:
        return entry if isinstance(entry, InputError) else run_model(entry, job)
    except InputError as error:
        return error


def _capital(found: ModelOutput) -> MeasureSpec:
    assert found.model.capital_measure is not None, "only capital models are compared"
    return found.model.capital_measure


def _summary(found: ModelOutput | InputError, confidence: float) -> ModelCapital:
    if isinstance(found, InputError):
        return ModelCapital(reason=str(found), problems=found.problems[:_PROBLEMS_SHOWN])
    measure, own = _capital(found), _OWN_CONFIDENCE.get(found.model.name, confidence)
    capital = at_confidence = measure.value(found.result, found.rows, confidence)
    if own != confidence:
        at_confidence = irb_capital_at(found, confidence) if found.model.name == "irb" else None
    return ModelCapital(
        capital=capital,
        confidence=own,
        capital_at_confidence=at_confidence,
        standard_error=measure.error(found.result, confidence),
        figures=found.values(confidence),
    )


def _split(models: Lineup, ran: Mapping[str, ModelOutput], diagnostics: Diagnostics, job: Job) -> CapitalSplit | None:
    if not {"irb", DEFAULT_MODE} <= set(ran):
        diagnostics.warn("no_split", "The split needs both IRB and CreditMetrics in default mode.")
        return None
    asymptotic = _answer(models.asymptotic, job)
    if isinstance(asymptotic, InputError):
        diagnostics.warn("no_split", f"The split needs CreditMetrics' asymptotic method. {asymptotic}")
        return None
    return capital_split(ran["irb"], ran[DEFAULT_MODE], asymptotic, models.confidence)


def _calibration(found: ModelOutput | None, deviation: float | None) -> Calibration | None:
    if found is None or deviation is None:
        return None
    return Calibration(
        sector_variances=found.result.sector_variances,
        sector_covariance=found.result.sector_covariance,
        systematic_standard_deviation=deviation,
    )


def _groups(models: Lineup, by_row: Mapping[str, Floats]) -> tuple[ComparisonGroup, ...] | None:
    if models.grouping is None:
        return None
    sums = {name: models.grouping.sums(values).tolist() for name, values in by_row.items()}
    return tuple(
        ComparisonGroup(key=key, capital={name: values[at] for name, values in sums.items()})
        for at, key in enumerate(models.grouping.keys)
    )


COMPARISON = Calculation(
    name="comparison",
    title="Models side by side",
    summary="Every capital model on one portfolio, and the way from IRB capital to economic capital",
    subject="portfolio",
    parameters=ComparisonParameters,
    result=ComparisonResult,
    prepare=lineup,
    compute=_compute,
    cost=lambda models: sum(_costs(models)),
    example={
        "basel_regime": "crr3",
        "solvency_regime": "2015",
        "scenarios": 20_000,
        "calibrate": True,
        "correlation": {"sectors": ["energy", "industry"], "matrix": [[1, 0.6], [0.6, 1]], "loading": 0.45},
        "exposures": [
            {"id": f"bond {at + 1}", "exposure_class": "corporate", "sector": ("energy", "industry")[at % 2]}
            | {"nominal": 1e6 * (1 + at % 5), "rating": ("A", "BBB", "BB")[at % 3], "coupon": 0.04}
            | {"maturity": 2 + at % 4, "lgd": 0.55}
            for at in range(8)
        ],
    },
)

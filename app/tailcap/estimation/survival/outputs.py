"""`estimation/survival`: the time to default, overall, by group and by covariates."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job
from tailcap.core.schema import Cell
from tailcap.credit.term_structures import SurvivalCurve, hazard_of
from tailcap.estimation.common.datasets import label_of, members
from tailcap.estimation.statistics.intervals import normal_interval
from tailcap.estimation.survival.engine import Lifetimes, Steps, bands, cox, exponential, log_rank, weibull
from tailcap.estimation.survival.inputs import SurvivalInputs, _whole_years
from tailcap.estimation.survival.schemas import (
    UNITS_A_YEAR,
    SurvivalFigures,
    SurvivalGroup,
    SurvivalParameters,
    SurvivalResult,
)
from tailcap.numerics.arrays import Floats

_LEAST_AT_RISK = 10


def compute(inputs: SurvivalInputs, job: Job) -> Output[SurvivalResult]:
    lives, groups, confidence = inputs.lives, inputs.groups, inputs.parameters.confidence
    parts = [] if groups is None else [lives[rows] for rows in members(groups)]
    keyed = list(zip(groups.keys if groups else (), parts, map(Steps.of, parts), strict=True))
    steps = Steps.of(lives)
    result = SurvivalResult(
        **dict(_figures(lives, steps, inputs, job.diagnostics)),
        times=tuple(inputs.times),
        survival_curve=_curve(
            lives, steps, {segment_name(key): (part, own) for key, part, own in keyed}, inputs.parameters
        ),
        exponential=exponential(lives, confidence),
        weibull=weibull(lives, confidence),
        groups=groups
        and tuple(
            SurvivalGroup(key=key, **dict(_figures(part, own, inputs, job.diagnostics))) for key, part, own in keyed
        ),
        log_rank=log_rank(parts, steps) if parts else None,
        cox=inputs.covariates and cox(lives[inputs.covariates.rows], inputs.covariates, confidence, job),
    )
    return Output(result, tables={"steps": _steps_table(steps, confidence)})


def _figures(lives: Lifetimes, steps: Steps, inputs: SurvivalInputs, diagnostics: Diagnostics) -> SurvivalFigures:
    times, confidence, last = inputs.times, inputs.parameters.confidence, float(lives.time.max())
    if times.max() > last:
        diagnostics.warn(
            "beyond_data", "Some times lie past a curve's last observation. It keeps its last value there."
        )
    if (steps.defaults + steps.prepayments == steps.at_risk)[steps.times < last].any():
        diagnostics.warn(
            "empty_risk_set", "All loans at risk ended before later ones entered, which cuts a curve short."
        )
    at_risk = lives.at_risk(times)

    def reported(curve: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """While nothing has happened the variance is 0, so the lower end is the exact one for those at risk."""
        values, ends = steps.at(curve, times), steps.at(bands(curve, variance, confidence), times)
        untouched = ((1 - confidence) / 2) ** (1 / np.maximum(at_risk, 1e-9))
        ends[:, 0] = np.where(values == 1, untouched, ends[:, 0])
        return values, ends

    (curve, variance), figures = steps.survival(), {}
    survival, interval = reported(curve, variance)
    for name, ends in (("cumulative_default", steps.defaults), ("cumulative_prepayment", steps.prepayments)):
        incidence, spread = steps.incidence(ends)
        figures[name] = steps.at(incidence, times).tolist()
        figures[f"{name}_interval"] = (1 - reported(1 - incidence, spread)[1][:, ::-1]).tolist()
    mean, error = steps.restricted_mean(last)
    return SurvivalFigures(
        count=lives.time.size,
        defaults=int(lives.defaulted.sum()),
        prepayments=int(lives.prepaid.sum()),
        at_risk=at_risk.tolist(),
        survival=survival.tolist(),
        survival_standard_error=np.sqrt(steps.at(variance, times)).tolist(),
        survival_interval=interval.tolist(),
        restricted_mean=mean,
        restricted_mean_interval=normal_interval(mean, error, confidence, 0, last),
        **figures,
    )


def _curve(
    lives: Lifetimes, steps: Steps, groups: dict[str, tuple[Lifetimes, Steps]], parameters: SurvivalParameters
) -> SurvivalCurve | None:
    """Each curve is read while enough loans are left, and goes on from there at its mean hazard."""
    unit, times = UNITS_A_YEAR[parameters.time_unit], _whole_years(_reach(lives), parameters)
    if times[-1] / unit < 1e-4:
        return None

    def survival(lives: Lifetimes, steps: Steps) -> tuple[float, ...]:
        reach = max(_reach(lives), 1e-4 * unit)
        hazard = hazard_of(steps.at(steps.survival()[0], np.minimum(times, reach)))
        return tuple(np.exp(-hazard * np.maximum(times / reach, 1)))

    by_segment = {name: survival(*each) for name, each in groups.items()}
    return SurvivalCurve(times=tuple(times / unit), survival=survival(lives, steps), segments=by_segment)


def _reach(lives: Lifetimes) -> float:
    """The age that _LEAST_AT_RISK loans reach, or in a small sample half of them."""
    return float(np.sort(lives.time)[-min(_LEAST_AT_RISK, (lives.time.size + 1) // 2)])


def _steps_table(steps: Steps, confidence: float) -> pl.DataFrame:
    survival, variance = steps.survival()
    low, high = bands(survival, variance, confidence)[1:].T
    counts = {"at_risk": steps.at_risk, "defaults": steps.defaults, "prepayments": steps.prepayments}
    return pl.DataFrame(
        {
            "time": steps.times,
            **{name: values.astype(np.int64) for name, values in counts.items()},
            "survival": survival[1:],
            "low": low,
            "high": high,
            "cumulative_default": steps.incidence(steps.defaults)[0][1:],
            "cumulative_prepayment": steps.incidence(steps.prepayments)[0][1:],
        }
    )


def segment_name(key: Mapping[str, Cell]) -> str:
    """A group's values with a slash between them, as a portfolio's column would name it."""
    name = "/".join("missing" if value is None else label_of(value) for value in key.values())
    return re.sub(r"[\x00-\x1f]", " ", name)[:200] or " "

"""Builds the result of a survival analysis: overall, by group and by covariates."""

import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job
from tailcap.core.schema import Cell
from tailcap.credit.term_structures import SurvivalCurve, hazard_of
from tailcap.estimation.common.datasets import rows_by_group, to_label
from tailcap.estimation.statistics.intervals import normal_interval
from tailcap.estimation.survival import engine
from tailcap.estimation.survival.engine import LifeTable, Lifetimes
from tailcap.estimation.survival.inputs import SurvivalInputs, whole_year_ages
from tailcap.estimation.survival.schemas import UNITS_PER_YEAR, SurvivalFigures, SurvivalGroup, SurvivalResult
from tailcap.numerics.arrays import Floats

_MIN_AT_RISK = 10


def compute(inputs: SurvivalInputs, job: Job) -> Output[SurvivalResult]:
    """Estimate the survival curves, and fit the parametric and Cox models."""
    loans, covariates, confidence = inputs.lifetimes, inputs.covariates, inputs.parameters.confidence
    table, keys = LifeTable.from_lifetimes(loans), inputs.groups.keys if inputs.groups else []
    parts = [loans[rows] for rows in rows_by_group(inputs.groups)] if inputs.groups else []
    samples = [(part, LifeTable.from_lifetimes(part)) for part in parts]
    overall, *by_group = (dict(_report_figures(*each, inputs, job.diagnostics)) for each in [(loans, table), *samples])
    segments = dict(zip(map(_segment_name, keys), samples, strict=True))
    result = SurvivalResult(
        **overall,
        times=tuple(inputs.times),
        survival_curve=_build_survival_curve(loans, table, segments, inputs),
        exponential=engine.fit_exponential(loans, confidence),
        weibull=engine.fit_weibull(loans, confidence),
        groups=tuple(SurvivalGroup(key=key, **figures) for key, figures in zip(keys, by_group, strict=True)) or None,
        log_rank=engine.log_rank_test(parts, table) if parts else None,
        cox=covariates and engine.fit_cox(loans[covariates.rows], covariates, confidence, job),
    )
    return Output(result, tables={"steps": _steps_table(table, confidence)})


def _report_figures(
    loans: Lifetimes, table: LifeTable, inputs: SurvivalInputs, diagnostics: Diagnostics
) -> SurvivalFigures:
    times, confidence, last = inputs.times, inputs.parameters.confidence, float(loans.time.max())
    if times.max() > last:
        diagnostics.warn("beyond_data", "Some times lie past a curve's last observation, so its last value is used.")
    if (table.defaults + table.prepayments == table.at_risk)[table.times < last].any():
        diagnostics.warn("empty_risk_set", "A curve is cut short: all loans at risk ended before later ones entered.")
    at_risk = loans.at_risk(times)

    def report(curve: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Return a curve and its intervals at the reported ages.

        Before any event the variance is 0, so the lower end is the exact binomial bound for the loans at risk.
        """
        values, ends = table.at(curve, times), table.at(engine.confidence_bands(curve, variance, confidence), times)
        no_event_bound = ((1 - confidence) / 2) ** (1 / np.maximum(at_risk, 1e-9))
        ends[:, 0] = np.where(values == 1, no_event_bound, ends[:, 0])
        return values, ends

    (curve, variance), figures = table.survival(), {}
    survival, interval = report(curve, variance)
    for name, ends in (("cumulative_default", table.defaults), ("cumulative_prepayment", table.prepayments)):
        incidence, spread = table.incidence(ends)
        figures[name] = table.at(incidence, times).tolist()
        figures[f"{name}_interval"] = (1 - report(1 - incidence, spread)[1][:, ::-1]).tolist()
    mean, error = table.restricted_mean(last)
    return SurvivalFigures(
        count=loans.time.size,
        defaults=int(loans.defaulted.sum()),
        prepayments=int(loans.prepaid.sum()),
        at_risk=at_risk.tolist(),
        survival=survival.tolist(),
        survival_standard_error=np.sqrt(table.at(variance, times)).tolist(),
        survival_interval=interval.tolist(),
        restricted_mean=mean,
        restricted_mean_interval=normal_interval(mean, error, confidence, 0, last),
        **figures,
    )


def _build_survival_curve(
    loans: Lifetimes, table: LifeTable, groups: dict[str, tuple[Lifetimes, LifeTable]], inputs: SurvivalInputs
) -> SurvivalCurve | None:
    """Return the curves at whole years. Past the age at which too few loans are left, each keeps its mean hazard."""
    unit = UNITS_PER_YEAR[inputs.parameters.time_unit]
    times = whole_year_ages(_last_reliable_age(loans), inputs.parameters)
    if times[-1] / unit < 1e-4:
        return None

    def survival(loans: Lifetimes, table: LifeTable) -> tuple[float, ...]:
        last_age = max(_last_reliable_age(loans), 1e-4 * unit)
        hazard = hazard_of(table.at(table.survival()[0], np.minimum(times, last_age)))
        return tuple(np.exp(-hazard * np.maximum(times / last_age, 1)))

    by_segment = {name: survival(*each) for name, each in groups.items()}
    return SurvivalCurve(times=tuple(times / unit), survival=survival(loans, table), segments=by_segment)


def _last_reliable_age(loans: Lifetimes) -> float:
    """Return the age that _MIN_AT_RISK loans reach, or in a small sample half of them."""
    return float(np.sort(loans.time)[-min(_MIN_AT_RISK, (loans.time.size + 1) // 2)])


def _steps_table(table: LifeTable, confidence: float) -> pl.DataFrame:
    survival, variance = table.survival()
    low, high = engine.confidence_bands(survival, variance, confidence)[1:].T
    counts = {"at_risk": table.at_risk, "defaults": table.defaults, "prepayments": table.prepayments}
    columns = {"time": table.times} | {name: values.astype(np.int64) for name, values in counts.items()}
    columns |= {"survival": survival[1:], "low": low, "high": high}
    columns["cumulative_default"] = table.incidence(table.defaults)[0][1:]
    columns["cumulative_prepayment"] = table.incidence(table.prepayments)[0][1:]
    return pl.DataFrame(columns)


def _segment_name(key: Mapping[str, Cell]) -> str:
    """Return a group's values with slashes between them, as a portfolio's segment column would give them."""
    name = "/".join("missing" if value is None else to_label(value) for value in key.values())
    return re.sub(r"[\x00-\x1f]", " ", name)[:200] or " "

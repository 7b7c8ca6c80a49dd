"""`estimation/survival`: the time to default, overall, by group and by covariates."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.calculation import Calculation, Output
from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.groups import Group, Grouping
from tailcap.core.job import Job
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.credit.term_structures import SurvivalCurve, hazard_of
from tailcap.estimation.intervals import Interval, normal_interval
from tailcap.estimation.regression import Design, read_covariates
from tailcap.estimation.sample import Sample, warn_of_few_defaults
from tailcap.estimation.segments import members, segment_name, segments
from tailcap.estimation.survival.cox import CoxModel, cox
from tailcap.estimation.survival.curves import Steps, bands, log_rank
from tailcap.estimation.survival.distributions import ExponentialFit, WeibullFit, exponential, weibull
from tailcap.estimation.survival.lifetimes import Lifetimes, read_lifetimes
from tailcap.estimation.survival.parameters import UNITS_A_YEAR, SurvivalParameters
from tailcap.estimation.validation.calibration import ChiSquareTest
from tailcap.numerics.arrays import Floats

_LEAST_AT_RISK = 10
_MAX_YEARS = 100


class SurvivalFigures(Schema):
    """Each list has one entry for each of the result's `times`."""

    count: int
    """The loans."""
    defaults: int
    """Those that defaulted."""
    prepayments: int
    """Those that prepaid."""
    at_risk: tuple[int, ...]
    """The loans under observation."""
    survival: tuple[float, ...]
    """Kaplan and Meier's probability of no default, for a loan that cannot prepay."""
    survival_standard_error: tuple[float, ...]
    """Greenwood's."""
    survival_interval: tuple[Interval, ...]
    """Pointwise, from Greenwood's variance on the scale ln(−ln)."""
    cumulative_default: tuple[float, ...]
    """The probability of having defaulted, when prepayment competes with that."""
    cumulative_default_interval: tuple[Interval, ...]
    """Pointwise, by the delta method."""
    cumulative_prepayment: tuple[float, ...]
    """The probability of having prepaid."""
    cumulative_prepayment_interval: tuple[Interval, ...]
    """Pointwise, by the delta method."""
    restricted_mean: float
    """The area under `survival` up to the highest age that was observed."""
    restricted_mean_interval: Interval
    """By the normal approximation."""


class SurvivalGroup(SurvivalFigures, Group):
    """The loans that share a key."""


class SurvivalResult(SurvivalFigures, Result):
    times: tuple[float, ...]
    """The ages that are reported. The table `steps` has every age at which a loan ended."""
    survival_curve: SurvivalCurve | None
    """`survival` at each whole year, with a segment for each group, for `survival_curve: {run_id}`."""
    exponential: ExponentialFit | None
    """A constant hazard."""
    weibull: WeibullFit | None
    """Null where it has no maximum likelihood."""
    groups: tuple[SurvivalGroup, ...] | None = None
    """With `group_by`."""
    log_rank: ChiSquareTest | None = None
    """Of the hypothesis that all groups have one default hazard."""
    cox: CoxModel | None = None
    """With `covariates`."""


@dataclass(frozen=True, eq=False)
class SurvivalInputs:
    lives: Lifetimes
    times: Floats
    groups: Grouping | None
    covariates: Design | None
    parameters: SurvivalParameters


def prepare(dataset: Dataset, parameters: SurvivalParameters, context: Context) -> SurvivalInputs:
    sample = Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns)
    lives = read_lifetimes(sample, parameters)
    observed = lives.time > lives.entry
    if not observed.any():
        raise InputError.of("empty", "Every loan ends as it comes under observation.")
    context.diagnostics.warn(
        "no_time_at_risk", "These loans end as they come under observation, and are left out.", ~observed
    )
    sample, lives = sample.only(observed), lives[observed]
    warn_of_few_defaults(context.diagnostics, lives.defaulted.sum())
    covariates = read_covariates(sample, parameters.covariates)
    if covariates and lives.defaulted[covariates.rows].sum() < 2:
        raise InputError.of("too_few_defaults", "A Cox regression needs at least 2 defaults.", parameter="covariates")
    times = _whole_years(lives.time.max(), parameters) if parameters.times is None else np.array(parameters.times)
    groups = segments(sample, parameters.group_by, context)
    return SurvivalInputs(lives, times, groups, covariates, parameters)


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


def _whole_years(last: float, parameters: SurvivalParameters) -> Floats:
    """Each whole year up to `last`, or else `last` alone, in the request's unit."""
    unit = UNITS_A_YEAR[parameters.time_unit]
    return np.arange(1.0, min(math.floor(last / unit), _MAX_YEARS) + 1) * unit if last >= unit else np.array([last])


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


def cost(inputs: SurvivalInputs) -> float:
    terms = len(inputs.covariates.terms) if inputs.covariates else 0
    groups = len(inputs.groups.keys) if inputs.groups else 0
    return 0.01 + 2e-3 * groups + inputs.lives.time.size * (1e-6 + 2e-8 * groups + 5e-7 * terms + 2e-9 * terms**2)


SURVIVAL = Calculation(
    name="estimation/survival",
    title="Survival curves",
    summary="Survival curves, prepayment as a competing risk, and Cox regression",
    subject="dataset",
    parameters=SurvivalParameters,
    result=SurvivalResult,
    prepare=prepare,
    compute=compute,
    cost=cost,
    example={
        "times": [2, 4, 6],
        "records": [{"time": time, "event": event} for time, event in enumerate((0, 1, 1, 2, 2, 0), 1)],
    },
)

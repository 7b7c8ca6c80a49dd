"""The parameters and the result of a survival analysis."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.day_counts import ACT_365_25
from tailcap.credit.term_structures import SurvivalCurve
from tailcap.estimation.common import fields
from tailcap.estimation.statistics.intervals import ChiSquareTest, Coefficient, Interval, RateInterval

MAX_TIME = 1e5
UNITS_PER_YEAR = {"years": 1, "months": 12, "days": ACT_365_25}


class SurvivalColumns(Schema):
    """The columns of a table of loans, by role."""

    time: Annotated[Name, fields.number_type(0, MAX_TIME)] = "time"
    """The loan's age when it ended, or when its observation did."""
    entry: Annotated[Name, fields.number_type(0, MAX_TIME)] = "entry"
    """The loan's age when it came under observation, if that was after its start."""
    start_date: fields.DateColumn = "start_date"
    """The date from which the loan's age counts, in place of `time`."""
    end_date: fields.DateColumn = "end_date"
    """The date when the loan ended. A loan that is still running may have none."""
    entry_date: fields.DateColumn = "entry_date"
    """The date when the loan came under observation, in place of `entry`."""
    defaulted: fields.TextColumn = "defaulted"
    """1 if the loan ended in default."""
    prepaid: fields.FlagColumn = "prepaid"
    """1 if the loan ended in prepayment."""
    event: fields.NumberColumn = "event"
    """0 for censored, 1 for default and 2 for prepayment, in place of `defaulted` and `prepaid`."""


class SurvivalParameters(fields.EstimationParameters):
    """Survival analysis parameters. The dataset has a row for each loan, with its age or dates and how it ended."""

    columns: SurvivalColumns = SurvivalColumns()
    """The dataset's column for each role."""
    bad_values: fields.Labels | None = None
    """The values of `defaulted` or `event` that mean default, if it is not 1 and 0."""
    prepaid_values: fields.Labels | None = None
    """The values of `prepaid` that mean prepayment, if it is not 1 and 0. Without that column they are values of
    `defaulted` or `event`.
    """
    times: tuple[Annotated[float, Field(ge=0, le=MAX_TIME)], ...] | None = Field(None, min_length=1, max_length=1000)
    """The ages to report, which change no estimate. By default each whole year that the data reach."""
    time_unit: Literal["years", "months", "days"] = "years"
    """The unit of `time`, `entry`, `times` and the fitted distributions."""
    observed_until: fields.Day | None = None
    """The end of observation, for loans with no `end_date`. What happens after it is not counted."""
    group_by: fields.GroupBy = ()
    """Columns whose values each get curves of their own."""
    covariates: fields.Covariates = ()
    """Columns for a Cox regression of the default hazard."""


class ExponentialFit(Schema):
    """An exponential distribution of the time to default, which has a constant hazard."""

    hazard: Number
    """The number of defaults divided by the time at risk."""
    hazard_interval: Interval
    """The exact Poisson interval."""


class WeibullFit(Schema):
    """A Weibull distribution of the time to default, whose survival is exp(−(t / scale)^shape)."""

    shape: Number
    """The shape parameter. Above 1 the hazard rises with age."""
    shape_interval: Interval
    """The Wald confidence interval, computed on the logarithm."""
    scale: Number
    """The age by which 63% have defaulted."""
    scale_interval: Interval
    """The Wald confidence interval, computed on the logarithm."""


class CoxCoefficient(Coefficient):
    """One term of a Cox regression, with its hazard ratio."""

    hazard_ratio: Number | None
    """exp(`estimate`), for one unit or against a category's first value. Null if it would overflow."""
    hazard_ratio_interval: Interval | None
    """The confidence interval that follows from `interval`."""


class CoxModel(Schema):
    """A Cox proportional hazards regression of the time to default."""

    count: Count
    """The number of loans that have every covariate."""
    coefficients: tuple[CoxCoefficient, ...]
    """The effects on the logarithm of the default hazard, with prepayment treated as censoring."""
    log_likelihood: Number
    """The partial log-likelihood."""
    likelihood_ratio: ChiSquareTest
    """The likelihood ratio test of the hypothesis that no covariate matters."""


class SurvivalFigures(Schema):
    """The survival estimates of a set of loans. Each list has one entry for each of the result's `times`."""

    count: Count
    """The number of loans."""
    defaults: Count
    """The number of loans that defaulted."""
    prepayments: Count
    """The number of loans that prepaid."""
    at_risk: tuple[Count, ...]
    """The number of loans under observation."""
    survival: tuple[Proportion, ...]
    """The Kaplan-Meier probability of no default, for a loan that cannot prepay."""
    survival_standard_error: tuple[Proportion, ...]
    """Greenwood's standard error of `survival`."""
    survival_interval: tuple[RateInterval, ...]
    """The pointwise confidence intervals, from Greenwood's variance on the scale ln(−ln)."""
    cumulative_default: tuple[Proportion, ...]
    """The probability of having defaulted, with prepayment as a competing risk."""
    cumulative_default_interval: tuple[RateInterval, ...]
    """The pointwise confidence intervals, by the delta method."""
    cumulative_prepayment: tuple[Proportion, ...]
    """The probability of having prepaid."""
    cumulative_prepayment_interval: tuple[RateInterval, ...]
    """The pointwise confidence intervals, by the delta method."""
    restricted_mean: Number
    """The area under `survival` up to the highest age that was observed."""
    restricted_mean_interval: Interval
    """The confidence interval by the normal approximation."""


class SurvivalGroup(SurvivalFigures, Group):
    """The survival estimates of the loans that share a key."""


class SurvivalResult(SurvivalFigures, Result):
    """The survival estimates of all loans, with fitted distributions, groups and a Cox regression."""

    times: tuple[Number, ...]
    """The ages that are reported. The table `steps` has every age at which a loan ended."""
    survival_curve: SurvivalCurve | None
    """`survival` at each whole year, with a segment for each group, for `survival_curve: {run_id}`."""
    exponential: ExponentialFit | None
    """The fit of a constant hazard."""
    weibull: WeibullFit | None
    """The Weibull fit. Null where its likelihood has no maximum."""
    groups: tuple[SurvivalGroup, ...] | None = None
    """The estimates of each group, if the request has `group_by`."""
    log_rank: ChiSquareTest | None = None
    """The log-rank test of the hypothesis that all groups have the same default hazard."""
    cox: CoxModel | None = None
    """The Cox regression, if the request has `covariates`."""

"""What a request for a survival analysis may say."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.day_counts import ACT_365_25
from tailcap.credit.term_structures import SurvivalCurve
from tailcap.estimation.common import roles
from tailcap.estimation.common.schemas import Covariates, Day, EstimationParameters, GroupBy, Labels
from tailcap.estimation.statistics.intervals import ChiSquareTest, Coefficient, Interval, RateInterval

MAX_TIME = 1e5
UNITS_PER_YEAR = {"years": 1, "months": 12, "days": ACT_365_25}


class SurvivalColumns(Schema):
    time: Annotated[Name, roles.number_type(0, MAX_TIME)] = "time"
    """The loan's age when it ended, or when its observation did."""
    entry: Annotated[Name, roles.number_type(0, MAX_TIME)] = "entry"
    """Its age when it came under observation, if that was not at its start."""
    start_date: roles.Date = "start_date"
    """In place of `time`: the day from which its age counts."""
    end_date: roles.Date = "end_date"
    """The day when it ended. A loan that is still running may have none."""
    entry_date: roles.Date = "entry_date"
    """In place of `entry`."""
    defaulted: roles.Text = "defaulted"
    """1 if it ended in default."""
    prepaid: roles.Flag = "prepaid"
    """1 if it ended in prepayment."""
    event: roles.Number = "event"
    """In place of those two: 0 for censored, 1 for default and 2 for prepayment."""


class SurvivalParameters(EstimationParameters):
    """Takes a row for each loan, with its age or its dates, and how it ended."""

    columns: SurvivalColumns = SurvivalColumns()
    """Which column plays which role."""
    bad_values: Labels | None = None
    """The values of `defaulted` or `event` that mean default, if it is not 1 and 0."""
    prepaid_values: Labels | None = None
    """The values of `prepaid` that mean prepayment, if it is not 1 and 0. Without that column, of the outcome's."""
    times: tuple[Annotated[float, Field(ge=0, le=MAX_TIME)], ...] | None = Field(None, min_length=1, max_length=1000)
    """The ages to report, which change no estimate. By default each whole year that the data reach."""
    time_unit: Literal["years", "months", "days"] = "years"
    """Of `time`, `entry`, `times` and the fitted distributions."""
    observed_until: Day | None = None
    """The end of observation, for loans with no `end_date`. What happens after it is not counted."""
    group_by: GroupBy = ()
    """Columns whose values each get curves of their own."""
    covariates: Covariates = ()
    """Columns for a Cox regression of the default hazard."""


class ExponentialFit(Schema):
    hazard: Number
    """Defaults over the time at risk."""
    hazard_interval: Interval
    """The exact Poisson interval."""


class WeibullFit(Schema):
    """Survival is exp(−(t / scale)^shape)."""

    shape: Number
    """Above 1 the hazard rises with age."""
    shape_interval: Interval
    """Wald's, on the logarithm."""
    scale: Number
    """The age by which 63% have defaulted."""
    scale_interval: Interval
    """Wald's, on the logarithm."""


class CoxCoefficient(Coefficient):
    hazard_ratio: Number | None
    """exp(`estimate`): for one unit, or against a category's first value. Null if that is past the largest number."""
    hazard_ratio_interval: Interval | None
    """From `interval`."""


class CoxModel(Schema):
    count: Count
    """The loans that have every covariate."""
    coefficients: tuple[CoxCoefficient, ...]
    """On the logarithm of the default hazard, with prepayment as censoring."""
    log_likelihood: Number
    """The partial one."""
    likelihood_ratio: ChiSquareTest
    """Of the hypothesis that no covariate matters."""


class SurvivalFigures(Schema):
    """Each list has one entry for each of the result's `times`."""

    count: Count
    """The loans."""
    defaults: Count
    """Those that defaulted."""
    prepayments: Count
    """Those that prepaid."""
    at_risk: tuple[Count, ...]
    """The loans under observation."""
    survival: tuple[Proportion, ...]
    """Kaplan and Meier's probability of no default, for a loan that cannot prepay."""
    survival_standard_error: tuple[Proportion, ...]
    """Greenwood's."""
    survival_interval: tuple[RateInterval, ...]
    """Pointwise, from Greenwood's variance on the scale ln(−ln)."""
    cumulative_default: tuple[Proportion, ...]
    """The probability of having defaulted, when prepayment competes with that."""
    cumulative_default_interval: tuple[RateInterval, ...]
    """Pointwise, by the delta method."""
    cumulative_prepayment: tuple[Proportion, ...]
    """The probability of having prepaid."""
    cumulative_prepayment_interval: tuple[RateInterval, ...]
    """Pointwise, by the delta method."""
    restricted_mean: Number
    """The area under `survival` up to the highest age that was observed."""
    restricted_mean_interval: Interval
    """By the normal approximation."""


class SurvivalGroup(SurvivalFigures, Group):
    """The loans that share a key."""


class SurvivalResult(SurvivalFigures, Result):
    times: tuple[Number, ...]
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

"""The parameters and the result of a back-test."""

from typing import Annotated

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.run import Result
from tailcap.core.schema import Name, RunReference, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.ratings import RatingScale
from tailcap.estimation.common import fields
from tailcap.estimation.statistics.intervals import ChiSquareTest, Interval, RateInterval
from tailcap.estimation.statistics.performance import CalibrationBucket, Discrimination, DiscriminationCurves, Stability


class ValidationColumns(Schema):
    """The columns of a table of forecasts and outcomes, by role."""

    defaulted: fields.TextColumn = "defaulted"
    """The outcome: 1 for bad and 0 for good. With a `scorecard` it is by default the scorecard's target."""
    pd: Annotated[Name, fields.number_type(0, 1)] = "pd"
    """The one-year PD that was forecast."""
    score: fields.NumberColumn = "score"
    """The score, where higher is better. If it is present it ranks the rows. Calibration cannot be tested on it
    alone.
    """
    rating: fields.TextColumn = "rating"
    """The grade. If it is present, calibration and stability are tested by grade."""
    obligors: fields.CountColumn = "obligors"
    """The number of obligors, where a row stands for many. It needs `defaults`."""
    defaults: fields.CountColumn = "defaults"
    """The number of `obligors` that defaulted."""


class ValidationParameters(fields.EstimationParameters):
    """Back-test parameters. The dataset has a row for each obligor, or counts by grade, with forecasts and outcomes."""

    columns: ValidationColumns = ValidationColumns()
    """The dataset's column for each role."""
    bad_values: fields.Labels | None = None
    """The values of the outcome that mean bad, if it is not 1 and 0."""
    scorecard: RunReference | None = None
    """A scorecard run that gives the rows their PDs and scores. Stability is then measured against its own sample."""
    rating_scale: RunReference | RatingScale | Name | None = Field(None, union_mode="left_to_right")
    """A master scale that gives the rows the PDs of their ratings."""
    reference: TableSource | None = None
    """An earlier sample with the same columns, for the stability index. It needs no outcomes."""
    outcome_years: fields.OutcomeYears | None = None
    """The years over which outcomes were observed. PDs are converted to that period at a constant hazard. By default
    it is the scorecard's, or else 1.
    """
    buckets: int = Field(10, ge=1, le=100)
    """The number of ranges of about equal size for calibration and stability, where there are no grades."""
    asset_correlation: float = Field(0, ge=0, le=0.99)
    """The asset correlation of the binomial test. With 0, defaults are independent, and a bad year fails a sound PD."""
    in_sample: bool = False
    """Whether the PDs were fitted to these rows, which takes 2 degrees of freedom from Hosmer and Lemeshow's test."""


class ValidationResult(Discrimination, Result):
    """The discrimination, calibration and stability of the forecasts."""

    obligors: Count
    """The number of obligors that were tested."""
    defaults: Count
    """The number of them that defaulted."""
    default_rate: Proportion
    """`defaults` divided by `obligors`."""
    default_rate_interval: RateInterval
    """The exact Clopper-Pearson confidence interval."""
    brier: Number | None = None
    """The Brier score: the mean of (PD − outcome)²."""
    brier_interval: Interval | None = None
    """The confidence interval by the normal approximation."""
    brier_p_value: Number | None = None
    """The p-value of Spiegelhalter's two-sided test that each row's PD is right."""
    overall: CalibrationBucket | None = None
    """The binomial and Jeffreys tests of all rows together."""
    buckets: tuple[CalibrationBucket, ...] = ()
    """The same tests for each grade or range, from the lowest PD."""
    hosmer_lemeshow: ChiSquareTest | None = None
    """The Hosmer-Lemeshow test of all buckets at once, which assumes independent defaults."""
    psi: Number | None = None
    """The population stability index: the first of `stability`."""
    stability: tuple[Stability, ...] = ()
    """The stability of the grade, score or PD, and then of each variable of a `scorecard` against its own sample."""
    curves: DiscriminationCurves = DiscriminationCurves()
    """The ROC, CAP, KS and calibration curves, for charts."""

"""TODO."""

from typing import Annotated

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.run import Result
from tailcap.core.schema import Name, RunReference, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.ratings import RatingScale
from tailcap.estimation.common import roles
from tailcap.estimation.common.schemas import EstimationParameters, Labels, OutcomeYears
from tailcap.estimation.statistics.calibration import CalibrationBucket
from tailcap.estimation.statistics.discrimination import Discrimination, DiscriminationCurves
from tailcap.estimation.statistics.intervals import ChiSquareTest, Interval, RateInterval


class Stability(Schema):
    """How far one column's distribution lies from the reference's."""

    column: str
    """What is compared."""
    psi: Number
    """Σ (share − reference share) × ln(share / reference share). Above 0.25 is commonly read as a large shift."""
    p_value: Number
    """Of the chi-square test, on the index, that both samples come from one distribution."""
    labels: tuple[str, ...]
    """Grades, bins or ranges."""
    shares: tuple[Proportion, ...]
    """Of the sample, one for each label."""
    reference_shares: tuple[Proportion, ...]
    """Of the reference."""


class ValidationColumns(Schema):
    defaulted: roles.Text = "defaulted"
    """The outcome: 1 for bad and 0 for good. With a `scorecard` it is by default the scorecard's target."""
    pd: Annotated[Name, roles.number_type(0, 1)] = "pd"
    """The one-year PD that was given beforehand."""
    score: roles.Number = "score"
    """Higher is better. If it is there it ranks the rows; alone it allows no test of calibration."""
    rating: roles.Text = "rating"
    """If it is there, calibration and stability are tested by grade."""
    obligors: roles.Count = "obligors"
    """With `defaults`, for a row that stands for many obligors."""
    defaults: roles.Count = "defaults"
    """How many of `obligors` defaulted."""


class ValidationParameters(EstimationParameters):
    """Takes a row for each obligor, or counts by grade, with what was forecast and what followed."""

    columns: ValidationColumns = ValidationColumns()
    """Which column plays which role."""
    bad_values: Labels | None = None
    """The values of the outcome that mean bad, if it is not 1 and 0."""
    scorecard: RunReference | None = None
    """Gives the rows their PDs and scores. Stability is then against the scorecard's own sample."""
    rating_scale: RunReference | RatingScale | Name | None = Field(None, union_mode="left_to_right")
    """Gives the rows the PDs of their ratings."""
    reference: TableSource | None = None
    """An earlier sample with the same columns, for the stability index. It needs no outcomes."""
    outcome_years: OutcomeYears | None = None
    """The span of the outcome, to which PDs are taken at a constant hazard. By default the scorecard's, else 1."""
    buckets: int = Field(10, ge=1, le=100)
    """Ranges of about equal size for calibration and stability, where there are no grades."""
    asset_correlation: float = Field(0, ge=0, le=0.99)
    """For the binomial test. With 0, defaults are independent, and a bad year fails a sound PD."""
    in_sample: bool = False
    """Whether the PDs were fitted to these rows, which takes 2 degrees of freedom from Hosmer and Lemeshow's test."""


class ValidationResult(Discrimination, Result):
    obligors: Count
    """All that were tested."""
    defaults: Count
    """How many of them defaulted."""
    default_rate: Proportion
    """`defaults` over `obligors`."""
    default_rate_interval: RateInterval
    """Clopper and Pearson's."""
    brier: Number | None = None
    """The mean of (PD − outcome)²."""
    brier_interval: Interval | None = None
    """By the normal approximation."""
    brier_p_value: Number | None = None
    """Of Spiegelhalter's two-sided test that each row's PD is right."""
    overall: CalibrationBucket | None = None
    """The binomial and Jeffreys tests of all rows together."""
    buckets: tuple[CalibrationBucket, ...] = ()
    """The same by grade or range, from the lowest PD."""
    hosmer_lemeshow: ChiSquareTest | None = None
    """Of all buckets at once, with independent defaults."""
    psi: Number | None = None
    """The population stability index: the first of `stability`."""
    stability: tuple[Stability, ...] = ()
    """Of the grade, score or PD, and then of each variable of a `scorecard` against its own sample."""
    curves: DiscriminationCurves = DiscriminationCurves()
    """For charts."""

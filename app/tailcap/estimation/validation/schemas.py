"""TODO."""

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.run import Result
from tailcap.core.schema import Name, RunReference, Schema
from tailcap.credit.ratings import RatingScale
from tailcap.estimation.common.schemas import EstimationParameters, Labels, OutcomeYears
from tailcap.estimation.statistics.calibration import CalibrationBucket
from tailcap.estimation.statistics.discrimination import Discrimination, DiscriminationCurves
from tailcap.estimation.statistics.intervals import ChiSquareTest, Interval


class Stability(Schema):
    """How far one column's distribution lies from the reference's."""

    column: str
    """What is compared."""
    psi: float
    """Σ (share − reference share) × ln(share / reference share). Above 0.25 is commonly read as a large shift."""
    p_value: float
    """Of the chi-square test, on the index, that both samples come from one distribution."""
    labels: tuple[str, ...]
    """Grades, bins or ranges."""
    shares: tuple[float, ...]
    """Of the sample, one for each label."""
    reference_shares: tuple[float, ...]
    """Of the reference."""


class ValidationColumns(Schema):
    defaulted: Name = "defaulted"
    """The outcome: 1 for bad and 0 for good. With a `scorecard` it is by default the scorecard's target."""
    pd: Name = "pd"
    """The one-year PD that was given beforehand."""
    score: Name = "score"
    """Higher is better. If it is there it ranks the rows; alone it allows no test of calibration."""
    rating: Name = "rating"
    """If it is there, calibration and stability are tested by grade."""
    obligors: Name = "obligors"
    """With `defaults`, for a row that stands for many obligors."""
    defaults: Name = "defaults"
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
    obligors: int
    """All that were tested."""
    defaults: int
    """How many of them defaulted."""
    default_rate: float
    """`defaults` over `obligors`."""
    default_rate_interval: Interval
    """Clopper and Pearson's."""
    brier: float | None = None
    """The mean of (PD − outcome)²."""
    brier_interval: Interval | None = None
    """By the normal approximation."""
    brier_p_value: float | None = None
    """Of Spiegelhalter's two-sided test that each row's PD is right."""
    overall: CalibrationBucket | None = None
    """The binomial and Jeffreys tests of all rows together."""
    buckets: tuple[CalibrationBucket, ...] = ()
    """The same by grade or range, from the lowest PD."""
    hosmer_lemeshow: ChiSquareTest | None = None
    """Of all buckets at once, with independent defaults."""
    psi: float | None = None
    """The population stability index: the first of `stability`."""
    stability: tuple[Stability, ...] = ()
    """Of the grade, score or PD, and then of each variable of a `scorecard` against its own sample."""
    curves: DiscriminationCurves = DiscriminationCurves()
    """For charts."""

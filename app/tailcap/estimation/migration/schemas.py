"""What a request for a transition matrix may say."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, field_validator

from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.ratings import RatingScale, normalise_rating
from tailcap.credit.transitions import MAX_RATINGS, TransitionMatrix
from tailcap.estimation.common import roles
from tailcap.estimation.common.schemas import Day, EstimationParameters
from tailcap.estimation.statistics.intervals import RateInterval


class MigrationColumns(Schema):
    id: roles.Text = "id"
    """The obligor."""
    date: roles.Date = "date"
    """From when the rating holds."""
    rating: roles.Text = "rating"
    """The rating, or with the method `published` the name of the matrix's row."""


class MigrationParameters(EstimationParameters):
    """Takes rating events in any order. A rating holds from its date until the obligor's next."""

    method: Literal["cohort", "duration", "aalen_johansen", "published"] = "cohort"
    """`published` takes no histories but a matrix: a row for each rating, and a column for each that it leads to."""
    columns: MigrationColumns = MigrationColumns()
    """Which column plays which role."""
    ratings: tuple[Name, ...] | None = Field(None, min_length=2, max_length=MAX_RATINGS)
    """Best first, with default last. By default the agencies' letter grades that occur, or a matrix's headers."""
    start: Day | None = None
    """Of the observation. By default the first date."""
    end: Day | None = None
    """Of the observation. By default the last date."""
    period_months: int = Field(12, ge=1, le=360)
    """The length of a cohort, of one Aalen-Johansen window, or of a published matrix."""
    horizons: tuple[Annotated[float, Field(ge=1 / 366, le=100)], ...] = Field((), max_length=50)
    """In years. Each gets its matrix and its cumulative PDs."""
    withdrawn_ratings: tuple[Name, ...] = Field(("NR", "WR", "WD"), max_length=20)
    """How a withdrawal is spelt."""
    withdrawn: Literal["censor", "keep", "default"] = "censor"
    """A withdrawal ends the observation, leaves the last rating in force, or counts as a default."""
    after_default: Literal["ignore", "new_history"] = "ignore"
    """Ratings after an obligor's default are left out, or begin the history of a new obligor."""

    @field_validator("ratings")
    @classmethod
    def _check_distinct(cls, ratings: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if ratings and len(set(map(normalise_rating, ratings))) < len(ratings):
            raise ValueError("A rating is listed twice")
        return ratings


Rows = tuple[tuple[Proportion, ...], ...]
IntervalRows = tuple[tuple[RateInterval, ...], ...]


class MigrationHorizon(Schema):
    years: Number
    """One of the request's `horizons`."""
    rows: Rows
    """The matrix for that span, if each period moves as the estimate says."""
    cumulative_pd: tuple[Proportion, ...]
    """For each performing rating."""
    cumulative_pd_interval: tuple[RateInterval, ...] | None
    """From resampling the moves."""


class MigrationResult(Result):
    """Rows and columns follow `transition_matrix.ratings`. A published matrix has no counts, and so no intervals."""

    transition_matrix: TransitionMatrix
    """For one year. It serves any model's `transition_matrix: {run_id}`."""
    transition_matrix_interval: IntervalRows | None
    """For each entry of the performing rows: exact for yearly cohorts, else from resampling the moves."""
    generator: Rows | None
    """Yearly intensities: estimated by the method `duration`, else the matrix's logarithm, if it has one."""
    generator_interval: IntervalRows | None = None
    """Exact Poisson intervals, with the method `duration`."""
    rating_scale: RatingScale
    """The one-year PDs of the ratings that someone held, for any model's `rating_scale: {run_id}`."""
    horizons: tuple[MigrationHorizon, ...]
    """In the order of the request."""
    start: date | None = None
    """Of the observation."""
    end: date | None = None
    """Of the observation: for a method with periods, of the last whole one."""
    counts: tuple[tuple[Count, ...], ...] | None = None
    """The moves behind the performing rows. For cohorts the diagonal counts those who stayed."""
    withdrawn: tuple[Count, ...] | None = None
    """The withdrawals from each performing rating that ended an observation."""
    years_at_risk: tuple[Number, ...] | None = None
    """The obligor-years behind each performing row."""

"""The parameters and the result of a transition matrix estimation."""

from datetime import date
from typing import Annotated, Literal

from pydantic import Field, field_validator

from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.ratings import RatingScale, normalise_rating
from tailcap.credit.transitions import MAX_RATINGS, TransitionMatrix
from tailcap.estimation.common import fields
from tailcap.estimation.statistics.intervals import RateInterval


class MigrationColumns(Schema):
    """The columns of a table of rating events, by role."""

    id: fields.TextColumn = "id"
    """The obligor's id."""
    date: fields.DateColumn = "date"
    """The date from which the rating holds."""
    rating: fields.TextColumn = "rating"
    """The rating, or with the method `published` the name of the matrix's row."""


class MigrationParameters(fields.EstimationParameters):
    """Transition matrix estimation parameters.

    The dataset has rating events in any order. A rating holds from its date until the obligor's next event.
    """

    method: Literal["cohort", "duration", "aalen_johansen", "published"] = "cohort"
    """The estimator. `published` reads a matrix, with a row and a column for each rating, in place of histories."""
    columns: MigrationColumns = MigrationColumns()
    """The dataset's column for each role."""
    ratings: tuple[Name, ...] | None = Field(None, min_length=2, max_length=MAX_RATINGS)
    """The ratings, best first and with default last. By default they are the agencies' letter grades that occur, or
    a published matrix's headers.
    """
    start: fields.Day | None = None
    """The start of the observation. By default it is the first date in the data."""
    end: fields.Day | None = None
    """The end of the observation. By default it is the last date in the data."""
    period_months: int = Field(12, ge=1, le=360)
    """The length of a cohort, of one Aalen-Johansen window, or of a published matrix."""
    horizons: tuple[Annotated[float, Field(ge=1 / 366, le=100)], ...] = Field((), max_length=50)
    """The horizons in years for which to report a matrix and cumulative PDs."""
    withdrawn_ratings: tuple[Name, ...] = Field(("NR", "WR", "WD"), max_length=20)
    """The values that mean that a rating was withdrawn."""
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
    """The transition matrix and the cumulative PDs for one horizon."""

    years: Number
    """One of the request's `horizons`."""
    rows: Rows
    """The matrix for that horizon, assuming that every period has the estimated transition probabilities."""
    cumulative_pd: tuple[Proportion, ...]
    """The probability of default by the horizon, for each performing rating."""
    cumulative_pd_interval: tuple[RateInterval, ...] | None
    """The confidence intervals from resampling the transitions."""


class MigrationResult(Result):
    """An estimated transition matrix.

    Rows and columns follow `transition_matrix.ratings`. A published matrix has no counts, and so no intervals.
    """

    transition_matrix: TransitionMatrix
    """The one-year matrix, for any model's `transition_matrix: {run_id}`."""
    transition_matrix_interval: IntervalRows | None
    """The confidence interval of each entry of the performing rows. It is exact for yearly cohorts, and otherwise
    comes from resampling the transitions.
    """
    generator: Rows | None
    """The yearly intensities: estimated by the method `duration`, or else the matrix's logarithm, if it has one."""
    generator_interval: IntervalRows | None = None
    """The exact Poisson intervals of the intensities, with the method `duration`."""
    rating_scale: RatingScale
    """The one-year PDs of the ratings that were observed, for any model's `rating_scale: {run_id}`."""
    horizons: tuple[MigrationHorizon, ...]
    """The figures for each horizon, in the order of the request."""
    start: date | None = None
    """The start of the observation."""
    end: date | None = None
    """The end of the observation, or for a method with periods, the end of the last whole period."""
    counts: tuple[tuple[Count, ...], ...] | None = None
    """The numbers of transitions from each performing rating. For cohorts the diagonal counts those who stayed."""
    withdrawn: tuple[Count, ...] | None = None
    """The number of withdrawals from each performing rating that ended an observation."""
    years_at_risk: tuple[Number, ...] | None = None
    """The obligor-years observed in each performing rating."""

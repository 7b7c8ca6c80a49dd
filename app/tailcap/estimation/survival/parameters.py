"""What a request for a survival analysis may say."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.core.schema import Name, Schema
from tailcap.credit.day_counts import ACT_365_25
from tailcap.estimation.parameters import Covariates, Day, EstimationParameters, GroupBy, Labels

MAX_TIME = 1e5
UNITS_A_YEAR = {"years": 1, "months": 12, "days": ACT_365_25}


class SurvivalColumns(Schema):
    time: Name = "time"
    """The loan's age when it ended, or when its observation did."""
    entry: Name = "entry"
    """Its age when it came under observation, if that was not at its start."""
    start_date: Name = "start_date"
    """In place of `time`: the day from which its age counts."""
    end_date: Name = "end_date"
    """The day when it ended. A loan that is still running may have none."""
    entry_date: Name = "entry_date"
    """In place of `entry`."""
    defaulted: Name = "defaulted"
    """1 if it ended in default."""
    prepaid: Name = "prepaid"
    """1 if it ended in prepayment."""
    event: Name = "event"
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

"""The parameters that all estimations share."""

from datetime import date
from typing import Annotated

from pydantic import AfterValidator, Field

from tailcap.core.schema import Name, Schema
from tailcap.estimation.common.roles import FIRST_DAY, LAST_DAY


def _check_date_range(day: date) -> date:
    if not FIRST_DAY <= day <= LAST_DAY:
        raise ValueError(f"A date must lie from {FIRST_DAY} to {LAST_DAY}.")
    return day


Label = Name | bool | float
"""A cell's value as a request gives it. Numbers match by value, and text matches by its exact spelling."""
Labels = Annotated[tuple[Label, ...], Field(min_length=1, max_length=1000)]
Day = Annotated[date, AfterValidator(_check_date_range)]
Level = Annotated[float, Field(ge=0.5, le=0.9999)]
OutcomeYears = Annotated[float, Field(ge=1 / 12, le=50)]
Covariates = Annotated[tuple[Name, ...], Field(max_length=50)]
GroupBy = Annotated[tuple[Name, ...], Field(max_length=10)]


class EstimationParameters(Schema):
    """The parameters of every estimation from a dataset."""

    confidence: Level = 0.95
    """The two-sided confidence level of every interval."""
    where: dict[Name, Labels] = Field(default_factory=dict, max_length=20)
    """A row filter. A row is used only if it has one of the listed values in each of these columns."""

"""The parameters that every estimation from a dataset has."""

from datetime import date
from typing import Annotated

from pydantic import AfterValidator, Field

from tailcap.core.schema import Name, Schema

FIRST_DAY, LAST_DAY = date(1800, 1, 1), date(2200, 1, 1)
DAY_RANGE = f"A date must lie from {FIRST_DAY} to {LAST_DAY}."


def _in_range(day: date) -> date:
    if not FIRST_DAY <= day <= LAST_DAY:
        raise ValueError(DAY_RANGE)
    return day


Label = Name | bool | float
"""A cell's value, as a request names it. Numbers match by value and text by its exact spelling."""
Labels = Annotated[tuple[Label, ...], Field(min_length=1, max_length=1000)]
Day = Annotated[date, AfterValidator(_in_range)]
Level = Annotated[float, Field(ge=0.5, le=0.9999)]
OutcomeYears = Annotated[float, Field(ge=1 / 12, le=50)]
Covariates = Annotated[tuple[Name, ...], Field(max_length=50)]
GroupBy = Annotated[tuple[Name, ...], Field(max_length=10)]


class EstimationParameters(Schema):
    confidence: Level = 0.95
    """The two-sided level of every interval."""
    where: dict[Name, Labels] = Field(default_factory=dict, max_length=20)
    """Only the rows are used that have one of these values in each of these columns."""

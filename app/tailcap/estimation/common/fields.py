"""The request fields that all estimations share.

A role is a field of a request's `columns`, such as `ead`. Its annotation, such as `AmountColumn`, carries the kind and
bounds of the column that it names, from which `datasets.declare_table` builds the table's spec.
"""

from datetime import date
from typing import Annotated

from pydantic import AfterValidator, Field

from tailcap.core.schema import MAX_AMOUNT, Name, Schema
from tailcap.tables.backends import EPOCH
from tailcap.tables.spec import Column

FIRST_DAY, LAST_DAY = date(1800, 1, 1), date(2200, 1, 1)


def number_type(low: float = -MAX_AMOUNT, high: float = MAX_AMOUNT) -> Column:
    """Return the type of a column of numbers within these bounds. A column type is a Column that has no name yet."""
    return Column("", "number", "", low=low, high=high)


def choice_type(choices: tuple[str, ...]) -> Column:
    """Return the type of a column whose cells are each one of these choices."""
    return Column("", "choice", "", choices=choices)


TEXT_TYPE = Column("", "text", "")
DATE_TYPE = Column("", "date", "", low=(FIRST_DAY - EPOCH).days, high=(LAST_DAY - EPOCH).days)
TextColumn = Annotated[Name, TEXT_TYPE]
FlagColumn = Annotated[Name, Column("", "flag", "")]
DateColumn = Annotated[Name, DATE_TYPE]
NumberColumn = Annotated[Name, number_type()]
AmountColumn = Annotated[Name, number_type(0)]
CountColumn = Annotated[Name, number_type(0, 1e12)]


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

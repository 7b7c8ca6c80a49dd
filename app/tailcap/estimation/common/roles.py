"""The types of the request fields that name a dataset's columns.

A role is a field of a request's `columns`, such as `ead`. Its annotation carries the kind and bounds of the column that
it names, from which `datasets.declare_table` builds the table's spec.
"""

from datetime import date
from typing import Annotated

from tailcap.core.schema import MAX_AMOUNT, Name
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
Text = Annotated[Name, TEXT_TYPE]
Flag = Annotated[Name, Column("", "flag", "")]
Date = Annotated[Name, DATE_TYPE]
Number = Annotated[Name, number_type()]
Amount = Annotated[Name, number_type(0)]
Count = Annotated[Name, number_type(0, 1e12)]

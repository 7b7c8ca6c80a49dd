"""What a request to fit a macro model may say, and what it answers."""

from typing import Literal

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Number, Ordinal
from tailcap.estimation.common.schemas import EstimationParameters
from tailcap.estimation.macro.model import MAX_LAGS, MAX_SECTORS, MAX_VARIABLES, MacroModel
from tailcap.estimation.statistics.intervals import Coefficient


class MacroVariable(Schema):
    column: Name
    """In `macro_data`, or in the dataset if there is none. Several values in a year are averaged."""
    transform: Literal["level", "change", "growth"] = "level"
    """The year's value, its difference from the year before, or its growth over it in percent."""
    name: Name | None = None
    """What the model and its paths call it. By default `column`."""


class MacroFitParameters(EstimationParameters):
    """Regresses the logit of yearly default rates on macroeconomic variables, and each variable on its own past."""

    sectors: tuple[Name, ...] = Field(min_length=1, max_length=MAX_SECTORS)
    """The dataset's columns of yearly default rates: one for each sector, or grade."""
    unit: Literal["fraction", "percent"] = "fraction"
    """Of the default rates."""
    time: Name = "year"
    """The dataset's column of years or dates."""
    variables: tuple[Name | MacroVariable, ...] = Field(min_length=1, max_length=MAX_VARIABLES)
    """What explains the default rates. A name alone is that column's level."""
    macro_data: TableSource | None = None
    """The table of the variables, if the dataset does not hold them."""
    macro_time: Name | None = None
    """Its column of years or dates. By default as `time`."""
    lags: int = Field(2, ge=0, le=MAX_LAGS)
    """The order of each variable's autoregression."""
    zero_rate: float | None = Field(None, ge=1e-8, le=0.1)
    """The fraction that stands for a year with no defaults, which has no logit. By default half the sector's least."""


class MacroEquation(Schema):
    coefficients: tuple[Coefficient, ...]
    """The intercept first."""
    r_squared: Number
    """The share of the variance that is explained."""
    residual_sd: Number
    """The standard deviation of what is not."""
    durbin_watson: Number
    """Near 2 if one year's residual says nothing about the next. Far below, the intervals are too narrow."""
    first_year: Ordinal
    """Of those used."""
    last_year: Ordinal
    """Of those used."""
    years: Count
    """How many were used."""


class MacroFitResult(Result):
    macro_model: MacroModel
    """What a stress test's `macro.model` reads by `{run_id}`."""
    sectors: dict[str, MacroEquation]
    """The logit of each default rate on the variables. The table `fitted` has each year's rate beside the model's."""
    variables: dict[str, MacroEquation]
    """Each variable on its own past."""

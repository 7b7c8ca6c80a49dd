"""The parameters and the result of a macro model fit."""

from typing import Literal

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Number, Ordinal
from tailcap.estimation.common.fields import EstimationParameters
from tailcap.estimation.macro.model import MAX_LAGS, MAX_SECTORS, MAX_VARIABLES, MacroModel
from tailcap.estimation.statistics.intervals import Coefficient


class MacroVariable(Schema):
    """A macroeconomic variable, and how it is derived from a column."""

    column: Name
    """The column in `macro_data`, or in the dataset if there is none. Several values in a year are averaged."""
    transform: Literal["level", "change", "growth"] = "level"
    """The year's value, its difference from the year before, or its growth over it in percent."""
    name: Name | None = None
    """The variable's name in the model and its paths. By default it is `column`."""


class MacroFitParameters(EstimationParameters):
    """Regresses the logit of yearly default rates on macroeconomic variables, and each variable on its own past."""

    sectors: tuple[Name, ...] = Field(min_length=1, max_length=MAX_SECTORS)
    """The dataset's columns of yearly default rates: one for each sector, or grade."""
    unit: Literal["fraction", "percent"] = "fraction"
    """The unit of the default rates."""
    time: Name = "year"
    """The dataset's column of years or dates."""
    variables: tuple[Name | MacroVariable, ...] = Field(min_length=1, max_length=MAX_VARIABLES)
    """The variables that explain the default rates. A name alone stands for that column's level."""
    macro_data: TableSource | None = None
    """The table of the variables, if the dataset does not hold them."""
    macro_time: Name | None = None
    """The column of years or dates in `macro_data`. By default it has the name that `time` gives."""
    lags: int = Field(2, ge=0, le=MAX_LAGS)
    """The order of each variable's autoregression."""
    zero_rate: float | None = Field(None, ge=1e-8, le=0.1)
    """The rate, as a fraction, that replaces a year with no defaults, which has no logit. By default it is half the
    sector's lowest rate above 0.
    """


class MacroEquation(Schema):
    """One fitted equation, with its diagnostics."""

    coefficients: tuple[Coefficient, ...]
    """The terms of the equation, with the intercept first."""
    r_squared: Number
    """The share of the variance that the equation explains."""
    residual_sd: Number
    """The standard deviation of the residuals."""
    durbin_watson: Number
    """The Durbin-Watson statistic. It is near 2 if the residuals are uncorrelated from year to year. Far below 2,
    the intervals are too narrow.
    """
    first_year: Ordinal
    """The first year that was used."""
    last_year: Ordinal
    """The last year that was used."""
    years: Count
    """The number of years that were used."""


class MacroFitResult(Result):
    """A fitted macro model, with the diagnostics of its equations."""

    macro_model: MacroModel
    """The model, for a stress test's `macro.model: {run_id}`."""
    sectors: dict[str, MacroEquation]
    """The regression of each default rate's logit on the variables. The table `fitted` has each year's observed and
    fitted rate.
    """
    variables: dict[str, MacroEquation]
    """The autoregression of each variable."""

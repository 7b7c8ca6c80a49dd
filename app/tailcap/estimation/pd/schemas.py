"""The parameters and the result of a PD estimation."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.correlation import Correlation
from tailcap.credit.pd_volatility import PdVolatilityCurve
from tailcap.credit.ratings import RatingScale
from tailcap.estimation.common import fields
from tailcap.estimation.statistics.intervals import Coefficient, RateInterval

MAX_GRADES = 100


class PdColumns(Schema):
    """The columns of a default history, by role."""

    year: fields.TextColumn = "year"
    """The year of the cohort, or a date in it. Without this column all rows are one cohort."""
    rating: fields.TextColumn = "rating"
    """The grade at the cohort's start. Without this column all rows have the grade `all`."""
    defaulted: fields.TextColumn = "defaulted"
    """The outcome of a row that is one obligor in one year: 1 if it defaulted."""
    obligors: fields.CountColumn = "obligors"
    """The number of obligors, where a row stands for many."""
    defaults: fields.CountColumn = "defaults"
    """The number of `obligors` that defaulted."""
    default_rate: Annotated[Name, fields.number_type(0)] = "default_rate"
    """The default rate, where a row has a rate and no counts."""


class MacroHistory(TableSource):
    """Macroeconomic series that explain the default rates. A year's values are averaged, unless some are missing."""

    variables: tuple[Name, ...] = Field(min_length=1, max_length=10)
    """The table's columns of numbers to use as explanatory variables."""
    year: Name = "year"
    """The table's column of years or dates."""
    lag: int = Field(0, ge=0, le=10)
    """The number of years by which defaults lag the economy."""


class PdParameters(fields.EstimationParameters):
    """PD estimation parameters. The dataset has a row per obligor and year, counts by grade and year, or only rates."""

    columns: PdColumns = PdColumns()
    """The dataset's column for each role."""
    bad_values: fields.Labels | None = None
    """The values of `defaulted` that mean default, if it is not 1 and 0."""
    ratings: tuple[Name, ...] | None = Field(None, min_length=1, max_length=MAX_GRADES)
    """The grades, best first. By default they are in an agency's order, or else in numerical or alphabetical order."""
    rate_columns: tuple[Name, ...] | None = Field(None, min_length=1, max_length=MAX_GRADES)
    """The columns of default rates, best grade first, for a table with a row per year and a column per grade."""
    outcome_years: fields.OutcomeYears = 1
    """The years over which defaults were counted. Rates are converted to one year at a constant hazard."""
    scale_method: Literal["isotonic", "log_linear", "most_prudent"] = "isotonic"
    """`isotonic` pools grades that are out of order, `log_linear` fits log-odds that rise evenly by grade, and
    `most_prudent` takes the low-default bounds."""
    pd_floor: float = Field(0.0003, ge=0, le=0.5)
    """The lowest PD of the master scale."""
    low_default_confidence: fields.Level = 0.9
    """The one-sided confidence level of the Pluto-Tasche bounds."""
    low_default_correlation: float = Field(0, ge=0, le=0.9)
    """The asset correlation within those bounds. All years then share one draw of the factor, which is prudent."""
    macro: MacroHistory | None = None
    """Macroeconomic series for a probit regression of the default rates."""


class MacroRegression(Schema):
    """A probit regression of default rates on macroeconomic variables."""

    years: Count
    """The number of years that have both default rates and macroeconomic figures."""
    levels: dict[str, Number]
    """Each grade's probit with all variables at 0. A grade with no default in those years has none."""
    coefficients: tuple[Coefficient, ...]
    """The change in every grade's probit for one unit of a variable. Errors are clustered by year."""


class GradePd(Schema):
    """The estimates for one grade. Every rate is for one year.

    A figure that needs counts, or three years of history, is null without them.
    """

    rating: str
    """The grade."""
    pd: Proportion
    """The grade's PD on the master scale."""
    years: Count
    """The number of years in which the grade was observed."""
    long_run_rate: Proportion
    """The mean of the yearly default rates."""
    long_run_rate_interval: RateInterval | None = None
    """Student's confidence interval over the years, widened to cover `pooled_rate_interval`."""
    obligors: Count | None = None
    """The number of obligors, added up over the years."""
    defaults: Count | None = None
    """The number of defaults, added up over the years."""
    pooled_rate: Proportion | None = None
    """`defaults` divided by `obligors`, as a one-year rate."""
    pooled_rate_interval: RateInterval | None = None
    """The Clopper-Pearson confidence interval, which assumes independent defaults."""
    most_prudent_pd: Proportion | None = None
    """The Pluto-Tasche upper bound of the PD."""
    pd_volatility: Proportion | None = None
    """The standard deviation of the yearly rate, less its binomial noise, as CreditRisk+ takes it."""
    pd_volatility_interval: RateInterval | None = None
    """The confidence interval from resampling the years."""
    asset_correlation: Proportion | None = None
    """The one-factor correlation that gives `pd_volatility`."""
    asset_correlation_interval: RateInterval | None = None
    """The confidence interval from resampling the years."""


class PdResult(Result):
    """Default rates by grade, and the master scale, volatilities and asset correlation that follow from them."""

    grades: tuple[GradePd, ...]
    """The estimates for each grade, best first. The table `default_rates` has the rate of each year."""
    rating_scale: RatingScale
    """The master scale, for any model's `rating_scale: {run_id}`."""
    pd_volatility_curve: PdVolatilityCurve | None = None
    """The ratio of volatility to PD along the scale, for CreditRisk+'s `pd_volatility_curve: {run_id}`."""
    sector_variances: dict[str, Number] | None = None
    """Each series' (volatility / mean)², for CreditRisk+'s `sector_variances: {run_id}` if the grades are sectors."""
    correlation: Correlation | None = None
    """One factor whose loading is the root of `asset_correlation`, for CreditMetrics' `correlation: {run_id}`."""
    asset_correlation: Proportion | None = None
    """A single asset correlation for all grades."""
    asset_correlation_interval: RateInterval | None = None
    """The confidence interval by profile likelihood, or from resampling the years."""
    asset_correlation_method: Literal["likelihood", "moments"] | None = None
    """Maximum likelihood if there are counts, or else the mean of the grades' moment estimates."""
    macro: MacroRegression | None = None
    """The regression on the economy. The table `macro_rates` has its default rates for every year of the series."""

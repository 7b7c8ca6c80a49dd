"""What a request for default rates may say."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.credit.correlation import Correlation
from tailcap.credit.pd_volatility import PdVolatilityCurve
from tailcap.credit.ratings import RatingScale
from tailcap.estimation.common import roles
from tailcap.estimation.common.schemas import EstimationParameters, Labels, Level, OutcomeYears
from tailcap.estimation.statistics.intervals import Coefficient, RateInterval

MAX_GRADES = 100


class PdColumns(Schema):
    year: roles.Text = "year"
    """The year of the cohort, or a date in it. Without it all rows are one cohort."""
    rating: roles.Text = "rating"
    """The grade at the cohort's start. Without it all rows have the grade `all`."""
    defaulted: roles.Text = "defaulted"
    """For a row that is one obligor in one year: 1 if it defaulted."""
    obligors: roles.Count = "obligors"
    """For a row that stands for many obligors."""
    defaults: roles.Count = "defaults"
    """How many of `obligors` defaulted."""
    default_rate: Annotated[Name, roles.number_type(0)] = "default_rate"
    """For a row that has a rate and no counts."""


class MacroHistory(TableSource):
    """Economic series to explain the default rates by. A year's dates are averaged, unless some are missing."""

    variables: tuple[Name, ...] = Field(min_length=1, max_length=10)
    """Its columns of numbers."""
    year: Name = "year"
    """Its column of years or dates."""
    lag: int = Field(0, ge=0, le=10)
    """The years by which defaults follow the economy."""


class PdParameters(EstimationParameters):
    """Takes a row for each obligor and year, counts by grade and year, or default rates alone."""

    columns: PdColumns = PdColumns()
    """Which column plays which role."""
    bad_values: Labels | None = None
    """The values of `defaulted` that mean default, if it is not 1 and 0."""
    ratings: tuple[Name, ...] | None = Field(None, min_length=1, max_length=MAX_GRADES)
    """The grades, best first. By default an agency's order, else that of the numbers or of the alphabet."""
    rate_columns: tuple[Name, ...] | None = Field(None, min_length=1, max_length=MAX_GRADES)
    """For a table with a row for each year and a column of rates for each grade: those columns, best first."""
    outcome_years: OutcomeYears = 1
    """The span over which defaults were counted. Rates are taken to one year at a constant hazard."""
    scale_method: Literal["isotonic", "log_linear", "most_prudent"] = "isotonic"
    """`isotonic` pools grades that are out of order, `log_linear` fits log-odds that rise evenly by grade, and
    `most_prudent` takes the low-default bounds."""
    pd_floor: float = Field(0.0003, ge=0, le=0.5)
    """The lowest PD of the master scale."""
    low_default_confidence: Level = 0.9
    """The one-sided level of Pluto and Tasche's bounds."""
    low_default_correlation: float = Field(0, ge=0, le=0.9)
    """The asset correlation within those bounds. All years then share one draw of the factor, which is prudent."""
    macro: MacroHistory | None = None
    """Adds a probit regression of the default rates on the economy."""


class MacroRegression(Schema):
    years: Count
    """Those with both default rates and economic figures."""
    levels: dict[str, Number]
    """Each grade's probit with all variables at 0. A grade with no default in those years has none."""
    coefficients: tuple[Coefficient, ...]
    """The change in every grade's probit for one unit of a variable. Errors are clustered by year."""


class GradePd(Schema):
    """Every rate is for one year. What needs counts is null without them, and what needs three years without those."""

    rating: str
    """The grade."""
    pd: Proportion
    """On the master scale."""
    years: Count
    """In which the grade was observed."""
    long_run_rate: Proportion
    """The mean of the yearly default rates."""
    long_run_rate_interval: RateInterval | None = None
    """Student's interval over the years, and at least as wide as `pooled_rate_interval`."""
    obligors: Count | None = None
    """Added up over the years."""
    defaults: Count | None = None
    """Added up over the years."""
    pooled_rate: Proportion | None = None
    """From `defaults` over `obligors`."""
    pooled_rate_interval: RateInterval | None = None
    """Clopper and Pearson's, which takes defaults to be independent."""
    most_prudent_pd: Proportion | None = None
    """Pluto and Tasche's upper bound."""
    pd_volatility: Proportion | None = None
    """The standard deviation of the yearly rate, less its binomial noise, as CreditRisk+ takes it."""
    pd_volatility_interval: RateInterval | None = None
    """From resampling the years."""
    asset_correlation: Proportion | None = None
    """The one-factor correlation that gives `pd_volatility`."""
    asset_correlation_interval: RateInterval | None = None
    """From resampling the years."""


class PdResult(Result):
    grades: tuple[GradePd, ...]
    """Best first. The table `default_rates` has each year."""
    rating_scale: RatingScale
    """The master scale, for any model's `rating_scale: {run_id}`."""
    pd_volatility_curve: PdVolatilityCurve | None = None
    """The scale's volatility over its PD, for CreditRisk+'s `pd_volatility_curve: {run_id}`."""
    sector_variances: dict[str, Number] | None = None
    """Each series' (volatility / mean)², for CreditRisk+'s `sector_variances: {run_id}` if the grades are sectors."""
    correlation: Correlation | None = None
    """One factor whose loading is the root of `asset_correlation`, for CreditMetrics' `correlation: {run_id}`."""
    asset_correlation: Proportion | None = None
    """One for all grades."""
    asset_correlation_interval: RateInterval | None = None
    """By profile likelihood, or from resampling the years."""
    asset_correlation_method: Literal["likelihood", "moments"] | None = None
    """Maximum likelihood if there are counts, else the mean of the grades' own."""
    macro: MacroRegression | None = None
    """The table `macro_rates` has its default rates for every year of the economic series."""

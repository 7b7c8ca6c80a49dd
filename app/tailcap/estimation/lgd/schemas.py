"""The parameters and the results of LGD estimation and of downturn LGD."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Money, Number, Proportion
from tailcap.estimation.common import fields
from tailcap.estimation.statistics.intervals import Interval, RateInterval
from tailcap.estimation.statistics.regression import Regression
from tailcap.portfolio.columns.general import SENIORITIES
from tailcap.portfolio.lgd_table import LgdTable
from tailcap.portfolio.parameters import PortfolioParameters

STATUSES = ("closed", "cured", "open")
MIN_DIVISOR = 1e-9
"""The smallest exposure or PD that a loss is divided by."""


class LgdColumns(Schema):
    """The columns of a table of defaulted cases, bonds or pools, by role."""

    id: fields.TextColumn = "id"
    """The case's id, to which its flows refer."""
    ead: fields.AmountColumn = "ead"
    """The exposure at default. For bonds it is the nominal, and may be absent."""
    repaid: fields.AmountColumn = "repaid"
    """The principal repaid before the default. It is subtracted from `ead`, for a table where that is the amount
    lent.
    """
    default_date: fields.DateColumn = "default_date"
    """The date of default, to which flows are discounted."""
    status: Annotated[Name, fields.choice_type(STATUSES)] = "status"
    """`closed`, `cured` or `open`. Without it every case is closed."""
    end_date: fields.DateColumn = "end_date"
    """The day when a case was closed or cured. Without it a closed case ends with its last flow."""
    balance_at_cure: fields.AmountColumn = "balance_at_cure"
    """What a cured obligor goes on owing, which counts as recovered on `end_date`. By default all that is unpaid."""
    discount_rate: Annotated[Name, fields.number_type(0, 2)] = "discount_rate"
    """The case's own discount rate."""
    recovery: fields.AmountColumn = "recovery"
    """The total recovered, valued on the day of default. It is read if there are no `flows`."""
    cost: fields.AmountColumn = "cost"
    """The total cost of the workout, valued on the day of default. It is read if there are no `flows`."""
    price: fields.AmountColumn = "price"
    """For `market`: the bond's price soon after its default."""
    spread: Annotated[Name, fields.number_type(0, 1)] = "spread"
    """For `implied_market`: a performing bond's yield over the risk-free one, continuously compounded."""
    pd: Annotated[Name, fields.number_type(MIN_DIVISOR, 1)] = "pd"
    """For the implied methods: the one-year PD, which for `implied_market` is risk-neutral."""
    maturity: Annotated[Name, fields.number_type(0.001, 200)] = "maturity"
    """For `implied_market`: the bond's remaining term in years. Without this column it is 1."""
    loss: fields.AmountColumn = "loss"
    """For `implied_historical`: what a pool with this `ead` and `pd` lost in a year."""
    seniority: Annotated[Name, fields.choice_type(SENIORITIES)] = "seniority"
    """The seniority of the claim. If this column is present, the result has an `lgd_table`."""


class FlowColumns(Schema):
    """The columns of a table of workout cash flows, by role."""

    id: fields.TextColumn = "id"
    """The id of the case."""
    date: fields.DateColumn = "date"
    """The date of the flow."""
    recovery: fields.NumberColumn = "recovery"
    """The amount recovered."""
    cost: fields.NumberColumn = "cost"
    """The amount paid out, for costs and further drawings."""


class WorkoutFlows(TableSource):
    """The dated payments and costs of all cases."""

    columns: FlowColumns = FlowColumns()
    """The table's column for each role."""


class LgdParameters(fields.EstimationParameters):
    """LGD estimation parameters. The dataset has a row for each defaulted case, bond or pool, depending on `method`."""

    method: Literal["workout", "market", "implied_market", "implied_historical"] = "workout"
    """Whether LGD comes from recoveries, from prices after default, from spreads before it, or from a pool's losses
    and PD.
    """
    columns: LgdColumns = LgdColumns()
    """The dataset's column for each role."""
    flows: WorkoutFlows | None = None
    """The dated recoveries and costs, for the method `workout`."""
    discount_rate: float | None = Field(None, ge=0, le=2)
    """The discount rate of the cases that have none of their own. Dated flows need one or the other."""
    compounding: Literal["annual", "simple", "continuous"] = "annual"
    """The compounding of the discount rate."""
    day_count: Literal["act/365", "act/360"] = "act/365"
    """The day count of the discount rate."""
    observed_until: fields.Day | None = None
    """The date up to which open cases are observed. By default it is the last date in either table."""
    open_cases: Literal["extrapolate", "exclude", "as_is"] = "extrapolate"
    """Whether an open case is assumed to recover what other cases did at later ages, is excluded, or is assumed to
    recover nothing more.
    """
    min_open_months: float = Field(0, ge=0, le=1200)
    """An open case that defaulted fewer months ago than this is excluded."""
    par: float = Field(100, ge=1e-6, le=1e18)
    """For `market`: the price of a bond that is worth its nominal."""
    bounded: bool = False
    """Whether to clip each case's LGD to the range from 0 to 1 before averaging."""
    group_by: fields.GroupBy = ()
    """Columns whose values define the pools."""
    covariates: fields.Covariates = ()
    """Columns for a regression of each case's LGD."""
    transform: Literal["none", "beta"] = "none"
    """The transform of LGD in the regression. `beta` makes it normal through its beta fit (Selementová 2009,
    equation 83).
    """


class BetaFit(Schema):
    """A beta distribution fitted to the mean and variance of the LGDs, clipped to the range from 0 to 1.

    Unlike maximum likelihood, this copes with cases of exactly 0 and 1.
    """

    alpha: Number
    """The first shape parameter. The mean is alpha / (alpha + beta)."""
    alpha_interval: Interval
    """The confidence interval by the delta method, computed on the logarithm."""
    beta: Number
    """The second shape parameter. If both are below 1 the distribution is U-shaped."""
    beta_interval: Interval
    """The confidence interval by the delta method, computed on the logarithm."""
    distance: Number
    """The widest gap between the fitted and the observed distribution functions."""


class LgdFigures(Schema):
    """The LGD estimates of a set of cases."""

    count: Count
    """The number of cases that were used."""
    ead: Money
    """The total exposure of those cases."""
    lgd: Proportion
    """The default-weighted mean LGD, in which each case counts once, as Basel requires."""
    lgd_interval: RateInterval | None
    """Student's confidence interval. Null if there is only one case."""
    weighted_lgd: Proportion
    """The total loss divided by the total exposure, or for `implied_historical` by exposure times PD."""
    weighted_lgd_interval: RateInterval | None
    """The confidence interval by the delta method."""
    recovery_rate: Proportion
    """1 − `weighted_lgd`."""
    lgd_sd: Proportion | None
    """The standard deviation of the cases' LGDs."""
    cure_rate: Proportion | None
    """The share of the finished workouts that were cured."""
    cure_rate_interval: RateInterval | None
    """The exact Clopper-Pearson confidence interval."""
    beta: BetaFit | None
    """The fitted beta distribution. Null if the LGDs are all the same, or all 0 or 1."""


class LgdGroup(LgdFigures, Group):
    """The LGD estimates of one pool."""


class LgdResult(LgdFigures, Result):
    """The LGD estimates of all cases, by pool and by seniority."""

    groups: tuple[LgdGroup, ...] | None = None
    """The estimates of each pool, if the request has `group_by`."""
    lgd_table: LgdTable | None = None
    """The mean and standard deviation by seniority of the LGDs clipped to 0 to 1, for any model's `lgd_table:
    {run_id}`.
    """
    regression: Regression | None = None
    """The regression of the cases' LGDs, if the request has `covariates`."""


class DownturnLgdParameters(PortfolioParameters):
    """Downturn LGD parameters. Each exposure needs a PD, a long-run LGD and its standard deviation `lgd_sd`."""

    confidence: float = Field(0.999, ge=0.5, le=0.999999)
    """The severity of the downturn, as a quantile of the systematic factor."""
    asset_correlation: float | None = Field(None, ge=0, le=0.9)
    """The asset correlation of every exposure. By default it is the IRB formula's for the class, PD and turnover."""


class DownturnFigures(Schema):
    """The totals of the performing exposures. Capital has no maturity adjustment and no scaling factor."""

    ead: Money
    """The exposure at default."""
    lgd: Proportion | None
    """The long-run LGD, weighted by exposure."""
    downturn_lgd: Proportion | None
    """The LGD in the downturn, weighted by exposure."""
    expected_loss: Money
    """Σ ead × pd × lgd."""
    capital: Money
    """Σ ead × (conditional PD × downturn LGD − pd × lgd)."""
    capital_at_mean_lgd: Money
    """The capital with the long-run LGD in place of the downturn LGD."""


class DownturnGroup(DownturnFigures, Group):
    """The totals of the performing exposures that share a key."""


class DownturnLgdResult(DownturnFigures, Result):
    """A portfolio's downturn LGD, and the capital that follows from it."""

    groups: tuple[DownturnGroup, ...] | None = None
    """The totals of each group, if the request has `group_by`."""

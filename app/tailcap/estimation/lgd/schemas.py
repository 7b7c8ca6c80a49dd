"""What a request for an LGD may say."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.core.dataset import TableSource
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Count, Money, Number, Proportion
from tailcap.estimation.common import roles
from tailcap.estimation.common.schemas import Covariates, Day, EstimationParameters, GroupBy
from tailcap.estimation.statistics.intervals import Interval, RateInterval
from tailcap.estimation.statistics.regression import Regression
from tailcap.portfolio.columns.general import SENIORITIES
from tailcap.portfolio.lgd_table import LgdTable
from tailcap.portfolio.parameters import PortfolioParameters

STATUSES = ("closed", "cured", "open")
MIN_DIVISOR = 1e-9
"""The smallest exposure or PD that a loss is divided by."""


class LgdColumns(Schema):
    id: roles.Text = "id"
    """The case, which its flows refer to."""
    ead: roles.Amount = "ead"
    """The exposure at default. For bonds it is the nominal, and may be absent."""
    repaid: roles.Amount = "repaid"
    """Principal repaid before the default, to be taken off `ead` where that holds the amount lent."""
    default_date: roles.Date = "default_date"
    """The day to which flows are discounted."""
    status: Annotated[Name, roles.choice_type(STATUSES)] = "status"
    """`closed`, `cured` or `open`. Without it every case is closed."""
    end_date: roles.Date = "end_date"
    """The day when a case was closed or cured. Without it a closed case ends with its last flow."""
    balance_at_cure: roles.Amount = "balance_at_cure"
    """What a cured obligor goes on owing, which counts as recovered on `end_date`. By default all that is unpaid."""
    discount_rate: Annotated[Name, roles.number_type(0, 2)] = "discount_rate"
    """The case's own rate."""
    recovery: roles.Amount = "recovery"
    """All that was recovered, at its value on the day of default, if there are no `flows`."""
    cost: roles.Amount = "cost"
    """All that the workout cost, likewise."""
    price: roles.Amount = "price"
    """For `market`: the bond's price soon after its default."""
    spread: Annotated[Name, roles.number_type(0, 1)] = "spread"
    """For `implied_market`: a performing bond's yield over the risk-free one, continuously compounded."""
    pd: Annotated[Name, roles.number_type(MIN_DIVISOR, 1)] = "pd"
    """For the implied methods: the one-year PD, which for `implied_market` is risk-neutral."""
    maturity: Annotated[Name, roles.number_type(0.001, 200)] = "maturity"
    """For `implied_market`: in years. Without it, 1."""
    loss: roles.Amount = "loss"
    """For `implied_historical`: what a pool with this `ead` and `pd` lost in a year."""
    seniority: Annotated[Name, roles.choice_type(SENIORITIES)] = "seniority"
    """If it is there, the result has an `lgd_table`."""


class FlowColumns(Schema):
    id: roles.Text = "id"
    """The case."""
    date: roles.Date = "date"
    """The day of the flow."""
    recovery: roles.Number = "recovery"
    """What came in."""
    cost: roles.Number = "cost"
    """What went out: costs, and further drawings."""


class WorkoutFlows(TableSource):
    """The dated payments and costs of all cases."""

    columns: FlowColumns = FlowColumns()
    """Which column plays which role."""


class LgdParameters(EstimationParameters):
    """Takes a row for each defaulted case, bond or pool, as `method` says."""

    method: Literal["workout", "market", "implied_market", "implied_historical"] = "workout"
    """From recoveries, from prices after default, from spreads before it, or from a pool's losses and PD."""
    columns: LgdColumns = LgdColumns()
    """Which column plays which role."""
    flows: WorkoutFlows | None = None
    """For `workout`."""
    discount_rate: float | None = Field(None, ge=0, le=2)
    """For the cases that have none of their own. Dated flows need one or the other."""
    compounding: Literal["annual", "simple", "continuous"] = "annual"
    """Of the discount rate."""
    day_count: Literal["act/365", "act/360"] = "act/365"
    """Of the discount rate."""
    observed_until: Day | None = None
    """The day up to which open cases are known. By default the last date in either table."""
    open_cases: Literal["extrapolate", "exclude", "as_is"] = "extrapolate"
    """An open case gets what other cases recovered at later ages, is left out, or gets no more."""
    min_open_months: float = Field(0, ge=0, le=1200)
    """An open case that is younger is left out."""
    par: float = Field(100, ge=1e-6, le=1e18)
    """For `market`: the price of a bond that is worth its nominal."""
    bounded: bool = False
    """Whether each case's LGD is held between 0 and 1 before the averages are taken."""
    group_by: GroupBy = ()
    """Columns whose values make the pools."""
    covariates: Covariates = ()
    """Columns for a regression of each case's LGD."""
    transform: Literal["none", "beta"] = "none"
    """For the regression. `beta` first makes LGD normal through its beta fit (Selementová 2009, equation 83)."""


class BetaFit(Schema):
    """By the mean and the variance of the LGDs held between 0 and 1, which cases of exactly 0 and 1 do not upset."""

    alpha: Number
    """The mean is alpha / (alpha + beta)."""
    alpha_interval: Interval
    """By the delta method, on the logarithm."""
    beta: Number
    """If both are below 1 the distribution is U-shaped."""
    beta_interval: Interval
    """By the delta method, on the logarithm."""
    distance: Number
    """The widest gap between the fitted and the observed distribution functions."""


class LgdFigures(Schema):
    count: Count
    """The cases that were used."""
    ead: Money
    """Their exposure."""
    lgd: Proportion
    """The mean over the cases, each counting once, as Basel asks."""
    lgd_interval: RateInterval | None
    """Student's. Null with one case."""
    weighted_lgd: Proportion
    """Their loss over their exposure; for `implied_historical`, over their exposure times PD."""
    weighted_lgd_interval: RateInterval | None
    """By the delta method."""
    recovery_rate: Proportion
    """1 − `weighted_lgd`."""
    lgd_sd: Proportion | None
    """The standard deviation over the cases."""
    cure_rate: Proportion | None
    """The cured share of the workouts that have ended."""
    cure_rate_interval: RateInterval | None
    """Clopper and Pearson's."""
    beta: BetaFit | None
    """Null if the LGDs are all the same, or all 0 or 1."""


class LgdGroup(LgdFigures, Group):
    """A pool."""


class LgdResult(LgdFigures, Result):
    groups: tuple[LgdGroup, ...] | None = None
    """With `group_by`."""
    lgd_table: LgdTable | None = None
    """The mean and deviation of each seniority, held between 0 and 1, for any model's `lgd_table: {run_id}`."""
    regression: Regression | None = None
    """With `covariates`."""


class DownturnLgdParameters(PortfolioParameters):
    """Each row needs a PD, a long-run LGD and its standard deviation `lgd_sd`."""

    confidence: float = Field(0.999, ge=0.5, le=0.999999)
    """How bad the downturn is: the factor's quantile."""
    asset_correlation: float | None = Field(None, ge=0, le=0.9)
    """For every row. By default that of the IRB formula for the row's class, PD and turnover."""


class DownturnFigures(Schema):
    """Of the performing rows. Capital has no maturity adjustment and no scaling factor."""

    ead: Money
    """Their exposure."""
    lgd: Proportion | None
    """Their long-run LGD, weighted by exposure."""
    downturn_lgd: Proportion | None
    """Their LGD in the downturn, weighted by exposure."""
    expected_loss: Money
    """Σ ead × pd × lgd."""
    capital: Money
    """Σ ead × (conditional PD × downturn LGD − pd × lgd)."""
    capital_at_mean_lgd: Money
    """The same with the long-run LGD in both places."""


class DownturnGroup(DownturnFigures, Group):
    """The rows that share a key."""


class DownturnLgdResult(DownturnFigures, Result):
    groups: tuple[DownturnGroup, ...] | None = None
    """With `group_by`."""

"""What a request for a conversion factor may say."""

from typing import Literal

from pydantic import Field

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Proportion
from tailcap.estimation.common import roles
from tailcap.estimation.common.schemas import Covariates, Day, EstimationParameters, GroupBy
from tailcap.estimation.statistics.intervals import RateInterval
from tailcap.estimation.statistics.regression import Regression

Estimator = Literal["mean", "weighted", "regression", "long_run"]


class CcfColumns(Schema):
    id: roles.Text = "id"
    """The facility."""
    date: roles.Date = "date"
    """The day of the balance. Without it each row is a facility's one reference balance, and needs `ead`."""
    drawn: roles.Number = "drawn"
    """The balance."""
    limit: roles.Amount = "limit"
    """The most that may be drawn."""
    default_date: roles.Date = "default_date"
    """On any of a facility's rows. A facility with none has not defaulted, and is left out."""
    ead: roles.Amount = "ead"
    """The balance at default, on any of a facility's rows. By default `drawn` on the day of default."""


class CcfParameters(EstimationParameters):
    """Takes the dated balances and limits of facilities that defaulted."""

    method: Literal["fixed_horizon", "variable_horizon", "cohort"] = "fixed_horizon"
    """The reference balance is the one a horizon before default, each within that horizon, or the one at the start
    of the calendar period in which the default falls."""
    estimator: Estimator = "mean"
    """Which of the result's `estimates` is its `ccf`."""
    columns: CcfColumns = CcfColumns()
    """Which column plays which role."""
    horizon_months: int = Field(12, ge=1, le=120)
    """Also the length of a cohort."""
    cohort_start: Day | None = None
    """A day on which a cohort starts. By default the first date."""
    tolerance_days: int = Field(31, ge=0, le=3660)
    """A balance serves for a day up to so many days after its own."""
    min_undrawn_share: float = Field(0, ge=0, lt=1)
    """A reference balance is left out unless more than this share of the limit is undrawn."""
    floor: float | None = Field(None, ge=-100, le=1)
    """Each realised factor is raised to this, often 0."""
    cap: float | None = Field(None, ge=1, le=100)
    """Each realised factor is lowered to this."""
    yearly_decay: float = Field(1, ge=0.1, le=1)
    """For `long_run`: the weight of a reference date is multiplied by this for each year before the last."""
    group_by: GroupBy = ()
    """Columns whose values on the reference date make the pools."""
    covariates: Covariates = ()
    """Columns for a regression of each realised factor. `utilisation` is drawn over limit, unless it is a column."""


class CcfEstimate(Schema):
    ccf: Proportion
    """A weighted mean of the realised factors."""
    ccf_interval: RateInterval | None
    """Student's, with a facility's balances counting as one observation. Null with one facility."""


class CcfFigures(CcfEstimate):
    facilities: Count
    """The defaults that were used."""
    references: Count
    """Their reference balances."""
    estimates: dict[Estimator, CcfEstimate]
    """`mean` weighs each factor equally, `weighted` by the undrawn amount, and `regression` by the square of the
    undrawn share: the slope through 0 of further drawing on undrawn amount, both over the limit. `long_run` takes
    `weighted` on each reference date, and averages those by their numbers of defaults."""


class CcfGroup(CcfFigures, Group):
    """A pool."""


class CcfResult(CcfFigures, Result):
    groups: tuple[CcfGroup, ...] | None = None
    """With `group_by`."""
    regression: Regression | None = None
    """With `covariates`."""

"""The parameters and the result of a CCF estimation."""

from typing import Literal

from pydantic import Field

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Proportion
from tailcap.estimation.common import fields
from tailcap.estimation.statistics.intervals import RateInterval
from tailcap.estimation.statistics.regression import Regression

Estimator = Literal["mean", "weighted", "regression", "long_run"]


class CcfColumns(Schema):
    """The columns of a table of facilities' balances, by role."""

    id: fields.TextColumn = "id"
    """The facility's id."""
    date: fields.DateColumn = "date"
    """The date of the balance. Without this column each row is a facility's only reference balance, and needs `ead`."""
    drawn: fields.NumberColumn = "drawn"
    """The drawn balance."""
    limit: fields.AmountColumn = "limit"
    """The credit limit."""
    default_date: fields.DateColumn = "default_date"
    """The date of default, on any of a facility's rows. A facility with none has not defaulted, and is excluded."""
    ead: fields.AmountColumn = "ead"
    """The balance at default, on any of a facility's rows. By default `drawn` on the day of default."""


class CcfParameters(fields.EstimationParameters):
    """CCF estimation parameters. The dataset has the dated balances and limits of facilities that defaulted."""

    method: Literal["fixed_horizon", "variable_horizon", "cohort"] = "fixed_horizon"
    """The reference balance is the one a horizon before default, each within that horizon, or the one at the start
    of the calendar period in which the default falls."""
    estimator: Estimator = "mean"
    """Which of the result's `estimates` is its `ccf`."""
    columns: CcfColumns = CcfColumns()
    """The dataset's column for each role."""
    horizon_months: int = Field(12, ge=1, le=120)
    """The months from the reference date to the default, or the length of a cohort."""
    cohort_start: fields.Day | None = None
    """A day on which a cohort starts. By default the first date."""
    tolerance_days: int = Field(31, ge=0, le=3660)
    """The most days by which a balance may precede the date that it stands for."""
    min_undrawn_share: float = Field(0, ge=0, lt=1)
    """A reference balance is left out unless more than this share of the limit is undrawn."""
    floor: float | None = Field(None, ge=-100, le=1)
    """The floor of each realised factor, often 0."""
    cap: float | None = Field(None, ge=1, le=100)
    """The cap of each realised factor."""
    yearly_decay: float = Field(1, ge=0.1, le=1)
    """For `long_run`: the weight of a reference date is multiplied by this for each year before the last."""
    group_by: fields.GroupBy = ()
    """Columns whose values on the reference date define the pools."""
    covariates: fields.Covariates = ()
    """Columns for a regression of each realised factor. `utilisation` is drawn over limit, unless it is a column."""


class CcfEstimate(Schema):
    """An estimate of the credit conversion factor."""

    ccf: Proportion
    """A weighted mean of the realised factors."""
    ccf_interval: RateInterval | None
    """Student's confidence interval, in which a facility counts as one observation. Null with only one facility."""


class CcfFigures(CcfEstimate):
    """The CCF estimates of a set of facilities."""

    facilities: Count
    """The number of defaulted facilities that were used."""
    references: Count
    """The number of their reference balances."""
    estimates: dict[Estimator, CcfEstimate]
    """`mean` weighs each factor equally, `weighted` by the undrawn amount, and `regression` by the square of the
    undrawn share: the slope through 0 of further drawing on undrawn amount, both over the limit. `long_run` takes
    `weighted` on each reference date, and averages those by their numbers of defaults."""


class CcfGroup(CcfFigures, Group):
    """The CCF estimates of one pool."""


class CcfResult(CcfFigures, Result):
    """The CCF estimates of all facilities, and of each pool."""

    groups: tuple[CcfGroup, ...] | None = None
    """The estimates of each pool, if the request has `group_by`."""
    regression: Regression | None = None
    """The regression of the realised factors, if the request has `covariates`."""

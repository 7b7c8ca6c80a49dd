"""What a CreditRisk+ run answers."""

from tailcap.core.run import Run
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Money, Number, Proportion
from tailcap.economic.creditriskplus.parameters import Banding, CreditRiskPlusParameters
from tailcap.economic.results import LossGroup, LossResult


class LossGrid(Schema):
    """The grid on which the distribution was computed, and its effect on accuracy."""

    loss_unit: Money
    """The grid's step, given or chosen."""
    banding: Banding
    """How losses between two steps were put on the grid."""
    points: Count
    """The number of grid points."""
    mass_beyond: Proportion
    """An upper bound on the probability of a loss beyond the grid."""
    banding_error: Proportion
    """How far banding may have moved any VaR, as a share of it. On a large portfolio the true error is far smaller."""
    unbanded_standard_deviation: Money
    """The standard deviation of loss with the same sector variances and no banding."""


class DefaultCountQuantile(Schema):
    """The number of defaults at one confidence level."""

    confidence: Proportion
    """The confidence level."""
    defaults: Count
    """The lower quantile of the number of defaults."""


class DefaultCount(Schema):
    """The number of obligors that default. The table `defaults` has its whole distribution."""

    expected: Number
    """The sum of the obligors' PDs."""
    standard_deviation: Number
    """The standard deviation of the number of defaults."""
    quantiles: tuple[DefaultCountQuantile, ...]
    """The quantiles at the confidence levels of `measures`."""


class CreditRiskPlusResult(LossResult):
    """The loss distribution's figures from a CreditRisk+ run."""

    grid: LossGrid
    """The loss unit and its error."""
    defaults: DefaultCount
    """The number of defaults."""
    sector_variances: dict[str, Number]
    """The variance of each sector's factor, given or derived. The table `sectors` has more about each."""
    sector_covariance: Number
    """The variance of the factor that the sectors share, given or fitted; 0 if they are independent."""
    groups: tuple[LossGroup, ...] | None = None
    """The figures of each group, if the request has `group_by`."""


CreditRiskPlusRun = Run[CreditRiskPlusParameters, CreditRiskPlusResult]

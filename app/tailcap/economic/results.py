"""The shape of the result that both loss models give."""

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Money, Proportion
from tailcap.economic.concentration import NameConcentration


class Measure(Schema):
    """The risk measures of the loss distribution at one confidence level."""

    confidence: Proportion
    """The confidence level."""
    var: Money
    """Value at risk: the lower quantile of the loss."""
    es: Money
    """Expected shortfall: the mean of the worst 1 − confidence of outcomes. An atom at the quantile is split."""
    economic_capital: Money
    """`var` less the expected loss."""


class LossGroup(Group):
    """The figures of the rows that share a key. Contributions are present if the request has `contributions`."""

    ead: Money
    """The exposure at default of the performing rows."""
    expected_loss: Money
    """The expected loss of the performing rows."""
    defaulted_loss: Money
    """The loss on rows that are already in default."""
    var_contribution: Money | None = None
    """The group's mean loss when the portfolio's loss is its VaR."""
    es_contribution: Money | None = None
    """The group's mean loss in the outcomes that make up ES."""
    sd_contribution: Money | None = None
    """The covariance of the group's loss with the portfolio's, over the portfolio's standard deviation."""


class LossResult(Result):
    """The figures that both loss models return."""

    ead: Money
    """The exposure at default of the performing rows."""
    expected_loss: Money
    """The mean of the loss distribution."""
    standard_deviation: Money
    """The standard deviation of the loss."""
    measures: tuple[Measure, ...]
    """VaR and ES at each level, in the order of `confidence`."""
    defaulted_loss: Money
    """The loss on rows that are already in default. They stay out of the distribution."""
    concentration: NameConcentration
    """The single-name concentration of the performing exposure."""

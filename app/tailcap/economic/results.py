"""The shape of the result that both loss models give."""

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Money, Proportion
from tailcap.economic.concentration import NameConcentration


class Measure(Schema):
    """The tail of the loss distribution at one level."""

    confidence: Proportion
    """The level."""
    var: Money
    """The lower quantile of loss."""
    es: Money
    """The mean of the worst 1 − confidence of outcomes; an atom at the quantile is split."""
    economic_capital: Money
    """`var` less the expected loss."""


class LossGroup(Group):
    """The figures of the rows that share a key. Contributions are there if `contributions` was asked for."""

    ead: Money
    """Of the performing rows."""
    expected_loss: Money
    """Of the performing rows."""
    defaulted_loss: Money
    """The loss on rows that are already in default."""
    var_contribution: Money | None = None
    """The group's mean loss when the portfolio's loss is its VaR."""
    es_contribution: Money | None = None
    """The group's mean loss in the outcomes that make up ES."""
    sd_contribution: Money | None = None
    """The covariance of the group's loss with the portfolio's, over the portfolio's standard deviation."""


class LossResult(Result):
    ead: Money
    """Of the performing rows."""
    expected_loss: Money
    """The mean of the loss distribution."""
    standard_deviation: Money
    """Of the loss distribution."""
    measures: tuple[Measure, ...]
    """In the order of `confidence`."""
    defaulted_loss: Money
    """The loss on rows that are already in default. They stay out of the distribution."""
    concentration: NameConcentration
    """How the performing exposure is spread over names."""

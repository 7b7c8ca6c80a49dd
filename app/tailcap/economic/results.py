"""The shape of the result that both loss models give."""

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.economic.concentration import NameConcentration


class Measure(Schema):
    """The tail of the loss distribution at one level."""

    confidence: float
    """The level."""
    var: float
    """The lower quantile of loss."""
    es: float
    """The mean of the worst 1 − confidence of outcomes; an atom at the quantile is split."""
    economic_capital: float
    """`var` less the expected loss."""


class LossGroup(Group):
    """The figures of the rows that share a key. Contributions are there if `contributions` was asked for."""

    ead: float
    """Of the performing rows."""
    expected_loss: float
    """Of the performing rows."""
    defaulted_loss: float
    """The loss on rows that are already in default."""
    var_contribution: float | None = None
    """The group's mean loss when the portfolio's loss is its VaR."""
    es_contribution: float | None = None
    """The group's mean loss in the outcomes that make up ES."""
    sd_contribution: float | None = None
    """The covariance of the group's loss with the portfolio's, over the portfolio's standard deviation."""


class LossResult(Result):
    ead: float
    """Of the performing rows."""
    expected_loss: float
    """The mean of the loss distribution."""
    standard_deviation: float
    """Of the loss distribution."""
    measures: tuple[Measure, ...]
    """In the order of `confidence`."""
    defaulted_loss: float
    """The loss on rows that are already in default. They stay out of the distribution."""
    concentration: NameConcentration
    """How the performing exposure is spread over names."""

"""The request and result schemas that both loss models share."""

from typing import Annotated, Literal

from pydantic import Field

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Money, Number, Proportion
from tailcap.core.unused import WHEN_NEEDED
from tailcap.portfolio.parameters import ProtectionParameters

LOWEST_CONFIDENCE = 0.01
HIGHEST_CONFIDENCE = 0.9999999
"""Further out, rounding in double precision is no longer small beside the tail's probability."""
TailConfidence = Annotated[float, Field(ge=LOWEST_CONFIDENCE, le=HIGHEST_CONFIDENCE)]


class LossParameters(ProtectionParameters):
    """The request parameters that both loss models share."""

    confidence: tuple[TailConfidence, ...] = Field((0.999,), min_length=1, max_length=20)
    """The confidence levels of VaR and ES."""
    contributions: TailConfidence | None = None
    """The confidence level at which VaR, ES and the standard deviation are allocated to rows and groups.

    It is appended to `result.measures` if it is not in `confidence`.
    """
    stochastic_lgd: Literal["column", "seniority", "off"] = "column"
    """Which LGDs are beta-distributed: those with `lgd_sd` (`column`), all others too by `lgd_table` (`seniority`),
    or none (`off`).
    """
    group_default: Annotated[bool, WHEN_NEEDED] = False
    """Whether the obligors that share a `group_id` default together, as one name."""
    largest_names: int = Field(10, ge=0, le=1000)
    """The number of single names that `result.concentration.largest` lists."""

    @property
    def levels(self) -> tuple[float, ...]:
        """The confidence level of each of `result.measures`."""
        if self.contributions is None or self.contributions in self.confidence:
            return self.confidence
        return (*self.confidence, self.contributions)


class LargeName(Schema):
    """One of the largest single names: a group of obligors, or an obligor that is in no group."""

    id: str
    """The `group_id`, else the `obligor_id`, else the exposure's `id`."""
    ead: Money
    """The exposure at default of its performing rows."""
    share: Proportion
    """Its share of the portfolio's performing `ead`."""


class NameConcentration(Schema):
    """The single-name concentration of the performing `ead`. A group of obligors counts as one name."""

    names: Count
    """The number of single names."""
    hhi: Number
    """The Herfindahl-Hirschman index: the sum of the names' squared shares. It is 0 if there is no exposure."""
    effective_names: Number
    """1 / `hhi`: the number of equal names that would be as concentrated. It is 0 if there is no exposure."""
    largest: tuple[LargeName, ...]
    """The largest names in descending order of `ead`, with ties ordered by id."""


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

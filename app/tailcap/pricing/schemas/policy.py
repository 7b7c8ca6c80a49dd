"""The bank's costs, hurdle rate and source of capital, which quotes and a portfolio's RAROC share."""

from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, model_validator

from tailcap.core.schema import Amount, Confidence, Fraction, Name, Schema
from tailcap.core.unused import WHEN_NEEDED
from tailcap.credit.curves import Rate, ZeroCurve
from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.instruments import check_one_of
from tailcap.regulatory.basel import REGIMES, BaselOptions, Basis

SHORTEST_TERM = 1 / 366


class RwaRules(BaselOptions):
    """The rules that give risk-weighted assets."""

    basis: Basis | None = None
    """By default the exposure's `approach`, which is IRB unless it says otherwise. `floored` is the larger of that and
    the output floor's share of the standardised amount."""

    def basis_for(self, *, standardised: bool) -> Basis:
        """Return the basis for exposures whose own approach is, or is not, the standardised one."""
        return self.basis or ("standardised" if standardised or REGIMES[self.regime].irb is None else "irb")


class RegulatoryCapital(RwaRules):
    """Regulatory capital: risk-weighted assets times a target ratio."""

    target_ratio: float = Field(CAPITAL_RATIO, gt=0, le=1)
    """The capital that the bank holds for 1 of RWA."""


class RunCapital(Schema):
    """Capital from a run of the bank's portfolio: a CreditMetrics or CreditRisk+ run, or for RAROC a Basel run too."""

    run_id: Name
    """The id of a run that succeeded."""
    confidence: Confidence | None = None
    """For a loss model's run, the confidence level of `measure`. By default the run's highest."""
    measure: Literal["es", "var"] | None = None
    """For a loss model's run, the figure that is capital once expected loss is taken off. By default `es`, which is
    the only one that a quote takes."""
    target_ratio: float | None = Field(None, gt=0, le=1)
    """For a Basel run, the capital that the bank holds for 1 of RWA. By default 8%."""


def _capital_kind(given: Any) -> str:
    return "run" if isinstance(given, RunCapital) or (isinstance(given, dict) and "run_id" in given) else "regulatory"


Capital = Annotated[
    Annotated[RegulatoryCapital, Tag("regulatory")] | Annotated[RunCapital, Tag("run")], Discriminator(_capital_kind)
]


class PricingPolicy(Schema):
    """The bank's costs, hurdle rate and source of capital, which apply to every loan that it prices."""

    capital: Capital
    """`{regime}` for regulatory capital, or `{run_id}` for the capital in a run."""
    hurdle_rate: Fraction
    """The yearly return on capital, after tax, that the bank requires."""
    funding_rate: Rate | None = None
    """The annual cost of funds, on the same basis as the loan's rate."""
    funding_curve: ZeroCurve | Name | None = None
    """Instead of `funding_rate`: each period is funded at this curve's forward rate."""
    operating_cost: Fraction = 0
    """The annual operating cost, as a share of the balance."""
    upfront_cost: Amount = 0
    """The cost of granting one loan, as an amount."""
    tax_rate: float = Field(0, ge=0, le=0.99)
    """The tax rate on profit. A loss saves tax at the same rate."""
    capital_return: Rate | None = None
    """What capital earns before tax. By default the cost of the funds that it replaces."""
    net_collateral: bool = True
    """Whether `lgd` applies only to what `collateral_value` leaves uncovered. Use false if `lgd` allows for it."""
    collateral_discount: Annotated[Fraction, WHEN_NEEDED] = 0
    """The share of `collateral_value` that is lost when it is sold."""

    @model_validator(mode="after")
    def _check_one_cost_of_funds(self) -> Self:
        check_one_of(self, "funding_rate", "funding_curve")
        return self

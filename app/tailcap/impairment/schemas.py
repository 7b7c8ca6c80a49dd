"""Impairment request parameters and results."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tailcap.core.dataset import TableSource
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Amount, Fraction, Name, Schema
from tailcap.core.units import Count, Money, Proportion
from tailcap.core.unused import WHEN_NEEDED
from tailcap.portfolio.parameters import DefaultRiskParameters, ProtectionParameters

Multiplier = Annotated[float, Field(ge=0, le=1000)]
FactorLevel = Annotated[float, Field(ge=-10, le=10)]
Days = Annotated[float, Field(ge=0, le=100_000)]
_ONLY_UNDER = {
    "ifrs9": ("staging", "scenarios", "asset_correlation", "provision_matrix"),
    "ias39": ("loss_identification_period", "individual_threshold", "coefficients"),
}


class Staging(Schema):
    """The rules that assign a stage to a row with no `stage`."""

    stage_2_days: Days = 30
    """More days past due than this are a significant rise in credit risk."""
    stage_3_days: Days = 90
    """More days past due than this are a default."""
    pd_ratio: float = Field(2, gt=1, le=1e6)
    """A PD of at least this many times that at origination is a significant rise, if it passes `pd_rise` too."""
    pd_rise: Fraction = 0
    """The absolute rise in PD that a significant rise must exceed."""
    low_risk_pd: Fraction = 0
    """No rise is significant while the PD is at most this: the exemption for low credit risk."""
    by_obligor: bool = False
    """Whether a row with no `stage` takes the worst stage of its obligor's rows."""


class ProvisionScenario(Schema):
    """One economic scenario. With only a name and a weight, it leaves every input unchanged."""

    name: Name
    """The scenario's name in the result."""
    weight: Fraction
    """Its probability. The weights add up to 1."""
    pd_multiplier: Multiplier | Annotated[tuple[Multiplier, ...], Field(max_length=200)] = 1
    """Scales a year's PD: one number for all years, or one for each of the first years, after which it is 1."""
    factor: tuple[FactorLevel, ...] = Field((), max_length=200)
    """The systematic factor in each of the first years, in standard deviations. Below 0 is a downturn."""
    lgd_multiplier: Multiplier = 1
    """Scales LGD, which is then capped at 1."""


class CategoryCoefficients(Schema):
    """The share of the unsecured carrying amount that is provided for in each category."""

    watch: Fraction
    """The share for exposures up to 90 days past due."""
    substandard: Fraction
    """The share for exposures up to 180 days past due."""
    doubtful: Fraction
    """The share for exposures up to 360 days past due."""
    loss: Fraction
    """The share for exposures more than 360 days past due, or bankrupt."""


class ProvisionMatrix(Schema):
    """Lifetime loss rates by days past due, for trade receivables, contract assets and lease receivables."""

    days_past_due: tuple[Days, ...] = Field(max_length=100)
    """The most days past due of each band but the last, rising: `[0, 30, 60, 90]` makes five bands."""
    loss_rates: tuple[Fraction, ...] = Field(min_length=1, max_length=101)
    """The share of the amount that is expected to be lost, for each band."""

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        if len(self.loss_rates) != len(self.days_past_due) + 1:
            raise ValueError("Give one more loss rate than days_past_due: the last band has no upper limit")
        if any(later <= earlier for earlier, later in pairwise(self.days_past_due)):
            raise ValueError("days_past_due must rise")
        return self


class ImpairmentParameters(DefaultRiskParameters, ProtectionParameters):
    """Provisions for each exposure: expected losses by stage under IFRS 9, or incurred losses under IAS 39."""

    standard: Literal["ifrs9", "ias39"]
    """The accounting standard: `ifrs9` for expected losses, or `ias39` for incurred losses."""
    default_maturity: Annotated[float | None, WHEN_NEEDED] = Field(None, gt=0, le=200)
    """The expected life in years of a row that has no maturity, such as a card or an overdraft."""
    expected_cash_flows: TableSource | None = None
    """What impaired exposures are expected to pay: `id`, `time` or `date`, `amount`, and optionally `probability`."""
    staging: Staging | None = None
    """IFRS 9: the thresholds of stages 2 and 3."""
    scenarios: tuple[ProvisionScenario, ...] | None = Field(None, min_length=1, max_length=20)
    """IFRS 9: the provision is the weighted mean over these."""
    asset_correlation: Annotated[float | None, WHEN_NEEDED] = Field(None, ge=0, le=0.999)
    """IFRS 9: turns a scenario's `factor` into PDs, for a row with no `loading`. By default the IRB formula's."""
    provision_matrix: ProvisionMatrix | None = None
    """IFRS 9: the simplified approach. Every row takes the loss rate of its days past due, in place of PD and LGD."""
    loss_identification_period: float | None = Field(None, ge=0, le=10)
    """IAS 39: the years from a loss event to its discovery, which the collective provision covers. By default 1."""
    individual_threshold: Amount | None = None
    """IAS 39: an impaired exposure with a smaller carrying amount counts as collectively assessed."""
    coefficients: CategoryCoefficients | None = None
    """IAS 39: provide for impaired exposures by these shares, in place of discounted cash flows."""

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        for standard, names in _ONLY_UNDER.items():
            given = [name for name in names if getattr(self, name) is not None]
            if given and standard != self.standard:
                raise ValueError(f"Only {standard} takes {', '.join(given)}")
        if self.scenarios is not None:
            weights = math.fsum(scenario.weight for scenario in self.scenarios)
            if abs(weights - 1) > 1e-9:
                raise ValueError(f"The weights of the scenarios add up to {weights:.10g}, not 1")
            if len({scenario.name for scenario in self.scenarios}) < len(self.scenarios):
                raise ValueError("Two scenarios have the same name")
            if self.provision_matrix and any(each.factor or each.pd_multiplier != 1 for each in self.scenarios):
                raise ValueError("provision_matrix has no PDs, so a scenario scales its rates by lgd_multiplier alone")
        return self


class ProvisionTotals(Schema):
    """The totals of one stage or category."""

    count: Count
    """The number of exposures."""
    ead: Money
    """Their exposure. Under IAS 39 it is the carrying amount."""
    provision: Money
    """Their provision."""
    coverage: Proportion | None
    """`provision` over `ead`."""


class ScenarioProvision(Schema):
    """The provision under one scenario."""

    name: str
    """The scenario's name in the request."""
    weight: Proportion
    """The scenario's weight in the request."""
    provision: Money
    """The provision if this scenario were certain, with the stages unchanged."""


class ProvisionGroup(Group):
    """The exposure and provision of the rows that share a key."""

    ead: Money
    """The group's exposure."""
    provision: Money
    """The group's provision."""


class ImpairmentResult(Result):
    """A portfolio's provisions, in total and by stage or category."""

    standard: Literal["ifrs9", "ias39"]
    """The requested accounting standard."""
    ead: Money
    """The exposure of all rows. Under IAS 39 it is the carrying amount."""
    provision: Money
    """The loss allowance."""
    coverage: Proportion | None
    """`provision` over `ead`."""
    stages: dict[str, ProvisionTotals] | None = None
    """IFRS 9: the totals of each stage, under the keys `1`, `2` and `3`."""
    scenarios: tuple[ScenarioProvision, ...] | None = None
    """IFRS 9: the provision under each of the request's scenarios alone."""
    categories: dict[str, ProvisionTotals] | None = None
    """IAS 39: the totals of `standard`, `watch`, `substandard`, `doubtful` and `loss`."""
    individual: Money | None = None
    """IAS 39: the part of `provision` that was assessed exposure by exposure."""
    collective: Money | None = None
    """IAS 39: the part of `provision` that was assessed collectively."""
    groups: tuple[ProvisionGroup, ...] | None = None
    """The totals of each group, if the request has `group_by`."""

"""What the Basel calculations answer."""

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Money, Proportion
from tailcap.regulatory.basel.parameters import Regime


class CreditFigures(Schema):
    """The exposure value, RWA, expected loss and capital of a set of exposures."""

    ead: Money
    """The exposure value. Under the standardised approach it is net of provisions and of financial collateral."""
    rwa: Money
    """Risk-weighted assets, after mitigation, scaling and supporting factors."""
    expected_loss: Money
    """The expected loss of the IRB exposures. The standardised approach has none."""
    capital: Money
    """The capital requirement, which is 8% of `rwa`."""


class CreditGroup(CreditFigures, Group):
    """The figures of one group of `group_by`."""


class ProvisionCheck(Schema):
    """The comparison of expected loss with provisions, on the IRB exposures other than equity."""

    expected_loss: Money
    """The expected loss, without that on equity."""
    provisions: Money
    """The specific and general provisions."""
    shortfall: Money
    """The expected loss that provisions do not cover."""
    excess: Money
    """The provisions above expected loss. In the EU, an excess on defaulted exposures can exist beside a shortfall
    on performing ones.
    """
    cet1_deduction: Money
    """The deduction from CET1: its share of the shortfall, plus the expected loss on equity."""
    tier2_deduction: Money
    """The deduction from Tier 2: half of the shortfall under `basel2`, and else 0."""
    tier2_addition: Money
    """The addition to Tier 2: the excess, up to 0.6% of IRB RWA."""


class CreditResult(CreditFigures, Result):
    """The totals of a portfolio under one regime."""

    regime: Regime
    """The rules that were applied."""
    classes: dict[str, CreditFigures]
    """The figures by the obligor's `exposure_class`."""
    groups: tuple[CreditGroup, ...] | None = None
    """The figures by the columns of `group_by`."""


class StandardisedResult(CreditResult):
    """The result of the standardised approach."""


class IrbResult(CreditResult):
    """The result of the IRB approaches."""

    approaches: dict[str, CreditFigures]
    """The figures by approach. A guaranteed part counts under its guarantor's approach."""
    provisions: ProvisionCheck | None
    """The comparison of expected loss with provisions. Null if no row is under IRB."""


class OutputFloor(Schema):
    """The output floor. The modelled and the standardised RWA both include the other risks."""

    factor: Proportion
    """The share of the standardised RWA below which the total may not fall."""
    modelled_rwa: Money
    """The total RWA before the floor."""
    standardised_rwa: Money
    """The total RWA without any internal model."""
    uncapped_add_on: Money
    """The RWA that the floor would add without the transitional cap."""
    add_on: Money
    """The RWA that the floor adds."""
    binds: bool
    """Whether the floor adds any RWA."""


class CapitalRatio(Schema):
    """One tier of capital against its requirement."""

    own_funds: Money
    """The tier's own funds after the adjustments for expected loss."""
    ratio: Proportion | None
    """Own funds divided by RWA. Null if there is no RWA."""
    minimum: Proportion | None
    """The regime's minimum ratio, with its share of the Pillar 2 add-on. Null where the regime sets none."""
    requirement: Proportion | None
    """The minimum plus the combined buffer."""
    surplus: Money | None
    """Own funds above the requirement, in money. It is negative if they fall short."""


class BufferResult(Schema):
    """The capital buffers, as shares of RWA."""

    conservation: Proportion
    """The regime's capital conservation buffer."""
    countercyclical: Proportion
    """The bank's own countercyclical rate."""
    systemic: Proportion
    """The systemic buffer of the request."""
    combined: Proportion
    """The sum of the three buffers."""
    available: Proportion | None
    """The CET1 that is left once every minimum is met. Null if there is no RWA."""
    retained_share: Proportion | None
    """The share of earnings that may not be paid out. Null where the regime has no such rule."""


class CapitalRatios(Schema):
    """The capital ratios of the three tiers, and whether they meet the requirements."""

    cet1: CapitalRatio
    """Common Equity Tier 1."""
    tier1: CapitalRatio
    """Tier 1, which is CET1 plus additional Tier 1."""
    total: CapitalRatio
    """Total capital, which is Tier 1 plus Tier 2."""
    buffers: BufferResult
    """The buffers, which must be met with CET1."""
    meets_minimum: bool
    """Whether every tier meets its minimum."""
    meets_buffers: bool
    """Whether every tier meets its whole requirement."""


class RegimeResult(CreditFigures):
    """The figures of the whole bank under one regime."""

    regime: Regime
    """The rules that were applied."""
    rwa: Money
    """The bank's total: `credit_rwa`, `other_rwa`, and what the output floor adds."""
    credit_rwa: Money
    """The sum of the rows' RWA, each by its own approach."""
    other_rwa: Money
    """The sum of `other_risks`."""
    output_floor: OutputFloor | None
    """The output floor. Null if the regime has none, or nothing is modelled."""
    approaches: dict[str, CreditFigures]
    """The figures by approach, before the floor. A guaranteed part counts under its guarantor's approach."""
    classes: dict[str, CreditFigures]
    """The figures by the obligor's `exposure_class`, before the floor."""
    provisions: ProvisionCheck | None
    """The comparison of expected loss with provisions. Null if no row is under IRB."""
    ratios: CapitalRatios | None
    """The capital ratios. Null if the request has no `own_funds`."""


class BaselGroup(CreditFigures, Group):
    """The figures of one group of `group_by`."""

    rwa: Money
    """The RWA, with the group's share of what the output floor adds."""
    credit_rwa: Money
    """The RWA before the floor."""


class ClassComparison(Schema):
    """One exposure class under each of several regimes."""

    exposure_class: str
    """The obligors' class, which is the same under every regime."""
    ead: dict[str, Money]
    """The exposure value by regime."""
    rwa: dict[str, Money]
    """The RWA by regime, before the floor."""


class BaselResult(RegimeResult, Result):
    """The result for the whole bank. With several regimes, the top-level figures are those of the first."""

    groups: tuple[BaselGroup, ...] | None = None
    """The figures by the columns of `group_by`."""
    regimes: tuple[RegimeResult, ...] | None = None
    """Each regime in full, if there are several."""
    comparison: tuple[ClassComparison, ...] | None = None
    """The regimes side by side, if there are several."""

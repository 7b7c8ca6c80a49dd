"""What the Basel calculations answer."""

from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.regulatory.basel.parameters import Regime


class CreditFigures(Schema):
    ead: float
    """The exposure value. Under the standardised approach it is net of provisions and of financial collateral."""
    rwa: float
    """Risk-weighted assets, after mitigation, scaling and supporting factors."""
    expected_loss: float
    """Of the IRB exposures. The standardised approach has none."""
    capital: float
    """8% of `rwa`."""


class CreditGroup(CreditFigures, Group):
    pass


class ProvisionCheck(Schema):
    """Expected loss against provisions, on the IRB exposures other than equity."""

    expected_loss: float
    """Without equity's."""
    provisions: float
    """Specific and general."""
    shortfall: float
    """What the provisions leave uncovered."""
    excess: float
    """In the EU an excess on defaulted exposures can stand beside a shortfall on performing ones."""
    cet1_deduction: float
    """Its share of the shortfall, and the expected loss on equity."""
    tier2_deduction: float
    """Half of the shortfall under `basel2`, and else 0."""
    tier2_addition: float
    """The excess, up to 0.6% of IRB RWA."""


class CreditResult(CreditFigures, Result):
    regime: Regime
    """The rules that were applied."""
    classes: dict[str, CreditFigures]
    """By the obligor's `exposure_class`."""
    groups: tuple[CreditGroup, ...] | None = None
    """By the columns of `group_by`."""


class StandardisedResult(CreditResult):
    pass


class IrbResult(CreditResult):
    approaches: dict[str, CreditFigures]
    """A guaranteed part counts under its guarantor's approach."""
    provisions: ProvisionCheck | None
    """Null if no row is under IRB."""


class OutputFloor(Schema):
    """Both sides include the other risks."""

    factor: float
    """The share of the standardised RWA below which the total may not fall."""
    modelled_rwa: float
    """The total before the floor."""
    standardised_rwa: float
    """The total with no model at all."""
    uncapped_add_on: float
    """What the floor would add without the transitional cap."""
    add_on: float
    """What the floor adds."""
    binds: bool
    """Whether it adds anything."""


class CapitalRatio(Schema):
    own_funds: float
    """After the adjustments for expected loss."""
    ratio: float | None
    """Null if there is no RWA."""
    minimum: float | None
    """The regime's, with its share of the Pillar 2 add-on. Null where the regime sets none."""
    requirement: float | None
    """The minimum and the combined buffer."""
    surplus: float | None
    """Own funds above the requirement, in money. It is negative if they fall short."""


class BufferResult(Schema):
    """Shares of RWA."""

    conservation: float
    """The regime's."""
    countercyclical: float
    """The bank's own rate."""
    systemic: float
    """As given."""
    combined: float
    """Their sum."""
    available: float | None
    """The CET1 that is left once every minimum is met. Null if there is no RWA."""
    retained_share: float | None
    """The share of earnings that may not be paid out. Null where the regime has no such rule."""


class CapitalRatios(Schema):
    cet1: CapitalRatio
    """Common Equity Tier 1."""
    tier1: CapitalRatio
    """With additional Tier 1."""
    total: CapitalRatio
    """With Tier 2."""
    buffers: BufferResult
    """They are met with CET1."""
    meets_minimum: bool
    """Whether every tier meets its minimum."""
    meets_buffers: bool
    """Whether every tier meets its whole requirement."""


class RegimeResult(CreditFigures):
    """One regime's view of the whole bank."""

    regime: Regime
    """The rules that were applied."""
    rwa: float
    """The bank's total: `credit_rwa`, `other_rwa`, and what the output floor adds."""
    credit_rwa: float
    """The sum over the rows, each by its own approach."""
    other_rwa: float
    """The sum of `other_risks`."""
    output_floor: OutputFloor | None
    """Null if the regime has none, or nothing is modelled."""
    approaches: dict[str, CreditFigures]
    """Before the floor. A guaranteed part counts under its guarantor's approach."""
    classes: dict[str, CreditFigures]
    """Before the floor, by the obligor's `exposure_class`."""
    provisions: ProvisionCheck | None
    """Null if no row is under IRB."""
    ratios: CapitalRatios | None
    """Null without `own_funds`."""


class BaselGroup(CreditFigures, Group):
    rwa: float
    """With the group's share of what the output floor adds."""
    credit_rwa: float
    """Before the floor."""


class ClassComparison(Schema):
    exposure_class: str
    """The obligors' class, which is the same under every regime."""
    ead: dict[str, float]
    """By regime."""
    rwa: dict[str, float]
    """By regime, before the floor."""


class BaselResult(RegimeResult, Result):
    """The figures are those of the first regime."""

    groups: tuple[BaselGroup, ...] | None = None
    """By the columns of `group_by`."""
    regimes: tuple[RegimeResult, ...] | None = None
    """Each regime in full, if there are several."""
    comparison: tuple[ClassComparison, ...] | None = None
    """The regimes side by side, if there are several."""

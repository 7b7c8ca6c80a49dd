"""The parameters and the results of the Basel calculations."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tailcap.core.dataset import TableSource
from tailcap.core.groups import Group
from tailcap.core.run import Result
from tailcap.core.schema import Amount, Fraction, RunReference, Schema, SignedAmount
from tailcap.core.units import Money, Proportion
from tailcap.core.unused import WHEN_NEEDED
from tailcap.portfolio.parameters import PortfolioParameters

IrbRegime = Literal["basel2", "crr", "basel3", "crr3"]
Regime = Literal["basel1", "basel2", "crr", "basel3", "crr3"]
Basis = Literal["irb", "standardised", "floored"]
"""Which RWA is calculated: IRB, standardised, or each exposure's own approach under the output floor."""
Country = Annotated[str, Field(pattern=r"^[A-Z]{2}$")]


class HomeSovereign(Schema):
    """A state whose supervisor gives its debt in its own currency a lower weight."""

    country: Country
    """The state, as a two-letter ISO code."""
    currency: str = Field(pattern=r"^[A-Z]{3}$")
    """The state's own currency, as a three-letter ISO code."""
    risk_weight: Fraction = 0.0
    """The risk weight of claims on the state in that currency."""


class NationalOptions(Schema):
    """The choices that a regime leaves to each supervisor. An option that it lacks is ignored, with a warning."""

    banks_by_sovereign: bool = False
    """`basel2`: weight banks by their sovereign's rating (option 1), and not by their own."""
    public_sector_by_sovereign: bool = False
    """`basel2`, `basel3`: the same for regional governments and public-sector entities."""
    home_sovereign: HomeSovereign | Annotated[tuple[HomeSovereign, ...], Field(max_length=300)] | None = None
    """A lower weight for one or several states in their own currencies: the bank's own, or under `crr` and `crr3` a
    third country with equivalent supervision. Those two always give 0% to a member state in its own currency.
    """
    public_sector_equivalence: bool = False
    """`crr`, `crr3`: 100% for the public-sector entities of a third country that is not in `equivalent_countries`."""
    loan_splitting: bool = False
    """`basel3`: split a mortgage at 55% of the property's value, and do not weight it whole."""
    low_property_losses: bool = False
    """`crr`, `crr3`: the market's published loss rates pass the test, so dependence on rent does not count."""
    well_provided_defaults: bool = False
    """`basel2`, `basel3`: 50% for a defaulted loan of which half is provided for."""
    measured_foundation_maturity: bool = False
    """Measure M under the foundation approach too."""
    short_slotting: bool = False
    """`basel2`, `basel3`: the lower slotting weights under 2.5 years, which the EU regimes always give."""
    ccf_before_mitigation: bool = False
    """`basel2`, `basel3`: set protection against the converted amount, and not the nominal one."""
    floor_cap: bool = False
    """`basel3`, `crr3`: while the output floor is phased in, it raises RWA by at most a quarter."""
    floor_mortgage_relief: bool = False
    """`crr3`: the lower weights for home loans inside the output floor, until 2032. A `country` outside the EEA gets
    none.
    """
    simple_repo_weights: bool = False
    """The simple method: 0% or 10% for a daily-margined or overnight repo on cash or 0% sovereign bonds."""
    discounted_sovereign_collateral: bool = False
    """The simple method: 0% on 80% of the value of a 0% sovereign bond in the exposure's currency."""
    high_quality_object_finance: bool = False
    """`crr3`: 80% until 2032 for unrated object finance whose `project_phase` is `high_quality`."""

    @property
    def home_sovereigns(self) -> tuple[HomeSovereign, ...]:
        """The states of `home_sovereign`, whether none, one or several were given."""
        return (self.home_sovereign,) if isinstance(self.home_sovereign, HomeSovereign) else self.home_sovereign or ()


class BaselChoices(Schema):
    """The settings that decide how a regime's rules are applied."""

    options: NationalOptions = NationalOptions()
    """The national options. None is taken by default."""
    equivalent_countries: tuple[Country, ...] = Field((), max_length=300)
    """The third countries whose supervision is equivalent to the EU's, for the option `public_sector_equivalence`."""
    phase_in: bool = True
    """Whether transitional values follow `as_of`. If false, the rules are fully loaded."""
    collateral_method: Literal["comprehensive", "simple"] = "comprehensive"
    """The method for financial collateral on standardised rows that give no `collateral_method`."""
    usd_rate: float | None = Field(None, ge=1e-12, le=1e12)
    """US dollars for one unit of the portfolio's currency. `basel3` needs it to compare `obligor_assets` with its
    threshold.
    """


class BaselOptions(BaselChoices):
    """A regime, with the settings that decide how its rules are applied."""

    regime: Regime
    """The rules to apply."""


class CreditParameters(PortfolioParameters, BaselChoices):
    """The parameters that all three Basel calculations take."""

    protections: TableSource | None = None
    """Collateral and guarantees that cover several exposures, or of which an exposure has several.

    Each record has `protection_id`, `exposure_id` or `obligor_id`, and the collateral or the guarantee columns.
    """
    provisions: RunReference | None = None
    """An impairment run, whose provisions take the place of the `provisions` column."""


class ModelledParameters(CreditParameters):
    """The parameters of the calculations that can have IRB exposures."""

    cash_flows: TableSource | None = None
    """Contractual payments, from which M is measured: the exposure's `id`, `time` in years or `date`, and `amount`."""
    general_provisions: Annotated[Amount, WHEN_NEEDED] = 0.0
    """Provisions held against the IRB exposures as a whole. They count in the comparison with expected loss."""


class IrbParameters(ModelledParameters):
    """RWA and expected loss under the IRB approaches: advanced, foundation or slotting, as each row's `approach` says.

    Each row shows its inputs as given and as used, and cites the rule behind every step.
    """

    regime: IrbRegime
    """The rules to apply."""


class StandardisedParameters(CreditParameters):
    """RWA with every row under the standardised approach, whatever its `approach`."""

    regime: Regime
    """The rules to apply."""


class OwnFunds(Schema):
    """The bank's own funds after all deductions except those for expected loss, which the run makes."""

    cet1: SignedAmount
    """Common Equity Tier 1. Under `basel1` and `basel2`, core Tier 1."""
    additional_tier1: Amount = 0.0
    """Additional Tier 1 capital."""
    tier2: Amount = 0.0
    """Tier 2 capital, without any excess of provisions over expected loss, which the run adds."""


class ModelledRisk(Schema):
    """The RWA of a risk that the bank measures with an internal model."""

    rwa: Amount
    """The RWA from the bank's model."""
    standardised_rwa: Amount
    """The RWA without models, which the output floor uses."""


class OtherRisks(Schema):
    """RWA that is calculated elsewhere. A plain number serves for the output floor too."""

    counterparty: Amount | ModelledRisk = 0.0
    """Counterparty credit risk, without CVA."""
    cva: Amount | ModelledRisk = 0.0
    """Credit valuation adjustment."""
    settlement: Amount | ModelledRisk = 0.0
    """Settlement risk."""
    securitisation: Amount | ModelledRisk = 0.0
    """Securitisations in the banking book."""
    market: Amount | ModelledRisk = 0.0
    """Market risk."""
    operational: Amount | ModelledRisk = 0.0
    """Operational risk."""


class Buffers(Schema):
    """Requirements on top of the minimum, as shares of RWA. The conservation buffer is the regime's."""

    countercyclical: Fraction | Annotated[dict[Country, Fraction], Field(max_length=300)] = 0.0
    """The bank's own rate, or each country's, which is then weighted by the private sector's RWA there."""
    systemic: Fraction = 0.0
    """The buffers for systemic importance and systemic risk together."""
    pillar2: Fraction = 0.0
    """The supervisor's add-on to the total ratio. It is met by the tiers in the proportions of the minimum."""


class BaselParameters(ModelledParameters):
    """RWA of the whole bank, each row by its own approach, with the output floor, capital ratios and buffers."""

    regime: Regime | Annotated[tuple[Regime, ...], Field(min_length=1, max_length=5)]
    """The rules to apply. Several are set side by side, and the first gives the totals, the rows and the returns."""
    own_funds: OwnFunds | None = None
    """The bank's own funds. If they are given, the result has the capital ratios."""
    other_risks: OtherRisks = OtherRisks()
    """The RWA of other risks. It counts in the total RWA, and on both sides of the output floor."""
    buffers: Annotated[Buffers, WHEN_NEEDED] = Buffers()
    """The capital buffers, which are used only with `own_funds`."""
    previous: RunReference | None = None
    """The `basel` run of the period before, for the second column of OV1."""

    @property
    def regimes(self) -> tuple[Regime, ...]:
        """The requested regimes, whether one or several were given."""
        return (self.regime,) if isinstance(self.regime, str) else self.regime

    @model_validator(mode="after")
    def _distinct_regimes(self) -> Self:
        if len(set(self.regimes)) < len(self.regimes):
            raise ValueError("Name each regime once")
        return self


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

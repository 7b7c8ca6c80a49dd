"""The request of a Solvency II calculation."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, JsonValue, field_validator, model_validator

from tailcap.core.dataset import TableSource
from tailcap.core.schema import MAX_AMOUNT, Amount, Name, RunReference, Schema, SignedAmount
from tailcap.credit.curves import ZeroCurve
from tailcap.portfolio.columns.solvency2 import INSTRUMENTS
from tailcap.portfolio.parameters import PortfolioParameters


def _year_as_text(given: object) -> object:
    """Accept a regime's year as a number, which is how a command line or a YAML file reads 2015."""
    return str(given) if isinstance(given, int) else given


Solvency2Regime = Annotated[Literal["qis5", "2015", "2027"], BeforeValidator(_year_as_text)]
CurrencyCode = Annotated[str, Field(pattern=r"^[A-Z]{3}$")]
_CicCategory = Annotated[str, Field(pattern=r"^[0-9A-F][0-9]?$")]
_Instrument = Annotated[str, Field(json_schema_extra={"enum": list(INSTRUMENTS)})]


class FundHoldings(Schema):
    """All that a fund holds, at any scale. A holding in the fund takes its share of the fund's net value."""

    portfolio_id: Name | None = None
    """A stored portfolio."""
    exposures: list[dict[str, JsonValue]] | None = None
    """The holdings themselves, on the terms of the portfolio that holds the fund."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.portfolio_id is None) == (self.exposures is None):
            raise ValueError("Give either portfolio_id or exposures")
        return self


class RateExtrapolation(Schema):
    """The terms on which a currency's curve is extrapolated past its liquid part, under `2027`."""

    first_smoothing_point: float = Field(ge=1, le=100)
    """The end of the liquid part in years, which is 20 for the euro."""
    ultimate_forward_rate: float = Field(ge=0, le=0.2)
    """The ultimate forward rate as EIOPA publishes it, such as 0.033."""
    convergence: float = Field(0.11, ge=0.01, le=1)
    """The speed of convergence: 0.4 for the Swedish krona."""


class OperationalVolumes(Schema):
    """The volumes of Article 204, gross of reinsurance. Life figures leave out unit-linked business."""

    life_premium: Amount = 0
    """The life premium earned in the last 12 months."""
    prior_life_premium: Amount | None = None
    """The life premium earned in the 12 months before those. By default there was no growth."""
    non_life_premium: Amount = 0
    """The non-life premium earned in the last 12 months."""
    prior_non_life_premium: Amount | None = None
    """The non-life premium earned in the 12 months before those. By default there was no growth."""
    life_provisions: SignedAmount = 0
    """The best estimate of life technical provisions, with no risk margin."""
    non_life_provisions: SignedAmount = 0
    """The best estimate of non-life technical provisions, with no risk margin."""
    unit_linked_expenses: Amount = 0
    """The expenses of unit-linked business in the last 12 months."""


class NetCharges(Schema):
    """The modules after discretionary benefits are cut. One that is left out equals its gross charge."""

    market: Amount | None = None
    """Net market risk."""
    counterparty_default: Amount | None = None
    """Net counterparty default risk."""
    life: Amount | None = None
    """Net life underwriting risk."""
    health: Amount | None = None
    """Net health underwriting risk."""
    non_life: Amount | None = None
    """Net non-life underwriting risk."""


class Solvency2Parameters(PortfolioParameters):
    """The standard formula for a list of holdings.

    Only `regime` is needed: each further input adds its module, and `result.modules` names those that `result.scr`
    covers. Rows show their step, table, band and article.
    """

    regime: Solvency2Regime
    """`2015`: Delegated Regulation 2015/35 as amended. `2027`: with Regulation 2026/269. `qis5`: the study of 2010."""
    compare_with: Solvency2Regime | None = None
    """A second regime, for `result.comparison`: its SCR, and the difference rule by rule."""
    total_assets: float | None = Field(None, gt=0, le=MAX_AMOUNT)
    """The Assets of Article 184(2), against which concentration is measured. By default the portfolio's."""
    funds: dict[Name, FundHoldings] = Field(default_factory=dict, max_length=1000)
    """The funds to look through, by the `id` of the row that holds each. A fund's own rows may be named too."""
    cic_routing: dict[_CicCategory, _Instrument] = Field(default_factory=dict)
    """The `instrument` for a CIC category or subcategory, in place of the built-in one: `{"09": "receivable"}`."""
    risk_free_curves: dict[CurrencyCode, ZeroCurve | Name | RunReference] = Field(default_factory=dict, max_length=100)
    """By currency: a zero curve, or the name of a saved one. With none, interest-rate risk is left out."""
    extrapolation: dict[CurrencyCode, RateExtrapolation] = Field(default_factory=dict, max_length=100)
    """The extrapolation of each currency's curve, for `2027`. Without it, the tables' shocks apply at every
    maturity.
    """
    liabilities: TableSource | None = None
    """Best-estimate cash flows: `time` in years, `amount` paid out in the portfolio's currency, and `currency`."""
    symmetric_adjustment: float | None = Field(None, ge=-0.2, le=0.2)
    """The adjustment of the equity shock that EIOPA publishes each month. It is limited to the regime's bounds."""
    life: Amount | None = None
    """The life underwriting module's charge."""
    health: Amount | None = None
    """The health underwriting module's charge."""
    non_life: Amount | None = None
    """The non-life underwriting module's charge."""
    intangible_assets: Amount | None = None
    """The value of intangible assets in the Solvency II balance sheet."""
    operational: OperationalVolumes | None = None
    """The volumes from which operational risk follows."""
    net_charges: NetCharges | None = None
    """The modules' net charges. With `future_discretionary_benefits`, they give the adjustment for technical
    provisions.
    """
    future_discretionary_benefits: Amount | None = None
    """The technical provisions for future discretionary benefits, which cap the adjustment from `net_charges`."""
    deferred_tax_adjustment: float | None = Field(None, ge=-MAX_AMOUNT, le=0)
    """The loss-absorbing capacity of deferred taxes, as a negative amount."""
    capital_add_on: Amount | None = None
    """The capital add-on that the supervisor has set."""
    own_funds: SignedAmount | None = None
    """The own funds that are eligible to cover the SCR, for `solvency_ratio`."""

    @field_validator("cic_routing")
    @classmethod
    def _known_instruments(cls, routing: dict[str, str]) -> dict[str, str]:
        if not set(routing.values()) <= set(INSTRUMENTS):
            raise ValueError(f"Each instrument must be one of: {', '.join(INSTRUMENTS)}")
        return routing

    @model_validator(mode="after")
    def _adjustment_is_whole(self) -> Self:
        if (self.net_charges is None) != (self.future_discretionary_benefits is None):
            raise ValueError("Give net_charges and future_discretionary_benefits together")
        return self

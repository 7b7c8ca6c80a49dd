"""The requests and responses of the instrument queries."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import Notice
from tailcap.core.schema import MAX_AMOUNT, Amount, Fraction, Name, RunReference, Schema
from tailcap.core.units import Money, Number, Proportion
from tailcap.credit.curves import MAX_TENORS, Compounding, Curves, Rate, Term, Times, ZeroCurve
from tailcap.credit.term_structures import SurvivalCurve
from tailcap.credit.transitions import TransitionMatrix
from tailcap.instruments.engine.reduced_form import SpreadConvention
from tailcap.instruments.kmv import DefaultFrequencies
from tailcap.numerics.arrays import Floats

PositiveAmount = Annotated[Money, Field(ge=1e-6, le=MAX_AMOUNT)]
Volatility = Annotated[Proportion, Field(ge=1e-4, le=10)]
Hazard = Annotated[Proportion, Field(ge=0, le=10)]
Frequency = Annotated[float, Field(ge=1, le=12)]


class QueryResponse(Schema):
    """The base of a query's response."""

    warnings: tuple[Notice, ...] = ()
    """Warnings about input that was derived, defaulted or corrected."""


class BondTerms(Schema):
    """The terms of a fixed-coupon bond."""

    nominal: PositiveAmount = 100
    """The face value."""
    coupon: Fraction = 0
    """The yearly coupon, as a share of `nominal`."""
    maturity: Term
    """The remaining term in years. Coupon dates are counted back from it."""
    coupon_frequency: Frequency = 1
    """The number of coupons a year."""

    def arrays(self, size: int) -> tuple[Floats, Floats, Floats]:
        """Return the coupon, maturity and frequency as arrays of this size, as the cash flow functions take them."""
        return np.full(size, self.coupon), np.full(size, self.maturity), np.full(size, self.coupon_frequency)


def check_one_of(request: Schema, *fields: str, optional: bool = False) -> None:
    """Raise ValueError unless exactly one of `fields` is given, or if `optional` at most one. Use it in a validator."""
    given = sum(getattr(request, field) is not None for field in fields)
    if given > 1 or not (given or optional):
        raise ValueError(f"Give {'at most' if optional else 'exactly'} one of: {', '.join(fields)}")


class StructuralRequest(Schema):
    """The market parameters of a structural model."""

    rate: Rate
    """The risk-free rate, continuous. Values and spreads use it."""
    drift: Rate | None = None
    """The assets' expected return, continuous. PDs and recoveries use it. By default `rate`, with a warning."""
    maturity: Term = 1
    """The years until the debt is due."""

    def expected_return(self, diagnostics: Diagnostics) -> float:
        """Return the assets' drift, or else the risk-free rate with a warning."""
        if self.drift is None:
            diagnostics.warn("drift_defaulted", "drift is missing, so rate is used, and the PD is risk-neutral.")
        return self.rate if self.drift is None else self.drift


class MertonRequest(StructuralRequest):
    """A firm's assets and debt, for Merton's model."""

    asset_value: PositiveAmount
    """The market value of the firm's assets."""
    asset_volatility: Volatility
    """The annual volatility of the assets."""
    debt: PositiveAmount
    """The amount that is due at maturity."""


class StructuralReply(QueryResponse):
    """A firm's PD and the values of its equity and debt under a structural model."""

    pd: Proportion
    """The probability of default by maturity."""
    risk_neutral_pd: Proportion
    """The probability of default with the risk-free rate as the drift."""
    equity_value: Money
    """Today's value of the owners' claim."""
    debt_value: Money
    """Today's value of the lenders' claim."""
    spread: Proportion
    """The debt's continuous yield above `rate`."""


class MertonReply(StructuralReply):
    """A firm's PD, recovery and values by Merton's model."""

    distance_to_default: Number
    """The distance to default, in standard deviations."""
    expected_recovery: Proportion
    """The share of the debt that the assets are expected to cover in default."""


class BlackCoxRequest(MertonRequest):
    """A firm's assets, debt and default barrier, for Black and Cox's model."""

    barrier: PositiveAmount
    """The firm defaults when its assets first touch this."""
    barrier_growth: float = Field(0, ge=0, le=1)
    """With t years left, the barrier is `barrier` × exp(−`barrier_growth` × t)."""


class BlackCoxReply(StructuralReply):
    """A firm's PD and values by Black and Cox's model."""

    barrier_pd: Proportion
    """The probability of touching the barrier. The rest of `pd` is that of only ending below the debt."""


class KmvRequest(StructuralRequest):
    """A firm's equity and debt, from which the KMV method infers its assets."""

    equity_value: PositiveAmount | None = None
    """The market value of all shares. It goes with `equity_volatility`."""
    equity_volatility: Volatility | None = None
    """The annual volatility of the equity."""
    prices: Annotated[tuple[PositiveAmount, ...], Field(min_length=10, max_length=5000)] | None = None
    """The share price at even intervals, oldest first, in place of `equity_value` and `equity_volatility`."""
    shares: PositiveAmount = 1
    """The number of shares, by which `prices` are multiplied."""
    prices_per_year: float = Field(252, ge=1, le=100_000)
    """The number of `prices` in a year: 252 for trading days, or 52 for weeks."""
    debt: PositiveAmount | None = None
    """The default point."""
    short_term_debt: Amount | None = None
    """The debt due within a year, in place of `debt`. The default point is this plus half of `long_term_debt`."""
    long_term_debt: Amount | None = None
    """The debt due after more than a year."""
    pd_table: DefaultFrequencies | Name | None = None
    """A table that maps the distance to default to `pd`. Without it, the normal distribution is used."""

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        check_one_of(self, "equity_value", "prices")
        check_one_of(self, "equity_volatility", "prices")
        check_one_of(self, "debt", "short_term_debt")
        check_one_of(self, "debt", "long_term_debt")
        if self.default_point < 1e-6:
            raise ValueError("A firm without debt has no default point")
        return self

    @property
    def default_point(self) -> float:
        """The given `debt`, or else KMV's default point: the short-term debt plus half the long-term debt."""
        return self.debt or (self.short_term_debt or 0) + (self.long_term_debt or 0) / 2


class KmvReply(MertonReply):
    """A firm's implied assets, with Merton's figures for them."""

    asset_value: Money
    """The asset value that the equity implies. With `prices`, it is that of the last day."""
    asset_volatility: Proportion
    """The annual volatility of the assets."""
    equity_volatility: Proportion
    """The annual volatility of the equity, as given or as estimated from `prices`."""
    default_point: Money
    """The debt that the assets must cover."""
    normal_pd: Proportion
    """N(−`distance_to_default`). It is `pd` too, unless there is a `pd_table`."""
    estimated_drift: Proportion | None = None
    """The assets' mean return over `prices`. A short series estimates it poorly, so it is not used."""


class JarrowTurnbullRequest(BondTerms):
    """A bond, its issuer's default intensity and the risk-free rates, for the Jarrow-Turnbull model."""

    recovery: Fraction
    """The share that is recovered in default. Each recovery convention defines what it is a share of."""
    hazard: Hazard | None = None
    """The risk-neutral default intensity per year."""
    survival_curve: SurvivalCurve | Name | RunReference | None = None
    """The issuer's survival curve, in place of `hazard`."""
    segment: Name | None = None
    """The segment of the survival curve to use."""
    rate: Rate | None = None
    """The risk-free rate, continuous."""
    zero_curve: ZeroCurve | Name | None = None
    """The risk-free zero curve, in place of `rate`."""

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        check_one_of(self, "hazard", "survival_curve")
        check_one_of(self, "rate", "zero_curve")
        return self


class RiskyPrice(Schema):
    """A bond's price and spread under one recovery convention."""

    price: Money
    """The price with accrued interest."""
    spread: Proportion | None
    """The continuous yield above that of the risk-free bond. Null if the bond is worth next to nothing."""


class JarrowTurnbullReply(QueryResponse):
    """A risky bond's price under four recovery conventions."""

    pd: Proportion
    """The probability of default by maturity."""
    risk_free_price: Money
    """The price of the same payments with no default risk."""
    zero: RiskyPrice
    """Nothing is recovered."""
    treasury: RiskyPrice
    """`recovery` of each remaining payment is paid on its own date."""
    face: RiskyPrice
    """`recovery` of the nominal is paid at default."""
    market: RiskyPrice
    """`recovery` of the bond's value just before default is paid at default."""


UncertainPd = Annotated[float, Field(ge=0, lt=1)]
_TENOR_COUNT = Field(min_length=1, max_length=MAX_TENORS)


class HazardRequest(Schema):
    """One of `spread`, `hazard` and `pd`, to convert to the others. Give a number, or a list as long as `maturity`."""

    recovery: float = Field(ge=0, le=0.9999)
    """The share that is recovered in default."""
    maturity: Term | Times = 1
    """The maturity in years. An increasing list makes a term structure."""
    spread: Hazard | Annotated[tuple[Hazard, ...], _TENOR_COUNT] | None = None
    """A zero-coupon bond's continuous yield above the risk-free rate."""
    hazard: Hazard | Annotated[tuple[Hazard, ...], _TENOR_COUNT] | None = None
    """The mean default intensity until maturity."""
    pd: UncertainPd | Annotated[tuple[UncertainPd, ...], _TENOR_COUNT] | None = None
    """The probability of default by maturity."""
    convention: SpreadConvention = "market"
    """What is recovered: a share of the market value, so that spread = hazard × (1 − recovery), or of a risk-free
    bond (`treasury`)."""

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        check_one_of(self, "spread", "hazard", "pd")
        if any(
            isinstance(given, tuple) and np.shape(given) != np.shape(self.maturity)
            for given in (self.spread, self.hazard, self.pd)
        ):
            raise ValueError("A list needs a list of as many maturities")
        if np.min(self.maturity) < 1e-4:
            raise ValueError("A maturity must be later than today")
        return self


class HazardReply(QueryResponse):
    """The equivalent spread, hazard and PD. Each figure is a list if `maturity` is."""

    spread: Proportion | tuple[Proportion, ...]
    """A zero-coupon bond's continuous yield above the risk-free rate."""
    hazard: Proportion | tuple[Proportion, ...]
    """The mean default intensity until maturity."""
    forward_hazard: Proportion | tuple[Proportion, ...]
    """The default intensity since the previous maturity."""
    pd: Proportion | tuple[Proportion, ...]
    """The probability of default by maturity."""
    survival_curve: SurvivalCurve
    """The same term structure, in the form that other routes take."""


_BOND_COUNT = Field(min_length=1, max_length=200)


class PricedBond(Schema):
    """A bond with a market price."""

    maturity: Term
    """The remaining term in years."""
    coupon: Fraction = 0
    """The yearly coupon, as a share of the nominal."""
    price: float = Field(ge=1e-6, le=1e6)
    """The price for 100 of nominal."""


class BootstrapRequest(Schema):
    """The par yields or bond prices from which to bootstrap a zero curve."""

    tenors: Annotated[tuple[Term, ...], _BOND_COUNT] | None = None
    """The maturities of `par_yields`, in years."""
    par_yields: Annotated[tuple[Rate, ...], _BOND_COUNT] | None = None
    """The coupons at which new bonds would sell at par."""
    bonds: Annotated[tuple[PricedBond, ...], _BOND_COUNT] | None = None
    """Bonds with their prices, in place of `tenors` and `par_yields`."""
    clean_prices: bool = False
    """Whether the bonds' prices leave out accrued interest."""
    coupon_frequency: Frequency = 1
    """The number of coupons a year."""
    compounding: Compounding = "continuous"
    """The compounding of the rates in the response."""
    horizon: Term = 1
    """The time in years at which `horizon_rates` start."""

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        check_one_of(self, "par_yields", "bonds")
        if len(self.tenors or ()) != len(self.par_yields or ()):
            raise ValueError("Give one par yield for each tenor")
        maturities = sorted(self.tenors or [bond.maturity for bond in self.bonds or ()])
        if any(later - earlier < 1e-4 for earlier, later in pairwise(maturities)):
            raise ValueError("Two bonds have the same maturity")
        return self


class BootstrapReply(QueryResponse):
    """A bootstrapped zero curve, with its discount factors and forward rates."""

    tenors: tuple[Number, ...]
    """The maturities, in increasing order."""
    zero_rates: tuple[Proportion, ...]
    """The zero rate from today to each tenor."""
    discount_factors: tuple[Number, ...]
    """Today's value of 1 at each tenor."""
    forward_rates: tuple[Proportion, ...]
    """The forward rate from the previous tenor to each tenor."""
    horizon_tenors: tuple[Number, ...]
    """The tenors that lie past the horizon, counted from it."""
    horizon_rates: tuple[Proportion, ...]
    """The forward rate from the horizon to each of `horizon_tenors`, as one rating's `forward` in `curves` takes it."""
    zero_curve: ZeroCurve
    """The zero rates in the form that other routes take."""


_PRICE_FIELDS = ("price", "yield_to_maturity", "zero_curve")


class BondRequest(BondTerms):
    """A bond to value.

    Today's figures need a price, a yield, or curves that start today. Those at the horizon need `rating`.
    """

    price: PositiveAmount | None = None
    """Today's value of the nominal, with accrued interest."""
    yield_to_maturity: Rate | None = None
    """The yield, in place of `price`. It is compounded as often as coupons are paid."""
    zero_curve: ZeroCurve | Name | None = None
    """The curve to discount on, in place of `price`."""
    rating: Name | None = None
    """Today's rating."""
    lgd: Fraction | None = None
    """A defaulted bond is worth (1 − `lgd`) × `nominal`. It goes with `rating`."""
    lgd_sd: float = Field(0, ge=0, le=0.5)
    """The standard deviation of `lgd`."""
    horizon: float = Field(1, ge=1 / 366, le=30)
    """The risk horizon in years."""
    transition_matrix: TransitionMatrix | Name | RunReference | None = None
    """The rating transition matrix. By default it is the preset `sp`."""
    curves: Curves | Name | None = None
    """The interest rates by rating. By default they are the preset `vojtova-2012`."""
    zero_curves: Annotated[dict[Name, ZeroCurve], Field(min_length=1, max_length=100)] | None = None
    """Today's zero curve of each rating, in place of `curves`. Coupons paid before the horizon are then reinvested."""

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        check_one_of(self, *_PRICE_FIELDS, optional=self.rating is not None)
        check_one_of(self, "curves", "zero_curves", optional=True)
        if (self.rating is None) != (self.lgd is None):
            raise ValueError("The value at the horizon needs both rating and lgd")
        if self.rating is None and (self.curves or self.zero_curves or self.transition_matrix):
            raise ValueError("Curves by rating and a transition matrix need rating")
        if self.lgd is not None and self.lgd_sd**2 > self.lgd * (1 - self.lgd) + 1e-12:
            raise ValueError("No loss between 0 and 1 with this mean has so large an lgd_sd")
        return self


class HorizonState(Schema):
    """A rating that the bond may have at the horizon."""

    rating: str
    """The rating at the horizon. The last is default."""
    probability: Proportion
    """The probability of ending in this rating."""
    value: Money
    """The bond's value at the horizon, including what was paid until then."""


class BondReply(QueryResponse):
    """A bond's figures today and at the horizon.

    Today's are null if nothing gives a price, and those at the horizon are null without `rating`.
    """

    price: Money | None = None
    """The price with accrued interest."""
    clean_price: Money | None = None
    """The price without accrued interest."""
    yield_to_maturity: Proportion | None = None
    """The yield, compounded as often as coupons are paid."""
    duration: Number | None = None
    """The modified duration."""
    macaulay_duration: Number | None = None
    """The mean time of the payments, weighted by their present values."""
    convexity: Number | None = None
    """The price's second derivative with respect to the yield, divided by the price."""
    horizon_values: tuple[HorizonState, ...] | None = None
    """The value in each rating at the horizon, in the order of the matrix's ratings."""
    mean: Money | None = None
    """The mean value at the horizon."""
    standard_deviation: Money | None = None
    """The standard deviation of the value at the horizon. It includes recovery risk if there is an `lgd_sd`."""
    expected_loss: Money | None = None
    """The value at the horizon with the rating unchanged, less `mean`."""


_OBLIGOR_COUNT = Field(min_length=1, max_length=125)


class BasketRequest(Schema):
    """A basket of obligors whose defaults share one Gaussian factor."""

    pds: Annotated[tuple[Fraction, ...], _OBLIGOR_COUNT] | None = None
    """Each obligor's probability of default by `maturity`."""
    hazards: Annotated[tuple[Hazard, ...], _OBLIGOR_COUNT] | None = None
    """Each obligor's constant default intensity per year, in place of `pds`."""
    correlation: float | None = Field(None, ge=0, le=0.999)
    """The asset correlation of any two obligors."""
    loadings: Annotated[tuple[Annotated[float, Field(ge=-0.9995, le=0.9995)], ...], _OBLIGOR_COUNT] | None = None
    """Each obligor's factor loading, in place of `correlation`. Two obligors' correlation is their loadings'
    product.
    """
    maturity: float = Field(1, ge=0.01, le=30)
    """The term of the basket in years."""
    recovery: Fraction | None = None
    """The share that is recovered from any obligor. Give it with `rate` to get the spreads."""
    rate: float | None = Field(None, ge=-0.2, le=0.5)
    """The risk-free rate, continuous."""
    payment_frequency: Frequency = 4
    """The number of premiums a year. They are paid in arrears and accrued to default."""

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        check_one_of(self, "pds", "hazards")
        check_one_of(self, "correlation", "loadings")
        if self.loadings is not None and len(self.loadings) != len(self.pds or self.hazards or ()):
            raise ValueError("Give one loading for each obligor")
        if (self.recovery is None) != (self.rate is None):
            raise ValueError("The spreads need both recovery and rate")
        if self.rate is not None and 1 in (self.pds or ()):
            raise ValueError("An obligor with a PD of 1 has no hazard, so the basket has no spread")
        return self


class BasketReply(QueryResponse):
    """The distribution of the number of defaults in a basket, and the fair n-th-to-default spreads."""

    nth_to_default: tuple[Proportion, ...]
    """Entry n − 1 is the probability of n defaults or more by maturity."""
    default_counts: tuple[Proportion, ...]
    """Entry n is the probability of exactly n defaults."""
    spreads: tuple[Proportion, ...] | None
    """Entry n − 1 is the fair yearly premium for the n-th default, as a fraction. Null without `recovery`."""

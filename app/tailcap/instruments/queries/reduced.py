"""Jarrow-Turnbull prices, and hazards from spreads and back."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.calculation import Query
from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.schema import Fraction, Name, RunReference, Schema
from tailcap.credit.cashflows import continuous_yield
from tailcap.credit.curves import MAX_TENORS, ZERO_CURVE, Rate, Term, Times, ZeroCurve
from tailcap.credit.term_structures import SURVIVAL_CURVE, SurvivalCurve, from_hazard, from_segment, hazard_of
from tailcap.instruments.queries.common import Answer, BondTerms, Hazard, check_one_of
from tailcap.instruments.reduced import SpreadConvention, hazard_from, jarrow_turnbull, spread_of
from tailcap.numerics.arrays import Floats


class JarrowTurnbullRequest(BondTerms):
    recovery: Fraction
    """The share that is recovered in default. Each convention says of what."""
    hazard: Hazard | None = None
    """The risk-neutral default intensity, a year."""
    survival_curve: SurvivalCurve | Name | RunReference | None = None
    """Instead of `hazard`."""
    segment: Name | None = None
    """Which of the curve's segments."""
    rate: Rate | None = None
    """The risk-free rate, continuous."""
    zero_curve: ZeroCurve | Name | None = None
    """Instead of `rate`."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        check_one_of(self, "hazard", "survival_curve")
        check_one_of(self, "rate", "zero_curve")
        return self


class RiskyPrice(Schema):
    price: float
    """With accrued interest."""
    spread: float | None
    """The continuous yield above that of the risk-free bond. Null if the bond is worth next to nothing."""


class JarrowTurnbullReply(Answer):
    pd: float
    """The probability of default by maturity."""
    risk_free_price: float
    """Of the same payments, were they certain."""
    zero: RiskyPrice
    """Nothing is recovered."""
    treasury: RiskyPrice
    """`recovery` of each remaining payment is paid on its own date."""
    face: RiskyPrice
    """`recovery` of the nominal is paid at default."""
    market: RiskyPrice
    """`recovery` of the bond's value just before default is paid at default."""


def price_with_default(request: JarrowTurnbullRequest, context: Context) -> JarrowTurnbullReply:
    if request.hazard is None:
        issuer = from_segment(context.resolve(SURVIVAL_CURVE, request.survival_curve), request.segment)
        issuer.warn_if_short(np.array([request.maturity]), context.diagnostics)
    else:
        issuer = from_hazard(np.array([request.hazard]))
    if request.rate is None:
        curve = context.resolve(ZERO_CURVE, request.zero_curve)
    else:
        curve = ZeroCurve(tenors=(0,), rates=(request.rate,), compounding="continuous")
    terms = request.coupon, request.maturity, request.coupon_frequency
    found = jarrow_turnbull(issuer, curve, np.array([request.recovery]), *terms)
    prices = np.concatenate([[found.risk_free], found.zero, found.treasury, found.face, found.market])
    yields, _ = continuous_yield(prices, *request.arrays(prices.size))
    zero, treasury, face, market = (
        RiskyPrice(price=request.nominal * price, spread=None if math.isnan(spread) else spread)
        for price, spread in zip(prices[1:], yields[1:] - yields[0], strict=True)
    )
    return JarrowTurnbullReply(
        pd=-math.expm1(-issuer.cumulative_hazard(np.array([request.maturity])).item()),
        risk_free_price=request.nominal * found.risk_free,
        zero=zero,
        treasury=treasury,
        face=face,
        market=market,
    )


UncertainPd = Annotated[float, Field(ge=0, lt=1)]
_LISTED = Field(min_length=1, max_length=MAX_TENORS)


class HazardRequest(Schema):
    """One of `spread`, `hazard` and `pd`: a number, or a list as long as `maturity`."""

    recovery: float = Field(ge=0, le=0.9999)
    """The share that is recovered in default."""
    maturity: Term | Times = 1
    """In years. A rising list makes a term structure."""
    spread: Hazard | Annotated[tuple[Hazard, ...], _LISTED] | None = None
    """A zero-coupon bond's continuous yield above the risk-free rate."""
    hazard: Hazard | Annotated[tuple[Hazard, ...], _LISTED] | None = None
    """The mean default intensity until maturity."""
    pd: UncertainPd | Annotated[tuple[UncertainPd, ...], _LISTED] | None = None
    """The probability of default by maturity."""
    convention: SpreadConvention = "market"
    """What is recovered: a share of the market value, so that spread = hazard × (1 − recovery), or of a risk-free
    bond (`treasury`)."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        check_one_of(self, "spread", "hazard", "pd")
        if any(
            isinstance(given, tuple) and np.shape(given) != np.shape(self.maturity)
            for given in (self.spread, self.hazard, self.pd)
        ):
            raise ValueError("A list needs a list of as many maturities")
        if np.min(self.maturity) < 1e-4:
            raise ValueError("A maturity must be later than today")
        return self


class HazardReply(Answer):
    """Each figure is a list if `maturity` is."""

    spread: float | tuple[float, ...]
    """A zero-coupon bond's continuous yield above the risk-free rate."""
    hazard: float | tuple[float, ...]
    """The mean default intensity until maturity."""
    forward_hazard: float | tuple[float, ...]
    """The intensity since the maturity before."""
    pd: float | tuple[float, ...]
    """The probability of default by maturity."""
    survival_curve: SurvivalCurve
    """The same, in the form that other routes take."""


def convert_hazard(request: HazardRequest, context: Context) -> HazardReply:
    times = np.array(request.maturity, ndmin=1, dtype=np.float64)
    hazard = np.broadcast_to(_mean_hazard(request, times), times.shape)
    forward = np.diff(hazard * times, prepend=0) / np.diff(times, prepend=0)
    if (falls := np.diff(hazard * times) < -1e-13).any():
        message = f"This makes default less likely by {times[1:][falls][0]:g} years than by the maturity before."
        raise InputError.of("out_of_range", message, parameter="maturity", remedy="Check the figures of those two.")
    figures = {
        "spread": spread_of(hazard, request.recovery, times, request.convention),
        "hazard": hazard,
        "forward_hazard": np.maximum(forward, 0),
        "pd": -np.expm1(-hazard * times),
    }
    listed = isinstance(request.maturity, tuple)
    return HazardReply.model_validate(
        {name: values.tolist() if listed else values.item() for name, values in figures.items()}
        | {"survival_curve": {"times": times.tolist(), "survival": np.exp(-hazard * times).tolist()}}
    )


def _mean_hazard(request: HazardRequest, times: Floats) -> Floats:
    if request.hazard is not None:
        return np.array(request.hazard)
    if request.pd is not None:
        return hazard_of(1 - np.array(request.pd)) / times
    hazard = hazard_from(np.array(request.spread), request.recovery, times, request.convention)
    if np.isnan(hazard).any():
        message = "At this recovery, not even certain default explains so wide a spread."
        raise InputError.of("out_of_range", message, parameter="spread", remedy="Give a lower recovery.")
    return hazard


JARROW_TURNBULL = Query(
    name="instruments/jarrow-turnbull",
    title="Jarrow-Turnbull",
    summary="A risky bond's price under four recovery conventions",
    request=JarrowTurnbullRequest,
    response=JarrowTurnbullReply,
    respond=price_with_default,
    example={"coupon": 0.05, "maturity": 5, "hazard": 0.02, "recovery": 0.4, "rate": 0.03},
)
HAZARD = Query(
    name="instruments/hazard",
    summary="Hazard, spread and PD, each from any one of them",
    request=HazardRequest,
    response=HazardReply,
    respond=convert_hazard,
    example={"spread": 0.02, "recovery": 0.4},
)

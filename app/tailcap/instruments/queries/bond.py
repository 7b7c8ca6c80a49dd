"""One bond: its price and duration today, and its value at the horizon in each rating."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from tailcap.core.calculation import Query
from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.schema import Fraction, Name, RunReference, Schema
from tailcap.credit.cashflows import accrued_interest, payments, price_at_yield, yield_and_duration
from tailcap.credit.curves import CURVES, ZERO_CURVE, Curves, Rate, ZeroCurve
from tailcap.credit.grades import values_for_ratings
from tailcap.credit.transitions import TransitionMatrix, resolve_transitions
from tailcap.instruments.queries.common import Answer, BondTerms, PositiveAmount, check_one_of
from tailcap.numerics.arrays import Floats

_PRICES = ("price", "yield_to_maturity", "zero_curve")


class BondRequest(BondTerms):
    """Today's figures need a price, a yield, or curves that start today. Those at the horizon need `rating`."""

    price: PositiveAmount | None = None
    """Today's value of the nominal, with accrued interest."""
    yield_to_maturity: Rate | None = None
    """Instead of `price`; compounded as often as coupons are paid."""
    zero_curve: ZeroCurve | Name | None = None
    """Instead of `price`: the curve to discount on."""
    rating: Name | None = None
    """Today's rating."""
    lgd: Fraction | None = None
    """A defaulted bond is worth (1 − `lgd`) × `nominal`. It goes with `rating`."""
    lgd_sd: float = Field(0, ge=0, le=0.5)
    """The standard deviation of `lgd`."""
    horizon: float = Field(1, ge=1 / 366, le=30)
    """In years."""
    transition_matrix: TransitionMatrix | Name | RunReference | None = None
    """By default the preset `sp`."""
    curves: Curves | Name | None = None
    """By default the preset `vojtova-2012`."""
    zero_curves: Annotated[dict[Name, ZeroCurve], Field(min_length=1, max_length=100)] | None = None
    """Instead of `curves`: today's zero curve of each rating. Coupons paid before the horizon are then reinvested."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        check_one_of(self, *_PRICES, optional=self.rating is not None)
        check_one_of(self, "curves", "zero_curves", optional=True)
        if (self.rating is None) != (self.lgd is None):
            raise ValueError("The value at the horizon needs both rating and lgd")
        if self.rating is None and (self.curves or self.zero_curves or self.transition_matrix):
            raise ValueError("Curves by rating and a transition matrix need rating")
        if self.lgd is not None and self.lgd_sd**2 > self.lgd * (1 - self.lgd) + 1e-12:
            raise ValueError("No loss between 0 and 1 with this mean has so large an lgd_sd")
        return self


class HorizonState(Schema):
    rating: str
    """At the horizon. The last is default."""
    probability: float
    """Of ending in this rating."""
    value: float
    """At the horizon, with what was paid until then."""


class BondReply(Answer):
    """Today's figures are null if nothing gives a price, and those at the horizon are null without `rating`."""

    price: float | None = None
    """With accrued interest."""
    clean_price: float | None = None
    """Without it."""
    yield_to_maturity: float | None = None
    """Compounded as often as coupons are paid."""
    duration: float | None = None
    """Modified duration."""
    macaulay_duration: float | None = None
    """The mean time of the payments, weighted by their present values."""
    convexity: float | None = None
    """The price's second derivative by the yield, over the price."""
    horizon_values: tuple[HorizonState, ...] | None = None
    """In the order of the matrix's ratings."""
    mean: float | None = None
    """Of the value at the horizon."""
    standard_deviation: float | None = None
    """Of the value at the horizon, with that of the recovery if there is an `lgd_sd`."""
    expected_loss: float | None = None
    """The value at the horizon with the rating unchanged, less `mean`."""


def value_bond(request: BondRequest, context: Context) -> BondReply:
    price, figures = _price(request, context), {}
    if request.rating is not None:
        figures = _at_horizon(request, request.rating, context)
        price = _price_by_rating(request, request.rating, context) if price is None else price
    return BondReply.model_validate(figures if price is None else figures | _today(request, price))


def _flows(bond: BondTerms) -> tuple[Floats, Floats]:
    return payments(bond.coupon, bond.maturity, bond.coupon_frequency)


def _price(request: BondRequest, context: Context) -> float | None:
    """For 1 of nominal."""
    if request.yield_to_maturity is not None:
        return float(price_at_yield(np.array([request.yield_to_maturity]), *request.arrays(1)).item())
    if request.zero_curve is not None:
        times, amounts = _flows(request)
        return float(context.resolve(ZERO_CURVE, request.zero_curve).discount(times) @ amounts)
    return None if request.price is None else request.price / request.nominal


def _price_by_rating(request: BondRequest, rating: str, context: Context) -> float | None:
    times, amounts = _flows(request)
    if request.zero_curves is not None:
        return float(values_for_ratings(request.zero_curves, [rating], "zero_curves")[0].discount(times) @ amounts)
    curves = context.resolve(CURVES, request.curves)
    return None if curves.risk_free is None else float(curves.today([rating])(times)[0] @ amounts)


def _today(bond: BondTerms, price: float) -> dict[str, object]:
    rate, duration = (float(each.item()) for each in yield_and_duration(np.array([price]), *bond.arrays(1)))
    growth = 1 + rate / bond.coupon_frequency
    if not growth > 1e-6:
        remedy = "Give the price of the whole nominal, which is 100 unless said."
        raise InputError.of("no_convergence", "No yield gives this price.", parameter="price", remedy=remedy)
    times, amounts = _flows(bond)
    paid = amounts > 0
    times = times[paid]
    weights = np.exp(np.log(amounts[paid] / price) - bond.coupon_frequency * math.log(growth) * times)
    return {
        "price": bond.nominal * price,
        "clean_price": bond.nominal * (price - accrued_interest(bond.coupon, bond.maturity, bond.coupon_frequency)),
        "yield_to_maturity": rate,
        "duration": duration,
        "macaulay_duration": duration * growth,
        "convexity": float(weights @ (times * (times + 1 / bond.coupon_frequency))) / growth**2,
    }


def _at_horizon(request: BondRequest, rating: str, context: Context) -> dict[str, object]:
    assert request.lgd is not None
    chain = resolve_transitions(request.transition_matrix, context)
    place = chain.performing_place(rating)
    probabilities = chain.over(request.horizon, context.diagnostics)[place]
    values = request.nominal * np.append(_performing_values(request, chain.ratings[:-1], context), 1 - request.lgd)
    mean = float(probabilities @ values)
    recovery_risk = math.sqrt(probabilities[-1]) * request.nominal * request.lgd_sd
    return {
        "horizon_values": [
            HorizonState(rating=name, probability=probability, value=value)
            for name, probability, value in zip(chain.ratings, probabilities, values, strict=True)
        ],
        "mean": mean,
        "standard_deviation": math.hypot(*np.sqrt(probabilities) * (values - mean), recovery_risk),
        "expected_loss": float(values[place]) - mean,
    }


def _performing_values(request: BondRequest, ratings: tuple[str, ...], context: Context) -> Floats:
    times, amounts = _flows(request)
    if request.zero_curves is not None:
        own, horizon = values_for_ratings(request.zero_curves, ratings, "zero_curves"), np.array(request.horizon)
        return np.array([curve.discount(times) @ amounts / curve.discount(horizon) for curve in own])
    if request.curves is None:
        context.diagnostics.warn(
            "curves_defaulted", f"curves is missing, so it is the preset {CURVES.default}: no market data."
        )
    return context.resolve(CURVES, request.curves).at_horizon(ratings, request.horizon)(times) @ amounts


BOND = Query(
    name="instruments/bond",
    summary="A bond's price, duration, and value at the horizon by rating",
    request=BondRequest,
    response=BondReply,
    respond=value_bond,
    example={
        "coupon": 0.06,
        "maturity": 5,
        "price": 102,
        "rating": "BBB",
        "lgd": 0.4887,
        "transition_matrix": "creditmetrics-1997",
        "curves": "creditmetrics-1997",
    },
)

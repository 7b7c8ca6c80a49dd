"""Reduced-form models, in which default arrives unpredictably at a hazard rate."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import exprel

from tailcap.credit.cashflows import payments
from tailcap.credit.curves import ZeroCurve
from tailcap.credit.term_structures import TermStructures
from tailcap.instruments.engine.structural import Numbers
from tailcap.numerics.arrays import Floats

SpreadConvention = Literal["market", "treasury"]
_STEPS_PER_YEAR = 365


@dataclass(frozen=True, kw_only=True)
class RiskyBondPrices:
    """A bond's prices for 1 of nominal under each recovery convention, with one entry for each issuer."""

    risk_free: float
    zero: Floats
    treasury: Floats
    """The price if a share of each remaining payment is recovered on its own date."""
    face: Floats
    """The price if a share of the nominal is recovered at default."""
    market: Floats
    """The price if a share of the bond's value just before default is recovered."""


def jarrow_turnbull_prices(
    issuers: TermStructures, curve: ZeroCurve, recovery: Floats, coupon: float, maturity: float, frequency: float
) -> RiskyBondPrices:
    """Return one bond's prices for each issuer, with interest rates independent of default."""
    times, amounts = payments(coupon, maturity, frequency)
    worth, hazard = amounts * curve.discount(times), issuers.cumulative_hazard(times)
    zero = np.exp(-hazard) @ worth
    return RiskyBondPrices(
        risk_free=float(worth.sum()),
        zero=zero,
        treasury=recovery * worth.sum() + (1 - recovery) * zero,
        face=zero + recovery * _default_payment_value(issuers, curve, maturity),
        market=np.exp(-(1 - recovery[:, None]) * hazard) @ worth,
    )


def spread_from_hazard(hazard: Numbers, recovery: Numbers, maturity: Numbers, convention: SpreadConvention) -> Floats:
    """Return a zero-coupon bond's continuous spread, from the mean hazard over its term."""
    if convention == "market":
        return np.asarray(hazard * (1 - recovery))
    with np.errstate(divide="ignore"):
        return np.asarray(np.abs(np.logaddexp(np.log(recovery), np.log1p(-recovery) - hazard * maturity)) / maturity)


def hazard_from_spread(spread: Numbers, recovery: Numbers, maturity: Numbers, convention: SpreadConvention) -> Floats:
    """Return the mean hazard that gives a spread, or NaN where even certain default would give a narrower one."""
    if convention == "market":
        return np.asarray(spread / (1 - recovery))
    pd = -np.expm1(-spread * maturity) / (1 - recovery)
    return np.asarray(-np.log1p(-np.where(pd < 1, pd, np.nan)) / maturity)


def _default_payment_value(issuers: TermStructures, curve: ZeroCurve, maturity: float) -> Floats:
    """Return the value of 1 paid at default. Each step is exact for a constant hazard and a constant forward rate."""
    steps = np.linspace(0, maturity, int(maturity * _STEPS_PER_YEAR) + 2)
    times = np.union1d(steps, issuers.times[issuers.times < maturity])
    hazard = issuers.cumulative_hazard(times)
    decay = hazard + curve.growth(times)
    value: Floats = (np.diff(hazard) * np.exp(-decay[:, :-1]) * exprel(-np.diff(decay))).sum(axis=1)
    return value

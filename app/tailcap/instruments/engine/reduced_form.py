"""Reduced-form models, in which default arrives unpredictably at a hazard rate."""

from typing import Literal

import numpy as np
from scipy.special import exprel

from tailcap.credit.cashflows import payments
from tailcap.credit.curves import ZeroCurve
from tailcap.credit.day_counts import ACT_365
from tailcap.credit.term_structures import TermStructures
from tailcap.instruments.engine.structural import Numbers
from tailcap.numerics.arrays import Floats

SpreadConvention = Literal["market", "treasury"]


def jarrow_turnbull_prices(
    issuers: TermStructures, curve: ZeroCurve, recovery: Floats, coupon: float, maturity: float, frequency: float
) -> tuple[float, dict[str, Floats]]:
    """Return the risk-free price of 1 of nominal, and each issuer's price under each recovery convention.

    `zero` recovers nothing, `treasury` a share of each remaining payment on its own date, `face` a share of the nominal
    at default, and `market` a share of the value just before default. Interest rates are independent of default.
    """
    times, amounts = payments(coupon, maturity, frequency)
    worth, hazard = amounts * curve.discount(times), issuers.cumulative_hazard(times)
    zero = np.exp(-hazard) @ worth
    return float(worth.sum()), {
        "zero": zero,
        "treasury": recovery * worth.sum() + (1 - recovery) * zero,
        "face": zero + recovery * _default_payment_value(issuers, curve, maturity),
        "market": np.exp(-(1 - recovery[:, None]) * hazard) @ worth,
    }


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
    """Return the value of 1 paid at default, in daily steps that are exact for a constant hazard and forward rate."""
    steps = np.linspace(0, maturity, int(maturity * ACT_365) + 2)
    times = np.union1d(steps, issuers.times[issuers.times < maturity])
    hazard = issuers.cumulative_hazard(times)
    decay = hazard + curve.growth(times)
    value: Floats = (np.diff(hazard) * np.exp(-decay[:, :-1]) * exprel(-np.diff(decay))).sum(axis=1)
    return value

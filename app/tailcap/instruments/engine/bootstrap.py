"""Bootstraps a zero curve that reprices given bonds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from tailcap.core.errors import InputError
from tailcap.credit.cashflows import payment_times
from tailcap.credit.curves import HIGHEST_RATE, LOWEST_RATE, Compounding, ZeroCurve, to_continuous
from tailcap.numerics.arrays import Floats


@dataclass(frozen=True)
class PricedFlows:
    """A bond's cash flows and its price with accrued interest, for 1 of nominal."""

    times: Floats
    amounts: Floats
    price: float


def par_bond(rate: float, maturity: float, frequency: float) -> PricedFlows:
    """Return a bond that is issued today at par. A short first period pays a short coupon."""
    times = payment_times(maturity, frequency)
    amounts = rate * np.diff(times, prepend=0)
    amounts[-1] += 1
    return PricedFlows(times, amounts, 1.0)


def bootstrap_zero_curve(bonds: Sequence[PricedFlows], compounding: Compounding) -> ZeroCurve:
    """Return the zero curve that reprices the bonds, which are sorted by maturity.

    Each bond fixes the rate at its own maturity, and its earlier payments use the curve's interpolation.
    """
    tenors = np.array([bond.times[-1] for bond in bonds])
    rates: list[float] = []

    def excess(rate: float, bond: PricedFlows) -> float:
        zero = np.interp(bond.times, tenors[: len(rates) + 1], [*rates, rate])
        return float(bond.amounts @ np.exp(-to_continuous(zero, compounding) * bond.times)) - bond.price

    for bond in bonds:
        if not excess(LOWEST_RATE, bond) >= 0 >= excess(HIGHEST_RATE, bond):
            message = f"No zero rate from {LOWEST_RATE:.0%} to {HIGHEST_RATE:.0%} gives the price of the bond that"
            remedy = "Give rates as fractions and prices for 100 of nominal, and check it against the shorter bonds."
            raise InputError.of("no_convergence", f"{message} matures in {bond.times[-1]:g} years.", remedy=remedy)
        rates.append(brentq(excess, LOWEST_RATE, HIGHEST_RATE, args=(bond,), xtol=1e-15, maxiter=1000))
    return ZeroCurve(tenors=tuple(tenors.tolist()), rates=tuple(rates), compounding=compounding)

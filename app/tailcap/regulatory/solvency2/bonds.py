"""The terms of debt holdings, and the duration that follows from their cash flows."""

from dataclasses import dataclass

import numpy as np

from tailcap.credit.cashflows import yield_and_duration
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio import inputs
from tailcap.regulatory.solvency2.holdings import DERIVATIVES, HoldingArrays


@dataclass(frozen=True)
class HoldingTerms:
    """The terms of some of the holdings as bonds. `price` is for one unit of nominal."""

    price: Floats
    coupon: Floats
    maturity: Floats
    frequency: Floats


def has_term(holdings: HoldingArrays) -> Bools:
    """Return where a holding has a maturity or a maturity date."""
    return holdings.portfolio.given("maturity") | holdings.portfolio.given("maturity_date")


def bond_terms(holdings: HoldingArrays, rows: Bools) -> HoldingTerms:
    """Return the terms of `rows`, which must all have a maturity."""
    portfolio = holdings.portfolio
    value, nominal = np.abs(holdings.value), portfolio.numbers("nominal")
    # A facility's nominal may take in what is not drawn yet.
    nominal = np.where(holdings.commitments > 0, np.fmin(nominal, portfolio.numbers("drawn")), nominal)
    priced = (nominal > 0) & (value > 0) & ~holdings.of_type(*DERIVATIVES)
    message = "coupon is missing, so the only cash flow is the one at maturity."
    holdings.warn("coupon_missing", message, rows & ~portfolio.given("coupon"))
    message = "With no price for its nominal, this has the cash flows of a bond at par."
    holdings.warn("par_assumed", message, rows & ~priced & (portfolio.numbers("coupon") > 0))
    price = np.ones(len(holdings))
    with np.errstate(over="ignore"):
        np.divide(value, nominal, out=price, where=priced)
    return HoldingTerms(
        price=np.clip(price[rows], 1e-6, 1e6),
        coupon=portfolio.numbers("coupon", 0)[rows],
        maturity=inputs.remaining_term(portfolio, holdings.view.diagnostics, rows)[rows],
        frequency=portfolio.numbers("coupon_frequency", 1)[rows],
    )


def _spread_duration(holdings: HoldingArrays, needed: Bools) -> Floats:
    """Return `spread_duration`, else `duration`, else that of the cash flows.

    A floater's own duration is never used (Article 176(2)).
    """
    portfolio = holdings.portfolio
    duration = portfolio.numbers("spread_duration")
    duration = np.where(np.isnan(duration) & ~portfolio.flags("floating_rate"), portfolio.numbers("duration"), duration)
    derived = needed & np.isnan(duration) & has_term(holdings)
    if derived.any():
        holdings.warn("duration_derived", "The spread duration comes from the cash flows, at a fixed coupon.", derived)
        terms = bond_terms(holdings, derived)
        duration[derived] = yield_and_duration(terms.price, terms.coupon, terms.maturity, terms.frequency)[1]
    missing = needed & np.isnan(duration)
    message = "No yield gives this price, so the cash flows give no duration."
    holdings.view.diagnostics.error(
        "invalid_value", message, missing & derived, column="market_value", remedy="Give spread_duration."
    )
    remedy = "Give duration, or maturity and coupon. A floater needs spread_duration or its maturity."
    inputs.require(portfolio, holdings.view.diagnostics, "duration", missing & ~derived, remedy)
    return duration

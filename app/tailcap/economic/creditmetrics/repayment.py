"""What 1 of each row's principal is worth at the horizon, from its interest and its repayments."""

from collections.abc import Sequence

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.credit.cashflows import horizon_values
from tailcap.credit.curves import Curves, Discount
from tailcap.credit.schedules import BULLET, Schedules
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.hashing import find_distinct, hash_rows
from tailcap.portfolio.schedules import contract_rate, payment_frequency
from tailcap.portfolio.table import Portfolio

_MAX_FREQUENCY = 12
_PAYMENTS_AT_ONCE = 2**18


def read_repayment_terms(
    portfolio: Portfolio, maturity: Floats, needed: Bools, short: Bools, diagnostics: Diagnostics
) -> Schedules:
    """Read the schedules. A row with no coupon takes its interest rate, and `short` claims need neither."""
    coupon, frequency = portfolio.numbers("coupon"), payment_frequency(portfolio)
    missing = needed & np.isnan(coupon)
    rate = np.where(missing, contract_rate(portfolio, diagnostics, np.zeros_like(needed)), coupon)
    message = "coupon is missing, and comes from interest_rate or effective_rate."
    diagnostics.warn("coupon_derived", message, missing & ~np.isnan(rate))
    message = "coupon is missing, so this is valued with no interest, and is worth less than its principal."
    diagnostics.warn("coupon_derived", message, needed & ~short & np.isnan(rate))
    message = "Migration mode values payments that come more often than monthly as monthly ones."
    diagnostics.warn("payment_frequency_capped", message, needed & (frequency > _MAX_FREQUENCY))
    return Schedules(
        kind=np.where(needed, portfolio.codes("amortisation", "bullet"), np.int64(BULLET)),
        maturity=maturity,
        frequency=np.minimum(frequency, _MAX_FREQUENCY),
        rate=np.nan_to_num(rate),
        balloon=portfolio.numbers("balloon", 0),
        grace=portfolio.numbers("grace_period", 0),
    )


def unit_values(terms: Schedules, curves: Curves, ratings: Sequence[str], horizon: float) -> Floats:
    """Return the horizon value of 1 of principal, including payments until then, as rows × `ratings`."""
    amortising = terms.kind != BULLET
    if not amortising.any():
        return horizon_values(terms.rate, terms.maturity, terms.frequency, curves, ratings, horizon)
    values = np.empty((amortising.size, len(ratings)))
    if not amortising.all():
        values[~amortising] = unit_values(terms[~amortising], curves, ratings, horizon)
    loans, discount = terms[amortising], curves.at_horizon(ratings, horizon)
    first, position = find_distinct(
        hash_rows(loans.kind, loans.maturity, loans.frequency, loans.rate, loans.balloon, loans.grace)
    )
    # Loans with about as many payments share a block, so that little of it is padding.
    order = np.argsort(loans.payments[first], kind="stable")
    size, distinct = _PAYMENTS_AT_ONCE // int(loans.payments.max()), np.empty((first.size, len(ratings)))
    for begin in range(0, first.size, size):
        block = order[begin : begin + size]
        distinct[block] = _discount_payments(loans[first[block]], discount)
    values[amortising] = distinct[position]
    return values


def _discount_payments(loans: Schedules, discount: Discount) -> Floats:
    dates = loans.dates()
    owed = loans.outstanding(dates)
    owed[:, 0] = 1  # even on a loan that is due today
    paid = owed[:, :-1] * (1 + loans.rate / loans.frequency)[:, None] - owed[:, 1:]
    one_of_term, term = find_distinct(hash_rows(loans.maturity, loans.frequency))
    times = dates[one_of_term, 1:]
    factors = discount(times.ravel()).reshape(-1, *times.shape)
    return np.column_stack([np.einsum("lp,lp->l", paid, each[term]) for each in factors])

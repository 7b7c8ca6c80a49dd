"""Values, yields and durations of fixed-coupon bonds, for 1 of nominal.

Coupons fall every 1 / `frequency` years back from maturity, and the next one is paid in full, so every value and
price includes accrued interest.
"""

from collections.abc import Sequence

import numpy as np

from tailcap.credit.curves import Curves, Discount
from tailcap.credit.day_counts import ACT_365
from tailcap.numerics.arrays import Floats, Ints

SAME_DAY = 1e-9
_TODAY = 0.9 / ACT_365
"""A payment that is nearer than this is today's, and has been made. A date is always a whole day away."""
_BLOCK = 8192
_NEWTON_STEPS = 60
_MAX_ABS_YIELD = 50


def payment_count(maturity: Floats, frequency: Floats) -> Ints:
    """Return the number of payments after today. The last one counts even if it is due today.

    A term that was rounded up, such as 0.1667 for two months, or 3.0007 for three years, so adds no payment.
    """
    return np.maximum(np.ceil((maturity - _TODAY) * frequency), 1).astype(np.int64)


def payment_times(maturity: float, frequency: float) -> Floats:
    """Return one bond's payment times in years, in increasing order."""
    count = int(payment_count(np.asarray(maturity), np.asarray(frequency)))
    return maturity - np.arange(count - 1, -1, -1) / frequency


def payments(coupon: float, maturity: float, frequency: float) -> tuple[Floats, Floats]:
    """Return the times and the amounts of one bond's payments."""
    times = payment_times(maturity, frequency)
    amounts = np.full(times.size, coupon / frequency)
    amounts[-1] += 1
    return times, amounts


def accrued_interest(coupon: float, maturity: float, frequency: float) -> float:
    """Return the part of the next coupon that has been earned."""
    return coupon * max(1 / frequency - float(payment_times(maturity, frequency)[0]), 0)


def present_value(coupon: Floats, maturity: Floats, frequency: Floats, discount: Discount) -> Floats:
    """Return the value of each bond, with any axis that `discount` adds in front."""
    values = np.empty((*discount(maturity[:0]).shape[:-1], maturity.size))
    for each in np.unique(frequency):
        bonds = np.flatnonzero(frequency == each)
        # Real bonds share a few thousand maturity dates, and each is valued once.
        terms, term_of = np.unique(maturity[bonds], return_inverse=True)
        pays_coupons = np.bincount(term_of, weights=coupon[bonds] != 0) > 0
        counts = np.where(pays_coupons, payment_count(terms, each), 1)
        principal, annuity = _principal_and_annuity(terms, counts, each, discount)
        values[..., bonds] = principal[..., term_of] + coupon[bonds] / each * annuity[..., term_of]
    return values


def horizon_values(
    coupon: Floats, maturity: Floats, frequency: Floats, curves: Curves, ratings: Sequence[str], horizon: float = 1.0
) -> Floats:
    """Return each bond's value at the horizon in each rating, with what was paid until then, as bonds × `ratings`."""
    return present_value(coupon, maturity, frequency, curves.at_horizon(ratings, horizon)).T


def yield_and_duration(price: Floats, coupon: Floats, maturity: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    """Return the yield, compounded `frequency` times a year, and the modified duration at that yield.

    A bond that is due today has no yield (NaN) and a duration of 0. Both are NaN where no yield gives the price.
    """
    rate, duration = continuous_yield(price, coupon, maturity, frequency)
    return frequency * np.expm1(rate / frequency), np.where(maturity == 0, 0, duration * np.exp(-rate / frequency))


def continuous_yield(price: Floats, coupon: Floats, maturity: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    """Return the continuous yield and the Macaulay duration, or NaN where no yield gives the price."""
    rate, duration = np.full((2, price.size), np.nan)
    solvable = np.flatnonzero((price > 0) & (maturity > 0))
    for start in range(0, solvable.size, _BLOCK):
        at = solvable[start : start + _BLOCK]
        rate[at], duration[at] = _solve_yield(price[at], coupon[at], maturity[at], frequency[at])
    return rate, duration


def price_at_yield(rate: Floats, coupon: Floats, maturity: Floats, frequency: Floats) -> Floats:
    """Return the price at a yield that is compounded `frequency` times a year."""
    return np.exp(_log_price(frequency * np.log1p(rate / frequency), coupon, maturity, frequency)[0])


def _principal_and_annuity(terms: Floats, counts: Ints, frequency: float, discount: Discount) -> tuple[Floats, Floats]:
    """Return the value of 1 at each of the increasing `terms`, and of 1 on each of its last `counts` coupon dates."""
    principals, annuities = [], []
    for start in range(0, terms.size, _BLOCK):
        term, count = terms[start : start + _BLOCK], counts[start : start + _BLOCK]
        principals.append(discount(term))
        annuities.append(principals[-1].copy())
        for back in range(1, int(count.max())):
            first = int(np.argmax(count > back))
            annuities[-1][..., first:] += discount(term[first:] - back / frequency) * (count[first:] > back)
    return np.concatenate(principals, axis=-1), np.concatenate(annuities, axis=-1)


def _solve_yield(price: Floats, coupon: Floats, maturity: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    """Solve by Newton's method on the log of the price, which is convex in the yield, so any start converges."""
    rate, target = np.zeros(price.size), np.log(price)
    for _ in range(_NEWTON_STEPS):
        value, duration = _log_price(rate, coupon, maturity, frequency)
        solved = np.abs(value - target) < 1e-13 * (1 + np.abs(target))
        # A solved bond is not moved, so that its yield does not depend on the others in its block.
        moved = np.where(solved, rate, rate + (value - target) / np.maximum(duration, 1e-300))
        moved = np.clip(moved, -_MAX_ABS_YIELD, _MAX_ABS_YIELD)
        if (moved == rate).all():
            break
        rate = moved
    solved = np.abs(value - target) < 1e-9
    return np.where(solved, rate, np.nan), np.where(solved, duration, np.nan)


def _log_price(rate: Floats, coupon: Floats, maturity: Floats, frequency: Floats) -> tuple[Floats, Floats]:
    """Return the log of the price and the Macaulay duration at a continuous yield. The coupons are a geometric sum."""
    count = payment_count(maturity, frequency)
    step = np.maximum(np.abs(rate) / frequency, 1e-100)
    one, all_ = np.expm1(-step), np.expm1(-count * step)
    # The coupons' mean distance, in periods, from the one that is worth most. A series is used where terms cancel.
    distance = np.where(
        count * step < 1e-3,
        (count - 1) / 2 - (count**2 - 1) * step / 12,
        count * (1 + all_) / all_ - (1 + one) / one,
    )
    peak_time = np.where(rate >= 0, maturity - (count - 1) / frequency, maturity)
    mean_time = peak_time + np.where(rate >= 0, distance, -distance) / frequency
    with np.errstate(divide="ignore"):
        coupons = np.log(coupon / frequency * (all_ / one)) - rate * peak_time
    value = np.logaddexp(coupons, -rate * maturity)
    return value, maturity + np.exp(coupons - value) * (mean_time - maturity)

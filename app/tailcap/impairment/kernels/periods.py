"""Loops over each loan's payment periods, so that no array of loans × periods is ever built."""

import math
from typing import NamedTuple

import numpy as np

from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.jit import kernel

_SAME_TIME = 1e-9
_SERIES_BOUND = 0.02
"""Up to this hazard, seven terms give 1 − exp(−x) to the last digit, at a fraction of the cost."""


class RepaymentArrays(NamedTuple):
    """Each loan's repayment terms, on the conventions of `credit.schedules`."""

    maturity: Floats
    frequency: Floats
    payments: Ints
    repayments: Ints
    annuity_rate: Floats
    """A period's rate in an annuity; 0 makes the repayments equal."""
    balloon: Floats


class BalanceArrays(NamedTuple):
    """Each loan's amounts, discount rate and prepayment rate."""

    drawn: Floats
    commitment: Floats
    """The further amount that would be drawn at default, until maturity."""
    effective_rate: Floats
    prepayment_rate: Floats


class ProtectionArrays(NamedTuple):
    """The fields of `portfolio.protection.Protection` that lower a loss."""

    collateral: Floats
    pledged_for: Floats
    guaranteed: Floats
    guaranteed_for: Floats
    relief: Floats


class HazardArrays(NamedTuple):
    """The fields of `credit.term_structures.TermStructures`, and each loan's age on its curve."""

    times: Floats
    hazards: Floats
    curve: Ints
    scale: Floats
    age: Floats


@kernel()
def expected_losses(
    terms: RepaymentArrays,
    balances: BalanceArrays,
    cover: ProtectionArrays,
    risk: HazardArrays,
    multipliers: Floats,
    horizon: float,
) -> Floats:
    """Return the loss up to `horizon`, the lifetime loss and the lifetime PD, as 3 × loans × scenarios.

    Losses are at an LGD of 1. `multipliers` is loans × scenarios × years, and scales each year's hazard. Its last year
    serves all later years.
    """
    loans, scenarios, years = multipliers.shape
    figures = np.empty((3, loans, scenarios))
    room = terms.payments.max() + years + 1
    balance, exposure, hazard, year = np.empty(room), np.empty(room), np.empty(room), np.empty(room, np.int64)
    for loan in range(loans):
        _fill_opening_balances(terms, loan, balance)
        for period in range(terms.payments[loan]):
            balance[period] = balances.drawn[loan] * balance[period] + balances.commitment[loan]
        if cover.collateral[loan] + cover.relief[loan] > 0:
            _deduct_protection(terms, cover, loan, balance)
        _discount(terms, balances, loan, balance)
        early, count = _split_periods(terms, risk, loan, horizon, years - 1, balance, exposure, hazard, year)
        for scenario in range(scenarios):
            alive, loss = 1.0, 0.0
            figures[0, loan, scenario] = 0.0
            for piece in range(count):
                rate = _default_rate(hazard[piece] * multipliers[loan, scenario, year[piece]])
                loss += alive * rate * exposure[piece]
                alive *= 1 - rate
                if piece + 1 == early:
                    figures[0, loan, scenario] = loss
            figures[1, loan, scenario], figures[2, loan, scenario] = loss, 1 - alive
    return figures


@kernel()
def contract_values(terms: RepaymentArrays, contract_rate: Floats, effective_rate: Floats) -> Floats:
    """Return the present value of the interest and repayments that are due on 1 of each loan's balance."""
    values = np.zeros(contract_rate.size)
    balance = np.empty(terms.payments.max() + 1)
    for loan in range(values.size):
        _fill_opening_balances(terms, loan, balance)
        balance[terms.payments[loan]] = 0
        growth = 1 + contract_rate[loan] / terms.frequency[loan]
        factor = (1 + effective_rate[loan]) ** -_first_period(terms, loan)
        step = (1 + effective_rate[loan]) ** (-1 / terms.frequency[loan])
        for period in range(terms.payments[loan]):
            values[loan] += (balance[period] * growth - balance[period + 1]) * factor
            factor *= step
    return values


@kernel(inline="always")
def _first_period(terms: RepaymentArrays, loan: int) -> float:
    return float(terms.maturity[loan] - (terms.payments[loan] - 1) / terms.frequency[loan])


@kernel()
def _fill_opening_balances(terms: RepaymentArrays, loan: int, balance: Floats) -> None:
    """Fill in each period's share of today's balance: the value of the remaining instalments, from the last back."""
    payments, repayments = terms.payments[loan], terms.repayments[loan]
    discount, value = 1 / (1 + terms.annuity_rate[loan]), 0.0
    for left in range(1, payments + 1):
        if left <= repayments:
            value = discount * (1 + value)
        balance[payments - left] = value
    balloon = terms.balloon[loan]
    share = (1 - balloon) / value
    for period in range(payments):
        balance[period] = balloon + share * balance[period]


@kernel()
def _deduct_protection(terms: RepaymentArrays, cover: ProtectionArrays, loan: int, exposure: Floats) -> None:
    """Lower each period's exposure as `Protection.unprotected` does."""
    start, end, amount = 0.0, _first_period(terms, loan), cover.guaranteed[loan]
    for period in range(terms.payments[loan]):
        length, ead = max(end - start, _SAME_TIME), exposure[period]
        pledged = min(max((cover.pledged_for[loan] - start) / length, 0.0), 1.0)
        promised = min(max((cover.guaranteed_for[loan] - start) / length, 0.0), 1.0)
        both, uncovered = min(pledged, promised), max(ead - cover.collateral[loan], 0.0)
        guaranteed = both * min(amount, uncovered) + (promised - both) * min(amount, ead)
        exposure[period] = max(ead - pledged * (ead - uncovered) - cover.relief[loan] * guaranteed, 0.0)
        start, end = end, end + 1 / terms.frequency[loan]


@kernel()
def _discount(terms: RepaymentArrays, balances: BalanceArrays, loan: int, balance: Floats) -> None:
    """Discount each period's exposure at default to today, and take expected prepayment off it."""
    first, length = _first_period(terms, loan), 1 / terms.frequency[loan]
    growth, staying = 1 + balances.effective_rate[loan], 1 - balances.prepayment_rate[loan]
    factor, step = growth**-first, (staying / growth) ** length
    balance[0] *= factor
    factor *= staying**first * growth**-length
    for period in range(1, terms.payments[loan]):
        balance[period] *= factor
        factor *= step


@kernel()
def _split_periods(
    terms: RepaymentArrays,
    risk: HazardArrays,
    loan: int,
    horizon: float,
    last_year: int,
    balance: Floats,
    exposure: Floats,
    hazard: Floats,
    year: Ints,
) -> tuple[int, int]:
    """Split the periods at `horizon` and at each year's end up to `last_year`, and fill the last three arrays.

    Return the number of pieces up to `horizon`, and the number of all pieces.
    """
    times, curve, age, scale = risk.times, risk.hazards[risk.curve[loan]], risk.age[loan], risk.scale[loan]
    first, length = _first_period(terms, loan), 1 / terms.frequency[loan]
    knot = min(np.searchsorted(times, age, side="right"), times.size - 1)
    slope = (curve[knot] - curve[knot - 1]) / (times[knot] - times[knot - 1])
    before = curve[knot - 1] + slope * (age - times[knot - 1])
    now, current, period, early, count = 0.0, 0, 0, 0, 0
    while period < terms.payments[loan]:
        due = first + period * length
        cut = current + 1.0 if current < last_year else math.inf
        if now < horizon - _SAME_TIME:
            cut, early = min(cut, horizon), count + 1
        now = due if due < cut + _SAME_TIME else cut
        while knot < times.size - 1 and times[knot] < age + now:
            knot += 1
            slope = (curve[knot] - curve[knot - 1]) / (times[knot] - times[knot - 1])
        after = curve[knot - 1] + slope * (age + now - times[knot - 1])
        exposure[count], hazard[count], year[count] = balance[period], scale * max(after - before, 0.0), current
        before, count = after, count + 1
        if now == due:
            period += 1
        if current < last_year and now > current + 1 - _SAME_TIME:
            current += 1
    return early, count


@kernel(inline="always")
def _default_rate(x: float) -> float:
    """Return 1 − exp(−x)."""
    if x > _SERIES_BOUND:
        return -math.expm1(-x)
    return x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040)))))))

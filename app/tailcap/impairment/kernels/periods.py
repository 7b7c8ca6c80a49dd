"""Walks each loan's payment periods, so that no array of loans × periods is ever built."""

import math
from typing import NamedTuple

import numpy as np

from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.jit import kernel

_SAME_TIME = 1e-9
_SERIES_BOUND = 0.02
"""Up to this hazard, seven terms give 1 − exp(−x) to the last digit, at a fraction of the cost."""


class Repayment(NamedTuple):
    """One entry for each loan, on the conventions of `instruments.schedules`."""

    maturity: Floats
    frequency: Floats
    payments: Ints
    repayments: Ints
    annuity_rate: Floats
    """A period's rate in an annuity; 0 makes the repayments equal."""
    balloon: Floats


class Holding(NamedTuple):
    """One entry for each loan."""

    drawn: Floats
    commitment: Floats
    """What would be drawn on top at default, until maturity."""
    effective_rate: Floats
    prepayment_rate: Floats


class Hazard(NamedTuple):
    """The fields of `instruments.survival.TermStructures`, and where on its curve each loan stands today."""

    times: Floats
    hazards: Floats
    curve: Ints
    scale: Floats
    age: Floats


@kernel()
def expected_losses(terms: Repayment, held: Holding, risk: Hazard, multipliers: Floats, horizon: float) -> Floats:
    """3 × loans × scenarios: the loss at an LGD of 1 from defaults up to `horizon`, from all, and the lifetime PD.

    `multipliers` is loans × scenarios × years and scales each year's hazard. The last serves all later years.
    """
    loans, scenarios, years = multipliers.shape
    answer = np.empty((3, loans, scenarios))
    room = terms.payments.max() + years + 1
    balance, at_stake, hazard, year = np.empty(room), np.empty(room), np.empty(room), np.empty(room, np.int64)
    for loan in range(loans):
        _opening_balances(terms, loan, balance)
        _discount(terms, held, loan, balance)
        early, count = _cut(terms, risk, loan, horizon, years - 1, balance, at_stake, hazard, year)
        for scenario in range(scenarios):
            alive, loss = 1.0, 0.0
            answer[0, loan, scenario] = 0.0
            for piece in range(count):
                rate = _default_rate(hazard[piece] * multipliers[loan, scenario, year[piece]])
                loss += alive * rate * at_stake[piece]
                alive *= 1 - rate
                if piece + 1 == early:
                    answer[0, loan, scenario] = loss
            answer[1, loan, scenario], answer[2, loan, scenario] = loss, 1 - alive
    return answer


@kernel()
def contract_values(terms: Repayment, contract_rate: Floats, effective_rate: Floats) -> Floats:
    """The present value of the interest and the repayments that are due on 1 of each loan's balance."""
    values = np.zeros(contract_rate.size)
    balance = np.empty(terms.payments.max() + 1)
    for loan in range(values.size):
        _opening_balances(terms, loan, balance)
        balance[terms.payments[loan]] = 0
        growth = 1 + contract_rate[loan] / terms.frequency[loan]
        factor = (1 + effective_rate[loan]) ** -_first_period(terms, loan)
        step = (1 + effective_rate[loan]) ** (-1 / terms.frequency[loan])
        for period in range(terms.payments[loan]):
            values[loan] += (balance[period] * growth - balance[period + 1]) * factor
            factor *= step
    return values


@kernel(inline="always")
def _first_period(terms: Repayment, loan: int) -> float:
    return float(terms.maturity[loan] - (terms.payments[loan] - 1) / terms.frequency[loan])


@kernel()
def _opening_balances(terms: Repayment, loan: int, balance: Floats) -> None:
    """Each period's share of today's balance. It is the value of the instalments left, built from the last one back."""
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
def _discount(terms: Repayment, held: Holding, loan: int, balance: Floats) -> None:
    """Turns each period's share into what a default in it puts at stake, valued today, if the loan is not prepaid."""
    first, length = _first_period(terms, loan), 1 / terms.frequency[loan]
    growth, staying = 1 + held.effective_rate[loan], 1 - held.prepayment_rate[loan]
    drawn, commitment = held.drawn[loan], held.commitment[loan]
    factor, step = growth**-first, (staying / growth) ** length
    balance[0] = (drawn * balance[0] + commitment) * factor
    factor *= staying**first * growth**-length
    for period in range(1, terms.payments[loan]):
        balance[period] = (drawn * balance[period] + commitment) * factor
        factor *= step


@kernel()
def _cut(
    terms: Repayment,
    risk: Hazard,
    loan: int,
    horizon: float,
    last_year: int,
    balance: Floats,
    at_stake: Floats,
    hazard: Floats,
    year: Ints,
) -> tuple[int, int]:
    """Cuts the periods at `horizon` and at each year's end up to `last_year`, and fills the last three by piece.

    Gives the number of pieces up to `horizon`, and that of all.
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
        at_stake[count], hazard[count], year[count] = balance[period], scale * max(after - before, 0.0), current
        before, count = after, count + 1
        if now == due:
            period += 1
        if current < last_year and now > current + 1 - _SAME_TIME:
            current += 1
    return early, count


@kernel(inline="always")
def _default_rate(x: float) -> float:
    """1 − exp(−x)."""
    if x > _SERIES_BOUND:
        return -math.expm1(-x)
    return x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x * (1 / 5040)))))))

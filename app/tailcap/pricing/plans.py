"""The dates and the balances of the loan that is being quoted."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.credit.day_counts import ACT_365
from tailcap.credit.schedules import ANNUITY
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.inputs import remaining_term
from tailcap.portfolio.schedules import read_schedules
from tailcap.portfolio.single import SingleExposure
from tailcap.pricing.ledger import LoanBalances, build_balances
from tailcap.pricing.loans import PricedLoans
from tailcap.pricing.parameters import SHORTEST_TERM
from tailcap.pricing.requests import MAX_PERIODS, LoanRepayment

_ONE_WEEK = 7 / ACT_365
_SCHEDULE_COLUMNS = ("amortisation", "payment_frequency", "balloon", "grace_period")


@dataclass(frozen=True)
class RepaymentPlan:
    """The payment dates of the loan that is being quoted, and its balances at any interest rate."""

    dates: Floats
    """1 × (periods + 1): today, and then each payment."""
    at_rate: Callable[[float], LoanBalances]
    depends_on_rate: bool = False


def read_repayment_plan(
    exposure: SingleExposure, loan: PricedLoans, repayments: Sequence[LoanRepayment] | None, diagnostics: Diagnostics
) -> RepaymentPlan:
    """Build the plan from `repayments` if they are given, and otherwise from the exposure's schedule columns."""
    if repayments is not None:
        return _plan_from_repayments(exposure, loan, repayments, diagnostics)
    terms = read_schedules(exposure, diagnostics, rate=np.zeros(1))
    diagnostics.raise_errors()
    if terms.maturity[0] < SHORTEST_TERM:
        message = "A loan needs a term of at least a day."
        raise InputError.of("out_of_range", message, column="maturity", value=terms.maturity[0])
    if terms.payments[0] > MAX_PERIODS:
        message = f"This loan has {terms.payments[0]:,} payments, and a quote takes at most {MAX_PERIODS:,}."
        raise InputError.of("limit_exceeded", message, column="payment_frequency")
    dates = terms.dates()
    start = dates[:, :-1]

    def at_rate(rate: float) -> LoanBalances:
        return build_balances(loan, loan.drawn * replace(terms, rate=np.array([rate])).outstanding(start), start)

    if terms.kind[0] == ANNUITY:
        return RepaymentPlan(dates, at_rate, depends_on_rate=True)
    fixed = build_balances(loan, loan.drawn * terms.outstanding(start), start)
    return RepaymentPlan(dates, lambda rate: fixed)


def _plan_from_repayments(
    exposure: SingleExposure, loan: PricedLoans, repayments: Sequence[LoanRepayment], diagnostics: Diagnostics
) -> RepaymentPlan:
    dates = np.array([[0, *(each.time for each in repayments)]])
    amounts = np.array([each.amount for each in repayments])
    drawings = np.cumsum(np.append(0, np.maximum(-amounts, 0)))
    balance = loan.drawn - np.cumsum(np.append(0, amounts))
    # Each amount may be rounded to a cent, but on a small loan a cent is no longer rounding.
    lent = loan.drawn[0] + drawings[-1]
    slack = max(min(0.005 * amounts.size, 1e-4 * lent), 1e-12 * lent)
    for invalid, message in (
        ((np.diff(dates) < 1e-6).any(), "Each repayment must be later than the one before."),
        (balance[-1] > slack, f"The schedule leaves {balance[-1]:,.2f} of the balance unpaid."),
        (balance.min() < -slack, f"The schedule repays {-balance.min():,.2f} more than is owed."),
    ):
        if invalid:
            raise InputError.of("invalid_schedule", message, parameter="repayments")
    term = remaining_term(exposure, diagnostics)[0]
    if not math.isnan(term) and abs(term - dates[0, -1]) > _ONE_WEEK:
        message = f"The last repayment is at {dates[0, -1]:g} years, and the exposure's maturity is {term:g}."
        raise InputError.of("invalid_schedule", message, parameter="repayments", remedy="Leave the maturity out.")
    if unused := [name for name in _SCHEDULE_COLUMNS if name in exposure.values]:
        diagnostics.warn("schedule_given", f"repayments is given, so these are not used: {', '.join(unused)}.")
    undrawn = np.maximum(loan.undrawn - drawings[None, :-1], 0)
    balances = build_balances(loan, np.maximum(balance[None, :-1], 0), dates[:, :-1], undrawn)
    return RepaymentPlan(dates, lambda rate: balances)

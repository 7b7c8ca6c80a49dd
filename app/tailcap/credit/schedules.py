"""The repayment schedules of loans.

Payments fall every 1 / `frequency` years back from maturity, so only the first period can be short. A period's interest
rate is `rate` / `frequency`.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from tailcap.credit.cashflows import SAME_DAY, payment_count
from tailcap.numerics.arrays import Bools, Floats, Ints

AMORTISATIONS = ("bullet", "linear", "annuity")
BULLET, LINEAR, ANNUITY = range(len(AMORTISATIONS))


@dataclass(frozen=True, kw_only=True, eq=False)
class Schedules:
    """The repayment terms of some loans, with one entry for each loan in each array."""

    kind: Ints
    maturity: Floats
    frequency: Floats
    rate: Floats
    """The nominal yearly interest rate. Only an annuity's balance depends on it."""
    balloon: Floats
    grace: Floats

    def __getitem__(self, loans: slice | Ints | Bools) -> "Schedules":
        return Schedules(**{each.name: getattr(self, each.name)[loans] for each in fields(self)})

    @cached_property
    def payments(self) -> Ints:
        """The number of payments that are still to come."""
        return payment_count(self.maturity, self.frequency)

    @property
    def repayments(self) -> Ints:
        """The number of payments after the grace period, which are those that repay principal. A bullet has one."""
        return np.where(self.kind == BULLET, 1, payment_count(self.maturity - self.grace, self.frequency))

    def periods(self, horizon: float = np.inf) -> Ints:
        """Return the number of payment periods that begin before the horizon."""
        if horizon == np.inf:
            return self.payments
        after = np.floor(np.maximum(self.maturity - horizon, 0) * self.frequency + SAME_DAY).astype(np.int64)
        periods: Ints = np.maximum(self.payments - after, 1)
        return periods

    def dates(self, horizon: float = np.inf) -> Floats:
        """Return today and each period's end, cut off at the horizon, as loans × (most periods + 1).

        A loan with fewer periods repeats its last date.
        """
        left = np.maximum(self.payments[:, None] - np.arange(self.periods(horizon).max() + 1), 0)
        dates: Floats = np.minimum(self.maturity[:, None] - left / self.frequency[:, None], horizon)
        dates[:, 0] = 0
        return dates

    def outstanding(self, times: Floats) -> Floats:
        """Return the share of today's balance that is left just after each time, as loans × times.

        `times` is one row for all loans, or a row for each. Take a slice of a large portfolio first.
        """
        left = np.ceil((self.maturity[:, None] - times) * self.frequency[:, None] - SAME_DAY)
        if not np.count_nonzero(self.kind != BULLET):
            return (left > 0).astype(np.float64)
        repayments = self.repayments[:, None]
        left = np.minimum(np.maximum(left, 0), repayments)
        share = left / repayments
        if (annuity := self.kind == ANNUITY).any():
            growth = np.log1p(np.maximum(self.rate / self.frequency, -0.99))[:, None]
            share = np.where(annuity[:, None], _annuity_share(growth, left, repayments), share)
        balloon = self.balloon[:, None]
        outstanding: Floats = (balloon + (1 - balloon) * share) * (left > 0)
        return outstanding


def _annuity_share(growth: Floats, left: Floats, repayments: Ints) -> Floats:
    """Return (1 − vᵐ) / (1 − vⁿ) with m of n instalments left, in a form that cannot overflow or divide by 0."""
    size = np.maximum(np.abs(growth), 1e-100)
    return np.expm1(-size * left) / np.expm1(-size * repayments) * np.exp(np.minimum(growth, 0) * (repayments - left))

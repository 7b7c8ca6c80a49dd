"""What loans are expected to earn and cost in each period, and the rate and the RAROC that follow.

Arrays are loans × periods. Interest, funding, costs and capital all run until default or the period's end, whichever
comes first, and the hazard is constant within a period. A period's figures are discounted from its end.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from tailcap.credit.cashflows import SAME_DAY
from tailcap.credit.curves import ZeroCurve
from tailcap.numerics.arrays import Floats
from tailcap.pricing.loans import Loans
from tailcap.pricing.parameters import PricingPolicy


@dataclass(frozen=True, kw_only=True)
class Periods:
    """What does not depend on the balances."""

    start: Floats
    end: Floats
    survival: Floats
    """To the period's start."""
    pd: Floats
    """Of default within the period, as seen today."""
    years: Floats
    """The time for which the loan is expected to perform within the period."""
    funding_rate: Floats
    discount: Floats

    def present(self, amounts: Floats) -> Floats:
        value: Floats = (amounts * self.discount).sum(axis=1)
        return value


@dataclass(frozen=True, kw_only=True)
class Balances:
    """During each period, if the loan performs."""

    drawn: Floats
    undrawn: Floats
    ead: Floats
    uncovered: Floats
    """The EAD that collateral leaves."""


@dataclass(frozen=True, kw_only=True)
class Ledger:
    """Expected amounts: for each period, or as present values."""

    balance_years: Floats
    capital_years: Floats
    fees: Floats
    funding: Floats
    expected_loss: Floats
    operating_cost: Floats
    capital_income: Floats

    def profit(self, rate: Floats | float, policy: PricingPolicy) -> Floats:
        """After tax."""
        income = rate * self.balance_years + self.fees + self.capital_income
        return (1 - policy.tax_rate) * (income - self.funding - self.expected_loss - self.operating_cost)

    def economic_profit(self, rate: Floats | float, policy: PricingPolicy) -> Floats:
        return self.profit(rate, policy) - policy.hurdle_rate * self.capital_years

    def charges(self, policy: PricingPolicy) -> dict[str, Floats]:
        """What interest must pay for, so that the economic profit is 0."""
        required = policy.hurdle_rate * self.capital_years
        return {
            "funding": self.funding,
            "expected_loss": self.expected_loss,
            "capital": required - self.capital_income,
            "operating_cost": self.operating_cost,
            "tax": required * (policy.tax_rate / (1 - policy.tax_rate)),
            "fees": 0 - self.fees,
        }

    def required_rate(self, policy: PricingPolicy) -> Floats:
        """NaN where nothing is drawn."""
        return ratio(self.economic_profit(0, policy) / (policy.tax_rate - 1), self.balance_years)

    def raroc(self, rate: Floats | float, policy: PricingPolicy) -> Floats:
        """NaN where no capital is needed."""
        return ratio(self.profit(rate, policy), self.capital_years)


def ratio(amount: Floats, base: Floats) -> Floats:
    """NaN where the base is not positive, or is nothing beside the amount."""
    return amount / np.where(base > 1e-15 * np.abs(amount), base, np.nan)


def per(amount: Floats, base: Floats) -> Floats:
    """For an amount that is 0 wherever its base is."""
    return amount / np.where(base > 0, base, 1)


def periods(loans: Loans, dates: Floats, funding: ZeroCurve | float, discount_rate: float) -> Periods:
    """`dates` are today and then each period's end."""
    start, end = dates[:, :-1], dates[:, 1:]
    length = end - start
    hazard = loans.risk.cumulative_hazard(dates)
    survival, within = np.exp(-hazard[:, :-1]), hazard[:, 1:] - hazard[:, :-1]
    performing = survival * exprel(-within)
    if isinstance(funding, ZeroCurve):
        growth = funding.growth(dates)
        funding_rate = np.expm1(np.minimum(growth[:, 1:] - growth[:, :-1], 50)) / length
    else:
        funding_rate = np.full(length.shape, funding)
    return Periods(
        start=start,
        end=end,
        survival=survival,
        pd=performing * within,
        years=performing * length,
        funding_rate=funding_rate,
        discount=(1 + discount_rate) ** -end,
    )


def balances(loans: Loans, drawn: Floats, start: Floats, undrawn: Floats | None = None) -> Balances:
    """In the periods that begin at `start`. Unless `undrawn` says otherwise, the unused limit stays as it is today."""
    undrawn = loans.undrawn[:, None] if undrawn is None else undrawn
    ead = drawn + loans.ccf[:, None] * undrawn
    collateral = loans.collateral[:, None] * (start < loans.pledged_for[:, None] - SAME_DAY)
    return Balances(drawn=drawn, undrawn=undrawn, ead=ead, uncovered=np.maximum(ead - collateral, 0))


def netted_lgd(loans: Loans, owed: Balances) -> Floats:
    """Of the whole EAD, once collateral has served."""
    return loans.lgd[:, None] * np.divide(owed.uncovered, owed.ead, out=np.ones(owed.ead.shape), where=owed.ead > 0)


def ledger(loans: Loans, time: Periods, owed: Balances, capital: Floats, policy: PricingPolicy) -> Ledger:
    """For each period. `capital` is what is held in it, if the loan performs."""
    balance_years, capital_years = owed.drawn * time.years, capital * time.years
    capital_return = time.funding_rate if policy.capital_return is None else policy.capital_return
    return Ledger(
        balance_years=balance_years,
        capital_years=capital_years,
        fees=(loans.annual_fee[:, None] + loans.commitment_fee[:, None] * owed.undrawn) * time.years,
        funding=time.funding_rate * balance_years,
        expected_loss=loans.lgd[:, None] * _at_risk(loans, time, owed) * time.pd,
        operating_cost=policy.operating_cost * balance_years,
        capital_income=capital_return * capital_years,
    )


def _at_risk(loans: Loans, time: Periods, owed: Balances) -> Floats:
    """The EAD less what protection saves. Collateral serves first, and each counts for its share of a period."""
    if not np.count_nonzero(loans.collateral + loans.relief):
        return owed.ead
    pledged, promised = (
        np.clip(per(years[:, None] - time.start, time.end - time.start), 0, 1)
        for years in (loans.pledged_for, loans.guaranteed_for)
    )
    both, amount = np.minimum(pledged, promised), loans.guaranteed[:, None]
    guaranteed = both * np.minimum(amount, owed.uncovered) + (promised - both) * np.minimum(amount, owed.ead)
    saved: Floats = pledged * (owed.ead - owed.uncovered) + loans.relief[:, None] * guaranteed
    return np.maximum(owed.ead - saved, 0)


def present_values(flows: Ledger, time: Periods, upfront_fee: Floats, upfront_cost: Floats | float) -> Ledger:
    """For each loan, with what is paid today."""
    values = {name: time.present(amounts) for name, amounts in vars(flows).items()}
    values["fees"] += upfront_fee
    values["operating_cost"] += upfront_cost
    return Ledger(**values)

"""Projects the expected income and costs of loans by period, and derives the required rate and the RAROC.

Arrays are loans × periods. Interest, funding, costs and capital all run until default or the period's end, whichever
comes first, and the hazard is constant within a period. A period's figures are discounted from its end.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from tailcap.credit.cashflows import SAME_DAY
from tailcap.credit.curves import ZeroCurve
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.default_risk import DefaultRisk
from tailcap.portfolio.protection import Protection
from tailcap.pricing.schemas.policy import PricingPolicy


@dataclass(frozen=True)
class Periods:
    """The dates, default probabilities and rates of each period, none of which depends on the balances."""

    start: Floats
    end: Floats
    survival: Floats
    """The probability of no default before the period's start."""
    pd: Floats
    """The probability of default within the period, as seen today."""
    years: Floats
    """The time for which the loan is expected to perform within the period."""
    funding_rate: Floats
    discount: Floats
    live: Bools | bool = True
    """Where loans differ in their number of periods, those that each loan has. The others count in no sum."""

    def present_value(self, amounts: Floats) -> Floats:
        """Return each loan's sum of these amounts, discounted from the end of their periods."""
        value: Floats = (amounts * self.discount).sum(axis=1, where=self.live)
        return value


@dataclass(frozen=True, kw_only=True)
class Balances:
    """The amounts during each period, if the loan performs."""

    drawn: Floats
    undrawn: Floats
    ead: Floats
    uncovered: Floats
    """The EAD that collateral leaves."""


@dataclass(frozen=True, kw_only=True)
class ExpectedCashFlows:
    """A loan's expected income and costs, for each period or as present values."""

    balance_years: Floats
    capital_years: Floats
    fees: Floats
    funding: Floats
    expected_loss: Floats
    operating_cost: Floats
    capital_income: Floats

    def profit(self, rate: Floats | float, policy: PricingPolicy) -> Floats:
        """Return the profit after tax at this interest rate."""
        income = rate * self.balance_years + self.fees + self.capital_income
        return (1 - policy.tax_rate) * (income - self.funding - self.expected_loss - self.operating_cost)

    def economic_profit(self, rate: Floats | float, policy: PricingPolicy) -> Floats:
        """Return the profit after tax, less the hurdle rate on the capital."""
        return self.profit(rate, policy) - policy.hurdle_rate * self.capital_years

    def charges(self, policy: PricingPolicy) -> dict[str, Floats]:
        """Return the costs that interest must cover for the economic profit to be 0."""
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
        """Return the interest rate at which the economic profit is 0, or NaN where nothing is drawn."""
        return ratio_or_nan(self.economic_profit(0, policy) / (policy.tax_rate - 1), self.balance_years)

    def raroc(self, rate: Floats | float, policy: PricingPolicy) -> Floats:
        """Return the profit over the capital, or NaN where no capital is needed."""
        return ratio_or_nan(self.profit(rate, policy), self.capital_years)


def ratio_or_nan(amount: Floats, base: Floats) -> Floats:
    """Divide, with NaN where the base is not positive or is negligible beside the amount."""
    return amount / np.where(base > 1e-15 * np.abs(amount), base, np.nan)


def ratio_or_one(amount: Floats, base: Floats) -> Floats:
    """Divide, with 1 where the base is 0."""
    ratio: Floats = np.divide(amount, base, out=np.ones(amount.shape), where=base > 0)
    return ratio


def safe_divide(amount: Floats, base: Floats) -> Floats:
    """Divide an amount that is 0 wherever its base is 0."""
    return amount / np.where(base > 0, base, 1)


@dataclass(frozen=True, kw_only=True)
class Loans:
    """The amounts, protection, fees and risk of loans, with one entry for each."""

    drawn: Floats
    undrawn: Floats
    ccf: Floats
    lgd: Floats
    protection: Protection
    upfront_fee: Floats
    """The upfront fee as an amount."""
    annual_fee: Floats
    commitment_fee: Floats
    pd: Floats
    """The PD in the first year."""
    risk: DefaultRisk

    def __getitem__(self, loans: Ints) -> "Loans":
        return Loans(**{name: values[loans] for name, values in vars(self).items()})

    @property
    def ead(self) -> Floats:
        """Today's exposure at default."""
        return self.drawn + self.ccf * self.undrawn


def build_periods(
    loans: Loans, dates: Floats, funding: ZeroCurve | float, discount_rate: float, live: Bools | bool = True
) -> Periods:
    """Build the periods between `dates`, which are today and then each period's end."""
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
    discount = (1 + discount_rate) ** -end
    return Periods(start, end, survival, performing * within, performing * length, funding_rate, discount, live)


def build_balances(loans: Loans, drawn: Floats, start: Floats, undrawn: Floats | None = None) -> Balances:
    """Return the balances in the periods that begin at `start`. By default the unused limit stays as it is today."""
    undrawn = loans.undrawn[:, None] if undrawn is None else undrawn
    ead = drawn + loans.ccf[:, None] * undrawn
    if not np.count_nonzero(loans.protection.collateral):
        return Balances(drawn=drawn, undrawn=undrawn, ead=ead, uncovered=ead)
    collateral = loans.protection.collateral[:, None] * (start < loans.protection.pledged_for[:, None] - SAME_DAY)
    return Balances(drawn=drawn, undrawn=undrawn, ead=ead, uncovered=np.maximum(ead - collateral, 0))


def netted_lgd(loans: Loans, balances: Balances) -> Floats:
    """Return the LGD of the whole EAD, net of collateral."""
    return loans.lgd[:, None] * ratio_or_one(balances.uncovered, balances.ead)


def project_cash_flows(
    loans: Loans, periods: Periods, balances: Balances, capital: Floats, policy: PricingPolicy
) -> ExpectedCashFlows:
    """Return the expected amounts of each period. `capital` is what is held in it, if the loan performs."""
    balance_years, capital_years = balances.drawn * periods.years, capital * periods.years
    capital_return = periods.funding_rate if policy.capital_return is None else policy.capital_return
    unprotected = loans.protection.unprotected(balances.ead, periods.start, periods.end)
    return ExpectedCashFlows(
        balance_years=balance_years,
        capital_years=capital_years,
        fees=(loans.annual_fee[:, None] + loans.commitment_fee[:, None] * balances.undrawn) * periods.years,
        funding=periods.funding_rate * balance_years,
        expected_loss=loans.lgd[:, None] * unprotected * periods.pd,
        operating_cost=policy.operating_cost * balance_years,
        capital_income=capital_return * capital_years,
    )


def present_values(
    flows: ExpectedCashFlows, periods: Periods, upfront_fee: Floats, upfront_cost: Floats | float
) -> ExpectedCashFlows:
    """Return each loan's present values, including the fees and costs that are paid today."""
    values = {name: periods.present_value(amounts) for name, amounts in vars(flows).items()}
    values["fees"] += upfront_fee
    values["operating_cost"] += upfront_cost
    return ExpectedCashFlows(**values)

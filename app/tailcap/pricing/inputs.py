"""Reads the terms, risk and repayment plans of loans, and prepares a portfolio's RAROC."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.groups import Grouping, group_rows
from tailcap.credit.curves import ZERO_CURVE, ZeroCurve
from tailcap.credit.day_counts import ACT_365
from tailcap.credit.schedules import ANNUITY, Schedules
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.default_risk import read_default_risk
from tailcap.portfolio.inputs import (
    conversion_factor,
    defaulted,
    exposure_at_default,
    loss_given_default,
    remaining_term,
)
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.portfolio.protection import apply_protections, read_protection
from tailcap.portfolio.schedules import contract_rate, read_schedules
from tailcap.portfolio.single import ExposureGroup, MixedGroupError
from tailcap.portfolio.table import Portfolio
from tailcap.pricing.capital.allocation import CapitalAllocation, prepare_allocation
from tailcap.pricing.capital.runs import ReferenceRun, load_capital_run
from tailcap.pricing.engine import Balances, Loans, build_balances
from tailcap.pricing.schemas.policy import SHORTEST_TERM, PricingPolicy, RunCapital
from tailcap.pricing.schemas.raroc import RarocParameters
from tailcap.pricing.schemas.requests import MAX_PERIODS, LoanRepayment

_ONE_WEEK = 7 / ACT_365
_SCHEDULE_COLUMNS = ("amortisation", "payment_frequency", "balloon", "grace_period")
_MAX_GROUP_CELLS = 30_000
"""The most loans × periods that are quoted together, so that short loans are not padded to far longer ones."""

_SECONDS_PER_CELL = 1.5e-7
_SECONDS_PER_ROW = 1e-6


def read_loans(
    portfolio: Portfolio, policy: PricingPolicy, tables: DefaultRiskParameters, active: Bools, context: Context
) -> Loans:
    """Validate the loans and derive what is missing. Only the `active` rows get valid values."""
    ead = exposure_at_default(portfolio, context.diagnostics, active)
    drawn, undrawn = ead, np.zeros(ead.size)
    if portfolio.has("drawn", "undrawn"):
        split = portfolio.given("drawn") | portfolio.given("undrawn")
        overruled = active & split & portfolio.given("ead")
        message = "ead is given, so it is the balance, and drawn and undrawn are not used."
        context.diagnostics.warn("ead_counts_as_drawn", message, overruled, severity="high")
        split &= ~overruled
        drawn = np.where(split, portfolio.numbers("drawn", 0), ead)
        undrawn = np.where(split, portfolio.numbers("undrawn", 0), 0)
    lgd = loss_given_default(portfolio, tables, context, active)
    risk, pd = read_default_risk(portfolio, tables, context, active)
    protection = read_protection(
        portfolio,
        tables,
        context,
        rows=active,
        pd=np.where(active, pd, np.where(portfolio.in_default(), 1, np.nan)) if portfolio.has("guarantor_id") else pd,
        lgd=lgd,
        collateral_discount=policy.collateral_discount if policy.net_collateral else None,
    )
    message = "lgd applies only to what collateral leaves uncovered. If lgd allows for it, set net_collateral to false."
    context.diagnostics.warn("collateral_netted", message, protection.collateral > 0)
    return Loans(
        drawn=drawn,
        undrawn=undrawn,
        ccf=conversion_factor(portfolio, context.diagnostics, active),
        lgd=lgd,
        protection=protection,
        upfront_fee=portfolio.numbers("upfront_fee", 0) * (drawn + undrawn),
        annual_fee=portfolio.numbers("annual_fee", 0),
        commitment_fee=portfolio.numbers("commitment_fee", 0),
        pd=pd,
        risk=risk,
    )


def warn_of_short_curve(loans: Loans, terms: Floats, tables: DefaultRiskParameters, diagnostics: Diagnostics) -> None:
    """Warn of loans that outlast the survival curve. `terms` are the years priced, and NaN for a loan that is not."""
    if tables.survival_curve is not None:
        loans.risk.curves.warn_if_short(loans.risk.age + terms, diagnostics)


def cost_of_funds(policy: PricingPolicy, context: Context) -> ZeroCurve | float:
    """Return the policy's funding rate, or else its funding curve."""
    return context.resolve(ZERO_CURVE, policy.funding_curve) if policy.funding_rate is None else policy.funding_rate


@dataclass(frozen=True)
class RepaymentPlan:
    """The payment dates of the loans that are being quoted, and their balances at any interest rates."""

    dates: Floats
    """Loans × (most periods + 1): today, and then each payment. A shorter loan's dates go on past its maturity."""
    payments: Ints
    at_rate: Callable[[Floats], Balances]
    depends_on_rate: bool = False


def read_repayment_plan(
    exposure: ExposureGroup, loan: Loans, repayments: Sequence[LoanRepayment] | None, diagnostics: Diagnostics
) -> RepaymentPlan:
    """Build the plan from `repayments` if they are given, and otherwise from the exposure's schedule columns."""
    if repayments is not None:
        return _plan_from_repayments(exposure, loan, repayments, diagnostics)
    terms = read_schedules(exposure, diagnostics, rate=np.zeros(exposure.size))
    diagnostics.raise_errors()
    if np.count_nonzero(terms.maturity < SHORTEST_TERM):
        message = "A loan needs a term of at least a day."
        raise InputError.of("out_of_range", message, column="maturity", value=terms.maturity.min())
    if (most := int(terms.payments.max())) > MAX_PERIODS:
        message = f"This loan has {most:,} payments, and a quote takes at most {MAX_PERIODS:,}."
        raise InputError.of("limit_exceeded", message, column="payment_frequency")
    if exposure.size * most > _MAX_GROUP_CELLS:
        raise MixedGroupError(terms.payments.argsort().argsort() // (_MAX_GROUP_CELLS // most))
    dates = terms.dates()
    if exposure.size > 1:
        dates += np.maximum(np.arange(most + 1) - terms.payments[:, None], 0)
    start = dates[:, :-1]

    def at_rate(rate: Floats) -> Balances:
        return build_balances(loan, loan.drawn[:, None] * replace(terms, rate=rate).outstanding(start), start)

    if terms.kind[0] == ANNUITY:
        return RepaymentPlan(dates, terms.payments, at_rate, depends_on_rate=True)
    fixed = build_balances(loan, loan.drawn[:, None] * terms.outstanding(start), start)
    return RepaymentPlan(dates, terms.payments, lambda rate: fixed)


def _plan_from_repayments(
    exposure: ExposureGroup, loan: Loans, repayments: Sequence[LoanRepayment], diagnostics: Diagnostics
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
        exposure.columns_read.update(unused)  # so that they are named only here
        diagnostics.warn(
            "schedule_given", f"repayments is given, so these are not used: {', '.join(unused)}.", severity="high"
        )
    undrawn = np.maximum(loan.undrawn - drawings[None, :-1], 0)
    balances = build_balances(loan, np.maximum(balance[None, :-1], 0), dates[:, :-1], undrawn)
    return RepaymentPlan(dates, np.array([amounts.size]), lambda rate: balances)


@dataclass(frozen=True, kw_only=True)
class RarocInputs:
    """A validated RAROC request. Only the `active` rows, which perform and have not matured, count."""

    ids: pl.Series
    parameters: RarocParameters
    active: Bools
    loans: Loans
    schedules: Schedules
    rate: Floats
    upfront_share: Floats
    funding: ZeroCurve | float
    allocation: CapitalAllocation
    groups: Grouping | None


def prepare(portfolio: Portfolio, parameters: RarocParameters, context: Context) -> RarocInputs:
    """Validate the loans of a RAROC request, and prepare the calculation of their capital."""
    diagnostics = context.diagnostics
    in_default = defaulted(portfolio)
    diagnostics.warn(
        "defaulted_left_out", "A defaulted row has no RAROC, and is in no total.", in_default, severity="low"
    )
    rate = contract_rate(portfolio, diagnostics, ~in_default)
    terms = read_schedules(portfolio, diagnostics, ~in_default, rate=rate)
    active = ~in_default & (terms.maturity >= SHORTEST_TERM)
    message = "A row with no term left has no RAROC, and is in no total."
    diagnostics.warn("matured_left_out", message, ~in_default & ~active, severity="low")
    given = parameters.capital
    source = load_capital_run(given, context) if isinstance(given, RunCapital) else given
    tables = source.default_risk(parameters) if isinstance(source, ReferenceRun) else parameters
    discount = parameters.collateral_discount if parameters.net_collateral else None
    protected = apply_protections(portfolio, parameters.protections, context, discount)
    loans = read_loans(protected, parameters, tables, active, context)
    diagnostics.raise_errors()
    ahead = np.minimum(terms.maturity, parameters.horizon)
    warn_of_short_curve(loans, np.where(active, ahead, np.nan), parameters, diagnostics)
    whole_term = np.maximum(np.fmax(portfolio.numbers("original_maturity"), terms.maturity), SHORTEST_TERM)
    return RarocInputs(
        ids=portfolio.ids,
        parameters=parameters,
        active=active,
        loans=loans,
        schedules=terms,
        rate=np.where(active, rate, np.nan),
        upfront_share=ahead / whole_term,
        funding=cost_of_funds(parameters, context),
        allocation=prepare_allocation(portfolio, source, parameters, loans, active, context),
        groups=group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context),
    )


def cost(inputs: RarocInputs) -> float:
    """Estimate the seconds that `compute` takes on one core."""
    cells = float(inputs.schedules.periods(inputs.parameters.horizon)[inputs.active].sum())
    return inputs.allocation.cost + _SECONDS_PER_CELL * cells + _SECONDS_PER_ROW * inputs.active.size

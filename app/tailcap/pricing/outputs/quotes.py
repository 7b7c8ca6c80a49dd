"""Builds loan quotes: the rate that a loan needs, and the RAROC of an offered rate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailcap.core.context import Context
from tailcap.core.diagnostics import DeferredDiagnostics, Diagnostics
from tailcap.core.errors import InputError, Problem
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.schedules import contract_rate
from tailcap.portfolio.single import MixedGroupError
from tailcap.pricing.applications import (
    MIN_AMOUNT,
    PricingContext,
    ValidatedLoan,
    resolve_policy,
    schedule_loans,
    validate_loan,
)
from tailcap.pricing.capital.assumptions import warn_of_other_assumptions, warn_of_other_protection
from tailcap.pricing.capital.charges import CapitalCharge, ScheduledLoan, regulatory_charge
from tailcap.pricing.engine import (
    Balances,
    ExpectedCashFlows,
    present_values,
    project_cash_flows,
    ratio_or_nan,
)
from tailcap.pricing.groups import group_loans
from tailcap.pricing.inputs import RepaymentPlan
from tailcap.pricing.limits.checks import CheckedLoan, PolicyLimits
from tailcap.pricing.policies import find_policy_version
from tailcap.pricing.schemas.policy import RegulatoryCapital
from tailcap.pricing.schemas.quotes import BatchQuoteReply, QuoteReply
from tailcap.pricing.schemas.requests import (
    HIGHEST_LOAN_RATE,
    LOWEST_LOAN_RATE,
    MAX_BATCH_PERIODS,
    BatchQuoteRequest,
    QuotePolicy,
    QuoteRequest,
)

_RATE_COLUMNS = ("interest_rate", "coupon", "effective_rate")
_HURDLE_ROUNDING = 1e-11
"""An offer that is this close to the required rate meets the hurdle."""
_SECANT_STEPS = 50
_MAX_PROBLEMS = 100
_PARTS_AFTER_ERROR = 10


@dataclass(frozen=True)
class LoanProjection:
    """The loans' balances, capital and expected cash flows on one schedule."""

    balances: Balances
    capital: Floats
    flows: ExpectedCashFlows
    present: ExpectedCashFlows


@dataclass(frozen=True)
class PreparedLoans:
    """The parts of a group's quotes that do not depend on the loans' rates."""

    scheduled: ScheduledLoan
    plan: RepaymentPlan
    charge: CapitalCharge
    policy: QuotePolicy
    checked: CheckedLoan | None
    """The check of a single loan against limits."""

    def project(self, rate: Floats) -> LoanProjection:
        """Project the balances, capital and cash flows at these interest rates."""
        loan, periods, balances = self.scheduled.loan, self.scheduled.periods, self.plan.at_rate(rate)
        capital = self.charge.scale_to(balances.ead)
        flows = project_cash_flows(loan, periods, balances, capital, self.policy)
        present = present_values(flows, periods, loan.upfront_fee, self.policy.upfront_cost)
        return LoanProjection(balances, capital, flows, present)


def quote_loan(request: QuoteRequest, context: Context) -> QuoteReply:
    """Return the rate that one loan needs, and the RAROC of its offered rate."""
    pricing = resolve_policy(request, context)
    limits = _load_limits(pricing, context)
    return quote_one(pricing, limits, validate_loan(pricing, request, context), itemised=request.periods)[0]


def quote_one(
    pricing: PricingContext, limits: PolicyLimits | None, loan: ValidatedLoan, *, itemised: bool
) -> tuple[QuoteReply, PreparedLoans]:
    """Return the quote of one loan, and what it was made from."""
    [figures], prepared = _quote_group(pricing, limits, [loan], itemised)
    return QuoteReply.model_validate(figures | {"policy": find_policy_version(loan.context)}), prepared


def quote_batch(request: BatchQuoteRequest, context: Context) -> BatchQuoteReply:
    """Quote each loan of a batch. Every loan is validated before raising, so that all errors are reported at once."""
    pricing, period_count = resolve_policy(request, context), 0
    limits = _load_limits(pricing, context)
    loans: dict[int, ValidatedLoan] = {}
    errors: dict[int, tuple[Problem, ...]] = {}
    quotes: dict[int, dict[str, Any]] = {}
    for row, application in enumerate(request.loans, start=1):
        try:
            own = context.with_diagnostics(Diagnostics(lines=np.array([row])))
            loans[row] = validate_loan(pricing, application, own)
        except InputError as error:
            errors[row] = error.problems
    valid = np.array(list(loans))
    groups = [valid[at] for at in group_loans(request, ((each.application, each.values) for each in loans.values()))]
    while groups:
        rows = groups.pop()
        try:
            figures, prepared = _quote_group(pricing, limits, [loans[row] for row in rows.tolist()], request.periods)
        except MixedGroupError as mixed:
            groups += [rows[mixed.labels == label] for label in np.unique(mixed.labels)]
            continue
        except InputError as error:  # only the errors of a loan that is priced alone are reported
            if rows.size == 1:
                errors[rows.item()] = error.problems
            else:
                groups += np.array_split(rows, min(rows.size, _PARTS_AFTER_ERROR))
            continue
        quotes.update(zip(rows.tolist(), figures, strict=True))
        if (period_count := period_count + sum(prepared.plan.payments.tolist())) > MAX_BATCH_PERIODS:
            message = f"A batch takes at most {MAX_BATCH_PERIODS:,} payments in all."
            raise InputError.of("limit_exceeded", message, parameter="loans", remedy="Send smaller batches.")
    problems = [problem.model_copy(update={"row": row}) for row in sorted(errors) for problem in errors[row]]
    if problems and not request.skip_invalid:
        raise InputError(problems[:_MAX_PROBLEMS], len(problems))
    if problems:
        message = f"{len(errors):,} of the {len(request.loans):,} loans have no quote. See errors."
        context.diagnostics.warn("loans_skipped", message, severity="high")
    if limits is not None and len(quotes) > 1:
        message = "Each loan is checked as the only new one. Together they may breach a limit that each passes."
        context.diagnostics.warn("limits_checked_alone", message)
    ordered = [
        quotes[row] | {"row": row, "warnings": loans[row].context.diagnostics.warnings} for row in sorted(quotes)
    ]
    fields = {"quotes": ordered, "errors": problems, "policy": find_policy_version(context)}
    return BatchQuoteReply.model_validate(fields)


def _load_limits(pricing: PricingContext, context: Context) -> PolicyLimits | None:
    policy = pricing.policy
    if policy.rwa is not None and "rwa" not in {*context.parameters_used, *(each.measure for each in policy.limits)}:
        context.diagnostics.warn("parameters_not_used", "No limit is on RWA, so rwa changes no figure.")
    return PolicyLimits(pricing, context) if policy.limits else None


def _quote_group(
    pricing: PricingContext, limits: PolicyLimits | None, loans: Sequence[ValidatedLoan], itemised: bool
) -> tuple[list[dict[str, Any]], PreparedLoans]:
    """Return the fields of each quote of a group from `group_loans`, and what they were made from.

    Each loan's warnings go to its own context. Those of several loans go there only once nothing can raise any more.
    """
    context = loans[0].context if len(loans) == 1 else loans[0].context.with_diagnostics(DeferredDiagnostics())
    prepared, diagnostics = _prepare_loans(pricing, limits, loans, context), context.diagnostics
    exposure, loan, periods = prepared.scheduled.exposure, prepared.scheduled.loan, prepared.scheduled.periods
    rate, projection = _solve_rate(prepared, diagnostics)
    each, nothing_drawn = np.arange(len(loans)), np.isnan(rate)
    inputs = {"ead": loan.ead, "pd": loan.pd, "lgd": loan.lgd, "maturity": prepared.scheduled.maturity}
    columns: dict[str, list[Any]] = {
        "id": [one.values.get("id") for one in loans],
        "reference": [one.application.reference for one in loans],
        "rate": _nan_to_none(rate),
        "components": _rate_components(projection.present, pricing.policy, nothing_drawn),
        "capital": projection.capital[each, prepared.charge.headline].tolist(),
        "capital_source": prepared.charge.sources,
        "inputs": _to_records({name: values.tolist() for name, values in inputs.items()}),
    }
    offered = np.array([one.application.offered_rate for one in loans], dtype=np.float64)
    if math.isnan(offered[0]) and exposure.has(*_RATE_COLUMNS):
        offered = contract_rate(exposure, diagnostics, ~exposure.nowhere())
    has_offer = not math.isnan(offered[0])
    if has_offer:
        message = "The offered rate is 100% a year or more. Rates are fractions, so 5% is 0.05."
        diagnostics.warn("unit_doubtful", message, offered >= 1, severity="high", name_rows=False)
    if has_offer and prepared.plan.depends_on_rate:
        projection = prepared.project(offered)
    earned = offered if has_offer else np.where(nothing_drawn, 0, rate)
    columns |= _profitability(prepared, projection, earned, nothing_drawn | has_offer, diagnostics)
    exposure.warn_of_unused_columns((), diagnostics)
    columns["offered_rate"] = _nan_to_none(offered)
    columns["expected_loss"] = projection.flows.expected_loss.sum(axis=1, where=periods.live).tolist()
    columns["periods"] = _itemise_periods(prepared, projection, earned[:, None]) if itemised else [None] * len(loans)
    if isinstance(diagnostics, DeferredDiagnostics):
        diagnostics.distribute([one.context.diagnostics for one in loans])
    if prepared.checked is not None:
        columns |= {name: [value] for name, value in prepared.checked.fields.items()}
    return _to_records(columns), prepared


def _to_records(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _nan_to_none(figures: Floats) -> list[float | None]:
    return [None if math.isnan(figure) else figure for figure in figures.tolist()]


def _rate_components(
    present: ExpectedCashFlows, policy: QuotePolicy, nothing_drawn: Bools
) -> list[dict[str, float] | None]:
    base = np.where(nothing_drawn, 1, present.balance_years)
    records = _to_records({name: (amount / base).tolist() for name, amount in present.charges(policy).items()})
    return [None if missing else record for record, missing in zip(records, nothing_drawn.tolist(), strict=True)]


def _profitability(
    prepared: PreparedLoans, projection: LoanProjection, rate: Floats, wanted: Bools, diagnostics: Diagnostics
) -> dict[str, list[Any]]:
    loan, periods = prepared.scheduled.loan, prepared.scheduled.periods
    raroc = projection.present.raroc(rate, prepared.policy)
    message = "This loan needs no capital, so it has no RAROC. Judge it by economic_profit."
    diagnostics.warn("no_capital", message, wanted & np.isnan(raroc), severity="low", name_rows=False)
    profit, fee = projection.present.economic_profit(rate, prepared.policy), np.array(np.nan)
    if loan.undrawn[0]:
        undrawn_years = periods.present_value(projection.balances.undrawn * periods.years)
        unused = (1 - prepared.policy.tax_rate) * undrawn_years
        fee = loan.commitment_fee - ratio_or_nan(profit, unused)
    figures = {"raroc": raroc, "economic_profit": profit, "required_commitment_fee": fee}
    meets = profit >= -_HURDLE_ROUNDING * (projection.present.balance_years + loan.undrawn)
    columns = {name: _nan_to_none(np.where(wanted, figure, np.nan)) for name, figure in figures.items()}
    return {**columns, "meets_hurdle": np.where(wanted, meets, np.array(None)).tolist()}


def _prepare_loans(
    pricing: PricingContext, limits: PolicyLimits | None, loans: Sequence[ValidatedLoan], context: Context
) -> PreparedLoans:
    (scheduled, plan), policy = schedule_loans(pricing, loans, context), pricing.policy
    if isinstance(policy.capital, RegulatoryCapital):
        charge = regulatory_charge(policy.capital, scheduled, context)
    else:
        assert pricing.reference is not None and pricing.live is not None
        pricing.reference.warn_if_pd_contradicts(scheduled.exposure, scheduled.loan.pd, context)
        run, is_limited = pricing.reference.run, any(each.measure == "economic_capital" for each in policy.limits)
        has_runs_pd = loans[0].parties.obligor_ead > 0 and "rerated" not in loans[0].parties.obligor_fields
        warn_of_other_assumptions(run, loans[0].values, pricing.tables, context, has_runs_pd=has_runs_pd)
        warn_of_other_protection(run, scheduled.loan, policy, context, is_limited=is_limited)
        charge = pricing.reference.marginal_charge(scheduled, loans[0].parties, pricing.live.bookings, context)
    context.diagnostics.raise_errors()
    checked = None if limits is None else limits.check(loans[0], scheduled, charge)
    return PreparedLoans(scheduled, plan, charge, policy, checked)


def _solve_rate(prepared: PreparedLoans, diagnostics: Diagnostics) -> tuple[Floats, LoanProjection]:
    """Return the required rates, with NaN where nothing is drawn.

    An annuity, which is priced alone, has balances that depend on its rate, so that is found by the secant method.
    """

    def trial(rate: float) -> tuple[Floats, LoanProjection]:
        projection = prepared.project(np.array([rate]))
        return projection.present.required_rate(prepared.policy), projection

    rate, projection = _find_fixed_point(trial) if prepared.plan.depends_on_rate else trial(0)
    nothing_drawn = projection.balances.drawn.max(axis=1) < MIN_AMOUNT
    message = (
        "Nothing is drawn, so no rate earns anything, and the price is required_commitment_fee. "
        "For a rate, give the balance that you expect as drawn, and the rest of the limit as undrawn."
    )
    diagnostics.warn("nothing_drawn", message, nothing_drawn, severity="low", name_rows=False)
    if not all(LOWEST_LOAN_RATE <= each <= HIGHEST_LOAN_RATE for each in rate[~nothing_drawn].tolist()):
        message = f"No rate from {LOWEST_LOAN_RATE:.0%} to {HIGHEST_LOAN_RATE:.0%} a year gives the hurdle rate."
        remedy = "Check that rates are fractions, and that fees, costs and undrawn are in proportion to the balance."
        raise InputError.of("no_convergence", message, remedy=remedy)
    return np.where(nothing_drawn, np.nan, rate), projection


def _find_fixed_point(trial: Callable[[float], tuple[Floats, LoanProjection]]) -> tuple[Floats, LoanProjection]:
    guess, last = 0.05, None
    for _ in range(_SECANT_STEPS):
        rate, projection = trial(guess)
        gap = rate.item() - guess
        if not abs(gap) > 1e-12:
            return rate, projection
        step = gap if last is None or last[1] == gap else gap * (guess - last[0]) / (last[1] - gap)
        guess, last = min(max(guess + step, LOWEST_LOAN_RATE), HIGHEST_LOAN_RATE), (guess, gap)
    return np.array([np.nan]), projection


def _itemise_periods(prepared: PreparedLoans, projection: LoanProjection, rate: Floats) -> list[list[dict[str, float]]]:
    periods, flows = prepared.scheduled.periods, projection.flows
    columns = {
        "start": periods.start,
        "end": periods.end,
        "survival": periods.survival,
        "pd": periods.pd,
        "balance": projection.balances.drawn,
        "ead": projection.balances.ead,
        "capital": projection.capital,
        "interest": rate * flows.balance_years,
        "fees": flows.fees,
        "funding": flows.funding,
        "expected_loss": flows.expected_loss,
        "operating_cost": flows.operating_cost,
        "capital_income": flows.capital_income,
        "profit": flows.profit(rate, prepared.policy),
        "economic_profit": flows.economic_profit(rate, prepared.policy),
    }
    by_loan = zip(np.array(list(columns.values())).transpose(1, 2, 0), prepared.plan.payments.tolist(), strict=True)
    return [[dict(zip(columns, row, strict=True)) for row in rows[:count].tolist()] for rows, count in by_loan]

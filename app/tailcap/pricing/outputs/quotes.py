"""Builds loan quotes: the rate that a loan needs, and the RAROC of an offered rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Problem, join_names, parse
from tailcap.credit.curves import ZeroCurve
from tailcap.credit.ratings import RatingScale
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.inputs import defaulted, requested_scale
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.portfolio.schedules import contract_rate
from tailcap.portfolio.single import SingleExposure, validate_record
from tailcap.portfolio.table import Terms
from tailcap.pricing import schemas
from tailcap.pricing.capital import CapitalCharge, ReferenceRun, ScheduledLoan, load_reference_run, regulatory_charge
from tailcap.pricing.engine import (
    Balances,
    ExpectedCashFlows,
    Loans,
    Periods,
    build_periods,
    present_values,
    project_cash_flows,
    ratio_or_nan,
)
from tailcap.pricing.inputs import RepaymentPlan, cost_of_funds, read_loans, read_repayment_plan, warn_of_short_curve
from tailcap.pricing.schemas import HIGHEST_LOAN_RATE, LOWEST_LOAN_RATE

_ONE_ROW = np.ones(1, dtype=np.bool_)
_RATE_COLUMNS = ("interest_rate", "coupon", "effective_rate")
_NO_PROFITABILITY = dict.fromkeys(("raroc", "economic_profit", "required_commitment_fee"))
_MIN_AMOUNT = 1e-6
_SECANT_STEPS = 50
_MAX_PROBLEMS = 100


@dataclass(frozen=True)
class PricingContext:
    """A pricing policy with its runs, curves and assumptions resolved."""

    policy: schemas.QuotePolicy
    capital: schemas.RegulatoryCapital | ReferenceRun
    funding: ZeroCurve | float
    tables: DefaultRiskParameters
    terms: Terms
    scale: RatingScale | None


@dataclass(frozen=True)
class LoanProjection:
    """A loan's balances, capital and expected cash flows on one schedule."""

    balances: Balances
    capital: Floats
    flows: ExpectedCashFlows
    present: ExpectedCashFlows


@dataclass(frozen=True)
class PreparedLoan:
    """The parts of a quote that do not depend on the loan's rate."""

    exposure: SingleExposure
    loan: Loans
    plan: RepaymentPlan
    periods: Periods
    charge: CapitalCharge
    policy: schemas.QuotePolicy

    def project(self, rate: float) -> LoanProjection:
        """Project the balances, capital and cash flows at this interest rate."""
        balances = self.plan.at_rate(rate)
        capital = self.charge.scale_to(balances.ead)
        flows = project_cash_flows(self.loan, self.periods, balances, capital, self.policy)
        present = present_values(flows, self.periods, self.loan.upfront_fee, self.policy.upfront_cost)
        return LoanProjection(balances, capital, flows, present)


def quote_loan(request: schemas.QuoteRequest, context: Context) -> schemas.QuoteReply:
    """Return the rate that one loan needs, and the RAROC of its offered rate."""
    figures, _ = _build_quote(_resolve_policy(request, context), request, request.periods, context)
    return schemas.QuoteReply.model_validate(figures)


def quote_batch(request: schemas.BatchQuoteRequest, context: Context) -> schemas.BatchQuoteReply:
    """Quote each loan of a batch. Every loan is validated before raising, so that all errors are reported at once."""
    pricing, quotes, period_count = _resolve_policy(request, context), [], 0
    problems: list[Problem] = []
    for row, application in enumerate(request.loans, start=1):
        own = context.with_diagnostics(Diagnostics(lines=np.array([row])))
        try:
            figures, count = _build_quote(pricing, application, request.periods, own)
        except InputError as error:
            problems += [problem.model_copy(update={"row": row}) for problem in error.problems]
            continue
        quotes.append(figures | {"warnings": own.diagnostics.warnings})
        if (period_count := period_count + count) > schemas.MAX_BATCH_PERIODS:
            message = f"A batch takes at most {schemas.MAX_BATCH_PERIODS:,} payments in all."
            raise InputError.of("limit_exceeded", message, parameter="loans", remedy="Send smaller batches.")
    if problems:
        raise InputError(problems[:_MAX_PROBLEMS], len(problems))
    return schemas.BatchQuoteReply.model_validate({"quotes": quotes})


def _resolve_policy(policy: schemas.QuotePolicy, context: Context) -> PricingContext:
    source = policy.capital
    capital = source if isinstance(source, schemas.RegulatoryCapital) else load_reference_run(source, context)
    scale = requested_scale(policy.rating_scale, context)
    tables = {name: getattr(policy, name) for name in DefaultRiskParameters.model_fields if name != "group_by"}
    risk = parse(DefaultRiskParameters, tables)
    terms = Terms(as_of=policy.as_of, currency=policy.currency or "EUR", eur_rate=policy.eur_rate)
    if isinstance(capital, ReferenceRun):
        run_terms, scale, risk = capital.terms, scale or capital.scale, capital.default_risk(risk)
        capital.warn_if_stale(policy.as_of, context.diagnostics)
        if policy.currency not in (None, run_terms.currency):
            message = f"The run's amounts are in {run_terms.currency}, and the loan's must be too."
            raise InputError.of("wrong_run", message, parameter="currency", value=policy.currency)
        terms = Terms(as_of=policy.as_of, currency=run_terms.currency, eur_rate=policy.eur_rate or run_terms.eur_rate)
    funding, risk = cost_of_funds(policy, context), risk.model_copy(update={"rating_scale": scale})
    return PricingContext(policy, capital, funding, risk, terms, scale)


def _build_quote(
    pricing: PricingContext, application: schemas.LoanApplication, itemised: bool, context: Context
) -> tuple[dict[str, Any], int]:
    """Return a quote's fields, and its number of periods."""
    prepared = _prepare_loan(pricing, application, context)
    exposure, loan, policy = prepared.exposure, prepared.loan, pricing.policy
    rate, projection = _solve_rate(prepared, context.diagnostics)
    figures: dict[str, Any] = {
        "id": exposure.values.get("id"),
        "rate": rate,
        "components": None if rate is None else _rate_components(projection.present, policy),
        "capital": projection.capital[0, prepared.charge.headline],
        "capital_source": prepared.charge.source,
        "inputs": {"ead": loan.ead[0], "pd": loan.pd[0], "lgd": loan.lgd[0], "maturity": prepared.periods.end[0, -1]},
    }
    offered = application.offered_rate
    if offered is None and any(name in exposure.values for name in _RATE_COLUMNS):
        offered = contract_rate(exposure, context.diagnostics, _ONE_ROW).item()
    if offered is not None and prepared.plan.depends_on_rate:
        projection = prepared.project(offered)
    earned = (rate or 0) if offered is None else offered
    evaluated = offered is not None or rate is None
    figures |= _profitability(prepared, projection, earned, context.diagnostics) if evaluated else _NO_PROFITABILITY
    exposure.warn_of_unused_columns((), context.diagnostics)
    figures["offered_rate"] = offered
    figures["expected_loss"] = projection.flows.expected_loss.sum()
    figures["periods"] = _itemise_periods(prepared, projection, earned) if itemised else None
    return figures, prepared.periods.end.size


def _rate_components(present: ExpectedCashFlows, policy: schemas.QuotePolicy) -> dict[str, float]:
    base = present.balance_years.item()
    return {name: amount.item() / base for name, amount in present.charges(policy).items()}


def _profitability(
    prepared: PreparedLoan, projection: LoanProjection, rate: float, diagnostics: Diagnostics
) -> dict[str, float | None]:
    raroc = projection.present.raroc(rate, prepared.policy).item()
    if math.isnan(raroc):
        diagnostics.warn(
            "no_capital", "This loan needs no capital, so it has no RAROC. Judge it by economic_profit.", severity="low"
        )
    profit, fee = projection.present.economic_profit(rate, prepared.policy), math.nan
    if prepared.loan.undrawn[0]:
        undrawn_years = prepared.periods.present_value(projection.balances.undrawn * prepared.periods.years)
        unused = (1 - prepared.policy.tax_rate) * undrawn_years
        fee = (prepared.loan.commitment_fee - ratio_or_nan(profit, unused)).item()
    figures = {"raroc": raroc, "economic_profit": profit.item(), "required_commitment_fee": fee}
    return {name: None if math.isnan(figure) else figure for name, figure in figures.items()}


def _prepare_loan(pricing: PricingContext, application: schemas.LoanApplication, context: Context) -> PreparedLoan:
    diagnostics = context.diagnostics
    policy, obligor_ead = pricing.policy, 0.0
    values = validate_record(application.exposure, pricing.terms, pricing.scale, context)
    given = set(values)
    if unknown := [name for name in values if name not in COLUMNS and policy.scorecard is None]:
        message = f"These columns are unknown, and do not affect the price: {join_names(unknown)}."
        diagnostics.warn("columns_not_used", message, severity="high", columns=unknown)
    if isinstance(pricing.capital, ReferenceRun):
        values, obligor_ead = pricing.capital.fill_from_run(values, diagnostics)
    exposure = SingleExposure.from_record(values, pricing.terms, pricing.scale, scored=policy.scorecard is not None)
    exposure.columns_read.update(unknown, values.keys() - given)
    message, remedy = "A loan to an obligor in default has no price.", "Give a PD below 1 and a performing rating."
    diagnostics.error("defaulted", message, defaulted(exposure), remedy=remedy)
    diagnostics.raise_errors()
    loan = read_loans(exposure, policy, pricing.tables, _ONE_ROW, context)
    diagnostics.raise_errors()
    schedule = read_repayment_plan(exposure, loan, application.repayments, diagnostics)
    warn_of_short_curve(loan, schedule.dates[:, -1], pricing.tables, diagnostics)
    periods = build_periods(loan, schedule.dates, pricing.funding, policy.hurdle_rate)
    # An annuity's capital for 1 of EAD is that of its schedule at this rate, so that it is the same for every offer.
    cost = float(periods.funding_rate[0, 0] + policy.operating_cost + loan.pd[0] * loan.lgd[0])
    balances = schedule.at_rate(cost)
    if max(balances.drawn.max(), loan.undrawn[0]) < _MIN_AMOUNT:
        remedy = "Give ead, or drawn and undrawn."
        raise InputError.of("out_of_range", "Nothing is lent or committed.", column="drawn", remedy=remedy)
    scheduled = ScheduledLoan(exposure, loan, periods, balances)
    if isinstance(pricing.capital, ReferenceRun):
        pricing.capital.warn_if_pd_contradicts(exposure, loan.pd, context)
        charge = pricing.capital.marginal_charge(scheduled, min(max(cost, 0), 1), obligor_ead, context)
    else:
        charge = regulatory_charge(pricing.capital, scheduled, context)
    diagnostics.raise_errors()
    return PreparedLoan(exposure, loan, schedule, periods, charge, policy)


def _solve_rate(prepared: PreparedLoan, diagnostics: Diagnostics) -> tuple[float | None, LoanProjection]:
    """Return the required rate. An annuity's balances depend on its rate, so that is found by the secant method."""

    def trial(rate: float) -> tuple[float, LoanProjection]:
        projection = prepared.project(rate)
        return projection.present.required_rate(prepared.policy).item(), projection

    rate, projection = _find_fixed_point(trial) if prepared.plan.depends_on_rate else trial(0)
    if projection.balances.drawn.max() < _MIN_AMOUNT:
        message = (
            "Nothing is drawn, so no rate earns anything, and the price is required_commitment_fee. "
            "For a rate, give the balance that you expect as drawn, and the rest of the limit as undrawn."
        )
        diagnostics.warn("nothing_drawn", message, severity="low")
        return None, projection
    if not LOWEST_LOAN_RATE <= rate <= HIGHEST_LOAN_RATE:
        message = f"No rate from {LOWEST_LOAN_RATE:.0%} to {HIGHEST_LOAN_RATE:.0%} a year gives the hurdle rate."
        remedy = "Check that rates are fractions, and that fees, costs and undrawn are in proportion to the balance."
        raise InputError.of("no_convergence", message, remedy=remedy)
    return rate, projection


def _find_fixed_point(trial: Callable[[float], tuple[float, LoanProjection]]) -> tuple[float, LoanProjection]:
    guess, last = 0.05, None
    for _ in range(_SECANT_STEPS):
        rate, projection = trial(guess)
        gap = rate - guess
        if not abs(gap) > 1e-12:
            return rate, projection
        step = gap if last is None or last[1] == gap else gap * (guess - last[0]) / (last[1] - gap)
        guess, last = min(max(guess + step, LOWEST_LOAN_RATE), HIGHEST_LOAN_RATE), (guess, gap)
    return math.nan, projection


def _itemise_periods(prepared: PreparedLoan, projection: LoanProjection, rate: float) -> list[dict[str, float]]:
    periods, flows = prepared.periods, projection.flows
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
    return [dict(zip(columns, row, strict=True)) for row in np.concatenate(list(columns.values())).T.tolist()]

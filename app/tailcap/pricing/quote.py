"""The rate that a new loan needs, and the RAROC of the rate on offer."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tailcap.core.calculation import Query
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Problem, parse, truncate_for_message
from tailcap.credit.curves import ZeroCurve
from tailcap.credit.ratings import RATING_SCALE, RatingScale
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.inputs import defaulted
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.portfolio.schedules import contract_rate
from tailcap.portfolio.single import SingleExposure, validate_record
from tailcap.portfolio.table import Terms
from tailcap.pricing.capital import CapitalCharge, ReferenceRun, load_reference_run, regulatory_charge
from tailcap.pricing.ledger import (
    ExpectedCashFlows,
    LoanBalances,
    LoanPeriods,
    build_periods,
    present_values,
    project_cash_flows,
    ratio_or_nan,
)
from tailcap.pricing.loans import PricedLoans, cost_of_funds, read_loans, warn_of_short_curve
from tailcap.pricing.parameters import HIGHEST_LOAN_RATE, LOWEST_LOAN_RATE, RegulatoryCapital
from tailcap.pricing.plans import RepaymentPlan, read_repayment_plan
from tailcap.pricing.replies import BatchQuoteReply, QuoteReply
from tailcap.pricing.requests import MAX_BATCH_PERIODS, BatchQuoteRequest, LoanApplication, QuotePolicy, QuoteRequest

_ONE_ROW = np.ones(1, dtype=np.bool_)
_RATE_COLUMNS = ("interest_rate", "coupon", "effective_rate")
_NO_PROFITABILITY = dict.fromkeys(("raroc", "economic_profit", "required_commitment_fee"))
_MIN_AMOUNT = 1e-6
_SECANT_STEPS = 50
_MAX_PROBLEMS = 100


@dataclass(frozen=True, kw_only=True)
class PricingContext:
    """A pricing policy with its runs, curves and assumptions resolved."""

    policy: QuotePolicy
    capital: RegulatoryCapital | ReferenceRun
    funding: ZeroCurve | float
    tables: DefaultRiskParameters
    terms: Terms
    scale: RatingScale | None


@dataclass(frozen=True)
class LoanProjection:
    """A loan's balances, capital and expected cash flows on one schedule."""

    balances: LoanBalances
    capital: Floats
    flows: ExpectedCashFlows
    present: ExpectedCashFlows


@dataclass(frozen=True)
class PreparedLoan:
    """The parts of a quote that do not depend on the loan's rate."""

    loan: PricedLoans
    plan: RepaymentPlan
    periods: LoanPeriods
    charge: CapitalCharge
    policy: QuotePolicy

    def project(self, rate: float) -> LoanProjection:
        """Project the balances, capital and cash flows at this interest rate."""
        balances = self.plan.at_rate(rate)
        capital = self.charge.scale_to(balances.ead)
        flows = project_cash_flows(self.loan, self.periods, balances, capital, self.policy)
        present = present_values(flows, self.periods, self.loan.upfront_fee, self.policy.upfront_cost)
        return LoanProjection(balances, capital, flows, present)


def quote_loan(request: QuoteRequest, context: Context) -> QuoteReply:
    """Return the rate that one loan needs, and the RAROC of its offered rate."""
    figures, _ = _build_quote(_resolve_policy(request, context), request, request.periods, context)
    return QuoteReply.model_validate(figures)


def quote_batch(request: BatchQuoteRequest, context: Context) -> BatchQuoteReply:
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
        if (period_count := period_count + count) > MAX_BATCH_PERIODS:
            message = f"A batch takes at most {MAX_BATCH_PERIODS:,} payments in all."
            raise InputError.of("limit_exceeded", message, parameter="loans", remedy="Send smaller batches.")
    if problems:
        raise InputError(problems[:_MAX_PROBLEMS], len(problems))
    return BatchQuoteReply.model_validate({"quotes": quotes})


def _resolve_policy(policy: QuotePolicy, context: Context) -> PricingContext:
    capital = (
        policy.capital if isinstance(policy.capital, RegulatoryCapital) else load_reference_run(policy.capital, context)
    )
    scale = None if policy.rating_scale is None else context.resolve(RATING_SCALE, policy.rating_scale)
    terms = Terms(as_of=policy.as_of, currency=policy.currency or "EUR", eur_rate=policy.eur_rate)
    if isinstance(capital, ReferenceRun):
        theirs, scale = capital.terms, scale or capital.scale
        if policy.currency not in (None, theirs.currency):
            message = f"The run's amounts are in {theirs.currency}, and the loan's must be too."
            raise InputError.of("wrong_run", message, parameter="currency", value=policy.currency)
        terms = Terms(as_of=policy.as_of, currency=theirs.currency, eur_rate=policy.eur_rate or theirs.eur_rate)
    tables = {name: getattr(policy, name) for name in DefaultRiskParameters.model_fields if name != "group_by"}
    return PricingContext(
        policy=policy,
        capital=capital,
        funding=cost_of_funds(policy, context),
        tables=parse(DefaultRiskParameters, tables | {"rating_scale": scale}),
        terms=terms,
        scale=scale,
    )


def _build_quote(
    pricing: PricingContext, application: LoanApplication, itemised: bool, context: Context
) -> tuple[dict[str, Any], int]:
    """Return a quote's fields, and its number of periods."""
    policy = pricing.policy
    exposure, prepared = _prepare_loan(pricing, application, context)
    rate, projection = _solve_rate(prepared, context.diagnostics)
    figures: dict[str, Any] = {
        "id": exposure.values.get("id"),
        "rate": rate,
        "components": None if rate is None else _rate_components(projection.present, policy),
        "capital": projection.capital[0, prepared.charge.headline],
        "capital_source": prepared.charge.source,
        "inputs": {
            "ead": prepared.loan.ead[0],
            "pd": prepared.loan.pd[0],
            "lgd": prepared.loan.lgd[0],
            "maturity": prepared.periods.end[0, -1],
        },
    }
    offered = application.offered_rate
    if offered is None and any(name in exposure.values for name in _RATE_COLUMNS):
        offered = contract_rate(exposure, context.diagnostics, _ONE_ROW).item()
    if offered is not None and prepared.plan.depends_on_rate:
        projection = prepared.project(offered)
    earned = (rate or 0) if offered is None else offered
    evaluated = offered is not None or rate is None
    figures |= _profitability(prepared, projection, earned, context.diagnostics) if evaluated else _NO_PROFITABILITY
    figures["offered_rate"] = offered
    figures["expected_loss"] = projection.flows.expected_loss.sum()
    figures["periods"] = _itemise_periods(prepared, projection, earned) if itemised else None
    return figures, prepared.periods.end.size


def _rate_components(present: ExpectedCashFlows, policy: QuotePolicy) -> dict[str, float]:
    base = present.balance_years.item()
    return {name: amount.item() / base for name, amount in present.charges(policy).items()}


def _profitability(
    prepared: PreparedLoan, projection: LoanProjection, rate: float, diagnostics: Diagnostics
) -> dict[str, float | None]:
    raroc = projection.present.raroc(rate, prepared.policy).item()
    if math.isnan(raroc):
        diagnostics.warn("no_capital", "This loan needs no capital, so it has no RAROC. Judge it by economic_profit.")
    profit, fee = projection.present.economic_profit(rate, prepared.policy), math.nan
    if prepared.loan.undrawn[0]:
        unused = (1 - prepared.policy.tax_rate) * prepared.periods.present_value(
            projection.balances.undrawn * prepared.periods.years
        )
        fee = (prepared.loan.commitment_fee - ratio_or_nan(profit, unused)).item()
    figures = {"raroc": raroc, "economic_profit": profit.item(), "required_commitment_fee": fee}
    return {name: None if math.isnan(figure) else figure for name, figure in figures.items()}


def _prepare_loan(
    pricing: PricingContext, application: LoanApplication, context: Context
) -> tuple[SingleExposure, PreparedLoan]:
    diagnostics = context.diagnostics
    policy, lent = pricing.policy, 0.0
    values = validate_record(application.exposure, pricing.scale, context)
    if policy.scorecard is None and (unknown := [name for name in values if name not in COLUMNS]):
        message = f"These columns are unknown, and do not affect the price: {truncate_for_message(', '.join(unknown))}."
        diagnostics.warn("columns_not_used", message)
    if isinstance(pricing.capital, ReferenceRun):
        values, lent = pricing.capital.fill_from_run(values, diagnostics)
    exposure = SingleExposure.from_record(values, pricing.terms, pricing.scale, scored=policy.scorecard is not None)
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
    if isinstance(pricing.capital, ReferenceRun):
        charge = pricing.capital.marginal_charge(exposure, loan, periods, balances, min(max(cost, 0), 1), lent, context)
    else:
        charge = regulatory_charge(pricing.capital, exposure, loan, periods, balances, context)
    diagnostics.raise_errors()
    return exposure, PreparedLoan(loan, schedule, periods, charge, policy)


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
        diagnostics.warn("nothing_drawn", message)
        return None, projection
    if not LOWEST_LOAN_RATE <= rate <= HIGHEST_LOAN_RATE:
        message = (
            f"No rate from {LOWEST_LOAN_RATE:.0%} to {HIGHEST_LOAN_RATE:.0%} a year earns exactly the hurdle rate."
        )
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


_POLICY = {"funding_rate": 0.03, "operating_cost": 0.004, "hurdle_rate": 0.12, "capital": {"regime": "crr3"}}
_LOAN = {"exposure_class": "corporate", "ead": 1_000_000, "pd": 0.01, "lgd": 0.45, "maturity": 5}

QUOTE = Query(
    name="pricing",
    title="Loan quote",
    summary="The rate that a loan needs, and the RAROC of an offered rate",
    request=QuoteRequest,
    response=QuoteReply,
    respond=quote_loan,
    example={"exposure": _LOAN, "offered_rate": 0.05, **_POLICY},
)
BATCH = Query(
    name="pricing/batch",
    title="Several loan quotes",
    summary="Quotes for many loans",
    request=BatchQuoteRequest,
    response=BatchQuoteReply,
    respond=quote_batch,
    example={"loans": [{"exposure": _LOAN}, {"exposure": {**_LOAN, "amortisation": "annuity"}}], **_POLICY},
)

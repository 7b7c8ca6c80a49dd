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
from tailcap.pricing.capital import Book, Charge, book, regulatory_charge
from tailcap.pricing.ledger import Balances, Ledger, Periods, ledger, periods, present_values, ratio
from tailcap.pricing.loans import Loans, cost_of_funds, loans, warn_of_short_curve
from tailcap.pricing.parameters import HIGHEST_LOAN_RATE, LOWEST_LOAN_RATE, RegulatoryCapital
from tailcap.pricing.plans import Plan, plan
from tailcap.pricing.replies import BatchQuoteReply, QuoteReply
from tailcap.pricing.requests import MAX_BATCH_PERIODS, BatchQuoteRequest, LoanApplication, QuotePolicy, QuoteRequest

_THE_ROW = np.ones(1, dtype=np.bool_)
_RATE_COLUMNS = ("interest_rate", "coupon", "effective_rate")
_NO_VERDICT = dict.fromkeys(("raroc", "economic_profit", "required_commitment_fee"))
_LEAST_AMOUNT = 1e-6
_SECANT_STEPS = 50
_MOST_PROBLEMS = 100


@dataclass(frozen=True, kw_only=True)
class Desk:
    """A policy with all that it names looked up."""

    policy: QuotePolicy
    capital: RegulatoryCapital | Book
    funding: ZeroCurve | float
    tables: DefaultRiskParameters
    terms: Terms
    scale: RatingScale | None


@dataclass(frozen=True)
class Account:
    """A loan on one schedule."""

    owed: Balances
    capital: Floats
    flows: Ledger
    present: Ledger


@dataclass(frozen=True)
class Deal:
    """All that does not depend on the loan's rate."""

    loan: Loans
    plan: Plan
    time: Periods
    charge: Charge
    policy: QuotePolicy

    def account(self, rate: float) -> Account:
        owed = self.plan.at_rate(rate)
        capital = self.charge.scaled(owed.ead)
        flows = ledger(self.loan, self.time, owed, capital, self.policy)
        present = present_values(flows, self.time, self.loan.upfront_fee, self.policy.upfront_cost)
        return Account(owed, capital, flows, present)


def quote(request: QuoteRequest, context: Context) -> QuoteReply:
    figures, _ = _quoted(_desk(request, context), request, request.periods, context)
    return QuoteReply.model_validate(figures)


def quote_batch(request: BatchQuoteRequest, context: Context) -> BatchQuoteReply:
    """Every loan is looked at before the batch is refused, so that the caller hears of all faults at once."""
    desk, quotes, period_count = _desk(request, context), [], 0
    problems: list[Problem] = []
    for row, application in enumerate(request.loans, start=1):
        own = context.with_diagnostics(Diagnostics(lines=np.array([row])))
        try:
            figures, count = _quoted(desk, application, request.periods, own)
        except InputError as error:
            problems += [problem.model_copy(update={"row": row}) for problem in error.problems]
            continue
        quotes.append(figures | {"warnings": own.diagnostics.warnings})
        if (period_count := period_count + count) > MAX_BATCH_PERIODS:
            message = f"A batch takes at most {MAX_BATCH_PERIODS:,} payments in all."
            raise InputError.of("limit_exceeded", message, parameter="loans", remedy="Send smaller batches.")
    if problems:
        raise InputError(problems[:_MOST_PROBLEMS], len(problems))
    return BatchQuoteReply.model_validate({"quotes": quotes})


def _desk(policy: QuotePolicy, context: Context) -> Desk:
    capital = policy.capital if isinstance(policy.capital, RegulatoryCapital) else book(policy.capital, context)
    scale = None if policy.rating_scale is None else context.resolve(RATING_SCALE, policy.rating_scale)
    terms = Terms(as_of=policy.as_of, currency=policy.currency or "EUR", eur_rate=policy.eur_rate)
    if isinstance(capital, Book):
        theirs, scale = capital.terms, scale or capital.scale
        if policy.currency not in (None, theirs.currency):
            message = f"The run's amounts are in {theirs.currency}, and the loan's must be too."
            raise InputError.of("wrong_run", message, parameter="currency", value=policy.currency)
        terms = Terms(as_of=policy.as_of, currency=theirs.currency, eur_rate=policy.eur_rate or theirs.eur_rate)
    tables = {name: getattr(policy, name) for name in DefaultRiskParameters.model_fields if name != "group_by"}
    return Desk(
        policy=policy,
        capital=capital,
        funding=cost_of_funds(policy, context),
        tables=parse(DefaultRiskParameters, tables | {"rating_scale": scale}),
        terms=terms,
        scale=scale,
    )


def _quoted(desk: Desk, application: LoanApplication, itemised: bool, context: Context) -> tuple[dict[str, Any], int]:
    """A quote's fields, and its number of periods."""
    policy = desk.policy
    exposure, deal = _deal(desk, application, context)
    rate, account = _required(deal, context.diagnostics)
    figures: dict[str, Any] = {
        "id": exposure.values.get("id"),
        "rate": rate,
        "components": None if rate is None else _components(account.present, policy),
        "capital": account.capital[0, deal.charge.headline],
        "capital_source": deal.charge.source,
        "inputs": {
            "ead": deal.loan.ead[0],
            "pd": deal.loan.pd[0],
            "lgd": deal.loan.lgd[0],
            "maturity": deal.time.end[0, -1],
        },
    }
    offered = application.offered_rate
    if offered is None and any(name in exposure.values for name in _RATE_COLUMNS):
        offered = contract_rate(exposure, context.diagnostics, _THE_ROW).item()
    if offered is not None and deal.plan.depends_on_rate:
        account = deal.account(offered)
    earned = (rate or 0) if offered is None else offered
    evaluated = offered is not None or rate is None
    figures |= _verdict(deal, account, earned, context.diagnostics) if evaluated else _NO_VERDICT
    figures["offered_rate"] = offered
    figures["expected_loss"] = account.flows.expected_loss.sum()
    figures["periods"] = _itemised(deal, account, earned) if itemised else None
    return figures, deal.time.end.size


def _components(present: Ledger, policy: QuotePolicy) -> dict[str, float]:
    base = present.balance_years.item()
    return {name: amount.item() / base for name, amount in present.charges(policy).items()}


def _verdict(deal: Deal, account: Account, rate: float, diagnostics: Diagnostics) -> dict[str, float | None]:
    raroc = account.present.raroc(rate, deal.policy).item()
    if math.isnan(raroc):
        diagnostics.warn("no_capital", "This loan needs no capital, so it has no RAROC. Judge it by economic_profit.")
    profit, fee = account.present.economic_profit(rate, deal.policy), math.nan
    if deal.loan.undrawn[0]:
        unused = (1 - deal.policy.tax_rate) * deal.time.present(account.owed.undrawn * deal.time.years)
        fee = (deal.loan.commitment_fee - ratio(profit, unused)).item()
    figures = {"raroc": raroc, "economic_profit": profit.item(), "required_commitment_fee": fee}
    return {name: None if math.isnan(figure) else figure for name, figure in figures.items()}


def _deal(desk: Desk, application: LoanApplication, context: Context) -> tuple[SingleExposure, Deal]:
    diagnostics = context.diagnostics
    policy, lent = desk.policy, 0.0
    values = validate_record(application.exposure, desk.scale, context)
    if policy.scorecard is None and (unknown := [name for name in values if name not in COLUMNS]):
        message = f"These columns are unknown, and do not affect the price: {truncate_for_message(', '.join(unknown))}."
        diagnostics.warn("columns_not_used", message)
    if isinstance(desk.capital, Book):
        values, lent = desk.capital.completed(values, diagnostics)
    exposure = SingleExposure.from_record(values, desk.terms, desk.scale, scored=policy.scorecard is not None)
    message, remedy = "A loan to an obligor in default has no price.", "Give a PD below 1 and a performing rating."
    diagnostics.error("defaulted", message, defaulted(exposure), remedy=remedy)
    diagnostics.raise_errors()
    loan = loans(exposure, policy, desk.tables, _THE_ROW, context)
    diagnostics.raise_errors()
    schedule = plan(exposure, loan, application.repayments, diagnostics)
    warn_of_short_curve(loan, schedule.dates[:, -1], desk.tables, diagnostics)
    time = periods(loan, schedule.dates, desk.funding, policy.hurdle_rate)
    # An annuity's capital for 1 of EAD is that of its schedule at this rate, so that it is the same for every offer.
    cost = float(time.funding_rate[0, 0] + policy.operating_cost + loan.pd[0] * loan.lgd[0])
    owed = schedule.at_rate(cost)
    if max(owed.drawn.max(), loan.undrawn[0]) < _LEAST_AMOUNT:
        remedy = "Give ead, or drawn and undrawn."
        raise InputError.of("out_of_range", "Nothing is lent or committed.", column="drawn", remedy=remedy)
    if isinstance(desk.capital, Book):
        charge = desk.capital.charge(exposure, loan, time, owed, min(max(cost, 0), 1), lent, context)
    else:
        charge = regulatory_charge(desk.capital, exposure, loan, time, owed, context)
    diagnostics.raise_errors()
    return exposure, Deal(loan, schedule, time, charge, policy)


def _required(deal: Deal, diagnostics: Diagnostics) -> tuple[float | None, Account]:
    """An annuity's balances depend on its rate, so its rate is found by the secant method."""

    def trial(rate: float) -> tuple[float, Account]:
        account = deal.account(rate)
        return account.present.required_rate(deal.policy).item(), account

    rate, account = _fixed_point(trial) if deal.plan.depends_on_rate else trial(0)
    if account.owed.drawn.max() < _LEAST_AMOUNT:
        message = (
            "Nothing is drawn, so no rate earns anything, and the price is required_commitment_fee. "
            "For a rate, give the balance that you expect as drawn, and the rest of the limit as undrawn."
        )
        diagnostics.warn("nothing_drawn", message)
        return None, account
    if not LOWEST_LOAN_RATE <= rate <= HIGHEST_LOAN_RATE:
        message = (
            f"No rate from {LOWEST_LOAN_RATE:.0%} to {HIGHEST_LOAN_RATE:.0%} a year earns exactly the hurdle rate."
        )
        remedy = "Check that rates are fractions, and that fees, costs and undrawn are in proportion to the balance."
        raise InputError.of("no_convergence", message, remedy=remedy)
    return rate, account


def _fixed_point(trial: Callable[[float], tuple[float, Account]]) -> tuple[float, Account]:
    guess, last = 0.05, None
    for _ in range(_SECANT_STEPS):
        rate, account = trial(guess)
        gap = rate - guess
        if not abs(gap) > 1e-12:
            return rate, account
        step = gap if last is None or last[1] == gap else gap * (guess - last[0]) / (last[1] - gap)
        guess, last = min(max(guess + step, LOWEST_LOAN_RATE), HIGHEST_LOAN_RATE), (guess, gap)
    return math.nan, account


def _itemised(deal: Deal, account: Account, rate: float) -> list[dict[str, float]]:
    time, flows = deal.time, account.flows
    columns = {
        "start": time.start,
        "end": time.end,
        "survival": time.survival,
        "pd": time.pd,
        "balance": account.owed.drawn,
        "ead": account.owed.ead,
        "capital": account.capital,
        "interest": rate * flows.balance_years,
        "fees": flows.fees,
        "funding": flows.funding,
        "expected_loss": flows.expected_loss,
        "operating_cost": flows.operating_cost,
        "capital_income": flows.capital_income,
        "profit": flows.profit(rate, deal.policy),
        "economic_profit": flows.economic_profit(rate, deal.policy),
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
    respond=quote,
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

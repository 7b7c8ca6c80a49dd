"""Builds loan quotes: the rate that a loan needs, and the RAROC of an offered rate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tailcap.core.context import Context
from tailcap.core.diagnostics import DeferredDiagnostics, Diagnostics
from tailcap.core.errors import InputError, Problem, join_names, parse
from tailcap.credit.curves import ZeroCurve
from tailcap.credit.ratings import RatingScale
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.inputs import defaulted, requested_scale
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.portfolio.schedules import contract_rate
from tailcap.portfolio.single import ExposureGroup, MixedGroupError, validate_record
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
from tailcap.pricing.groups import VARYING, group_loans
from tailcap.pricing.inputs import RepaymentPlan, cost_of_funds, read_loans, read_repayment_plan, warn_of_short_curve
from tailcap.pricing.schemas import HIGHEST_LOAN_RATE, LOWEST_LOAN_RATE

_RATE_COLUMNS = ("interest_rate", "coupon", "effective_rate")
_MIN_AMOUNT = 1e-6
_SECANT_STEPS = 50
_MAX_PROBLEMS = 100
_PARTS_AFTER_ERROR = 10


@dataclass(frozen=True)
class PricingContext:
    """A pricing policy with its runs, curves and assumptions resolved."""

    policy: schemas.QuotePolicy
    capital: schemas.RegulatoryCapital | ReferenceRun
    funding: ZeroCurve | float
    tables: DefaultRiskParameters
    terms: Terms
    scale: RatingScale | None


class ValidatedLoan(NamedTuple):
    """An application with its exposure's validated values, and the context that takes its warnings."""

    application: schemas.LoanApplication
    values: dict[str, Any]
    exempt_columns: list[str]
    """The columns that are not to be reported as unused: the unknown ones, and those that came from a run."""
    obligor_ead: float
    context: Context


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

    exposure: ExposureGroup
    loan: Loans
    plan: RepaymentPlan
    periods: Periods
    charge: CapitalCharge
    policy: schemas.QuotePolicy
    maturity: Floats

    def project(self, rate: Floats) -> LoanProjection:
        """Project the balances, capital and cash flows at these interest rates."""
        balances = self.plan.at_rate(rate)
        capital = self.charge.scale_to(balances.ead)
        flows = project_cash_flows(self.loan, self.periods, balances, capital, self.policy)
        present = present_values(flows, self.periods, self.loan.upfront_fee, self.policy.upfront_cost)
        return LoanProjection(balances, capital, flows, present)


def quote_loan(request: schemas.QuoteRequest, context: Context) -> schemas.QuoteReply:
    """Return the rate that one loan needs, and the RAROC of its offered rate."""
    pricing = _resolve_policy(request, context)
    [figures], _ = _quote_group(pricing, [_validate_loan(pricing, request, context)], request.periods)
    return schemas.QuoteReply.model_validate(figures)


def quote_batch(request: schemas.BatchQuoteRequest, context: Context) -> schemas.BatchQuoteReply:
    """Quote each loan of a batch. Every loan is validated before raising, so that all errors are reported at once."""
    pricing, period_count = _resolve_policy(request, context), 0
    loans: dict[int, ValidatedLoan] = {}
    errors: dict[int, tuple[Problem, ...]] = {}
    quotes: dict[int, dict[str, Any]] = {}
    for row, application in enumerate(request.loans, start=1):
        try:
            own = context.with_diagnostics(Diagnostics(lines=np.array([row])))
            loans[row] = _validate_loan(pricing, application, own)
        except InputError as error:
            errors[row] = error.problems
    valid = np.array(list(loans))
    groups = [valid[at] for at in group_loans(request, ((each.application, each.values) for each in loans.values()))]
    while groups:
        rows = groups.pop()
        try:
            figures, count = _quote_group(pricing, [loans[row] for row in rows.tolist()], request.periods)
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
        if (period_count := period_count + count) > schemas.MAX_BATCH_PERIODS:
            message = f"A batch takes at most {schemas.MAX_BATCH_PERIODS:,} payments in all."
            raise InputError.of("limit_exceeded", message, parameter="loans", remedy="Send smaller batches.")
    if problems := [problem.model_copy(update={"row": row}) for row in sorted(errors) for problem in errors[row]]:
        raise InputError(problems[:_MAX_PROBLEMS], len(problems))
    ordered = [quotes[row] | {"warnings": loan.context.diagnostics.warnings} for row, loan in loans.items()]
    return schemas.BatchQuoteReply.model_validate({"quotes": ordered})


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


def _validate_loan(pricing: PricingContext, application: schemas.LoanApplication, context: Context) -> ValidatedLoan:
    given = values = validate_record(application.exposure, pricing.terms, pricing.scale, context)
    if unknown := [name for name in values if name not in COLUMNS and pricing.policy.scorecard is None]:
        message = f"These columns are unknown, and do not affect the price: {join_names(unknown)}."
        context.diagnostics.warn("columns_not_used", message, severity="high", columns=unknown)
    if not isinstance(pricing.capital, ReferenceRun):
        return ValidatedLoan(application, values, unknown, 0, context)
    values, obligor_ead = pricing.capital.fill_from_run(given, context.diagnostics)
    return ValidatedLoan(application, values, [*unknown, *values.keys() - given], obligor_ead, context)


def _quote_group(
    pricing: PricingContext, loans: Sequence[ValidatedLoan], itemised: bool
) -> tuple[list[dict[str, Any]], int]:
    """Return the fields of each quote of a group from `group_loans`, and the number of periods in all.

    Each loan's warnings go to its own context. Those of several loans go there only once nothing can raise any more.
    """
    context = loans[0].context if len(loans) == 1 else loans[0].context.with_diagnostics(DeferredDiagnostics())
    prepared, diagnostics = _prepare_loans(pricing, loans, context), context.diagnostics
    exposure, loan, periods, payments = prepared.exposure, prepared.loan, prepared.periods, prepared.plan.payments
    rate, projection = _solve_rate(prepared, diagnostics)
    each, nothing_drawn = np.arange(len(loans)), np.isnan(rate)
    inputs = {"ead": loan.ead, "pd": loan.pd, "lgd": loan.lgd, "maturity": prepared.maturity}
    columns: dict[str, list[Any]] = {
        "id": [one.values.get("id") for one in loans],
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
    return _to_records(columns), sum(payments.tolist())


def _to_records(columns: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _nan_to_none(figures: Floats) -> list[float | None]:
    return [None if math.isnan(figure) else figure for figure in figures.tolist()]


def _rate_components(
    present: ExpectedCashFlows, policy: schemas.QuotePolicy, nothing_drawn: Bools
) -> list[dict[str, float] | None]:
    base = np.where(nothing_drawn, 1, present.balance_years)
    records = _to_records({name: (amount / base).tolist() for name, amount in present.charges(policy).items()})
    return [None if missing else record for record, missing in zip(records, nothing_drawn.tolist(), strict=True)]


def _profitability(
    prepared: PreparedLoans, projection: LoanProjection, rate: Floats, wanted: Bools, diagnostics: Diagnostics
) -> dict[str, list[float | None]]:
    raroc = projection.present.raroc(rate, prepared.policy)
    message = "This loan needs no capital, so it has no RAROC. Judge it by economic_profit."
    diagnostics.warn("no_capital", message, wanted & np.isnan(raroc), severity="low", name_rows=False)
    profit, fee = projection.present.economic_profit(rate, prepared.policy), np.array(np.nan)
    if prepared.loan.undrawn[0]:
        undrawn_years = prepared.periods.present_value(projection.balances.undrawn * prepared.periods.years)
        unused = (1 - prepared.policy.tax_rate) * undrawn_years
        fee = prepared.loan.commitment_fee - ratio_or_nan(profit, unused)
    figures = {"raroc": raroc, "economic_profit": profit, "required_commitment_fee": fee}
    return {name: _nan_to_none(np.where(wanted, figure, np.nan)) for name, figure in figures.items()}


def _prepare_loans(pricing: PricingContext, loans: Sequence[ValidatedLoan], context: Context) -> PreparedLoans:
    diagnostics, policy, first = context.diagnostics, pricing.policy, loans[0]
    records, scored = [each.values for each in loans], policy.scorecard is not None
    exposure = ExposureGroup.from_records(records, VARYING, pricing.terms, pricing.scale, scored=scored)
    exposure.columns_read.update(first.exempt_columns)
    message, remedy = "A loan to an obligor in default has no price.", "Give a PD below 1 and a performing rating."
    diagnostics.error("defaulted", message, defaulted(exposure), remedy=remedy)
    diagnostics.raise_errors()
    loan = read_loans(exposure, policy, pricing.tables, ~exposure.nowhere(), context)
    diagnostics.raise_errors()
    schedule = read_repayment_plan(exposure, loan, first.application.repayments, diagnostics)
    maturity = schedule.dates[np.arange(len(loans)), schedule.payments]
    warn_of_short_curve(loan, maturity, pricing.tables, diagnostics)
    live = len(loans) == 1 or np.arange(schedule.dates.shape[1] - 1) < schedule.payments[:, None]
    periods = build_periods(loan, schedule.dates, pricing.funding, policy.hurdle_rate, live)
    # An annuity's capital for 1 of EAD is that of its schedule at this rate, so that it is the same for every offer.
    cost = periods.funding_rate[:, 0] + policy.operating_cost + loan.pd * loan.lgd
    balances = schedule.at_rate(cost)
    if np.count_nonzero(np.maximum(balances.drawn.max(axis=1), loan.undrawn) < _MIN_AMOUNT):
        remedy = "Give ead, or drawn and undrawn."
        raise InputError.of("out_of_range", "Nothing is lent or committed.", column="drawn", remedy=remedy)
    scheduled = ScheduledLoan(exposure, loan, periods, balances, maturity)
    if isinstance(pricing.capital, ReferenceRun):
        pricing.capital.warn_if_pd_contradicts(exposure, loan.pd, context)
        charge = pricing.capital.marginal_charge(scheduled, min(max(cost.item(), 0), 1), first.obligor_ead, context)
    else:
        charge = regulatory_charge(pricing.capital, scheduled, context)
    diagnostics.raise_errors()
    return PreparedLoans(exposure, loan, schedule, periods, charge, policy, maturity)


def _solve_rate(prepared: PreparedLoans, diagnostics: Diagnostics) -> tuple[Floats, LoanProjection]:
    """Return the required rates, with NaN where nothing is drawn.

    An annuity, which is priced alone, has balances that depend on its rate, so that is found by the secant method.
    """

    def trial(rate: float) -> tuple[Floats, LoanProjection]:
        projection = prepared.project(np.array([rate]))
        return projection.present.required_rate(prepared.policy), projection

    rate, projection = _find_fixed_point(trial) if prepared.plan.depends_on_rate else trial(0)
    nothing_drawn = projection.balances.drawn.max(axis=1) < _MIN_AMOUNT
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
    by_loan = zip(np.array(list(columns.values())).transpose(1, 2, 0), prepared.plan.payments.tolist(), strict=True)
    return [[dict(zip(columns, row, strict=True)) for row in rows[:count].tolist()] for rows, count in by_loan]

"""Reads each loan's amount, schedule and discount rate, and what an impaired one is expected to recover."""

import numpy as np
from scipy.optimize.elementwise import find_root

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.credit.schedules import Schedules
from tailcap.impairment.engine import LoanContracts, repayment_arrays
from tailcap.impairment.kernels.periods import contract_values
from tailcap.impairment.schemas import ImpairmentParameters
from tailcap.numerics.arrays import Array, Bools, Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.inputs import exposure_at_default, loss_given_default, remaining_term, require
from tailcap.portfolio.linked import cash_flow_spec, locate_cash_flows, read_linked_table
from tailcap.portfolio.schedules import contract_rate, read_schedules
from tailcap.portfolio.table import Portfolio
from tailcap.tables.spec import Column

EXPECTED_CASH_FLOWS = cash_flow_spec(
    "expected_cash_flows",
    Column("amount", "number", "What comes in, or with a minus sign what is spent on getting it."),
    Column("probability", "rate", "The probability of the outcome to which the amount belongs.", absent="1"),
)


def amount_owed(portfolio: Portfolio, diagnostics: Diagnostics, needed: Bools | None = None) -> Floats:
    """Return the EAD. A provision is for what is owed, so nominal and carrying amount come before market value."""
    lacking = ~(portfolio.given("ead") | portfolio.given("drawn") | portfolio.given("undrawn"))
    for other in ("nominal", "carrying_amount"):
        taken = lacking & portfolio.given(other)
        if taken.any():
            diagnostics.warn("ead_derived", f"ead is missing, and comes from {other}.", taken)
            ead = np.where(taken, portfolio.numbers(other), portfolio.numbers("ead"))
            portfolio, lacking = portfolio.with_columns({"ead": ead}), lacking & ~taken
    return exposure_at_default(portfolio, diagnostics, needed)


def read_contracts(
    portfolio: Portfolio,
    parameters: ImpairmentParameters,
    drawn: Floats,
    diagnostics: Diagnostics,
    *,
    projected: Bools,
    lifetime: Bools,
    discounted: Bools,
) -> LoanContracts:
    """Read the contracts: a schedule for `projected` rows, and only a rate for `discounted` ones.

    The `lifetime` rows must have a maturity.
    """
    maturity = remaining_term(portfolio, diagnostics, projected)
    if parameters.default_maturity is not None:
        diagnostics.warn(
            "maturity_assumed", "maturity is missing, and is default_maturity.", projected & np.isnan(maturity)
        )
        maturity = np.nan_to_num(maturity, nan=parameters.default_maturity)
    termless, overdue = np.isnan(maturity), maturity == 0
    remedy = "A lifetime loss needs maturity or maturity_date, or the parameter default_maturity."
    require(portfolio, diagnostics, "maturity", lifetime & termless, remedy)
    diagnostics.warn(
        "no_maturity", "maturity is missing, so the whole balance is at risk for a year.", projected & termless
    )
    diagnostics.warn(
        "term_ended", "The term has ended, so the whole balance is at risk for one more year.", projected & overdue
    )
    open_ended = termless | overdue
    balloon = np.where(open_ended, 1, portfolio.numbers("balloon"))
    dated = portfolio.with_columns({"maturity": np.where(open_ended, 1, maturity), "balloon": balloon})
    terms = read_schedules(dated, diagnostics, projected & ~open_ended)
    diagnostics.raise_errors()
    rate, value = _read_rates(dated, terms, drawn, diagnostics, projected & ~open_ended)
    rateless = (projected | discounted) & np.isnan(rate)
    diagnostics.warn("undiscounted", "There is no effective_rate, so losses are not discounted.", rateless)
    return LoanContracts(terms, termless, np.nan_to_num(rate), value)


def _read_rates(
    portfolio: Portfolio, terms: Schedules, drawn: Floats, diagnostics: Diagnostics, dated: Bools
) -> tuple[Floats, Floats]:
    """Return the effective rates, solved from the carrying amount where missing, and the contracts' values."""
    rate, carrying = np.array(portfolio.numbers("effective_rate")), portfolio.numbers("carrying_amount")
    value = np.full(len(portfolio), np.nan)
    known = dated & (carrying > 0) & (drawn > 0) & (portfolio.given("interest_rate") | portfolio.given("coupon"))
    if not known.any():
        return rate, value
    contract = contract_rate(portfolio, diagnostics, known)

    def present_value(effective: Floats, at: Ints) -> Floats:
        return drawn[at] * contract_values(repayment_arrays(terms[at]), contract[at], np.array(effective))

    def excess(effective: Floats, at: Array) -> Floats:
        rows = at.astype(np.int64)
        return present_value(effective, rows) - carrying[rows]

    if (unknown := known & np.isnan(rate)).any():
        root = find_root(excess, COLUMNS["effective_rate"].bounds, args=(np.flatnonzero(unknown),))
        rate[unknown] = np.where(root.success, root.x, np.nan)
        message = "No effective rate discounts the contractual payments to this carrying amount."
        diagnostics.error("no_solution", message, unknown & np.isnan(rate), column="carrying_amount", values=carrying)
        diagnostics.raise_errors()
        message = "effective_rate is missing, and is the rate that discounts the payments to carrying_amount."
        diagnostics.warn("effective_rate_derived", message, unknown)
    value[known] = present_value(rate[known], np.flatnonzero(known))
    return rate, value


def read_loss_rate(
    portfolio: Portfolio, parameters: ImpairmentParameters, context: Context, *, in_default: Bools, needed: Bools
) -> Floats:
    """Return the LGD, or `elbe` for a defaulted row that has one. A row that is not `needed` has 0."""
    estimated = in_default & portfolio.given("elbe")
    lgd = loss_given_default(portfolio, parameters, context, needed & ~estimated)
    return np.where(needed, np.where(estimated, portfolio.numbers("elbe"), lgd), 0)


class RecoveryCashFlows:
    """The request's `expected_cash_flows` on the `impaired` rows."""

    def __init__(
        self, portfolio: Portfolio, parameters: ImpairmentParameters, context: Context, impaired: Bools
    ) -> None:
        self.rows, self.times, self.amounts = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        source = parameters.expected_cash_flows
        if source and (flows := read_linked_table(EXPECTED_CASH_FLOWS, source, portfolio, context)) is not None:
            self.rows, self.times = locate_cash_flows(flows, portfolio)
            self.amounts = flows.numbers("amount") * flows.numbers("probability", 1)
            message = "A flow needs a time or a date in the next 200 years."
            flows.error("invalid_value", message, (self.times < 0) | (self.times > 200), "time")
            flows.diagnostics.raise_errors()
        listed = np.bincount(self.rows, minlength=len(portfolio)) > 0
        message = "The row is not assessed by its cash flows, so its expected_cash_flows are not used."
        context.diagnostics.warn("cash_flows_unused", message, listed & ~impaired)
        self.assessed: Bools = listed & impaired

    def present_values(self, effective_rate: Floats) -> Floats:
        """Return the present value of each portfolio row's expected cash flows."""
        discounted = self.amounts * (1 + effective_rate[self.rows]) ** -self.times
        return totals_by(self.rows, discounted, effective_rate.size)

"""Validates an impairment request, and reads each loan's amount, schedule, discount rate and expected recoveries."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.optimize.elementwise import find_root

from tailcap.core.context import Context
from tailcap.core.dataset import TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.groups import Grouping, group_rows
from tailcap.credit.schedules import Schedules
from tailcap.credit.term_structures import from_pd
from tailcap.impairment import classification
from tailcap.impairment.engine import BASE_SCENARIO, LoanContracts, LossProjection, repayment_arrays
from tailcap.impairment.kernels.periods import contract_values
from tailcap.impairment.provision_matrix import assign_lifetime_stages, read_matrix_rates
from tailcap.impairment.schemas import ImpairmentParameters
from tailcap.numerics.arrays import Array, Bools, Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.default_risk import DefaultRisk, read_default_risk
from tailcap.portfolio.inputs import conversion_factor, exposure_at_default, loss_given_default, remaining_term, require
from tailcap.portfolio.irb_correlation import asset_correlation
from tailcap.portfolio.linked import cash_flow_spec, locate_cash_flows, read_linked_table
from tailcap.portfolio.protection import (
    Protection,
    apply_recognised_protections,
    has_protection,
    read_recognised_protection,
)
from tailcap.portfolio.schedules import contract_rate, read_schedules
from tailcap.portfolio.table import Portfolio
from tailcap.tables.spec import Column

_SECONDS_PER_ROW = 3e-7


@dataclass(frozen=True, eq=False)
class ImpairmentInputs:
    """A validated request. Its arrays have one entry for each row of the portfolio."""

    portfolio: Portfolio
    parameters: ImpairmentParameters
    classes: classification.Classification
    ead: Floats
    """Under IAS 39, the carrying amount."""
    pd: Floats
    lgd: Floats
    """In stage 3, the share of `ead` that is expected to be lost."""
    projection: LossProjection
    direct_value: Floats | float = np.nan
    """IAS 39: the value from expected cash flows or a coefficient. It is NaN where PD and LGD give the value."""
    unprotected_share: Floats | float = 1.0
    """The share of a loss that is taken as certain, and not projected, which recognised protection leaves."""
    grouping: Grouping | None = None

    @property
    def class_column(self) -> dict[str, pl.Series]:
        """Each row's stage or category, as a derived column that `group_by` can use."""
        if self.parameters.standard == "ifrs9":
            return {"stage": pl.Series(self.classes.level)}
        return {"loan_category": classification.enum_column(LOAN_CATEGORIES, self.classes.level)}


def prepare(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> ImpairmentInputs:
    """Validate and classify the exposures under the requested standard, and derive what is missing."""
    inputs = (_prepare_ifrs9 if parameters.standard == "ifrs9" else _prepare_ias39)(portfolio, parameters, context)
    table = portfolio.with_columns(inputs.class_column).for_grouping(parameters.group_by)
    return replace(inputs, grouping=group_rows(table, parameters.group_by, context))


def cost(inputs: ImpairmentInputs) -> float:
    """Estimate the seconds that `compute` takes on one core."""
    return inputs.projection.cost + len(inputs.portfolio) * _SECONDS_PER_ROW


def _prepare_ifrs9(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> ImpairmentInputs:
    """Derive the inputs of IFRS 9: twelve months' expected loss in stage 1, and the lifetime's in stages 2 and 3."""
    diagnostics = context.diagnostics
    ead = amount_owed(portfolio, diagnostics)
    if (matrix := parameters.provision_matrix) is None:
        performing = ~classification.counted_as_defaulted(portfolio, parameters)
        risk, pd = read_default_risk(portfolio, parameters, context, performing)
        classes = classification.assign_stages(portfolio, parameters, pd, context)
    else:
        risk, pd = DefaultRisk(from_pd(np.zeros(ead.size)), np.zeros(ead.size)), np.full(ead.size, np.nan)
        classes = assign_lifetime_stages(portfolio, parameters)
    impaired = classes.level == 3
    flows = RecoveryCashFlows(portfolio, parameters.expected_cash_flows, context, impaired)
    if matrix is None:
        lgd = read_loss_rate(portfolio, parameters, context, in_default=impaired, needed=~flows.assessed)
    else:
        lgd = read_matrix_rates(portfolio, matrix, diagnostics, impaired=impaired, needed=~flows.assessed)
    diagnostics.raise_errors()
    projected = ~impaired & (matrix is None)
    as_pd, as_lgd = (np.where(impaired, 1, pd), lgd) if matrix is None else (lgd, np.ones(lgd.size))
    net = flows.assessed | (impaired & portfolio.given("elbe"))
    protected = apply_recognised_protections(portfolio, parameters, context, ead)
    protection = _read_protection(protected, parameters, context, already_net=net, pd=as_pd, lgd=as_lgd)
    undrawn = conversion_factor(portfolio, diagnostics) * portfolio.numbers("undrawn", 0)
    commitment = np.where(portfolio.given("ead"), 0, undrawn)
    drawn, lifetime = ead - commitment, projected & (classes.level == 2)
    contracts = read_contracts(
        portfolio, parameters, drawn, context, projected=projected, lifetime=lifetime, discounted=flows.assessed
    )
    if flows.assessed.any():
        owed = np.where(portfolio.given("carrying_amount"), portfolio.numbers("carrying_amount") + commitment, ead)
        shortfall = np.clip(owed - flows.present_values(contracts.effective_rate), 0, owed)
        ead = np.where(flows.assessed, owed, ead)
        lgd = np.divide(shortfall, owed, out=lgd, where=flows.assessed & (owed > 0))
    correlation = _read_correlation(portfolio, parameters, pd, context, projected)
    scenarios = parameters.scenarios or (BASE_SCENARIO,)
    rows = np.flatnonzero(projected)
    projection = LossProjection(rows, contracts, risk, commitment, 1, scenarios, correlation, protection)
    left = 1.0 if protection is None else protection.unprotected_share(ead)
    return ImpairmentInputs(portfolio, parameters, classes, ead, pd, lgd, projection, unprotected_share=left)


def _read_protection(
    portfolio: Portfolio,
    parameters: ImpairmentParameters,
    context: Context,
    *,
    already_net: Bools,
    pd: Floats,
    lgd: Floats,
) -> Protection | None:
    """Return the recognised protection of the rows whose loss comes from an LGD, and is not `already_net` of it."""
    if parameters.recognise_protection:
        message = "The row's loss comes from elbe, cash flows or a coefficient, so recognise_protection leaves it."
        context.diagnostics.warn("protection_not_netted", message, already_net & has_protection(portfolio))
    return read_recognised_protection(portfolio, parameters, context, rows=~already_net, pd=pd, lgd=lgd)


def _read_correlation(
    portfolio: Portfolio, parameters: ImpairmentParameters, pd: Floats, context: Context, needed: Bools
) -> Floats | None:
    if not any(scenario.factor for scenario in parameters.scenarios or ()):
        return None
    loading, diagnostics = portfolio.numbers("loading"), context.diagnostics
    message = "A scenario's factor needs a loading from 0 to below 1."
    invalid = needed & ((loading < 0) | (loading == 1))
    diagnostics.error("out_of_range", message, invalid, column="loading", values=loading)
    if (needed & (absent := np.isnan(loading))).any():
        context.mark_used("asset_correlation")
    if parameters.asset_correlation is not None:
        return np.nan_to_num(loading**2, nan=parameters.asset_correlation)
    diagnostics.warn("correlation_derived", "loading is missing, and comes from the IRB correlation.", needed & absent)
    return np.where(absent, asset_correlation(portfolio, pd), loading**2)


def _prepare_ias39(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> ImpairmentInputs:
    """Derive the inputs of IAS 39: incurred losses, individually where there is evidence and otherwise collectively."""
    diagnostics = context.diagnostics
    drawn = _read_drawn(portfolio, diagnostics)
    carrying = np.where(portfolio.given("carrying_amount"), portfolio.numbers("carrying_amount"), drawn)
    classes = classification.assign_categories(portfolio, diagnostics)
    impaired, in_default = classes.level > classification.STANDARD, classes.level >= classification.SUBSTANDARD
    by_coefficient = impaired & (parameters.coefficients is not None)
    flows = RecoveryCashFlows(portfolio, parameters.expected_cash_flows, context, impaired & ~by_coefficient)
    period = _identification_period(parameters, diagnostics, ~impaired)
    modelled = ~flows.assessed & ~by_coefficient & (impaired | (period > 0))
    risk, pd = read_default_risk(portfolio, parameters, context, modelled & ~in_default)
    lgd = read_loss_rate(portfolio, parameters, context, in_default=in_default, needed=modelled)
    diagnostics.raise_errors()
    lifetime = modelled & (classes.level == classification.WATCH)
    contracts = read_contracts(
        portfolio, parameters, drawn, context, projected=modelled, lifetime=lifetime, discounted=flows.assessed
    )
    recoverable = flows.present_values(contracts.effective_rate)
    direct = np.where(flows.assessed, recoverable, np.where(modelled, np.nan, carrying))
    protected = apply_recognised_protections(portfolio, parameters, context, drawn)
    if parameters.coefficients is not None:
        shares = np.array([0, *(getattr(parameters.coefficients, name) for name in LOAN_CATEGORIES[1:])])
        direct -= np.maximum(carrying - protected.numbers("collateral_value", 0), 0) * shares[classes.level]
    rows, commitment = np.flatnonzero(modelled & ~in_default), np.zeros(len(portfolio))
    net = ~modelled | (in_default & portfolio.given("elbe"))
    as_pd = np.where(in_default, 1, np.where(modelled, pd, np.nan))
    protection = _read_protection(protected, parameters, context, already_net=net, pd=as_pd, lgd=lgd)
    projection = LossProjection(rows, contracts, risk, commitment, horizon=period, protection=protection)
    left = 1.0 if protection is None else protection.unprotected_share(drawn)
    return ImpairmentInputs(portfolio, parameters, classes, carrying, pd, lgd, projection, direct, left)


def _read_drawn(portfolio: Portfolio, diagnostics: Diagnostics) -> Floats:
    undrawn = (portfolio.numbers("undrawn") > 0) & ~portfolio.given("ead")
    diagnostics.warn("undrawn_left_out", "Undrawn amounts fall under IAS 37, and are not provided for here.", undrawn)
    return amount_owed(portfolio.with_columns({"ccf": np.zeros(len(portfolio))}), diagnostics)


def _identification_period(parameters: ImpairmentParameters, diagnostics: Diagnostics, collective: Bools) -> float:
    if parameters.loss_identification_period is not None:
        return parameters.loss_identification_period
    message = "loss_identification_period is missing, so the collective provision covers a year's defaults."
    diagnostics.warn("identification_period_assumed", message, collective)
    return 1.0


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
    context: Context,
    *,
    projected: Bools,
    lifetime: Bools,
    discounted: Bools,
) -> LoanContracts:
    """Read the contracts: a schedule for `projected` rows, and only a rate for `discounted` ones.

    The `lifetime` rows must have a maturity.
    """
    diagnostics = context.diagnostics
    maturity = remaining_term(portfolio, diagnostics, projected)
    if parameters.default_maturity is not None and (projected & np.isnan(maturity)).any():
        context.mark_used("default_maturity")
        message = "maturity is missing, and is default_maturity."
        diagnostics.warn("maturity_assumed", message, projected & np.isnan(maturity))
        maturity = np.nan_to_num(maturity, nan=parameters.default_maturity)
    termless, overdue = np.isnan(maturity), maturity == 0
    remedy = "A lifetime loss needs maturity or maturity_date, or the parameter default_maturity."
    require(portfolio, diagnostics, "maturity", lifetime & termless, remedy)
    message = "maturity is missing, so the whole balance is at risk for a year."
    diagnostics.warn("no_maturity", message, projected & termless)
    message = "The term has ended, so the whole balance is at risk for one more year."
    diagnostics.warn("term_ended", message, projected & overdue)
    open_ended = termless | overdue
    balloon = np.where(open_ended, 1, portfolio.numbers("balloon"))
    dated = portfolio.with_columns({"maturity": np.where(open_ended, 1, maturity), "balloon": balloon})
    terms = read_schedules(dated, diagnostics, projected & ~open_ended)
    diagnostics.raise_errors()
    rate, value = _read_rates(dated, terms, drawn, diagnostics, projected & ~open_ended)
    rateless = (projected | discounted) & np.isnan(rate)
    diagnostics.warn("undiscounted", "There is no effective_rate, so losses are not discounted.", rateless)
    return LoanContracts(terms, drawn, portfolio.numbers("prepayment_rate", 0), termless, np.nan_to_num(rate), value)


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
        diagnostics.warn("effective_rate_derived", message, unknown, severity="low")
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

    def __init__(self, portfolio: Portfolio, source: TableSource | None, context: Context, impaired: Bools) -> None:
        self.rows, self.times, self.amounts = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        if source and (flows := read_linked_table(EXPECTED_CASH_FLOWS, source, portfolio, context)) is not None:
            self.rows, self.times = locate_cash_flows(flows, portfolio)
            self.amounts = flows.numbers("amount") * flows.numbers("probability", 1)
            message = "A flow needs a time or a date in the next 200 years."
            flows.error("invalid_value", message, (self.times < 0) | (self.times > 200), "time")
            flows.diagnostics.raise_errors()
        listed = np.bincount(self.rows, minlength=len(portfolio)) > 0
        message = "The row is not assessed by its cash flows, so its expected_cash_flows are not used."
        context.diagnostics.warn("cash_flows_unused", message, listed & ~impaired, severity="high")
        self.assessed: Bools = listed & impaired

    def present_values(self, effective_rate: Floats) -> Floats:
        """Return the present value of each portfolio row's expected cash flows."""
        discounted = self.amounts * (1 + effective_rate[self.rows]) ** -self.times
        return totals_by(self.rows, discounted, effective_rate.size)

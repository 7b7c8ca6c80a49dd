"""The RAROC of every loan of a portfolio, over the time ahead."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from pydantic import Field

from tailcap.core.calculation import Calculation, Output
from tailcap.core.context import Context
from tailcap.core.groups import Group, Grouping, group_rows
from tailcap.core.job import Job
from tailcap.core.run import Result
from tailcap.core.schema import Schema
from tailcap.core.units import Count, Money, Proportion, column_units
from tailcap.credit.curves import MAX_YEARS, ZeroCurve
from tailcap.credit.schedules import Schedules
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total
from tailcap.portfolio.inputs import defaulted
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.portfolio.schedules import contract_rate, read_schedules
from tailcap.portfolio.table import Portfolio
from tailcap.pricing.allocation import CapitalAllocation, prepare_allocation
from tailcap.pricing.ledger import (
    ExpectedCashFlows,
    build_balances,
    build_periods,
    present_values,
    project_cash_flows,
    ratio_or_nan,
)
from tailcap.pricing.loans import PricedLoans, cost_of_funds, read_loans, warn_of_short_curve
from tailcap.pricing.parameters import SHORTEST_TERM, PricingPolicy

_BLOCK_CELLS = 2**15
_SECONDS_PER_CELL = 1.5e-7
_SECONDS_PER_ROW = 1e-6


class RarocParameters(PricingPolicy, DefaultRiskParameters):
    """What each loan is expected to earn at its own rate, against the capital that it takes up today.

    With `capital: {run_id}`, that is its contribution to the run's expected shortfall, less its expected loss.
    """

    horizon: float = Field(1, ge=SHORTEST_TERM, le=MAX_YEARS)
    """The years ahead that count. A loan that matures sooner counts until then."""


class RarocFigures(Schema):
    """The figures of performing loans that have not matured. Amounts are expected up to the horizon, undiscounted."""

    ead: Money
    """Today's exposure at default."""
    capital: Money
    """Today's capital."""
    interest: Money
    """The interest earned until default, maturity or the horizon."""
    fees: Money
    """The fee income, including the horizon's share of upfront fees."""
    funding: Money
    """The cost of funding the balances."""
    expected_loss: Money
    """PD × LGD × the EAD that collateral leaves, less what a guarantee saves."""
    operating_cost: Money
    """The operating cost, including the horizon's share of upfront costs."""
    capital_income: Money
    """The return on the capital itself."""
    profit: Money
    """The profit after tax."""
    capital_years: Money
    """Capital times the years for which it is expected to be held."""
    economic_profit: Money
    """`profit` less the hurdle rate on `capital_years`."""
    raroc: Proportion | None
    """`profit` over `capital_years`. Null where no capital is needed."""
    required_rate: Proportion | None
    """The one rate on these balances at which RAROC would equal the hurdle. Null where nothing is drawn."""


class RarocGroup(RarocFigures, Group):
    """The RAROC figures of the loans that share a key."""


class RarocResult(RarocFigures, Result):
    """The RAROC figures of a whole portfolio."""

    below_hurdle: Count
    """The number of loans whose economic profit is negative."""
    groups: tuple[RarocGroup, ...] | None = None
    """The figures of each group, if the request has `group_by`."""


@dataclass(frozen=True, kw_only=True)
class RarocInputs:
    """A validated RAROC request. Only the `active` rows, which perform and have not matured, count."""

    ids: pl.Series
    parameters: RarocParameters
    active: Bools
    loans: PricedLoans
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
    diagnostics.warn("defaulted_left_out", "A defaulted row has no RAROC, and is in no total.", in_default)
    rate = contract_rate(portfolio, diagnostics, ~in_default)
    terms = read_schedules(portfolio, diagnostics, ~in_default, rate=rate)
    active = ~in_default & (terms.maturity >= SHORTEST_TERM)
    diagnostics.warn(
        "matured_left_out", "A row with no term left has no RAROC, and is in no total.", ~in_default & ~active
    )
    loans = read_loans(portfolio, parameters, parameters, active, context)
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
        allocation=prepare_allocation(portfolio, parameters.capital, parameters, loans, active, context),
        groups=group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context),
    )


def compute(inputs: RarocInputs, job: Job) -> Output[RarocResult]:
    """Compute each loan's RAROC and economic profit, with the totals."""
    active, policy = inputs.active, inputs.parameters
    capital = np.where(active, inputs.allocation.capital(job.part(0, 0.3)), 0)
    loans = _project_portfolio(inputs, capital, job.part(0.3, 1))
    rate = np.where(active, inputs.rate, 0)
    sums = {
        **vars(loans),
        "ead": np.where(active, inputs.loans.ead, 0),
        "capital": capital,
        "interest": rate * loans.balance_years,
        "profit": loans.profit(rate, policy),
        "economic_profit": loans.economic_profit(rate, policy),
    }
    used = {"pd": inputs.loans.pd, "lgd": inputs.loans.lgd, "interest_rate": rate} | _raroc_figures(sums, policy)
    columns = [pl.Series(name, np.where(active, values, np.nan), nan_to_null=True) for name, values in used.items()]
    (overall,) = _raroc_records({name: np.array([total(values)]) for name, values in sums.items()}, policy)
    groups = None
    if inputs.groups is not None:
        records = _raroc_records({name: inputs.groups.sums(values) for name, values in sums.items()}, policy)
        groups = [{"key": key, **record} for key, record in zip(inputs.groups.keys, records, strict=True)]
    below = int((sums["economic_profit"] < 0).sum())
    result = RarocResult.model_validate({**overall, "below_hurdle": below, "groups": groups})
    return Output(result, pl.DataFrame([inputs.ids, *columns]))


def cost(inputs: RarocInputs) -> float:
    """Estimate the seconds that `compute` takes on one core."""
    cells = float(inputs.schedules.periods(inputs.parameters.horizon)[inputs.active].sum())
    return inputs.allocation.cost + _SECONDS_PER_CELL * cells + _SECONDS_PER_ROW * inputs.active.size


def _project_portfolio(inputs: RarocInputs, capital: Floats, job: Job) -> ExpectedCashFlows:
    """Project the loans in blocks with equal numbers of periods, so that no sum depends on padding or a neighbour."""
    sums = {name: np.zeros(capital.size) for name in ExpectedCashFlows.__dataclass_fields__}
    counts = inputs.schedules.periods(inputs.parameters.horizon)
    order = np.flatnonzero(inputs.active)[np.argsort(counts[inputs.active], kind="stable")]
    counts, start = counts[order], 0
    while start < order.size:
        alike = int(counts.searchsorted(counts[start], side="right"))
        end = min(alike, start + max(_BLOCK_CELLS // int(counts[start]), 1))
        rows = order[start:end]
        for name, values in vars(_project_block(inputs, rows, capital[rows])).items():
            sums[name][rows] = values
        start = end
        job.progress(start / order.size)
    return ExpectedCashFlows(**sums)


def _project_block(inputs: RarocInputs, rows: Ints, capital: Floats) -> ExpectedCashFlows:
    """Project one block of loans. Capital keeps today's proportion to the EAD."""
    loans, terms, policy = inputs.loans[rows], inputs.schedules[rows], inputs.parameters
    periods = build_periods(loans, terms.dates(policy.horizon), inputs.funding, discount_rate=0)
    balances = build_balances(loans, loans.drawn[:, None] * terms.outstanding(periods.start), periods.start)
    today = loans.ead[:, None]
    held = capital[:, None] * np.divide(balances.ead, today, out=np.ones_like(balances.ead), where=today > 0)
    share = inputs.upfront_share[rows]
    flows = project_cash_flows(loans, periods, balances, held, policy)
    return present_values(flows, periods, share * loans.upfront_fee, share * policy.upfront_cost)


def _raroc_figures(sums: dict[str, Floats], policy: PricingPolicy) -> dict[str, Floats]:
    ratios = {
        "raroc": ratio_or_nan(sums["profit"], sums["capital_years"]),
        "required_rate": ExpectedCashFlows(
            **{name: sums[name] for name in ExpectedCashFlows.__dataclass_fields__}
        ).required_rate(policy),
    }
    return {name: (sums | ratios)[name] for name in RarocFigures.model_fields}


def _raroc_records(sums: dict[str, Floats], policy: PricingPolicy) -> list[dict[str, float | None]]:
    return pl.DataFrame(_raroc_figures(sums, policy), nan_to_null=True).to_dicts()


RAROC = Calculation(
    name="raroc",
    title="RAROC of a portfolio",
    summary="RAROC and economic profit for every loan of a portfolio",
    subject="portfolio",
    parameters=RarocParameters,
    result=RarocResult,
    prepare=prepare,
    compute=compute,
    cost=cost,
    output_tables={
        "rows": column_units(
            amount="ead capital interest fees funding expected_loss operating_cost capital_income profit "
            "capital_years economic_profit",
            fraction="pd lgd interest_rate raroc required_rate",
        )
    },
    example={
        "exposures": [
            {"exposure_class": "corporate", "ead": 1e6, "pd": 0.01, "lgd": 0.45, "maturity": 5, "interest_rate": 0.05},
            {"exposure_class": "corporate", "ead": 4e5, "pd": 0.04, "lgd": 0.45, "maturity": 2, "interest_rate": 0.055},
        ],
        "funding_rate": 0.03,
        "operating_cost": 0.004,
        "hurdle_rate": 0.12,
        "capital": {"regime": "crr3"},
    },
)

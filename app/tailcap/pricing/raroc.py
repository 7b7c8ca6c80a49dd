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
from tailcap.pricing.allocation import Allocation, allocation
from tailcap.pricing.ledger import Ledger, balances, ledger, periods, present_values, ratio
from tailcap.pricing.loans import Loans, cost_of_funds, loans, warn_of_short_curve
from tailcap.pricing.parameters import SHORTEST_TERM, PricingPolicy

_BLOCK_CELLS = 2**15
_SECONDS_A_CELL = 1.5e-7
_SECONDS_A_ROW = 1e-6


class RarocParameters(PricingPolicy, DefaultRiskParameters):
    """What each loan is expected to earn at its own rate, against the capital that it takes up today.

    With `capital: {run_id}`, that is its contribution to the run's expected shortfall, less its expected loss.
    """

    horizon: float = Field(1, ge=SHORTEST_TERM, le=MAX_YEARS)
    """The years ahead that count. A loan that matures sooner counts until then."""


class RarocFigures(Schema):
    """Of the loans that perform and have not matured. Amounts are expected ones up to the horizon, undiscounted."""

    ead: Money
    """Today's."""
    capital: Money
    """Today's."""
    interest: Money
    """Earned until default, maturity or the horizon."""
    fees: Money
    """With the horizon's share of upfront fees."""
    funding: Money
    """The cost of funding the balances."""
    expected_loss: Money
    """PD × LGD × the EAD that collateral leaves, less what a guarantee saves."""
    operating_cost: Money
    """With the horizon's share of upfront costs."""
    capital_income: Money
    """What the capital earns by itself."""
    profit: Money
    """After tax."""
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
    below_hurdle: Count
    """The loans whose economic profit is negative."""
    groups: tuple[RarocGroup, ...] | None = None
    """By `group_by`."""


@dataclass(frozen=True, kw_only=True)
class RarocInputs:
    ids: pl.Series
    parameters: RarocParameters
    live: Bools
    loans: Loans
    schedules: Schedules
    rate: Floats
    upfront_share: Floats
    funding: ZeroCurve | float
    allocation: Allocation
    groups: Grouping | None


def prepare(portfolio: Portfolio, parameters: RarocParameters, context: Context) -> RarocInputs:
    diagnostics = context.diagnostics
    in_default = defaulted(portfolio)
    diagnostics.warn("defaulted_left_out", "A defaulted row has no RAROC, and is in no total.", in_default)
    rate = contract_rate(portfolio, diagnostics, ~in_default)
    terms = read_schedules(portfolio, diagnostics, ~in_default, rate=rate)
    live = ~in_default & (terms.maturity >= SHORTEST_TERM)
    diagnostics.warn(
        "matured_left_out", "A row with no term left has no RAROC, and is in no total.", ~in_default & ~live
    )
    book = loans(portfolio, parameters, parameters, live, context)
    diagnostics.raise_errors()
    ahead = np.minimum(terms.maturity, parameters.horizon)
    warn_of_short_curve(book, np.where(live, ahead, np.nan), parameters, diagnostics)
    whole_term = np.maximum(np.fmax(portfolio.numbers("original_maturity"), terms.maturity), SHORTEST_TERM)
    return RarocInputs(
        ids=portfolio.ids,
        parameters=parameters,
        live=live,
        loans=book,
        schedules=terms,
        rate=np.where(live, rate, np.nan),
        upfront_share=ahead / whole_term,
        funding=cost_of_funds(parameters, context),
        allocation=allocation(portfolio, parameters.capital, parameters, book, live, context),
        groups=group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context),
    )


def compute(inputs: RarocInputs, job: Job) -> Output[RarocResult]:
    live, policy = inputs.live, inputs.parameters
    capital = np.where(live, inputs.allocation.capital(job.part(0, 0.3)), 0)
    book = _walk(inputs, capital, job.part(0.3, 1))
    rate = np.where(live, inputs.rate, 0)
    sums = {
        **vars(book),
        "ead": np.where(live, inputs.loans.ead, 0),
        "capital": capital,
        "interest": rate * book.balance_years,
        "profit": book.profit(rate, policy),
        "economic_profit": book.economic_profit(rate, policy),
    }
    used = {"pd": inputs.loans.pd, "lgd": inputs.loans.lgd, "interest_rate": rate} | _figures(sums, policy)
    columns = [pl.Series(name, np.where(live, values, np.nan), nan_to_null=True) for name, values in used.items()]
    (overall,) = _records({name: np.array([total(values)]) for name, values in sums.items()}, policy)
    groups = None
    if inputs.groups is not None:
        records = _records({name: inputs.groups.sums(values) for name, values in sums.items()}, policy)
        groups = [{"key": key, **record} for key, record in zip(inputs.groups.keys, records, strict=True)]
    below = int((sums["economic_profit"] < 0).sum())
    result = RarocResult.model_validate({**overall, "below_hurdle": below, "groups": groups})
    return Output(result, pl.DataFrame([inputs.ids, *columns]))


def cost(inputs: RarocInputs) -> float:
    cells = float(inputs.schedules.periods(inputs.parameters.horizon)[inputs.live].sum())
    return inputs.allocation.cost + _SECONDS_A_CELL * cells + _SECONDS_A_ROW * inputs.live.size


def _walk(inputs: RarocInputs, capital: Floats, job: Job) -> Ledger:
    """A block's loans have the same number of periods, so nothing is padded and no sum depends on a neighbour."""
    sums = {name: np.zeros(capital.size) for name in Ledger.__dataclass_fields__}
    counts = inputs.schedules.periods(inputs.parameters.horizon)
    order = np.flatnonzero(inputs.live)[np.argsort(counts[inputs.live], kind="stable")]
    counts, start = counts[order], 0
    while start < order.size:
        alike = int(counts.searchsorted(counts[start], side="right"))
        end = min(alike, start + max(_BLOCK_CELLS // int(counts[start]), 1))
        rows = order[start:end]
        for name, values in vars(_block(inputs, rows, capital[rows])).items():
            sums[name][rows] = values
        start = end
        job.progress(start / order.size)
    return Ledger(**sums)


def _block(inputs: RarocInputs, rows: Ints, capital: Floats) -> Ledger:
    """Capital keeps today's proportion to the EAD."""
    book, terms, policy = inputs.loans[rows], inputs.schedules[rows], inputs.parameters
    time = periods(book, terms.dates(policy.horizon), inputs.funding, discount_rate=0)
    owed = balances(book, book.drawn[:, None] * terms.outstanding(time.start), time.start)
    today = book.ead[:, None]
    held = capital[:, None] * np.divide(owed.ead, today, out=np.ones_like(owed.ead), where=today > 0)
    share = inputs.upfront_share[rows]
    flows = ledger(book, time, owed, held, policy)
    return present_values(flows, time, share * book.upfront_fee, share * policy.upfront_cost)


def _figures(sums: dict[str, Floats], policy: PricingPolicy) -> dict[str, Floats]:
    ratios = {
        "raroc": ratio(sums["profit"], sums["capital_years"]),
        "required_rate": Ledger(**{name: sums[name] for name in Ledger.__dataclass_fields__}).required_rate(policy),
    }
    return {name: (sums | ratios)[name] for name in RarocFigures.model_fields}


def _records(sums: dict[str, Floats], policy: PricingPolicy) -> list[dict[str, float | None]]:
    return pl.DataFrame(_figures(sums, policy), nan_to_null=True).to_dicts()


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

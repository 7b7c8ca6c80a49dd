"""Computes the RAROC and the economic profit of every loan of a portfolio."""

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.job import Job
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import total
from tailcap.pricing.engine import (
    ExpectedCashFlows,
    build_balances,
    build_periods,
    present_values,
    project_cash_flows,
    ratio_or_nan,
    ratio_or_one,
)
from tailcap.pricing.inputs import RarocInputs
from tailcap.pricing.schemas.policy import PricingPolicy
from tailcap.pricing.schemas.raroc import RarocFigures, RarocResult

_BLOCK_CELLS = 2**15


def compute(inputs: RarocInputs, job: Job) -> Output[RarocResult]:
    """Compute each loan's RAROC and economic profit, with the totals."""
    active, policy = inputs.active, inputs.parameters
    capital = np.where(active, inputs.allocation.capital(job.part(0, 0.3)), 0)
    flows = _project_portfolio(inputs, capital, job.part(0.3, 1))
    rate = np.where(active, inputs.rate, 0)
    sums = {
        **vars(flows),
        "ead": np.where(active, inputs.loans.ead, 0),
        "capital": capital,
        "interest": rate * flows.balance_years,
        "profit": flows.profit(rate, policy),
        "economic_profit": flows.economic_profit(rate, policy),
    }
    used = {"pd": inputs.loans.pd, "lgd": inputs.loans.lgd, "interest_rate": rate} | _raroc_figures(sums, policy)
    columns = [pl.Series(name, np.where(active, values, np.nan), nan_to_null=True) for name, values in used.items()]
    (overall,) = _raroc_records({name: np.array([total(values)]) for name, values in sums.items()}, policy)
    groups = None
    if inputs.groups is not None:
        records = _raroc_records({name: inputs.groups.sums(values) for name, values in sums.items()}, policy)
        groups = [{"key": key, **record} for key, record in zip(inputs.groups.keys, records, strict=True)]
    below = int((sums["economic_profit"] < 0).sum())
    fields = {"below_hurdle": below, "run_rwa": inputs.allocation.run_rwa, "groups": groups}
    result = RarocResult.model_validate({**overall, **fields})
    return Output(result, pl.DataFrame([inputs.ids, *columns]))


def _project_portfolio(inputs: RarocInputs, capital: Floats, job: Job) -> ExpectedCashFlows:
    """Project the loans in blocks with equal numbers of periods, so that no sum depends on padding or a neighbour."""
    sums = {name: np.zeros(capital.size) for name in ExpectedCashFlows.__dataclass_fields__}
    counts = inputs.schedules.periods(inputs.parameters.horizon)
    order = np.flatnonzero(inputs.active)[np.argsort(counts[inputs.active], kind="stable")]
    counts, start = counts[order], 0
    while start < order.size:
        same_count = int(counts.searchsorted(counts[start], side="right"))
        end = min(same_count, start + max(_BLOCK_CELLS // int(counts[start]), 1))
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
    held = capital[:, None] * ratio_or_one(balances.ead, loans.ead[:, None])
    share = inputs.upfront_share[rows]
    flows = project_cash_flows(loans, periods, balances, held, policy)
    return present_values(flows, periods, share * loans.upfront_fee, share * policy.upfront_cost)


def _raroc_figures(sums: dict[str, Floats], policy: PricingPolicy) -> dict[str, Floats]:
    flows = ExpectedCashFlows(**{name: sums[name] for name in ExpectedCashFlows.__dataclass_fields__})
    ratios = {"raroc": ratio_or_nan(sums["profit"], flows.capital_years), "required_rate": flows.required_rate(policy)}
    return {name: (sums | ratios)[name] for name in RarocFigures.model_fields}


def _raroc_records(sums: dict[str, Floats], policy: PricingPolicy) -> list[dict[str, float | None]]:
    return pl.DataFrame(_raroc_figures(sums, policy), nan_to_null=True).to_dicts()

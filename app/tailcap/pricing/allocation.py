"""The capital that each loan of a portfolio takes up today."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core import execution as running
from tailcap.core.calculation import AnyCalculation
from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.parameters import PortfolioParameters
from tailcap.portfolio.table import Portfolio
from tailcap.pricing.capital import _load_loss_run
from tailcap.pricing.ledger import build_balances, netted_lgd
from tailcap.pricing.loans import PricedLoans
from tailcap.pricing.parameters import RegulatoryCapital, RunCapital
from tailcap.regulatory.basel import BASEL, IRB, STANDARDISED, BaselOptions

_BY_BASIS: dict[str, tuple[AnyCalculation, str]] = {
    "irb": (IRB, "rwa"),
    "standardised": (STANDARDISED, "rwa"),
    "floored": (BASEL, "floored_rwa"),
}


@dataclass(frozen=True)
class CapitalAllocation:
    """A deferred calculation of the capital that each loan of a portfolio takes up today."""

    capital: Callable[[Job], Floats]
    cost: float = 0
    """The estimated run time of `capital`, in seconds."""


def prepare_allocation(
    portfolio: Portfolio,
    source: RegulatoryCapital | RunCapital,
    tables: PortfolioParameters,
    loans: PricedLoans,
    active: Bools,
    context: Context,
) -> CapitalAllocation:
    """Validate the source of capital, and prepare the calculation of each loan's capital."""
    if isinstance(source, RunCapital):
        capital = _run_contributions(portfolio, source, loans, active, context)
        return CapitalAllocation(lambda job: capital)
    standardised = portfolio.among("approach", "standardised")
    basis = source.basis_for(standardised=bool(standardised.all()))
    mixed = source.basis is None and basis == "irb" and standardised.any()
    calculation, column = (BASEL, "rwa") if mixed else _BY_BASIS[basis]
    parameters = source.model_dump(include=set(BaselOptions.model_fields))
    parameters |= {"rating_scale": tables.rating_scale, "lgd_table": tables.lgd_table}
    prepared = running.prepare(calculation, _with_pricing_inputs(portfolio, loans, active), parameters, context)

    def regulatory(job: Job) -> Floats:
        rows = prepared.compute(job).rows
        assert rows is not None
        return (source.target_ratio * rows[column]).to_numpy()

    return CapitalAllocation(regulatory, prepared.cost)


def _with_pricing_inputs(portfolio: Portfolio, loans: PricedLoans, active: Bools) -> Portfolio:
    """Return the portfolio with the PDs from a curve or a scorecard, and the LGDs net of collateral."""
    today = build_balances(loans, loans.drawn[:, None], np.zeros(1))
    netted = netted_lgd(loans, today)[:, 0]
    lgd = np.where(active & (loans.collateral > 0), netted, portfolio.numbers("lgd"))
    return portfolio.with_columns({"pd": np.where(active, loans.pd, portfolio.numbers("pd")), "lgd": lgd})


def _run_contributions(
    portfolio: Portfolio, source: RunCapital, loans: PricedLoans, active: Bools, context: Context
) -> Floats:
    run, _ = _load_loss_run(source, context)
    level, rows = run.parameters.contributions, run.tables["rows"]
    if level is None or "es_contribution" not in rows.columns or source.confidence not in (None, level):
        message = "This run has no contributions to expected shortfall at this confidence level."
        remedy = f"Run it again with contributions: {source.confidence or 0.999}."
        raise InputError.of("wrong_run", message, parameter="capital.run_id", value=run.id, remedy=remedy)
    theirs = rows.select("id", "ead", capital=pl.col("es_contribution") - pl.col("expected_loss"))
    matched = portfolio.ids.to_frame().join(theirs, on="id", how="left", maintain_order="left")
    found = np.isclose(matched["ead"].to_numpy(), loans.ead, rtol=1e-9) & matched["capital"].is_not_null().to_numpy()
    message = "The run in capital has no performing exposure with this id and this EAD."
    remedy = "Name a run of this portfolio, or price new loans with POST /v1/pricing/batch."
    context.diagnostics.error("wrong_run", message, active & ~found, remedy=remedy)
    return matched["capital"].to_numpy()

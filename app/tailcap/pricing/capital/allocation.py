"""The capital that each loan of a portfolio takes up today."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core import execution
from tailcap.core.calculation import AnyCalculation
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.core.run import AnyRun
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import find_positions
from tailcap.numerics.sums import total
from tailcap.portfolio.inputs import defaulted, exposure_at_default
from tailcap.portfolio.related_runs import check_same_portfolio
from tailcap.portfolio.table import Portfolio
from tailcap.portfolio.unused_columns import PROTECTION_AMOUNTS
from tailcap.pricing.capital.runs import BaselRun, LossRun, ReferenceRun
from tailcap.pricing.engine import Loans, build_balances, netted_lgd
from tailcap.pricing.schemas.policy import RegulatoryCapital, RunCapital, RwaRules
from tailcap.pricing.schemas.raroc import RarocParameters, RwaReconciliation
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
    run_rwa: RwaReconciliation | None = None


def prepare_allocation(
    portfolio: Portfolio,
    source: RegulatoryCapital | ReferenceRun | BaselRun,
    parameters: RarocParameters,
    loans: Loans,
    active: Bools,
    context: Context,
) -> CapitalAllocation:
    """Validate the source of capital, and prepare the calculation of each loan's capital."""
    if isinstance(source, BaselRun):
        _check_same_protections(source.run, parameters, context.diagnostics)
        return _allocate_rwa(source, portfolio, loans, active, context)
    if isinstance(source, ReferenceRun):
        capital = _run_contributions(source.run, portfolio, parameters, loans, active, context)
        return CapitalAllocation(lambda job: capital)
    calculation, column = choose_calculation(source, portfolio)
    options = source.model_dump(include=set(BaselOptions.model_fields))
    options |= {
        "rating_scale": parameters.rating_scale,
        "lgd_table": parameters.lgd_table,
        "protections": parameters.protections,
    }
    prepared = execution.prepare(calculation, _with_pricing_inputs(portfolio, loans, active), options, context)

    def regulatory(job: Job) -> Floats:
        rows = prepared.compute(job).rows
        assert rows is not None
        return (source.target_ratio * rows[column]).to_numpy()

    return CapitalAllocation(regulatory, prepared.cost)


def choose_calculation(rules: RwaRules, portfolio: Portfolio) -> tuple[AnyCalculation, str]:
    """Return the Basel calculation that gives a portfolio its RWA under these rules, and the column of its rows."""
    standardised = portfolio.among("approach", "standardised")
    basis = rules.basis_for(standardised=bool(standardised.all()))
    mixed = rules.basis is None and basis == "irb" and standardised.any()
    return (BASEL, "rwa") if mixed else _BY_BASIS[basis]


def _with_pricing_inputs(portfolio: Portfolio, loans: Loans, active: Bools) -> Portfolio:
    """Return the portfolio with the PDs from a curve or a scorecard, and the LGDs net of collateral."""
    today = build_balances(loans, loans.drawn[:, None], np.zeros(1))
    netted = netted_lgd(loans, today)[:, 0]
    lgd = np.where(active & (loans.protection.collateral > 0), netted, portfolio.numbers("lgd"))
    return portfolio.with_columns({"pd": np.where(active, loans.pd, portfolio.numbers("pd")), "lgd": lgd})


def _check_same_risk(
    run: LossRun, portfolio: Portfolio, policy: RarocParameters, loans: Loans, diagnostics: Diagnostics
) -> None:
    """Warn if the capital in the run and the expected loss in the RAROC rest on different inputs."""
    theirs, recognised = Portfolio.from_run(run), run.parameters.recognise_protection
    shared = ("pd", "rating", "lgd", *((*PROTECTION_AMOUNTS, "guarantor_pd") if recognised else ()))
    check_same_portfolio(theirs, portfolio, "capital.run_id", diagnostics, shared)
    if not recognised:
        message = "Protection lowers the expected loss, and not the capital, since the run lacks recognise_protection."
        differs = loans.protection.collateral + loans.protection.relief > 0
    else:
        message = "The run in capital values collateral differently. See net_collateral and collateral_discount."
        discount = policy.collateral_discount if policy.net_collateral else 1
        secured = (portfolio.numbers("collateral_value") > 0) | (policy.protections is not None)
        differs = secured & (discount != run.parameters.collateral_discount)
        _check_same_protections(run, policy, diagnostics)
    diagnostics.warn("protection_differs", message, differs, severity="high")


def _check_same_protections(run: AnyRun, policy: RarocParameters, diagnostics: Diagnostics) -> None:
    if run.parameters.protections != policy.protections:
        message = (
            "The run in capital has another table of protections, so capital and expected loss count different ones."
        )
        diagnostics.warn("protection_differs", message, severity="high")


def read_contributions(run: LossRun, measure: str, confidence: float | None) -> pl.Series:
    """Return each row's contribution to `es` or `var` less its expected loss, or raise InputError if there is none."""
    level, rows, column = run.parameters.contributions, run.tables["rows"], f"{measure}_contribution"
    if level is None or column not in rows.columns or confidence not in (None, level):
        name = "VaR" if measure == "var" else "expected shortfall"
        message = f"This run has no contributions to {name} at this confidence level."
        remedy = f"Run it again with contributions: {confidence or 0.999}."
        raise InputError.of("wrong_run", message, parameter="capital.run_id", value=run.id, remedy=remedy)
    return rows[column] - rows["expected_loss"]


def _run_contributions(
    run: LossRun, portfolio: Portfolio, policy: RarocParameters, loans: Loans, active: Bools, context: Context
) -> Floats:
    source = policy.capital
    assert isinstance(source, RunCapital)
    _check_same_risk(run, portfolio, policy, loans, context.diagnostics)
    capital = read_contributions(run, source.measure or "es", source.confidence)
    in_run = run.tables["rows"].select("id", "ead", capital=capital)
    matched = portfolio.ids.to_frame().join(in_run, on="id", how="left", maintain_order="left")
    ead = np.where(matched["capital"].is_null(), np.nan, matched["ead"].to_numpy())
    _require_same_ead(ead, loans, active, context.diagnostics)
    return matched["capital"].to_numpy()


def _allocate_rwa(
    source: BaselRun, portfolio: Portfolio, loans: Loans, active: Bools, context: Context
) -> CapitalAllocation:
    """Return each loan's capital from its RWA in a Basel run, and warn of the RWA that no row owns."""
    run, diagnostics, theirs = source.run, context.diagnostics, Portfolio.from_run(source.run)
    shared = ("pd", "rating", "lgd", *PROTECTION_AMOUNTS, "guarantor_pd")
    check_same_portfolio(theirs, portfolio, "capital.run_id", diagnostics, shared)
    rows, at = run.tables["rows"], find_positions(portfolio.ids, theirs.ids)
    # The run's own EAD follows the rules' conversion factors and provisions, so that of its input is compared.
    matched = replace(theirs, table=theirs.table[np.maximum(at, 0)])
    matched = matched.with_columns({"ccf": np.where(matched.given("ccf"), matched.numbers("ccf"), loans.ccf)})
    ead = np.where((at >= 0) & ~defaulted(matched), exposure_at_default(matched, Diagnostics()), np.nan)
    _require_same_ead(ead, loans, active, diagnostics)
    parts, whole = source.rwa.row_values(rows), source.rwa.value(run.result, rows, None)
    assert parts is not None and whole is not None, "a model that declares rwa gives it by row"
    owned, priced = total(parts), total(parts[at[active]])
    unallocated = 0.0 if math.isclose(whole, owned, rel_tol=1e-12) else whole - owned
    if unallocated:
        message = f"{unallocated:,.0f} of the run's RWA is that of other risks, which no row owns, and is left out."
        diagnostics.warn("rwa_left_out", message, severity="low")
    run_rwa = RwaReconciliation(total=whole, priced=priced, other_rows=owned - priced, unallocated=unallocated)
    return CapitalAllocation(lambda job: source.target_ratio * parts[at], run_rwa=run_rwa)


def _require_same_ead(in_run: Floats, loans: Loans, active: Bools, diagnostics: Diagnostics) -> None:
    """Log an error for each active loan whose EAD in the run differs. NaN stands for no performing exposure."""
    message = "The run in capital has no performing exposure with this id and this EAD."
    remedy = "Name a run of this portfolio, or price new loans with POST /v1/pricing/batch."
    diagnostics.error("wrong_run", message, active & ~np.isclose(in_run, loans.ead, rtol=1e-9), remedy=remedy)

"""The calculation `solvency2`: a portfolio in; the SCR, its allocation and its tables out."""

from dataclasses import dataclass

import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.context import Context
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.job import Job
from tailcap.numerics.sums import total
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.solvency2.comparison import _attribute_difference, _find_changed_rules
from tailcap.regulatory.solvency2.formula import Solvency2Assessment, SolvencyCapital, assess, compute_capital
from tailcap.regulatory.solvency2.funds import ExpandedPortfolio, look_through
from tailcap.regulatory.solvency2.liabilities import _read_rates
from tailcap.regulatory.solvency2.parameters import Solvency2Parameters
from tailcap.regulatory.solvency2.regimes import REGIMES
from tailcap.regulatory.solvency2.results import (
    ModuleCharge,
    RegimeComparison,
    SingleNameCharges,
    Solvency2Group,
    Solvency2Result,
    UnverifiedRule,
)
from tailcap.regulatory.solvency2.rows import (
    FIGURES,
    build_holdings_table,
    build_names_table,
    collapse_funds,
    holding_figures,
)

MODULES = (
    *("interest", "equity", "property", "spread", "concentration", "currency", "counterparty_default"),
    *("life", "health", "non_life", "intangibles", "operational", "adjustment", "capital_add_on"),
)
_LARGEST_NAMES = 10


@dataclass(frozen=True, kw_only=True)
class Solvency2Inputs:
    """The validated input of the calculation `solvency2`."""

    ids: pl.Series
    holdings: ExpandedPortfolio
    assessment: Solvency2Assessment
    other: Solvency2Assessment | None
    """The assessment under the regime of `compare_with`."""
    grouping: Grouping | None


def prepare(portfolio: Portfolio, parameters: Solvency2Parameters, context: Context) -> Solvency2Inputs:
    """Validate the holdings, look through funds, and place each holding in its modules."""
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    rates = _read_rates(parameters, portfolio, context)
    holdings = look_through(portfolio, parameters, context)
    trace = holdings.start_trace(context.diagnostics)
    assessment = assess(holdings.portfolio, parameters, rates, REGIMES[parameters.regime], trace)
    other = None
    if parameters.compare_with is not None:
        other = assess(holdings.portfolio, parameters, rates, REGIMES[parameters.compare_with], holdings.start_trace())
    return Solvency2Inputs(ids=portfolio.ids, holdings=holdings, assessment=assessment, other=other, grouping=groups)


def estimate_seconds(inputs: Solvency2Inputs) -> float:
    """Estimate the time that `compute` takes on one core."""
    return inputs.assessment.estimate_seconds() * _count_passes(inputs)


def compute(inputs: Solvency2Inputs, job: Job) -> Output[Solvency2Result]:
    """Calculate the SCR, allocate it to the holdings, and compare it with another regime if requested."""
    first_pass = 1 / _count_passes(inputs)
    own = compute_capital(inputs.assessment, job.part(0, first_pass))
    figures = holding_figures(own)
    rows, names = build_holdings_table(own, figures), build_names_table(own, figures)
    tables = {
        "names": names,
        "concentration": own.concentration.names,
        "counterparties": own.counterparties,
        "currencies": own.currencies,
        "liabilities": own.interest.liabilities,
    }
    if (origin := inputs.holdings.origin) is not None:
        tables["holdings"] = rows.with_columns(row_id=inputs.ids.gather(origin))
        rows = collapse_funds(rows, origin, inputs.ids)
    comparison = inputs.other and _compare_regimes(inputs.holdings, own, inputs.other, job.part(first_pass, 1))
    groups = inputs.grouping and inputs.grouping.groups(Solvency2Group, **{f: rows[f].to_numpy() for f in FIGURES})
    parameters = inputs.assessment.parameters
    unverified = inputs.assessment.trace.unverified | (inputs.other.trace.unverified if inputs.other else {})
    result = Solvency2Result(
        **total_charges(own) | {name: own.charge(name) for name in (*MODULES, "market", "bscr")},
        regime=parameters.regime,
        modules=tuple(name for name in MODULES if name in own.nodes),
        net_bscr=own.net_bscr,
        holdings_scr=total(figures["scr"]),
        own_funds=parameters.own_funds,
        solvency_ratio=own.solvency_ratio(),
        total_assets=own.concentration.assets,
        interest_shock=own.interest.binding,
        tree=tuple(
            ModuleCharge(name=node.name, parent=parent, charge=node.charge, contribution=rate * node.charge)
            for node, parent, rate in own.scr.traverse()
        ),
        largest_names=_largest_names(names),
        unverified_rules=tuple(UnverifiedRule(source=source, trust=trust) for source, trust in unverified.items()),
        comparison=comparison,
        groups=groups,
    )
    return Output(result, rows, tables)


def total_charges(capital: SolvencyCapital) -> dict[str, float]:
    """Return the fields of HoldingCharges for the whole portfolio."""
    return {name: capital.charge(name) for name in FIGURES} | {"market_value": total(capital.assessment.holdings.value)}


def _count_passes(inputs: Solvency2Inputs) -> int:
    return (
        1 if inputs.other is None else 2 + len(list(_find_changed_rules(inputs.assessment.rules, inputs.other.rules)))
    )


def _largest_names(names: pl.DataFrame) -> tuple[SingleNameCharges, ...]:
    contenders = names.filter(pl.col("scr") >= pl.col("scr").top_k(_LARGEST_NAMES).min())
    largest = contenders.sort("scr", "name", descending=[True, False]).head(_LARGEST_NAMES)
    return tuple(SingleNameCharges(**name) for name in largest.iter_rows(named=True))


def _compare_regimes(
    holdings: ExpandedPortfolio, own: SolvencyCapital, assessment: Solvency2Assessment, job: Job
) -> RegimeComparison:
    other, diagnostics = compute_capital(assessment, job.part(0, 0)), own.assessment.trace.diagnostics
    regime = assessment.parameters.compare_with
    known = {(notice.code, notice.message) for notice in diagnostics.warnings}
    new = [notice for notice in assessment.trace.diagnostics.warnings if (notice.code, notice.message) not in known]
    diagnostics.add_warnings(new, f"Under {regime}")
    return RegimeComparison(
        **total_charges(other),
        regime=regime,
        solvency_ratio=other.solvency_ratio(),
        difference=other.scr.charge - own.scr.charge,
        by_rule=_attribute_difference(holdings, own, assessment.rules, job),
    )

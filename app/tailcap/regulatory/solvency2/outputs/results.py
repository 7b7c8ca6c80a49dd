"""Computes the result of `solvency2`: the SCR, its allocation, and the comparison with another regime."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.job import Job
from tailcap.core.rules import Rule
from tailcap.numerics.sums import total
from tailcap.regulatory.solvency2.engine.assessment import Solvency2Assessment, SolvencyCapital, assess, compute_capital
from tailcap.regulatory.solvency2.inputs.funds import ExpandedPortfolio
from tailcap.regulatory.solvency2.inputs.validation import Solvency2Inputs
from tailcap.regulatory.solvency2.outputs.plausibility import warn_of_implausible
from tailcap.regulatory.solvency2.outputs.tables import (
    FIGURES,
    build_holdings_table,
    build_names_table,
    collapse_funds,
    holding_figures,
)
from tailcap.regulatory.solvency2.rules.structure import Solvency2Rules
from tailcap.regulatory.solvency2.schemas import (
    ModuleCharge,
    RegimeComparison,
    RuleDifference,
    SingleNameCharges,
    Solvency2Group,
    Solvency2Result,
    UnverifiedRule,
)
from tailcap.regulatory.trace import warn_of_unverified_rules

MODULES = (
    *("interest", "equity", "property", "spread", "concentration", "currency", "counterparty_default"),
    *("life", "health", "non_life", "intangibles", "operational", "adjustment", "capital_add_on"),
)
_LARGEST_NAMES = 10


def estimate_seconds(inputs: Solvency2Inputs) -> float:
    """Estimate the time that `compute` takes on one core."""
    return inputs.assessment.estimate_seconds() * _count_passes(inputs)


def compute(inputs: Solvency2Inputs, job: Job) -> Output[Solvency2Result]:
    """Calculate the SCR, allocate it to the holdings, and compare it with another regime if requested."""
    first_pass = 1 / _count_passes(inputs)
    own = compute_capital(inputs.assessment, job.part(0, first_pass))
    warn_of_implausible(own)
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
    traces = [each.trace for each in (inputs.assessment, inputs.other) if each is not None]
    warn_of_unverified_rules(traces, inputs.assessment.trace.diagnostics)
    unverified = {source: trust for trace in traces for source, trust in trace.unverified.items()}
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
    """Return how often the SCR is calculated: once for each regime, and once for each rule that differs."""
    if inputs.other is None:
        return 1
    return 2 + len(list(_find_changed_rules(inputs.assessment.rules, inputs.other.rules)))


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


_RulePath = tuple[str, ...]


def _find_changed_rules(
    before: Any, after: Any, path: _RulePath = ()
) -> Iterator[tuple[_RulePath, Rule[Any] | None, str]]:
    """Yield the path, the new rule and the source of each rule whose figures differ between two regimes."""
    if isinstance(before, Rule) or isinstance(after, Rule):
        if (before and before.value) != (after and after.value):
            yield path, after, (after or before).source
    elif is_dataclass(before):
        for field in fields(before):
            yield from _find_changed_rules(getattr(before, field.name), getattr(after, field.name), (*path, field.name))


def _attribute_difference(
    holdings: ExpandedPortfolio, own: SolvencyCapital, other: Solvency2Rules, job: Job
) -> tuple[RuleDifference, ...]:
    """Change the rules to the other regime's one at a time, and return each change's effect on the SCR."""
    start = own.assessment
    changes = list(_find_changed_rules(start.rules, other))
    rules, scr, differences = start.rules, own.scr.charge, []
    for done, (path, rule, source) in enumerate(changes):
        step = job.part(done / len(changes), (done + 1) / len(changes))
        step.progress(0)
        rules = _with_rule(rules, path, rule)
        changed = assess(holdings.portfolio, start.parameters, start.rates, rules, holdings.start_trace())
        before, scr = scr, compute_capital(changed, step).scr.charge
        if scr != before:
            differences.append(RuleDifference(rule=".".join(path), source=source, difference=scr - before))
    return tuple(differences)


def _with_rule(group: Any, path: _RulePath, rule: Rule[Any] | None) -> Any:
    name, *rest = path
    return replace(group, **{name: _with_rule(getattr(group, name), tuple(rest), rule) if rest else rule})

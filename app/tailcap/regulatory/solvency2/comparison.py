"""One regime beside another: the rules change one at a time, and each change's effect on the SCR is kept."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

from tailcap.core.job import Job
from tailcap.core.rules import Rule
from tailcap.regulatory.solvency2.formula import SolvencyCapital, assess, compute_capital
from tailcap.regulatory.solvency2.funds import ExpandedPortfolio
from tailcap.regulatory.solvency2.results import RuleDifference
from tailcap.regulatory.solvency2.rules import Solvency2Rules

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
        after = compute_capital(
            assess(holdings.portfolio, start.parameters, start.rates, rules, holdings.start_trace()), step
        )
        if after.scr.charge != scr:
            differences.append(RuleDifference(rule=".".join(path), source=source, difference=after.scr.charge - scr))
        scr = after.scr.charge
    return tuple(differences)


def _with_rule(group: Any, path: _RulePath, rule: Rule[Any] | None) -> Any:
    name, *rest = path
    return replace(group, **{name: _with_rule(getattr(group, name), tuple(rest), rule) if rest else rule})

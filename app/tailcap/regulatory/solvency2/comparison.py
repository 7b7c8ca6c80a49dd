"""One regime beside another: the rules change one at a time, and each change's effect on the SCR is kept."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

from tailcap.core.job import Job
from tailcap.core.rules import Rule
from tailcap.regulatory.solvency2.formula import Capital, assess, capital
from tailcap.regulatory.solvency2.funds import LookedThrough
from tailcap.regulatory.solvency2.results import RuleDifference
from tailcap.regulatory.solvency2.rules import Solvency2Rules

Path = tuple[str, ...]


def changed_rules(before: Any, after: Any, path: Path = ()) -> Iterator[tuple[Path, Rule[Any] | None, str]]:
    """Each rule whose figures differ between two tables: its path, what it becomes, and its source."""
    if isinstance(before, Rule) or isinstance(after, Rule):
        if (before and before.value) != (after and after.value):
            yield path, after, (after or before).source
    elif is_dataclass(before):
        for field in fields(before):
            yield from changed_rules(getattr(before, field.name), getattr(after, field.name), (*path, field.name))


def differences_by_rule(
    holdings: LookedThrough, own: Capital, other: Solvency2Rules, job: Job
) -> tuple[RuleDifference, ...]:
    start = own.assessment
    changes = list(changed_rules(start.rules, other))
    rules, scr, differences = start.rules, own.scr.charge, []
    for done, (path, rule, source) in enumerate(changes):
        step = job.part(done / len(changes), (done + 1) / len(changes))
        step.progress(0)
        rules = _with_rule(rules, path, rule)
        after = capital(assess(holdings.portfolio, start.parameters, start.rates, rules, holdings.start_trace()), step)
        if after.scr.charge != scr:
            differences.append(RuleDifference(rule=".".join(path), source=source, difference=after.scr.charge - scr))
        scr = after.scr.charge
    return tuple(differences)


def _with_rule(group: Any, path: Path, rule: Rule[Any] | None) -> Any:
    name, *rest = path
    return replace(group, **{name: _with_rule(getattr(group, name), tuple(rest), rule) if rest else rule})

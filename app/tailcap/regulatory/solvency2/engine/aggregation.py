"""Aggregates the modules to the SCR, as a tree in which each node has its charge and its Euler share."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from tailcap.numerics.arrays import Floats
from tailcap.regulatory.solvency2.rules.structure import Matrix, ScrRules
from tailcap.regulatory.solvency2.schemas import NetCharges, OperationalVolumes, Solvency2Parameters
from tailcap.regulatory.trace import RuleTrace


@dataclass(frozen=True)
class ChargeNode:
    """A charge in the tree of modules. It consists of `parts`, each with its marginal rate, or else falls on `rows`."""

    name: str
    charge: float = 0.0
    covered: bool = False
    parts: tuple[tuple["ChargeNode", float], ...] = ()
    rows: Floats | None = None
    """Each row's share of the charge. They add up to it, unless liabilities bear a part."""

    def traverse(
        self, parent: str | None = None, rate: float = 1.0
    ) -> Iterator[tuple["ChargeNode", str | None, float]]:
        """Yield each covered node from here down, with its parent's name and the root's derivative in its charge."""
        yield self, parent, rate
        for part, own_rate in self.parts:
            if part.covered:
                yield from part.traverse(self.name, rate * own_rate)

    def allocate(self, zeros: Floats) -> Floats:
        """Return each row's Euler share of the charge, or `zeros` if no row bears any of it."""
        shares = ((node.rows, rate) for node, _, rate in self.traverse() if node.rows is not None)
        parts = [rows if rate == 1 else rate * rows for rows, rate in shares]
        return reduce(np.add, parts) if parts else zeros


def add_charges(name: str, parts: Sequence[ChargeNode]) -> ChargeNode:
    """Return the node whose charge is the plain sum of its parts."""
    charge = math.fsum(part.charge for part in parts)
    return ChargeNode(name, charge, any(part.covered for part in parts), tuple((part, 1.0) for part in parts))


def correlate_charges(name: str, parts: Sequence[ChargeNode], correlation: Matrix) -> ChargeNode:
    """Return the node whose charge is √(xᵀRx). Its derivative in x is Rx divided by the charge."""
    charges = [part.charge for part in parts]
    slopes = [_dot(row, charges) for row in correlation]
    charge = math.sqrt(_dot(slopes, charges))
    rates = [slope / charge if charge else 0.0 for slope in slopes]
    return ChargeNode(name, charge, any(part.covered for part in parts), tuple(zip(parts, rates, strict=True)))


def needs_correlation(parts: Sequence[ChargeNode]) -> bool:
    """Return whether more than one of the parts has a charge, so that their correlation matters."""
    return sum(part.charge > 0 for part in parts) > 1


def _dot(left: Sequence[float], right: Sequence[float]) -> float:
    return math.fsum(x * y for x, y in zip(left, right, strict=True))


def aggregate_scr(
    market: ChargeNode, default: ChargeNode, parameters: Solvency2Parameters, rules: ScrRules, trace: RuleTrace
) -> tuple[ChargeNode, float]:
    """Return the root of the tree and the net basic SCR.

    The sources are Articles 103 and 104 of Directive 2009/138/EC, and Articles 203 to 207 of the Regulation.
    """
    underwriting = [_optional_node(name, getattr(parameters, name)) for name in ("life", "health", "non_life")]
    modules, assets = [market, default, *underwriting], parameters.intangible_assets
    intangibles = _optional_node("intangibles", None if assets is None else trace.use(rules.intangibles) * assets)
    bscr = _basic_scr(modules, intangibles, rules, trace)
    net_modules = _net_modules(modules, parameters.net_charges or NetCharges(), trace)
    net = _basic_scr(net_modules, intangibles, rules, trace).charge
    volumes, benefits = parameters.operational, parameters.future_discretionary_benefits
    charge = None if volumes is None else operational_risk(volumes, bscr.charge, rules, trace)
    operational = _optional_node("operational", charge)
    provisions = _optional_node("provisions_adjustment", benefits and 0.0 - max(min(bscr.charge - net, benefits), 0))
    loss, taxes = bscr.charge + provisions.charge + operational.charge, parameters.deferred_tax_adjustment
    if taxes is not None and -taxes > loss:
        message = "deferred_tax_adjustment is larger than the loss, and is cut to it."
        trace.diagnostics.warn("deferred_tax_capped", message, severity="high")
        taxes = 0.0 - loss
    adjustment = add_charges("adjustment", [provisions, _optional_node("deferred_tax_adjustment", taxes)])
    add_on = _optional_node("capital_add_on", parameters.capital_add_on)
    scr = add_charges("scr", [bscr, operational, adjustment, add_on])
    return replace(scr, charge=max(scr.charge, 0.0)), net


def operational_risk(volumes: OperationalVolumes, bscr: float, rules: ScrRules, trace: RuleTrace) -> float:
    """Return the charge for operational risk (Article 204)."""
    terms, growth = trace.use(rules.operational), trace.use(rules.premium_growth)

    def with_growth(premium: float, prior: float | None) -> float:
        return premium if prior is None else premium + max(premium - growth * prior, 0)

    on_premiums = terms.life_premium * with_growth(volumes.life_premium, volumes.prior_life_premium)
    on_premiums += terms.non_life_premium * with_growth(volumes.non_life_premium, volumes.prior_non_life_premium)
    on_provisions = terms.life_provisions * max(volumes.life_provisions, 0)
    on_provisions += terms.non_life_provisions * max(volumes.non_life_provisions, 0)
    basic = min(terms.bscr_cap * bscr, max(on_premiums, on_provisions))
    return basic + terms.unit_linked_expenses * volumes.unit_linked_expenses


def _optional_node(name: str, charge: float | None) -> ChargeNode:
    return ChargeNode(name) if charge is None else ChargeNode(name, charge, covered=True)


def _basic_scr(modules: Sequence[ChargeNode], intangibles: ChargeNode, rules: ScrRules, trace: RuleTrace) -> ChargeNode:
    core = correlate_charges("bscr", modules, trace.use(rules.correlation, needs_correlation(modules)))
    parts = (*core.parts, (intangibles, 1.0))
    return ChargeNode("bscr", core.charge + intangibles.charge, core.covered or intangibles.covered, parts)


def _net_modules(modules: Sequence[ChargeNode], given: NetCharges, trace: RuleTrace) -> list[ChargeNode]:
    net = []
    for module in modules:
        charge: float | None = getattr(given, module.name)
        if charge is not None and charge > module.charge:
            message = f"net_charges.{module.name} is above the gross charge, and is cut to it."
            trace.diagnostics.warn("net_charge_capped", message, severity="high")
        net.append(ChargeNode(module.name, module.charge if charge is None else min(charge, module.charge)))
    return net

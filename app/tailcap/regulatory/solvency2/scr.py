"""From the modules to the SCR (Directive 2009/138/EC, Articles 103 and 104; Articles 203 to 207)."""

from collections.abc import Sequence
from dataclasses import replace

from tailcap.regulatory.solvency2.aggregation import Node, added, are_several, correlated
from tailcap.regulatory.solvency2.parameters import NetCharges, OperationalVolumes, Solvency2Parameters
from tailcap.regulatory.solvency2.rules import ScrRules
from tailcap.regulatory.trace import RuleTrace


def whole_scr(
    market: Node, default: Node, parameters: Solvency2Parameters, rules: ScrRules, trace: RuleTrace
) -> tuple[Node, float]:
    """The tree's root, and the net basic SCR."""
    modules = [market, default, *(_given(name, getattr(parameters, name)) for name in ("life", "health", "non_life"))]
    intangibles = Node("intangibles")
    if parameters.intangible_assets is not None:
        intangibles = _given("intangibles", trace.use(rules.intangibles) * parameters.intangible_assets)
    bscr = _basic(modules, intangibles, rules, trace)
    net = _basic(_net(modules, parameters.net_charges or NetCharges(), trace), intangibles, rules, trace).charge
    volumes, benefits = parameters.operational, parameters.future_discretionary_benefits
    operational = _given(
        "operational", None if volumes is None else operational_risk(volumes, bscr.charge, rules, trace)
    )
    provisions = _given("provisions_adjustment", benefits and 0.0 - max(min(bscr.charge - net, benefits), 0))
    loss, taxes = bscr.charge + provisions.charge + operational.charge, parameters.deferred_tax_adjustment
    if taxes is not None and -taxes > loss:
        trace.diagnostics.warn(
            "deferred_tax_capped", "deferred_tax_adjustment is larger than the loss, and is cut to it."
        )
        taxes = 0.0 - loss
    adjustment = added("adjustment", [provisions, _given("deferred_tax_adjustment", taxes)])
    scr = added("scr", [bscr, operational, adjustment, _given("capital_add_on", parameters.capital_add_on)])
    return replace(scr, charge=max(scr.charge, 0.0)), net


def operational_risk(volumes: OperationalVolumes, bscr: float, rules: ScrRules, trace: RuleTrace) -> float:
    """Article 204."""
    terms, growth = trace.use(rules.operational), trace.use(rules.premium_growth)

    def with_growth(premium: float, prior: float | None) -> float:
        return premium if prior is None else premium + max(premium - growth * prior, 0)

    on_premiums = terms.life_premium * with_growth(volumes.life_premium, volumes.prior_life_premium)
    on_premiums += terms.non_life_premium * with_growth(volumes.non_life_premium, volumes.prior_non_life_premium)
    on_provisions = terms.life_provisions * max(volumes.life_provisions, 0)
    on_provisions += terms.non_life_provisions * max(volumes.non_life_provisions, 0)
    basic = min(terms.bscr_cap * bscr, max(on_premiums, on_provisions))
    return basic + terms.unit_linked_expenses * volumes.unit_linked_expenses


def _given(name: str, charge: float | None) -> Node:
    return Node(name) if charge is None else Node(name, charge, covered=True)


def _basic(modules: Sequence[Node], intangibles: Node, rules: ScrRules, trace: RuleTrace) -> Node:
    core = correlated("bscr", modules, trace.use(rules.correlation, are_several(modules)))
    parts = (*core.parts, (intangibles, 1.0))
    return Node("bscr", core.charge + intangibles.charge, core.covered or intangibles.covered, parts)


def _net(modules: Sequence[Node], given: NetCharges, trace: RuleTrace) -> list[Node]:
    net = []
    for module in modules:
        charge: float | None = getattr(given, module.name)
        if charge is not None and charge > module.charge:
            trace.diagnostics.warn(
                "net_charge_capped", f"net_charges.{module.name} is above the gross charge, and is cut to it."
            )
        net.append(Node(module.name, module.charge if charge is None else min(charge, module.charge)))
    return net

"""From the modules to the SCR (Directive 2009/138/EC, Articles 103 and 104; Articles 203 to 207)."""

from collections.abc import Sequence
from dataclasses import replace

from tailcap.regulatory.solvency2.aggregation import ChargeNode, add_charges, correlate_charges, needs_correlation
from tailcap.regulatory.solvency2.parameters import NetCharges, OperationalVolumes, Solvency2Parameters
from tailcap.regulatory.solvency2.rules import ScrRules
from tailcap.regulatory.trace import RuleTrace


def aggregate_scr(
    market: ChargeNode, default: ChargeNode, parameters: Solvency2Parameters, rules: ScrRules, trace: RuleTrace
) -> tuple[ChargeNode, float]:
    """Return the root of the tree and the net basic SCR (Directive 2009/138/EC, Articles 103 and 104; Articles 203
    to 207).
    """
    modules = [
        market,
        default,
        *(_optional_node(name, getattr(parameters, name)) for name in ("life", "health", "non_life")),
    ]
    intangibles = ChargeNode("intangibles")
    if parameters.intangible_assets is not None:
        intangibles = _optional_node("intangibles", trace.use(rules.intangibles) * parameters.intangible_assets)
    bscr = _basic_scr(modules, intangibles, rules, trace)
    net = _basic_scr(
        _net_modules(modules, parameters.net_charges or NetCharges(), trace), intangibles, rules, trace
    ).charge
    volumes, benefits = parameters.operational, parameters.future_discretionary_benefits
    operational = _optional_node(
        "operational", None if volumes is None else operational_risk(volumes, bscr.charge, rules, trace)
    )
    provisions = _optional_node("provisions_adjustment", benefits and 0.0 - max(min(bscr.charge - net, benefits), 0))
    loss, taxes = bscr.charge + provisions.charge + operational.charge, parameters.deferred_tax_adjustment
    if taxes is not None and -taxes > loss:
        trace.diagnostics.warn(
            "deferred_tax_capped", "deferred_tax_adjustment is larger than the loss, and is cut to it."
        )
        taxes = 0.0 - loss
    adjustment = add_charges("adjustment", [provisions, _optional_node("deferred_tax_adjustment", taxes)])
    scr = add_charges(
        "scr", [bscr, operational, adjustment, _optional_node("capital_add_on", parameters.capital_add_on)]
    )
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
            trace.diagnostics.warn(
                "net_charge_capped", f"net_charges.{module.name} is above the gross charge, and is cut to it."
            )
        net.append(ChargeNode(module.name, module.charge if charge is None else min(charge, module.charge)))
    return net

"""The fifth quantitative impact study, of 2010.

Its specification was not read. What Vojtová (2012) prints is checked; the rest is from memory, or taken to be as the
Regulation later had it.
"""

from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar, cast

from tailcap.core.rules import Rule
from tailcap.regulatory.solvency2.rules import structure
from tailcap.regulatory.solvency2.rules.regulation_2015 import REGULATION_2015

T = TypeVar("T")

_SPREAD_TABLE = "QIS5, as in Vojtová (2012), table 5.1"
_CONCENTRATION_TABLE = "QIS5, as in Vojtová (2012), table 5.2"


def _from_memory(value: T, subject: str) -> Rule[T]:
    return Rule(value, f"QIS5, on {subject}", "memory")


def _mark_presumed(rules: T) -> T:
    """Return `rules`, each marked as never compared with the study's own text."""
    if isinstance(rules, Rule):
        return cast(T, Rule(rules.value, f"QIS5, taken to be as {rules.source}", "memory"))
    if not is_dataclass(rules):
        return rules
    group: Any = rules
    return cast(
        T, replace(group, **{field.name: _mark_presumed(getattr(group, field.name)) for field in fields(group)})
    )


def _capped(percent: float, years: float) -> tuple[structure.DurationBand, ...]:
    return structure.DurationBand(0, 0, structure.fraction(percent)), structure.DurationBand(
        years, structure.fraction(percent * years), 0
    )


def _net_of_collateral(share: float) -> structure.LgdTerms:
    return structure.LgdTerms(share=share, mitigation=1, collateral=1, f=share, risk_adjusted=True)


_LATER = _mark_presumed(REGULATION_2015)
_BOND = structure.by_step(
    _capped(0.9, 36), _capped(1.1, 29), _capped(1.4, 23), _capped(2.5, 13), _capped(4.5, 10), _capped(7.5, 8)
)

_SPREAD = replace(
    _LATER.spread,
    tables=structure.SpreadTables(
        sts_guaranteed=None,
        resecuritisation=None,
        sts_senior=None,
        sts_senior_unrated=None,
        sts_non_senior=None,
        sts_non_senior_unrated=None,
        non_sts_senior=None,
        non_sts_non_senior=None,
        exempt=_from_memory(structure.any_step(structure.bands(0)), "EEA states"),
        other_sovereign=_from_memory(
            structure.by_step(structure.bands(0), structure.bands(0), *(_BOND[step] for step in "1234")), "other states"
        ),
        regional=None,
        covered=_from_memory(structure.by_step(_capped(0.6, 53)), "covered bonds"),
        below_mcr=None,
        infrastructure=None,
        infrastructure_corporate=None,
        bond=Rule(_BOND, _SPREAD_TABLE),
        unrated=Rule({"unrated": _capped(3, 12)}, _SPREAD_TABLE),
    ),
    duration_floor=Rule(1, _SPREAD_TABLE),
    steps_by_ratio=None,
    assumed_ratio=None,
    collateral_weight=None,
)

_CONCENTRATION = replace(
    _LATER.concentration,
    threshold=Rule(REGULATION_2015.concentration.threshold.value, f"{_CONCENTRATION_TABLE}, with CEIOPS's 3% for A"),
    factor=Rule(REGULATION_2015.concentration.factor.value, _CONCENTRATION_TABLE),
    unrated_step=Rule(REGULATION_2015.concentration.unrated_step.value, _CONCENTRATION_TABLE),
    regional_factor=None,
    assumed_step=None,
    steps_by_ratio=None,
    below_mcr_step=None,
)

_WORST_PD = 0.04175
_DEFAULT = replace(
    _LATER.counterparty_default,
    contracts=replace(
        _LATER.counterparty_default.contracts,
        reinsurance=_from_memory(_net_of_collateral(0.5), "reinsurance"),
        pledged_reinsurance=_from_memory(_net_of_collateral(0.9), "reinsurance"),
        cleared=None,
        cleared_less_protected=None,
        margined=None,
        derivative=_from_memory(_net_of_collateral(0.9), "derivatives"),
    ),
    pd=_from_memory(tuple(min(pd, _WORST_PD) for pd in _LATER.counterparty_default.pd.value), "default probabilities"),
    pd_by_ratio=_from_memory(
        tuple((ratio, min(pd, _WORST_PD)) for ratio, pd in _LATER.counterparty_default.pd_by_ratio.value),
        "default probabilities",
    ),
    cleared_pd=None,
    cleared_less_protected_pd=None,
    deviation_bands=_from_memory(
        (structure.DeviationBand(0.05, 3), structure.DeviationBand(0.2, 5)), "type 1 exposures"
    ),
)

_MARKET = replace(
    _LATER.market,
    equity_type1=_from_memory(structure.EquityShock(0.3, 0), "equity"),
    equity_type2=_from_memory(structure.EquityShock(0.4, 0), "equity"),
    equity_infrastructure=None,
    equity_infrastructure_corporate=None,
    equity_long_term=None,
    long_term_countries=None,
    symmetric_adjustment_bound=_from_memory(0, "equity, whose shocks include the adjustment"),
    unsourced_liability_risk="illiquidity premium risk",
)

QIS5 = replace(
    _LATER,
    spread=_SPREAD,
    concentration=_CONCENTRATION,
    counterparty_default=_DEFAULT,
    market=_MARKET,
    scr=replace(_LATER.scr, premium_growth=_from_memory(1.1, "operational risk")),
)

"""The output floor, the capital ratios, and the buffers above their minima."""

import math
from collections.abc import Mapping

import numpy as np

from tailcap.credit.countries import encode_iso
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.sums import total
from tailcap.regulatory.basel import schemas
from tailcap.regulatory.basel.engine.classification import is_corporate, is_retail
from tailcap.regulatory.basel.engine.intermediate import ROUNDING
from tailcap.regulatory.basel.rules.rulebook import Rulebook
from tailcap.regulatory.basel.rules.structure import CapitalRules
from tailcap.tables.view import TableView

_MIN_RWA = 1e-200
"""Below this RWA a ratio could overflow."""


def is_private_sector(view: TableView) -> Bools:
    """Return the exposures that count for the countercyclical buffer."""
    return is_corporate(view) | is_retail(view) | view.among("exposure_class", "equity")


def countercyclical_rate(rates: float | Mapping[str, float], view: TableView, rwa: Floats) -> float:
    """Return the bank's buffer rate: the one given, or the countries' rates weighted by private-sector RWA."""
    if not isinstance(rates, Mapping):
        return rates
    private = is_private_sector(view)
    countries, amounts = view.codes("country")[private].astype(np.int64), rwa[private]
    by_code = {encode_iso(country): rate for country, rate in rates.items()}  # UK and GB are one country
    weighted = math.fsum(rate * total(amounts[countries == code]) for code, rate in by_code.items())
    whole = total(amounts)
    return weighted / whole if whole > 0 else 0.0


def capital_ratios(
    given: schemas.OwnFunds,
    provisions: schemas.ProvisionCheck | None,
    rwa: float,
    buffers: schemas.Buffers,
    countercyclical: float,
    rules: CapitalRules,
) -> schemas.CapitalRatios:
    """Return each tier's ratio against its minimum and the combined buffer, after adjusting for expected loss."""
    funds = _adjust_own_funds(given, provisions, rules)
    scale = 1 + buffers.pillar2 / rules.minima.value["total"]
    minima = {tier: least * scale for tier, least in rules.minima.value.items()}
    conservation = 0.0 if rules.conservation_buffer is None else rules.conservation_buffer.value
    combined = conservation + countercyclical + buffers.systemic
    spare = min(funds[tier] - least * rwa for tier, least in minima.items())
    slack = ROUNDING * rwa

    def ratio(tier: str) -> schemas.CapitalRatio:
        requirement = minima[tier] + combined if tier in minima else None
        return schemas.CapitalRatio(
            own_funds=funds[tier],
            ratio=funds[tier] / rwa if rwa > _MIN_RWA else None,
            minimum=minima.get(tier),
            requirement=requirement,
            surplus=None if requirement is None else funds[tier] - requirement * rwa,
        )

    retained = None
    if rules.retained_by_quartile is not None:
        shares = rules.retained_by_quartile.value
        quartile = sum(spare > combined * rwa * (each + 1) / len(shares) + slack for each in range(len(shares) - 1))
        retained = 0.0 if spare >= combined * rwa - slack else shares[quartile]
    return schemas.CapitalRatios(
        cet1=ratio("cet1"),
        tier1=ratio("tier1"),
        total=ratio("total"),
        buffers=schemas.BufferResult(
            conservation=conservation,
            countercyclical=countercyclical,
            systemic=buffers.systemic,
            combined=combined,
            available=spare / rwa if rwa > _MIN_RWA else None,
            retained_share=retained,
        ),
        meets_minimum=spare >= -slack,
        meets_buffers=spare >= combined * rwa - slack,
    )


def trace_ratio_rules(
    rulebook: Rulebook, ratios: schemas.CapitalRatios, provisions: schemas.ProvisionCheck | None
) -> None:
    """Count as used the rules behind the capital ratios, which no row cites."""
    rules, trace = rulebook.rules.capital, rulebook.trace
    retained = rules.retained_by_quartile if ratios.buffers.retained_share else None
    for rule in (rules.minima, rules.conservation_buffer, retained, rules.tier2_cap):
        if rule is not None:
            trace.use(rule)
    if provisions is not None:
        trace.use(rulebook.irb.shortfall_from_cet1, provisions.shortfall > 0)
        trace.use(rulebook.irb.excess_cap, provisions.excess > 0)
        trace.use(rulebook.irb.defaulted_excess_apart, provisions.provisions > 0)


def _adjust_own_funds(
    given: schemas.OwnFunds, provisions: schemas.ProvisionCheck | None, rules: CapitalRules
) -> dict[str, float]:
    cet1, tier2 = given.cet1, given.tier2
    if provisions is not None:
        tier2 += provisions.tier2_addition - provisions.tier2_deduction
        cet1 -= provisions.cet1_deduction - min(tier2, 0)  # what Tier 2 cannot bear falls on CET1
    tier1 = cet1 + given.additional_tier1
    if rules.tier2_cap is not None:
        tier2 = min(tier2, rules.tier2_cap.value * tier1)
    return {"cet1": cet1, "tier1": tier1, "total": tier1 + max(tier2, 0)}


def floor_factor(rulebook: Rulebook) -> float:
    """Return the share of standardised RWA that the output floor requires at the reporting date, or 0 if none."""
    rules = rulebook.rules.floor
    return 0.0 if rules is None else rulebook.phased(rules.factor, "The output floor")


def apply_floor(modelled: Floats | float, standardised: Floats | float, rulebook: Rulebook) -> Floats:
    """Return the modelled RWA raised to the output floor, within the transitional cap if that option is taken."""
    rules, factor = rulebook.rules.floor, floor_factor(rulebook)
    rwa: Floats = np.maximum(modelled, factor * standardised)
    if rules is not None and rulebook.options.floor_cap and factor < max(rules.factor.value.values()):
        return np.minimum(rwa, rules.cap.value * modelled)
    return rwa


def other_rwa(risks: schemas.OtherRisks, *, standardised: bool = False) -> dict[str, float]:
    """Return the RWA of each risk that is calculated elsewhere, as modelled or as the output floor counts it."""
    figure = "standardised_rwa" if standardised else "rwa"
    return {name: getattr(risk, figure) if isinstance(risk, schemas.ModelledRisk) else risk for name, risk in risks}

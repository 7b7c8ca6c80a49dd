"""Market risk concentration (Articles 182 to 187)."""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total, totals_by
from tailcap.regulatory.solvency2.engine.aggregation import ChargeNode
from tailcap.regulatory.solvency2.engine.eligibility import intra_group
from tailcap.regulatory.solvency2.engine.holdings import HoldingArrays, ShortCodes
from tailcap.regulatory.solvency2.engine.issuers import Issuers
from tailcap.regulatory.solvency2.rules.structure import UNRATED, ConcentrationRules
from tailcap.regulatory.trace import RuleTrace, decode_labels

KINDS = ("ordinary", "covered", "property")
"""An issuer's holdings of each kind form a separate single name."""
_ORDINARY, _COVERED, _PROPERTY = range(len(KINDS))
_ROUNDING = 4 * np.finfo(np.float64).eps


@dataclass(frozen=True, kw_only=True)
class ConcentrationRisk:
    """The concentration charge, and the total assets against which it was measured."""

    module: ChargeNode
    """The charge, with each row's Euler share. A holding that only dilutes the others has a negative share."""
    assets: float
    names: pl.DataFrame
    """The single names that are over their threshold."""


def concentration_risk(
    holdings: HoldingArrays,
    issuers: Issuers,
    exposed: Bools,
    total_assets: float | None,
    rules: ConcentrationRules,
    trace: RuleTrace,
) -> ConcentrationRisk:
    """Calculate the concentration charge. `exposed` marks the holdings in spread, equity and property risk."""
    outside, covered = intra_group(holdings.view), bool(exposed.any())
    exposed = exposed & ~outside
    in_assets = holdings.value * (exposed | (holdings.assets("cash_in_hand") & ~outside))
    own_assets = total(in_assets)
    assets = own_assets if total_assets is None else total_assets
    if assets < own_assets * (1 - 1e-9):
        holdings.warn(
            "total_assets_too_small",
            f"total_assets is less than the portfolio's own {own_assets:,.2f}.",
            severity="high",
        )
    is_property = exposed & holdings.of_type("property")
    kind = np.int16(_COVERED) * holdings.of_type("covered_bond") + np.int16(_PROPERTY) * is_property
    step, gained = _concentration_steps(holdings, issuers, exposed, rules, trace)
    thresholds = _thresholds(rules, exposed, kind, trace)

    rows = _find_large_positions(holdings, exposed, assets * thresholds.min())
    keys, name = np.unique(holdings.name[rows] * len(KINDS) + kind[rows], return_inverse=True)
    issuer, name_kind = np.divmod(keys, len(KINDS))
    value, count = holdings.value[rows], keys.size
    name_step = rounded_up_average(name, value, step[rows], count)
    factor = _factors(name_step[name], rows, issuers.other_sovereign & ~gained, issuers, rules, trace)
    factor[is_property[rows]] = trace.use(rules.property_factor, is_property)
    value = value * (factor > 0)
    exposure = totals_by(name, value, count)
    divisor = np.where(exposure > 0, exposure, 1)
    name_factor = totals_by(name, value * factor, count) / divisor
    threshold = thresholds[name_kind, name_step]
    excess = np.maximum(exposure - threshold * assets, 0)
    charges = name_factor * excess
    charge = math.sqrt(total(charges**2))

    # The derivative of the charge in each value, times that value. Assets move in step with the portfolio.
    weight = charges / (charge or 1)
    relief = name_factor * (exposure - excess)
    contribution = in_assets * (-total(weight * relief) / (own_assets or 1)) + 0.0  # never −0
    contribution[rows] += weight[name] * (value / divisor[name]) * (factor * excess[name] + relief[name])
    names = pl.DataFrame(
        {
            "name": holdings.names.gather(issuer),
            "kind": decode_labels("kind", KINDS, name_kind),
            "exposure": exposure,
            "step": pl.Series(name_step).set(pl.Series(name_kind == _PROPERTY), None),
            "threshold": threshold,
            "excess": excess,
            "factor": name_factor,
            "charge": charges,
        }
    )
    names = names.filter(charges > 0).sort("charge", "name", "kind", descending=[True, False, False])
    module = ChargeNode("concentration", charge, covered, rows=contribution)
    return ConcentrationRisk(module=module, assets=assets, names=names)


def rounded_up_average(name: Ints, value: Floats, step: Floats, count: int) -> Ints:
    """Return each single name's value-weighted step, rounded up (Article 182(4)).

    The quotient itself may be just above a whole number. So the test is whether the value above the nearest step
    outweighs that below it by more than the inputs' own rounding to binary.
    """
    weight = totals_by(name, value, count)
    nearest = np.rint(totals_by(name, value * step, count) / np.where(weight > 0, weight, 1))
    offset = step - nearest[name]
    noise = value * np.where(step == np.rint(step), np.abs(offset), step)
    above = totals_by(name, value * offset, count) > _ROUNDING * totals_by(name, noise, count)
    return (nearest + above).astype(np.int64)


def _find_large_positions(holdings: HoldingArrays, exposed: Bools, least: float) -> Ints:
    """Return the rows of the single names that could be over the lowest threshold, which are usually few."""
    rough = np.bincount(holdings.name, weights=holdings.value * exposed, minlength=holdings.names.len())
    return np.flatnonzero(exposed & (rough > 0.99 * least)[holdings.name])


def _concentration_steps(
    holdings: HoldingArrays, issuers: Issuers, rows: Bools, rules: ConcentrationRules, trace: RuleTrace
) -> tuple[Floats, Bools]:
    """Return each holding's step before averaging, and where a sovereign's step was improved by one."""
    debt = rows & ~holdings.of_type("equity", "fund", "property")
    unrated = rows & ((holdings.step == UNRATED) | ~debt)
    step = holdings.step.astype(np.float64)
    step[unrated] = trace.use(rules.unrated_step, unrated)
    for rule, where in (
        (rules.assumed_step, debt & issuers.assumed_solvent),
        (rules.below_mcr_step, debt & issuers.below_mcr),
        (rules.regional_step, debt & issuers.regional),
    ):
        if rule is not None:
            step[where] = trace.use(rule, where)
    if rules.steps_by_ratio is not None:
        insurer = debt & issuers.has_ratio
        step[insurer] = np.interp(issuers.ratio[insurer], *np.transpose(trace.use(rules.steps_by_ratio, insurer)))
    gained = np.zeros_like(rows)
    if rules.sovereign_gain_from is not None:
        gained = debt & issuers.other_sovereign & (step >= rules.sovereign_gain_from.value)
        trace.use(rules.sovereign_gain_from, gained)
        step[gained] -= 1
    return step, gained


def _thresholds(rules: ConcentrationRules, exposed: Bools, kind: ShortCodes, trace: RuleTrace) -> Floats:
    """Return the thresholds by kind and step."""
    thresholds = np.tile(trace.use(rules.threshold, exposed), (len(KINDS), 1))
    covered = trace.use(rules.covered_threshold, exposed & (kind == _COVERED))
    thresholds[_COVERED, : len(covered)] = covered
    thresholds[_PROPERTY] = trace.use(rules.property_threshold, kind == _PROPERTY)
    return thresholds


def _factors(
    step: Ints, rows: Ints, sovereign: Bools, issuers: Issuers, rules: ConcentrationRules, trace: RuleTrace
) -> Floats:
    """Return the factor g that follows from the issuer of each of `rows`, whose single names have `step`."""
    factor = np.array(rules.factor.value)[step]
    factor = np.where(sovereign[rows], np.array(trace.use(rules.sovereign_factor, sovereign))[step], factor)
    if rules.regional_factor is not None:
        factor[issuers.regional[rows]] = trace.use(rules.regional_factor, issuers.regional)
    factor[issuers.exempt[rows]] = 0
    return factor

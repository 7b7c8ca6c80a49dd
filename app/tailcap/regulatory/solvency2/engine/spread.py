"""Spread risk: bonds and loans, securitisations and credit derivatives (Articles 175 to 180)."""

from dataclasses import dataclass, fields

import numpy as np
import polars as pl

from tailcap.core.rules import Rule
from tailcap.credit.cashflows import yield_and_duration
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total
from tailcap.regulatory.solvency2.engine.aggregation import ChargeNode, add_charges
from tailcap.regulatory.solvency2.engine.cic import CONVERTIBLE
from tailcap.regulatory.solvency2.engine.eligibility import is_senior, qualifying_infrastructure
from tailcap.regulatory.solvency2.engine.holdings import (
    SECURITISATIONS,
    HoldingArrays,
    bond_terms,
    has_term,
    risk_adjusted_collateral,
    underlying_steps,
)
from tailcap.regulatory.solvency2.engine.issuers import Issuers
from tailcap.regulatory.solvency2.rules import structure
from tailcap.regulatory.trace import RuleTrace, decode_labels

_MAX_BANDS = 5


@dataclass(frozen=True, kw_only=True)
class SpreadRisk:
    """Spread risk by row. What does not apply is NaN in `duration` and `stress`, and 0 in the losses."""

    debt: Bools
    securitised: Bools
    derivative: Bools
    duration: Floats
    band: pl.Series
    stress: Floats
    loss: Floats
    """The loss on debt."""
    loss_up: Floats
    loss_down: Floats
    """The loss on credit derivatives when spreads fall. `loss_up` is that when they rise."""

    def derivative_loss(self) -> Floats:
        """Return the losses on credit derivatives under the worse shock, or zeros if both shocks are gains."""
        if not self.derivative.any():
            return self.loss_up
        return max((np.zeros(self.loss.size), self.loss_up, self.loss_down), key=total)

    def to_module(self) -> ChargeNode:
        """Return the spread module, whose charge is the sum of those on bonds, securitisations and derivatives."""
        parts = []
        for name, rows, loss in (
            ("bonds_and_loans", self.debt & ~self.securitised, self.loss),
            ("securitisations", self.securitised, self.loss),
            ("credit_derivatives", self.derivative, self.derivative_loss()),
        ):
            if rows.any():
                own = loss if rows.all() else np.where(rows, loss, 0)
                parts.append(ChargeNode(name, total(own), covered=True, rows=own))
        return add_charges("spread", parts)


class _StressCurves:
    """Stress by duration, one curve for each table in use and step. The first table is empty, for rows with none."""

    def __init__(self) -> None:
        self._curves: list[tuple[structure.DurationBand, ...]] = [()] * len(structure.STEPS)

    def add(self, table: structure.SpreadTable) -> int:
        """Add a table, and return the number of its curve for step 0, which those of the other steps follow."""
        first = len(self._curves)
        self._curves += [table.get(step, ()) for step in structure.STEPS]
        return first

    def stress(self, curve: Ints, duration: Floats) -> tuple[Floats, Ints]:
        """Return each row's stress, and its band's position in `band_names`."""
        padding = [structure.DurationBand(np.inf, np.nan, np.nan)] * _MAX_BANDS
        cells = [band for bands in self._curves for band in (*bands, *padding)[:_MAX_BANDS]]
        lower, a, b = np.array([(band.lower, band.a, band.b) for band in cells]).T.copy()
        position = curve * _MAX_BANDS
        for later in range(1, _MAX_BANDS):
            position += duration > lower[later::_MAX_BANDS][curve]
        stress: Floats = duration - lower[position]
        stress *= b[position]
        stress += a[position]
        return np.minimum(stress, 1, out=stress), position

    def band_names(self) -> tuple[str | None, ...]:
        """Return the name of each band of each curve, with None as padding."""
        return tuple(_band_name(bands, at) for bands in self._curves for at in range(_MAX_BANDS))


def spread_risk(
    holdings: HoldingArrays, issuers: Issuers, debt: Bools, regime: structure.Solvency2Rules, trace: RuleTrace
) -> SpreadRisk:
    """Calculate the stress and the loss of the rows in `debt`, and of the credit derivatives."""
    rules = regime.spread
    securitised = debt & holdings.of_type(*SECURITISATIONS)
    derivative = holdings.assets("credit_derivative")
    hedge = derivative & holdings.portfolio.flags("qualifying_hedge")
    hedge &= holdings.portfolio.numbers("market_exposure") < 0
    given = _spread_duration(holdings, (debt & ~issuers.exempt) | securitised | (derivative & ~hedge))
    floor = trace.use(rules.duration_floor, debt)
    holdings.warn(
        "duration_floored", f"A duration below {floor:g} counts as {floor:g}.", debt & (given < floor), severity="low"
    )
    duration = np.fmax(given, floor)

    curves = _StressCurves()
    curve, plain_unrated = _choose_curves(holdings, issuers, debt, securitised, curves, rules, trace)
    stress, band = curves.stress(curve, duration)
    _adjust_unrated(stress, duration, plain_unrated, holdings, issuers, regime, trace)
    trace.apply("unrated", rules.tables.unrated, plain_unrated)
    _warn_of_limits(holdings, debt)
    trace.apply("hedge", rules.hedge_stress, hedge)
    up, down = _derivative_losses(holdings, derivative & ~hedge, given, rules, trace)
    duration[~debt | np.isnan(given)] = np.nan
    duration[derivative] = given[derivative]
    return SpreadRisk(
        debt=debt,
        securitised=securitised,
        derivative=derivative,
        duration=duration,
        band=decode_labels("band", curves.band_names(), band),
        stress=stress,
        loss=np.where(debt, holdings.value * stress, 0),
        loss_up=up,
        loss_down=down,
    )


def _choose_curves(
    holdings: HoldingArrays,
    issuers: Issuers,
    debt: Bools,
    securitised: Bools,
    curves: _StressCurves,
    rules: structure.SpreadRules,
    trace: RuleTrace,
) -> tuple[Ints, Bools]:
    """Return each row's curve, from the first table that fits it and has its step, and the plain unrated rows."""
    fits = _securitisation_kinds(holdings, issuers, securitised) | _bond_kinds(holdings, issuers, debt & ~securitised)
    table, taken = np.zeros(len(holdings), dtype=np.int16), {}
    for field in fields(structure.SpreadTables):
        rule: Rule[structure.SpreadTable] | None = getattr(rules.tables, field.name)
        if rule is None or field.name not in fits or not fits[field.name].any():
            continue
        first = curves.add(rule.value)
        has_step = np.isin(structure.STEPS, list(rule.value)).take(holdings.step)
        taken[field.name] = fits[field.name] & (table == 0) & has_step
        table += taken[field.name] * np.int16(first)
        if field.name != "unrated":
            trace.apply(field.name, rule, taken[field.name])
    message = "Article 178(6) charges an unrated junior STS tranche less than some rated ones."
    if "sts_non_senior_unrated" in taken:
        holdings.warn("doubtful_cross_reference", message, taken["sts_non_senior_unrated"])
    message = "No source was found for this regime's charge on structured credit."
    remedy = "Leave the holding out, or use another regime."
    trace.diagnostics.error("unsourced_rule", message, debt & (table == 0), column="instrument", remedy=remedy)
    return table + holdings.step, taken.get("unrated", np.zeros_like(debt))


def _securitisation_kinds(holdings: HoldingArrays, issuers: Issuers, securitised: Bools) -> dict[str, Bools]:
    if not securitised.any():
        return {}
    portfolio = holdings.portfolio
    column, remedy = "transitional_securitisation", "Clear the flag to have the holding charged under Article 178."
    message, flagged = "The transitional treatment of Article 178a is not built in.", portfolio.flags(column)
    holdings.view.diagnostics.error("unsourced_rule", message, securitised & flagged, column=column, remedy=remedy)
    once = securitised & holdings.of_type("securitisation")
    sts, senior = once & portfolio.flags("sts"), is_senior(portfolio)
    holdings.warn("sts_missing", "sts is missing, so the securitisation is not STS.", once & ~portfolio.given("sts"))
    message = "seniority is missing, so the tranche is senior."
    holdings.warn("senior_assumed", message, once & ~portfolio.given("seniority"))
    return {
        "sts_guaranteed": sts & issuers.guaranteed_securitisation,
        "resecuritisation": securitised & ~once,
        "sts_senior": sts & senior,
        "sts_senior_unrated": sts & senior,
        "sts_non_senior": sts & ~senior,
        "sts_non_senior_unrated": sts & ~senior,
        "non_sts_senior": once & senior,
        "non_sts_non_senior": once & ~senior,
    }


def _bond_kinds(holdings: HoldingArrays, issuers: Issuers, bond: Bools) -> dict[str, Bools]:
    infrastructure = qualifying_infrastructure(holdings.portfolio, holdings.view, bond, holdings.step)
    return {
        "exempt": bond & issuers.exempt,
        "other_sovereign": bond & issuers.other_sovereign,
        "regional": bond & issuers.regional,
        "covered": bond & holdings.of_type("covered_bond"),
        "below_mcr": bond & issuers.below_mcr,
        "infrastructure": bond & (infrastructure == 0),
        "infrastructure_corporate": bond & (infrastructure == 1),
        "bond": bond,
        "unrated": bond,
    }


def _adjust_unrated(
    stress: Floats,
    duration: Floats,
    unrated: Bools,
    holdings: HoldingArrays,
    issuers: Issuers,
    regime: structure.Solvency2Rules,
    trace: RuleTrace,
) -> None:
    """Replace, in `stress`, that of unrated banks, insurers and collateralised holdings."""
    rules = regime.spread
    if rules.steps_by_ratio is not None and rules.assumed_ratio is not None:
        insurer, assumed = unrated & issuers.has_ratio, unrated & issuers.assumed_solvent
        if (at := insurer | assumed).any():
            knots = trace.apply("unrated_insurer", rules.steps_by_ratio, insurer)
            ratio = np.where(assumed, trace.apply("unrated_financial", rules.assumed_ratio, assumed), issuers.ratio)
            stress[at] = _between_steps(np.interp(ratio[at], *np.transpose(knots)), duration[at], rules)
            unrated = unrated & ~at
    secured = unrated & (holdings.portfolio.numbers("collateral_value") > 0) & (holdings.value > 0)
    if rules.collateral_weight is not None and secured.any():
        weight = trace.apply("unrated_collateralised", rules.collateral_weight, secured)
        collateral = risk_adjusted_collateral(holdings.portfolio, secured, regime.counterparty_default, trace)
        uncovered = np.maximum(holdings.value - collateral, 0)[secured] / holdings.value[secured]
        stress[secured] = (1 - weight) * stress[secured] + weight * np.minimum(stress[secured], uncovered)


def _between_steps(step: Floats, duration: Floats, rules: structure.SpreadRules) -> Floats:
    """Return the stress at a fractional step, interpolated between the two nearest (Article 180(4))."""
    curves = _StressCurves()
    first = curves.add(rules.tables.bond.value)
    below = np.floor(step).astype(np.int64)
    better, worse = (curves.stress(first + each, duration)[0] for each in (below, below + 1))
    stress: Floats = better + (step - below) * (worse - better)
    return stress


def _derivative_losses(
    holdings: HoldingArrays, rows: Bools, duration: Floats, rules: structure.SpreadRules, trace: RuleTrace
) -> tuple[Floats, Floats]:
    """Return the losses when spreads rise and fall, to first order. Sold protection loses at most its amount."""
    if not rows.any():
        return holdings.zeros, holdings.zeros
    portfolio = holdings.portfolio
    exposure, spread = portfolio.numbers("market_exposure"), portfolio.numbers("credit_spread")
    remedy = "Give the amount of protection: positive if sold, negative if bought."
    holdings.require("market_exposure", rows & np.isnan(exposure), remedy)
    from_coupon = rows & np.isnan(spread) & portfolio.given("coupon")
    holdings.warn("credit_spread_derived", "credit_spread is missing, and comes from coupon.", from_coupon)
    spread = np.where(from_coupon, portfolio.numbers("coupon"), spread)
    remedy = "Bought protection loses when its spread falls, so give credit_spread."
    holdings.require("credit_spread", rows & np.isnan(spread) & (exposure < 0), remedy)
    message = "credit_spread is missing, so no gain is counted when spreads fall."
    holdings.warn("credit_spread_missing", message, rows & np.isnan(spread) & (exposure > 0))
    rise = np.array(trace.apply("credit_derivative", rules.derivative_rise, rows))[underlying_steps(portfolio, trace)]
    fall = trace.use(rules.derivative_fall, rows) * np.nan_to_num(spread)
    up, down = exposure * np.minimum(duration * rise, 1), -exposure * np.minimum(duration * fall, 1)
    return np.where(rows, up, 0), np.where(rows, down, 0)


def _warn_of_limits(holdings: HoldingArrays, debt: Bools) -> None:
    message = "A convertible bond is charged as a bond: its option on the shares is not in the charge."
    holdings.warn("convertible", message, debt & holdings.cic.in_category(CONVERTIBLE))
    message = "A defaulted holding with no rating is charged as any unrated one."
    defaulted = debt & holdings.portfolio.flags("defaulted")
    holdings.warn("defaulted_unrated", message, defaulted & (holdings.step == structure.UNRATED))


def _band_name(bands: tuple[structure.DurationBand, ...], at: int) -> str | None:
    if at >= len(bands):
        return None
    if at + 1 < len(bands):
        return f"{bands[at].lower:g} to {bands[at + 1].lower:g}"
    return f"over {bands[at].lower:g}" if at else "any"


def _spread_duration(holdings: HoldingArrays, needed: Bools) -> Floats:
    """Return `spread_duration`, else `duration`, else that of the cash flows.

    A floater's own duration is never used (Article 176(2)).
    """
    portfolio = holdings.portfolio
    duration = portfolio.numbers("spread_duration")
    duration = np.where(np.isnan(duration) & ~portfolio.flags("floating_rate"), portfolio.numbers("duration"), duration)
    derived = needed & np.isnan(duration) & has_term(holdings)
    if derived.any():
        holdings.warn(
            "duration_derived",
            "The spread duration comes from the cash flows, at a fixed coupon.",
            derived,
            severity="low",
        )
        terms = bond_terms(holdings, derived)
        duration[derived] = yield_and_duration(terms.price, terms.coupon, terms.maturity, terms.frequency)[1]
    missing = needed & np.isnan(duration)
    message, remedy = "No yield gives this price, so the cash flows give no duration.", "Give spread_duration."
    holdings.view.diagnostics.error("invalid_value", message, missing & derived, column="market_value", remedy=remedy)
    remedy = "Give duration, or maturity and coupon. A floater needs spread_duration or its maturity."
    holdings.require("duration", missing & ~derived, remedy)
    return duration

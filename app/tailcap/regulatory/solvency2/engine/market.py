"""Equity, property and currency risk (Articles 168 to 174, and 188)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.rules import Rule
from tailcap.credit.countries import EEA_OR_OECD
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.sums import total, totals_by
from tailcap.portfolio.columns.solvency2 import EQUITY_TYPES
from tailcap.regulatory.columns import with_choice
from tailcap.regulatory.solvency2.engine.aggregation import ChargeNode, correlate_charges, needs_correlation
from tailcap.regulatory.solvency2.engine.cic import EQUITY
from tailcap.regulatory.solvency2.engine.eligibility import is_outside, qualifying_infrastructure, rule_out
from tailcap.regulatory.solvency2.engine.holdings import HoldingArrays, ShortCodes
from tailcap.regulatory.solvency2.rules.structure import EquityShock, MarketRules
from tailcap.regulatory.trace import RuleTrace

EQUITY_CLASSES = ("equity_type1", "equity_type2", "equity_infrastructure", "equity_infrastructure_corporate")
_LARGEST_LEG_RATIO = 1.25


@dataclass(frozen=True, kw_only=True)
class PriceRisk:
    """Equity and property risk by row. `stress` is NaN and `equity_class` is −1 where they do not apply."""

    assets: Bools
    """The shares and property that are held outright, and not through a derivative."""
    equity_class: ShortCodes
    stress: Floats
    equity: ChargeNode
    property: ChargeNode
    loss: Floats


def price_risk(holdings: HoldingArrays, adjustment: float | None, rules: MarketRules, trace: RuleTrace) -> PriceRisk:
    """Calculate the equity and property modules. `adjustment` is the symmetric adjustment of the equity shock."""
    shares, buildings = holdings.assets("equity", "fund"), holdings.assets("property")
    derivative = holdings.derivatives_on("equity", "other", "property")
    stress, classes = holdings.blanks, np.full(len(holdings), -1, dtype=np.int16)
    loss, equity, real_estate = holdings.zeros, ChargeNode("equity"), ChargeNode("property")
    if (shares | buildings | derivative).any():
        on_property = buildings | holdings.derivatives_on("property")
        on_equity = (shares | derivative) & ~on_property
        stress = np.where(on_property, trace.apply("property", rules.property_shock, on_property), np.nan)
        if on_equity.any():
            classes = _equity_classes(holdings, on_equity, rules)
            stress[on_equity] = _equity_stress(holdings, classes, adjustment, rules, trace)[on_equity]
        loss = np.where(on_equity | on_property, _positions(holdings, derivative) * stress, 0)
        real_estate = _loss_node("property", loss, on_property)
        parts = [_loss_node(name, loss, classes == at) for at, name in enumerate(EQUITY_CLASSES)]
        # Type 1 is correlated with the plain sum of the others.
        c = trace.use(rules.equity_correlation, needs_correlation(parts))
        equity = correlate_charges("equity", parts, ((1, c, c, c), *[(c, 1, 1, 1)] * 3))
    assets = shares | buildings
    return PriceRisk(assets=assets, equity_class=classes, stress=stress, equity=equity, property=real_estate, loss=loss)


def _find_unpaired_legs(holdings: HoldingArrays, legs: Bools) -> Bools:
    """Return the legs in the portfolio's currency whose counterparty has no foreign legs of about their size."""
    local: Bools = legs & (holdings.currency == 0)
    if not local.any():
        return local
    size = np.abs(holdings.portfolio.numbers("market_exposure", 0))
    own, foreign = (totals_by(holdings.name, size * rows, holdings.names.len()) for rows in (local, legs & ~local))
    unpaired: Bools = local & (own > _LARGEST_LEG_RATIO * foreign)[holdings.name]
    return unpaired


def currency_risk(
    holdings: HoldingArrays, liabilities: Mapping[str, float], rules: MarketRules, trace: RuleTrace
) -> tuple[ChargeNode, pl.DataFrame, Floats]:
    """Return the currency module, a table of the foreign currencies, and each row's position.

    `liabilities` are present values by currency.
    """
    local, *held = holdings.currencies
    foreign = [*held, *sorted(liabilities.keys() - {local, *held})]
    position, assets = holdings.zeros, np.zeros(len(foreign))
    legs = holdings.derivatives_on("currency")
    message = "A currency derivative counts in its row's currency only, and this row's is the portfolio's own."
    holdings.warn("local_currency_leg", message, _find_unpaired_legs(holdings, legs), severity="high")
    if held:
        position = np.where(legs, holdings.portfolio.numbers("market_exposure"), holdings.value)
        position = np.where(holdings.at_risk & (holdings.currency > 0), position, 0)
        assets = totals_by(holdings.currency.astype(np.int64), position, len(foreign) + 1)[1:]
    owed = np.array([liabilities.get(currency, 0.0) for currency in foreign])
    shock = np.array([_currency_shock(local, currency, rules, trace) for currency in foreign])
    charges = shock * np.abs(assets - owed)
    by_row = position * np.append(0, shock * np.sign(assets - owed))[holdings.currency] + 0.0 if held else None
    columns = {"currency": foreign, "assets": assets, "liabilities": owed, "shock": shock, "charge": charges}
    table = pl.DataFrame(columns, schema_overrides={"currency": pl.String})
    return ChargeNode("currency", total(charges), bool(foreign), rows=by_row), table.sort("currency"), position


def _currency_shock(local: str, foreign: str, rules: MarketRules, trace: RuleTrace) -> float:
    pair = "/".join(sorted((local, foreign)))
    if pair in rules.pegged_shocks.value:
        return trace.use(rules.pegged_shocks)[pair]
    return trace.use(rules.currency_shock)


def _loss_node(name: str, loss: Floats, rows: Bools) -> ChargeNode:
    """Return the node for the loss on `rows`. A shock that is a gain overall has no charge."""
    charge = total(loss[rows])
    return ChargeNode(name, max(charge, 0.0), bool(rows.any()), rows=np.where(rows, loss, 0) if charge > 0 else None)


def _positions(holdings: HoldingArrays, derivative: Bools) -> Floats:
    exposure = holdings.portfolio.numbers("market_exposure")
    ignored = derivative & (exposure < 0) & ~holdings.portfolio.flags("qualifying_hedge")
    holdings.warn(
        "hedge_not_recognised",
        "A short position lowers the charge only as a qualifying_hedge.",
        ignored,
        severity="high",
    )
    return np.where(derivative, np.where(ignored, 0, exposure), holdings.value)


def _equity_classes(holdings: HoldingArrays, rows: Bools, rules: MarketRules) -> ShortCodes:
    portfolio = holdings.portfolio
    fund, missing = holdings.of_type("fund"), rows & ~portfolio.given("equity_type")
    on_shares = holdings.view.among("underlying", "equity")
    share = holdings.of_type("equity") | on_shares
    listed = holdings.cic.listed_in(EEA_OR_OECD) & ((share & holdings.cic.in_category(EQUITY)) | on_shares)
    message = "equity_type is missing, and the CIC shows a listing in the EEA or the OECD, so this is type 1."
    holdings.warn("equity_type_derived", message, missing & listed, severity="low")
    holdings.warn("equity_type_missing", "equity_type is missing, so this is type 2.", missing & share & ~listed)
    message = "A fund that is not looked through is charged as equity (Article 168(3)). Name its holdings in funds."
    holdings.warn("fund_not_looked_through", message, rows & fund)
    classes = with_choice(portfolio, "equity_type", "type1", missing & listed).codes("equity_type", "type2")
    infrastructure = qualifying_infrastructure(portfolio, holdings.view, rows, holdings.step)
    for at, rule in enumerate((rules.equity_infrastructure, rules.equity_infrastructure_corporate)):
        if rule is not None:
            classes = np.where(infrastructure == at, len(EQUITY_TYPES) + at, classes)
    return np.where(rows, classes, -1)


def _find_long_term(holdings: HoldingArrays, rows: Bools, rules: MarketRules, trace: RuleTrace) -> Bools:
    """Return the long-term equity, which is listed or has its head office in one of the regime's countries."""
    claimed = rows & holdings.view.among("equity_holding", "long_term")
    if rules.long_term_countries is None or not claimed.any():
        return claimed
    countries = frozenset(rules.long_term_countries.value)
    abroad = is_outside(holdings.view, countries, claimed & ~holdings.cic.listed_in(countries))
    trace.use(rules.long_term_countries, abroad)
    reason = (
        f"Neither country nor cic shows a country that long-term equity needs ({rules.long_term_countries.source})."
    )
    return rule_out(holdings.view, claimed, abroad, reason)


def _equity_stress(
    holdings: HoldingArrays, classes: ShortCodes, given: float | None, rules: MarketRules, trace: RuleTrace
) -> Floats:
    bound = trace.use(rules.symmetric_adjustment_bound)
    adjustment = min(max(given or 0.0, -bound), bound)
    if given is None and bound:
        holdings.warn("symmetric_adjustment_missing", "symmetric_adjustment is missing, and is taken to be 0.")
    elif given and adjustment != given:
        holdings.warn(
            "symmetric_adjustment_capped", f"symmetric_adjustment is held within ±{bound:g}.", severity="high"
        )
    kinds = {
        "equity_strategic": (classes >= 0) & holdings.view.among("equity_holding", "strategic"),
        "equity_long_term": _find_long_term(holdings, classes >= 0, rules, trace),
        **{name: classes == at for at, name in enumerate(EQUITY_CLASSES)},
    }
    stress = np.full(len(holdings), np.nan)
    for name, fits in kinds.items():
        rule: Rule[EquityShock] | None = getattr(rules, name)
        if rule is not None:
            rows = fits & np.isnan(stress)
            shock = trace.apply(name, rule, rows)
            stress[rows] = shock.base + shock.adjustment_weight * adjustment
    return stress

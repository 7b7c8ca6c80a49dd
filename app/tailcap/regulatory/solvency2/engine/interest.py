"""Interest-rate risk: holdings and liabilities revalued on the shocked curves (Articles 165 to 167)."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from tailcap.core.job import Job
from tailcap.credit.cashflows import payment_count, yield_and_duration
from tailcap.credit.curves import MAX_YEARS, ZeroCurve, from_continuous, to_continuous
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total
from tailcap.regulatory.solvency2.engine.aggregation import ChargeNode
from tailcap.regulatory.solvency2.engine.holdings import (
    DEBT,
    SECURITISATIONS,
    HoldingArrays,
    HoldingTerms,
    ShortCodes,
    bond_terms,
    has_term,
)
from tailcap.regulatory.solvency2.rules.structure import InterestRules, Points, RateShock
from tailcap.regulatory.solvency2.schemas import RateExtrapolation
from tailcap.regulatory.trace import RuleTrace

_Growth = Callable[[Floats], Floats]
"""A function from times to the logarithm of what 1 grows to by each."""

_LOWEST_RATE = -0.95


def shocked_rates(rates: Floats, times: Floats, shock: RateShock, sign: int) -> Floats:
    """Return yearly compounded spot rates after the upward (`sign` 1) or the downward (−1) shock."""
    move = rates * _interpolate(times, shock.relative) + _interpolate(times, shock.absolute)
    if shock.least_move is not None:
        move = np.maximum(move, shock.least_move)
    return np.maximum(rates + sign * move, _LOWEST_RATE if shock.floor is None else _interpolate(times, shock.floor))


@dataclass(frozen=True)
class ShockedCurve:
    """A risk-free curve with the shocks of Articles 166 and 167."""

    curve: ZeroCurve
    extrapolation: RateExtrapolation | None
    rules: InterestRules

    def growth(self, times: Floats, sign: int) -> Floats:
        """Return the logarithm of what 1 grows to by each time, after the shock in the direction of `sign`."""
        growth = self._by_table(times, sign)
        terms, shift = self.extrapolation, self.rules.ultimate_rate_shift
        if terms is None or shift is None:
            return growth
        # The change that extrapolation makes is put on the given curve, which may have been built in another way.
        after = _extrapolate(lambda at: self._by_table(at, sign), times, terms, sign * shift.value)
        before = _extrapolate(self.curve.growth, times, terms, 0)
        return np.where(times > terms.first_smoothing_point, self.curve.growth(times) + after - before, growth)

    def _by_table(self, times: Floats, sign: int) -> Floats:
        rates = np.interp(times, self.curve.tenors, self.curve.rates)
        if self.curve.compounding != "annual":
            rates = from_continuous(to_continuous(rates, self.curve.compounding), "annual")
        shock = self.rules.up if sign > 0 else self.rules.down
        return np.log1p(shocked_rates(rates, times, shock.value, sign)) * times


def _extrapolate(growth: _Growth, times: Floats, terms: RateExtrapolation, shift: float) -> Floats:
    """Return growth whose forward rates converge from the last liquid year's to the ultimate rate (Article 46)."""
    point, speed = terms.first_smoothing_point, terms.convergence
    year_before, at_point = growth(np.array([point - 1, point]))
    ultimate, beyond = np.log1p(terms.ultimate_forward_rate + shift), np.maximum(times - point, 0)
    gap = at_point - year_before - ultimate
    grown: Floats = at_point + ultimate * beyond - gap * np.expm1(-speed * beyond) / speed
    return grown


def _interpolate(times: Floats, points: Points) -> Floats:
    values: Floats = np.interp(times, *np.transpose(points))
    return values


Liabilities = Mapping[str, tuple[Floats, Floats]]
"""The times and the amounts of the liabilities' cash flows, by currency."""


@dataclass(frozen=True)
class RateInputs:
    """The risk-free curves, their extrapolation and the liabilities' cash flows, each by currency."""

    curves: Mapping[str, ZeroCurve]
    extrapolation: Mapping[str, RateExtrapolation]
    liabilities: Liabilities


_SIGNS = (1, -1)
_FLOWS_AT_A_TIME = 2**16
_NEWTON_STEPS = 50
_DURATION_TOLERANCE = 0.25


@dataclass(frozen=True, kw_only=True)
class RatePositions:
    """The rows that are sensitive to rates, each as a bond. One known only by its duration is a single payment."""

    rows: Ints
    currency: ShortCodes
    amount: Floats
    price: Floats
    coupon: Floats
    maturity: Floats
    frequency: Floats
    payments: Ints
    curves: Mapping[str, ShockedCurve]


@dataclass(frozen=True, kw_only=True)
class InterestRisk:
    """The interest-rate module, with each row's position and its loss under each shock."""

    module: ChargeNode
    binding: Literal["up", "down"] | None
    position: Floats
    loss_up: Floats
    loss_down: Floats
    liabilities: pl.DataFrame
    """By currency: the present value before the shocks, and after each."""


def rate_positions(
    holdings: HoldingArrays, rates: RateInputs, rules: InterestRules, trace: RuleTrace
) -> RatePositions | None:
    """Return the rows that are sensitive to rates. Without a curve, warn if there are any and return None."""
    portfolio = holdings.portfolio
    derivative = holdings.derivatives_on("interest")
    needed = (holdings.at_risk & holdings.of_type(*DEBT)) | derivative
    if not rates.curves:
        holdings.warn("interest_not_covered", "Interest-rate risk is not in the SCR: give risk_free_curves.", needed)
        return None
    optional = holdings.at_risk & holdings.of_type("liability", "policy_loan", "cedant_deposit", "repo")
    has_duration, floating = portfolio.given("duration"), portfolio.flags("floating_rate")
    rows = needed | (optional & (has_duration | has_term(holdings)))
    message = "With neither duration nor maturity, this has no interest-rate risk in the charge."
    holdings.warn("interest_left_out", message, optional & ~rows)
    message = "A currency derivative has no interest-rate risk in the charge. Give each leg's as a swap of value 0."
    holdings.warn("interest_left_out", message, holdings.derivatives_on("currency"))
    # A tranche is repaid long before its legal maturity, so its duration says more.
    bullet = portfolio.given("coupon") & ~derivative & ~holdings.of_type(*SECURITISATIONS)
    by_flows = rows & has_term(holdings) & ~floating & (bullet | ~has_duration)
    to_reset = rows & floating & ~has_duration
    message = "With no cash flows, this is one payment at its duration."
    holdings.warn("interest_by_duration", message, rows & has_duration & ~by_flows)
    holdings.warn("reset_assumed", "A floater with no duration is taken to reset in one coupon period.", to_reset)
    missing = rows & ~by_flows & ~has_duration & ~to_reset
    holdings.require("duration", missing, "Interest-rate risk needs duration, or maturity and coupon.")
    curves = {code: ShockedCurve(curve, rates.extrapolation.get(code), rules) for code, curve in rates.curves.items()}
    message = "There is no risk-free curve for this holding's currency."
    codes, known = np.array(holdings.currencies), np.isin(holdings.currencies, list(curves))
    no_curve, values = rows & ~known[holdings.currency], codes[holdings.currency]
    trace.diagnostics.error("missing_parameter", message, no_curve, parameter="risk_free_curves", values=values)
    trace.diagnostics.raise_errors()

    at, flows = np.flatnonzero(rows), by_flows[rows]
    price, coupon, frequency = np.ones(at.size), np.zeros(at.size), portfolio.numbers("coupon_frequency", 1)[at]
    maturity = np.where(to_reset[at], 1 / frequency, _time_of_duration(holdings, at, curves))
    terms = bond_terms(holdings, by_flows)
    price[flows], coupon[flows], maturity[flows] = terms.price, terms.coupon, np.minimum(terms.maturity, MAX_YEARS)
    _check_durations(holdings, by_flows, terms)
    _use_shock_rules(rules, curves, trace)
    return RatePositions(
        rows=at,
        currency=holdings.currency[at],
        amount=np.where(derivative, portfolio.numbers("market_exposure"), holdings.value)[at],
        price=price,
        coupon=coupon,
        maturity=maturity,
        frequency=frequency,
        payments=np.where(coupon > 0, payment_count(maturity, frequency), 1),
        curves=curves,
    )


def interest_risk(
    holdings: HoldingArrays, positions: RatePositions | None, liabilities: Liabilities, job: Job
) -> InterestRisk:
    """Revalue holdings and liabilities under both shocks, and charge the worse one, summed over all currencies."""
    position = up = down = holdings.zeros
    owed = _liability_values(liabilities, {} if positions is None else positions.curves)
    module = ChargeNode("interest")
    binding: Literal["up", "down"] | None = None
    if positions is not None:
        position, up, down = np.zeros((3, len(holdings)))
        position[positions.rows] = positions.amount
        for done, (currency, block) in enumerate(blocks := list(_split_into_blocks(positions))):
            job.progress(done / len(blocks))
            changes = _relative_changes(positions, block, positions.curves[holdings.currencies[currency]])
            up[positions.rows[block]], down[positions.rows[block]] = -positions.amount[block] * changes + 0.0
        rise = total(up) + total((owed["up"] - owed["value"]).to_numpy())
        fall = total(down) + total((owed["down"] - owed["value"]).to_numpy())
        charge = max(rise, fall, 0.0)
        binding = None if charge == 0 else "up" if rise > fall else "down"
        module = ChargeNode("interest", charge, True, rows={"up": up, "down": down, None: None}[binding])
    return InterestRisk(module=module, binding=binding, position=position, loss_up=up, loss_down=down, liabilities=owed)


def _check_durations(holdings: HoldingArrays, rows: Bools, terms: HoldingTerms) -> None:
    """Warn where a given duration is far from the cash flows', which omit calls, amortisation and coupon resets."""
    given = holdings.portfolio.numbers("duration")[rows]
    if np.isnan(given).all():
        return
    own = yield_and_duration(terms.price, terms.coupon, terms.maturity, terms.frequency)[1]
    differs = np.zeros_like(rows)
    differs[rows] = np.abs(given - own) > np.maximum(_DURATION_TOLERANCE * own, 1)
    message = (
        "Interest-rate risk comes from a bullet bond's cash flows, whose duration is far from the given one. "
        "Leave coupon out to use duration instead."
    )
    holdings.warn("duration_differs", message, differs, severity="high")


def _use_shock_rules(rules: InterestRules, curves: Mapping[str, ShockedCurve], trace: RuleTrace) -> None:
    trace.use(rules.up)
    trace.use(rules.down)
    if rules.ultimate_rate_shift is None:
        return
    plain = sorted(code for code, curve in curves.items() if curve.extrapolation is None)
    trace.use(rules.ultimate_rate_shift, len(plain) < len(curves))
    if plain:
        message = f"extrapolation is missing for {', '.join(plain)}, so the tables' shocks apply at every maturity."
        trace.diagnostics.warn("not_extrapolated", message)


def _time_of_duration(holdings: HoldingArrays, at: Ints, curves: Mapping[str, ShockedCurve]) -> Floats:
    """Return the time t of a single payment with each row's modified duration, which is t / (1 + r)."""
    duration = holdings.portfolio.numbers("duration", 0)[at]
    times = duration.copy()
    for code, currency in enumerate(holdings.currencies):
        if currency in curves:
            own = (holdings.currency[at] == code) & (duration > 0)
            times[own] *= np.exp(curves[currency].curve.growth(duration[own]) / duration[own])
    return np.minimum(times, MAX_YEARS)


def _split_into_blocks(positions: RatePositions) -> Iterator[tuple[int, Ints]]:
    """Yield blocks of bonds of one currency, with few enough payments in all to stay in the processor's cache."""
    for currency in np.unique(positions.currency).tolist():
        own = np.flatnonzero(positions.currency == currency)
        block_of = np.cumsum(positions.payments[own]) // _FLOWS_AT_A_TIME
        for block in np.split(own, np.flatnonzero(np.diff(block_of)) + 1):
            yield currency, block


def _relative_changes(positions: RatePositions, block: Ints, curve: ShockedCurve) -> Floats:
    """Return the relative change in each bond's value under each shock. Its spread over the curve stays the same."""
    counts, frequency = positions.payments[block], positions.frequency[block]
    first = np.cumsum(counts) - counts
    bond = np.repeat(np.arange(block.size), counts)
    times = positions.maturity[block][bond] - (np.arange(bond.size) - first[bond]) / frequency[bond]
    flows = (positions.coupon[block] / frequency)[bond]
    flows[first] += 1
    growth = curve.curve.growth(times)
    weights = _value_shares(np.log(np.maximum(flows, 1e-300)) - growth, times, bond, first, positions.price[block])
    return np.array([np.add.reduceat(weights * np.expm1(growth - curve.growth(times, s)), first) for s in _SIGNS])


def _value_shares(log_values: Floats, times: Floats, bond: Ints, first: Ints, price: Floats) -> Floats:
    """Return each payment's share of its bond's value, at the spread that gives the price.

    The logarithm of the price is convex in the spread, so Newton's method converges from any start.
    """
    spread, target = np.zeros(first.size), np.log(price)
    for _ in range(_NEWTON_STEPS):
        exponents = log_values - spread[bond] * times
        largest = np.maximum.reduceat(exponents, first)
        weights: Floats = np.exp(exponents - largest[bond])
        sums = np.add.reduceat(weights, first)
        miss, duration = largest + np.log(sums) - target, np.add.reduceat(weights * times, first) / sums
        # A solved bond is not updated, so that its result does not depend on the others in its block.
        unsolved: Bools = (np.abs(miss) > 1e-11) & (duration > 1e-9)
        if not unsolved.any():
            break
        spread[unsolved] += miss[unsolved] / duration[unsolved]
    return weights / sums[bond]


def _liability_values(liabilities: Liabilities, curves: Mapping[str, ShockedCurve]) -> pl.DataFrame:
    values = []
    for currency, (times, amounts) in sorted(liabilities.items()):
        growths = (curves[currency].curve.growth(times), *(curves[currency].growth(times, sign) for sign in _SIGNS))
        values.append((currency, *(total(amounts * np.exp(-growth)) for growth in growths)))
    schema = pl.Schema({"currency": pl.String(), "value": pl.Float64(), "up": pl.Float64(), "down": pl.Float64()})
    return pl.DataFrame(values, schema=schema, orient="row")

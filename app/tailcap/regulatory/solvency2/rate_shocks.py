"""The risk-free curve after the upward and the downward shock (Articles 166 and 167)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tailcap.credit.curves import ZeroCurve, from_continuous, to_continuous
from tailcap.numerics.arrays import Floats
from tailcap.regulatory.solvency2.parameters import RateExtrapolation
from tailcap.regulatory.solvency2.rules import InterestRules, Points, RateShock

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
    grown: Floats = (
        at_point + ultimate * beyond - (at_point - year_before - ultimate) * np.expm1(-speed * beyond) / speed
    )
    return grown


def _interpolate(times: Floats, points: Points) -> Floats:
    values: Floats = np.interp(times, *np.transpose(points))
    return values

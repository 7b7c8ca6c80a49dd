"""Kaplan and Meier's survival, the cumulative incidence of competing ends, and the log-rank test."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tailcap.estimation.intervals import normal_quantile
from tailcap.estimation.survival.lifetimes import Lifetimes
from tailcap.estimation.validation.calibration import ChiSquareTest, chi_square_test
from tailcap.numerics.arrays import Bools, Floats

_BLOCK_TIMES = 2**13


@dataclass(frozen=True, eq=False)
class Steps:
    """What happened at each age at which a loan defaulted or prepaid.

    A curve has one entry more than `times`: its first holds before anything has happened.
    """

    times: Floats
    at_risk: Floats
    defaults: Floats
    prepayments: Floats

    @classmethod
    def of(cls, lives: Lifetimes) -> Self:
        times = np.unique(lives.time[lives.defaulted | lives.prepaid])
        return cls(
            times, lives.at_risk(times), *(_ends(lives, ended, times) for ended in (lives.defaulted, lives.prepaid))
        )

    def at(self, curve: Floats, times: Floats) -> Floats:
        return curve[np.searchsorted(self.times, times, side="right")]

    def survival(self) -> tuple[Floats, Floats]:
        """The probability of no default, with prepayment as censoring, and Greenwood's variance."""
        survival = np.r_[1, np.cumprod(1 - self.defaults / self.at_risk)]
        return survival, survival**2 * _running(self._greenwood(self.defaults))

    def incidence(self, ends: Floats) -> tuple[Floats, Floats]:
        """Aalen and Johansen's probability of ending in this way, and its variance by the delta method."""
        either, size = self.defaults + self.prepayments, self.at_risk
        before = np.r_[1, np.cumprod(1 - either / size)][:-1]
        incidence = _running(before * ends / size)
        then, spread, cross = incidence[1:], self._greenwood(either), before * ends / size**2
        variance = (
            incidence**2 * _running(spread) - 2 * incidence * _running(then * spread) + _running(then**2 * spread)
        )
        variance += _running(before**2 * ends * (size - ends) / size**3)
        variance -= 2 * (incidence * _running(cross) - _running(then * cross))
        return np.minimum(incidence, 1), np.maximum(variance, 0)

    def restricted_mean(self, until: float) -> tuple[float, float]:
        """The area under the survival curve up to the last observed age, and its standard error."""
        areas = self.survival()[0] * np.diff(self.times, prepend=0, append=until)
        after = areas[::-1].cumsum()[::-1]
        return float(after[0]), float(np.sqrt(after[1:] ** 2 @ self._greenwood(self.defaults)))

    def _greenwood(self, ends: Floats) -> Floats:
        left = self.at_risk - ends
        return np.where(left > 0, ends / (self.at_risk * np.maximum(left, 1)), 0)


def bands(survival: Floats, variance: Floats, confidence: float) -> Floats:
    """Pointwise intervals on the scale ln(−ln), which keeps them within 0 and 1.

    Where the curve has fallen to 0 the upper end stays where it last was.
    """
    inside = (survival > 1e-15) & (survival < 1)
    safe = np.where(inside, survival, 0.5)
    power = np.exp(np.minimum(normal_quantile(confidence) * np.sqrt(variance) / (-safe * np.log(safe)), 50))
    low, high = np.where(inside, safe**power, survival), np.where(inside, safe ** (1 / power), 1.0)
    fallen = survival <= 1e-15
    return np.stack([low, np.where(fallen, high[~fallen][-1], high)], -1)


def log_rank(groups: Sequence[Lifetimes], pooled: Steps) -> ChiSquareTest | None:
    """Of the hypothesis that all groups have one default hazard. None if the data cannot tell."""
    ordered = [(np.sort(each.entry), np.sort(each.time)) for each in groups]
    excess, covariance = np.array([float(each.defaulted.sum()) for each in groups]), np.zeros((len(groups),) * 2)
    for start in range(0, pooled.times.size, _BLOCK_TIMES):
        block = slice(start, start + _BLOCK_TIMES)
        times, size, defaults = pooled.times[block], pooled.at_risk[block], pooled.defaults[block]
        shares = np.array([entry.searchsorted(times) - time.searchsorted(times) for entry, time in ordered]) / size
        weighted = shares * (defaults * (size - defaults) / np.maximum(size - 1, 1))
        excess -= shares @ defaults
        covariance += np.diag(weighted.sum(axis=1)) - weighted @ shares.T
    roots, directions = np.linalg.eigh(covariance)
    free = roots > 1e-9 * max(roots[-1], 1)
    if not free.any():
        return None
    return chi_square_test(float(((excess @ directions[:, free]) ** 2 / roots[free]).sum()), int(free.sum()))


def _ends(lives: Lifetimes, ended: Bools, times: Floats) -> Floats:
    return np.diff(np.searchsorted(np.sort(lives.time[ended]), times, side="right"), prepend=0).astype(float)


def _running(terms: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(terms)])

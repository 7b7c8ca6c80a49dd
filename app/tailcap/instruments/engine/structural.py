"""Models in which a firm defaults when its assets, a geometric Brownian motion, fall short of its debt.

Every argument is an array or a number, and they broadcast. Rates are continuous.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr

from tailcap.numerics.arrays import Floats

Numbers = Floats | float


@dataclass(frozen=True)
class FirmClaims:
    """Today's values of a firm's equity and debt."""

    equity: Floats
    debt: Floats
    spread: Floats
    """The debt's yield above the risk-free rate."""


def distance_to_default(
    assets: Numbers, debt: Numbers, volatility: Numbers, drift: Numbers, maturity: Numbers
) -> Floats:
    """Return the standard deviations by which the log of the assets is expected to end above the log of the debt."""
    expected = np.log(assets / debt) + (drift - volatility**2 / 2) * maturity
    return np.asarray(expected / (volatility * np.sqrt(maturity)))


def expected_recovery(distance: Numbers, volatility: Numbers, maturity: Numbers) -> Floats:
    """Return the mean of assets divided by debt at maturity, given that the assets end below the debt."""
    width = volatility * np.sqrt(maturity)
    # Far from default both tail probabilities underflow, and their ratio is that of two Mills ratios.
    far, near = np.maximum(distance, 0), np.minimum(distance, 0)
    recovery: Floats = np.where(
        np.greater(distance, 0),
        erfcx((far + width) / np.sqrt(2)) / erfcx(far / np.sqrt(2)),
        np.exp(near * width + width**2 / 2 + log_ndtr(-near - width) - log_ndtr(-near)),
    )
    return recovery


def merton_claims(assets: Numbers, debt: Numbers, volatility: Numbers, rate: Numbers, maturity: Numbers) -> FirmClaims:
    """Value equity and debt by Merton's model, in which equity is a call on the assets, struck at the debt."""
    d2 = distance_to_default(assets, debt, volatility, rate, maturity)
    d1 = d2 + volatility * np.sqrt(maturity)
    riskless = debt * np.exp(-rate * maturity)
    log_share = np.minimum(np.logaddexp(log_ndtr(d2), np.log(assets / riskless) + log_ndtr(-d1)), 0)
    return FirmClaims(
        equity=np.maximum(assets * ndtr(d1) - riskless * ndtr(d2), 0),
        debt=riskless * np.exp(log_share),
        spread=(0 - log_share) / maturity,
    )


@dataclass(frozen=True, kw_only=True)
class FirstPassage:
    """Black and Cox's model: default on touching barrier × exp(−growth × time left), or on ending below the debt."""

    assets: Numbers
    debt: Numbers
    barrier: Numbers
    volatility: Numbers
    maturity: Numbers
    growth: Numbers = 0.0

    def pd(self, drift: Numbers) -> Floats:
        """Return the probability of touching the barrier or ending below the debt."""
        return self._default_probability(np.maximum(self.debt, self.barrier), drift)

    def barrier_pd(self, drift: Numbers) -> Floats:
        """Return the probability of touching the barrier."""
        return self._default_probability(self.barrier, drift)

    def claims(self, rate: Numbers) -> FirmClaims:
        """Value equity and debt. The lenders take the assets in default, so equity is a down-and-out call."""
        riskless = self.debt * np.exp(-rate * self.maturity)
        # The assets' own value in default is priced with the assets as the unit of account, which adds σ² to the drift.
        debt = self.assets * self.pd(rate + self.volatility**2) + riskless * (1 - self.pd(rate))
        debt = np.clip(debt, np.finfo(float).tiny, self.assets)
        return FirmClaims(self.assets - debt, debt, spread=(np.log(riskless) - np.log(debt)) / self.maturity)

    def _default_probability(self, level: Numbers, drift: Numbers) -> Floats:
        """Return the probability of ending below `level`, or, by reflection, above it after touching the barrier."""
        gap = np.log(self.barrier / self.assets) - self.growth * self.maturity
        trend = drift - self.growth - self.volatility**2 / 2
        above = distance_to_default(self.assets, level, self.volatility, drift, self.maturity)
        mirrored = above + 2 * gap / (self.volatility * np.sqrt(self.maturity))
        touched = np.exp(np.minimum(2 * trend * gap / self.volatility**2 + log_ndtr(mirrored), 0))
        return np.where(gap >= 0, 1, np.minimum(ndtr(-above) + touched, 1))

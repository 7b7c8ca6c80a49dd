"""The gamma factors that scale the default rates.

A common factor has mean 1 and variance γ. Given its value S₀, part k's factor is gamma with mean 1 − cₖ + cₖ S₀ and
scale βₖ, so its variance is βₖ + cₖ² γ, and two parts' covariance is cₖ cₗ γ. A part is a sector, or the idiosyncratic
rest, whose variance is 0. With γ = 0 this is the standard model, and with every cₖ = 1 the compound gamma model.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from tailcap.numerics.arrays import Floats

RealOrComplex = NDArray[Any]
"""An array of real or of complex numbers."""

_NO_VARIANCE = 1e-30


@dataclass(frozen=True)
class GammaFactors:
    """The gamma factors that scale the default rates.

    A common factor has mean 1 and variance γ. Given its value S₀, part k's factor is gamma with mean 1 − cₖ + cₖ S₀ and
    scale βₖ, so its variance is βₖ + cₖ² γ, and two parts' covariance is cₖ cₗ γ. A part is a sector, or the
    idiosyncratic rest, whose variance is 0. With γ = 0 this is the standard model, and with every cₖ = 1 the compound
    gamma model.
    """

    variance: Floats
    """The variance of each part's factor."""
    covariance: float
    """The variance γ of the common factor."""

    @cached_property
    def common_weight(self) -> Floats:
        """Each part's weight cₖ on the common factor. It is below 1 only if the part's variance is less than γ."""
        if self.covariance < _NO_VARIANCE:
            return np.zeros_like(self.variance)
        return np.sqrt(np.minimum(self.variance, self.covariance) / self.covariance)

    @cached_property
    def own_variance(self) -> Floats:
        """Each part's own variance βₖ."""
        return np.maximum(self.variance - self.covariance, 0)

    def covariance_with(self, amounts: Floats) -> Floats:
        """Return each factor's covariance with Σ amountₖ Sₖ."""
        shared = float((self.common_weight * amounts).sum())
        return self.own_variance * amounts + self.covariance * self.common_weight * shared

    def cumulant(self, arguments: Iterable[tuple[int, RealOrComplex]]) -> tuple[RealOrComplex, RealOrComplex]:
        """Return log E exp(Σ xₖ Sₖ) for pairs (k, xₖ), and the argument that reaches the common factor."""
        own, common = self._own_and_common(arguments)
        return own + gamma_cumulant(common, self.covariance), common

    def cumulant_rise(
        self, rises: Iterable[tuple[int, RealOrComplex, RealOrComplex]], common: RealOrComplex
    ) -> RealOrComplex:
        """Return the rise in `cumulant` when each xₖ of (k, xₖ, δₖ) rises by δₖ. No large terms cancel in it."""
        own, common_rise = self._own_and_common(
            (part, rise / (1 - self.own_variance[part] * argument)) for part, argument, rise in rises
        )
        if self.covariance < _NO_VARIANCE:
            return own
        total: RealOrComplex = own + gamma_cumulant(common_rise / (1 - self.covariance * common), self.covariance)
        return total

    def _own_and_common(self, arguments: Iterable[tuple[int, RealOrComplex]]) -> tuple[RealOrComplex, RealOrComplex]:
        own: RealOrComplex = np.zeros(1)
        common: RealOrComplex = np.zeros(1)
        for part, argument in arguments:
            term, weight = gamma_cumulant(argument, self.own_variance[part]), self.common_weight[part]
            if weight > 0:
                common = common + weight * term
            if weight < 1:
                own = own + (1 - weight) * term
        return own, common

    def tilt(self, part: int, argument: RealOrComplex, common: RealOrComplex) -> RealOrComplex:
        """Return the derivative of `cumulant` by xₖ, which is E[Sₖ exp(Σ x S)] over E exp(Σ x S)."""
        weight = self.common_weight[part]
        from_common = 1 - weight + weight / (1 - self.covariance * common)
        tilt: RealOrComplex = from_common / (1 - self.own_variance[part] * argument)
        return tilt


def gamma_cumulant(argument: RealOrComplex, variance: float) -> RealOrComplex:
    """Return log E exp(x S) = −log(1 − variance · x) / variance for a gamma S of mean 1, or infinity if it diverges."""
    if variance < _NO_VARIANCE:
        return argument
    real = -variance * argument.real
    if not np.iscomplexobj(argument):
        with np.errstate(divide="ignore"):
            return np.asarray(np.log1p(np.maximum(real, -1)) / -variance)
    # NumPy's complex log1p adds the 1 first, which loses a small variance altogether.
    imaginary = -variance * argument.imag
    cumulant = np.empty_like(argument)
    cumulant.real = np.log1p(real * (2 + real) + imaginary * imaginary) * (-0.5 / variance)
    cumulant.imag = np.arctan2(imaginary, 1 + real) * (-1 / variance)
    return cumulant


def cross_covariance(risks: Floats, correlation: float | Floats) -> float:
    """Return Σ ρₖₗ riskₖ riskₗ over k ≠ l."""
    if isinstance(correlation, np.ndarray):
        return float((np.triu(correlation, 1) * np.outer(risks, risks)).sum()) * 2
    return 2 * correlation * float((risks[1:] * np.cumsum(risks[:-1])).sum())


def fit_covariance(variance: Floats, expected_loss: Floats, correlation: float | Floats) -> float:
    """Return the γ at which the loss has the variance that these sector correlations would give it."""
    if not expected_loss.any():
        return 0.0
    volatility, share = np.sqrt(variance), expected_loss / expected_loss.max()
    wanted = cross_covariance(volatility * share, correlation)
    if wanted <= 0:
        return 0.0

    def excess(common_volatility: float) -> float:
        return math.sqrt(cross_covariance(np.minimum(volatility, common_volatility) * share, 1.0) / wanted) - 1

    highest = float(volatility[share > 0].max())
    return highest**2 if excess(highest) <= 0 else float(brentq(excess, 0, highest, xtol=1e-14, disp=False)) ** 2

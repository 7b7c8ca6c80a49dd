"""The distribution of a sum of Poisson defaults with gamma rates, from its generating function by the FFT.

The generating function is G(z) = E exp(Σ Sₖ Xₖ(z)), where Xₖ(z) = Σ rate · (z^band − 1) over part k. It is built from
its logarithm, so a large portfolio, whose probability of no loss underflows, is as exact as a small one.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import brentq

from tailcap.economic.creditriskplus.engine.banding import Progress
from tailcap.numerics.arrays import Array, Floats, Ints

_NO_VARIANCE = 1e-30

_BUCKETS_PER_OCTAVE = 16
_SLOPES = 64 * 2 ** -np.arange(0, 50, 1 / 8)
"""The slopes at which Chernoff's bound is tried, times the highest band."""
_MAX_FFT_LENGTH = 2**40
NEGLIGIBLE = 1e-18
"""A generating function of this modulus adds nothing to a probability."""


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

    def cumulant(self, arguments: Iterable[tuple[int, Array]]) -> tuple[Array, Array]:
        """Return log E exp(Σ xₖ Sₖ) for pairs (k, xₖ), and the argument that reaches the common factor."""
        own, common = self._own_and_common(arguments)
        return own + gamma_cumulant(common, self.covariance), common

    def cumulant_rise(self, rises: Iterable[tuple[int, Array, Array]], common: Array) -> Array:
        """Return the rise in `cumulant` when each xₖ of (k, xₖ, δₖ) rises by δₖ. No large terms cancel in it."""
        own, common_rise = self._own_and_common(
            (part, rise / (1 - self.own_variance[part] * argument)) for part, argument, rise in rises
        )
        if self.covariance < _NO_VARIANCE:
            return own
        return own + gamma_cumulant(common_rise / (1 - self.covariance * common), self.covariance)

    def _own_and_common(self, arguments: Iterable[tuple[int, Array]]) -> tuple[Array, Array]:
        own: Array = np.zeros(1)
        common: Array = np.zeros(1)
        for part, argument in arguments:
            term, weight = gamma_cumulant(argument, self.own_variance[part]), self.common_weight[part]
            if weight > 0:
                common = common + weight * term
            if weight < 1:
                own = own + (1 - weight) * term
        return own, common

    def tilt(self, part: int, argument: Array, common: Array) -> Array:
        """Return the derivative of `cumulant` by xₖ, which is E[Sₖ exp(Σ x S)] over E exp(Σ x S)."""
        weight = self.common_weight[part]
        from_common = 1 - weight + weight / (1 - self.covariance * common)
        tilt: Array = from_common / (1 - self.own_variance[part] * argument)
        return tilt


def gamma_cumulant(argument: Array, variance: float) -> Array:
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


@dataclass(frozen=True)
class PartBands:
    """One part's expected defaults by their size."""

    band: Ints
    """Sizes in loss units, rising from at least 1."""
    rate: Floats

    def argument(self, points: int) -> Array:
        """Return X(z) at the roots of unity of the upper half plane."""
        rates = np.zeros(points)
        rates[self.band] = self.rate
        transform: Array = rfft(rates)
        transform -= transform[0]
        return transform


@dataclass(frozen=True)
class CompoundPoisson:
    """A compound Poisson loss whose default rates are scaled by gamma factors."""

    parts: Mapping[int, PartBands]
    """The bands of each part, by the number of its factor. A part with no expected defaults is absent."""
    factors: GammaFactors

    @property
    def highest_band(self) -> int:
        """The largest loss of one default, in loss units."""
        return max((int(bands.band[-1]) for bands in self.parts.values()), default=0)

    def points_needed(self, mass_beyond: float) -> int:
        """Return a grid length that is quick for the FFT, and beyond which there is at most this probability.

        By Chernoff's bound, P(L ≥ n) ≤ G(eᵗ) e⁻ᵗⁿ for every t > 0. Rounding the bands up into buckets keeps the bound.
        """
        if not self.parts:
            return 1
        octaves = math.log2(self.highest_band)
        edges = 2 ** (np.arange(math.ceil(octaves * _BUCKETS_PER_OCTAVE) + 2) / _BUCKETS_PER_OCTAVE)
        slopes = _SLOPES / self.highest_band
        growth = np.expm1(np.outer(edges, slopes))
        cumulant, _ = self.factors.cumulant(
            (part, np.bincount(np.searchsorted(edges, bands.band), bands.rate, edges.size) @ growth)
            for part, bands in self.parts.items()
        )
        bound = min(float(((cumulant - math.log(mass_beyond)) / slopes).min()), _MAX_FFT_LENGTH)
        return int(next_fast_len(max(math.ceil(bound), self.highest_band + 1), real=True))

    def invert(self, points: int, progress: Progress) -> "GridDistribution":
        """Invert the generating function on a grid of this many points."""

        def arguments() -> Iterator[tuple[int, Array]]:
            for done, (part, bands) in enumerate(self.parts.items()):
                progress(done / len(self.parts))
                yield part, bands.argument(points)

        cumulant, common = self.factors.cumulant(arguments())
        length = int(np.flatnonzero(cumulant.real > math.log(NEGLIGIBLE))[-1]) + 1
        generating = np.exp(cumulant[:length])
        return GridDistribution(self, generating, common[:length], _inverse_transform(generating, points))


@dataclass(frozen=True)
class GridDistribution:
    """A loss distribution on a grid, with the generating function from which it came."""

    compound: CompoundPoisson
    generating: Array
    """G at the roots of unity, as far as it is not negligible."""
    common: Array
    probability: Floats
    """The probability of each whole number of loss units."""

    def weighted_by_factor(self, part: int) -> Floats:
        """Return E[Sₖ · 1{L = n}] for each n."""
        points = self.probability.size
        argument = self.compound.parts[part].argument(points)[: self.generating.size]
        return _inverse_transform(self.generating * self.compound.factors.tilt(part, argument, self.common), points)


def _inverse_transform(generating: Array, points: int) -> Floats:
    """Return the probabilities. Negative values show the size of the rounding, and anything as small becomes 0."""
    masses: Floats = irfft(generating, points) if points > 1 else np.ones(1)
    masses[masses <= -2 * min(masses.min(), 0)] = 0
    return masses

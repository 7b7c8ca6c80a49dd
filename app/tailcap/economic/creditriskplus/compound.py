"""The distribution of a sum of Poisson defaults with gamma rates, from its generating function by the FFT.

The generating function is G(z) = E exp(Σ Sₖ Xₖ(z)), where Xₖ(z) = Σ rate · (z^band − 1) over part k. It is built from
its logarithm, so a large portfolio, whose probability of no loss underflows, is as exact as a small one.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from tailcap.economic.creditriskplus.factors import GammaFactors, RealOrComplex
from tailcap.numerics.arrays import Floats, Ints

_BUCKETS_PER_OCTAVE = 16
_SLOPES = 64 * 2 ** -np.arange(0, 50, 1 / 8)
"""The slopes at which Chernoff's bound is tried, times the highest band."""
_MAX_FFT_LENGTH = 2**40
NEGLIGIBLE = 1e-18
"""A generating function of this modulus adds nothing to a probability."""


@dataclass(frozen=True)
class PartBands:
    """One part's expected defaults by their size."""

    band: Ints
    """Sizes in loss units, rising from at least 1."""
    rate: Floats

    def argument(self, points: int) -> RealOrComplex:
        """Return X(z) at the roots of unity of the upper half plane."""
        rates = np.zeros(points)
        rates[self.band] = self.rate
        transform: RealOrComplex = rfft(rates)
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

    def invert(self, points: int, progress: Callable[[float], None]) -> "GridDistribution":
        """Invert the generating function on a grid of this many points."""

        def arguments() -> Iterator[tuple[int, RealOrComplex]]:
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
    generating: RealOrComplex
    """G at the roots of unity, as far as it is not negligible."""
    common: RealOrComplex
    probability: Floats
    """The probability of each whole number of loss units."""

    def weighted_by_factor(self, part: int) -> Floats:
        """Return E[Sₖ · 1{L = n}] for each n."""
        points = self.probability.size
        argument = self.compound.parts[part].argument(points)[: self.generating.size]
        return _inverse_transform(self.generating * self.compound.factors.tilt(part, argument, self.common), points)


def _inverse_transform(generating: RealOrComplex, points: int) -> Floats:
    """Return the probabilities. Negative values show the size of the rounding, and anything as small becomes 0."""
    masses: Floats = irfft(generating, points) if points > 1 else np.ones(1)
    masses[masses <= -2 * min(masses.min(), 0)] = 0
    return masses

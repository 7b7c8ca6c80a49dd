"""The CreditRisk+ model of a portfolio, before and after it is put on a grid of one loss unit."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csc_array

from tailcap.economic.creditriskplus.banding import BandedRates, band_losses
from tailcap.economic.creditriskplus.book import SectorArrays
from tailcap.economic.creditriskplus.compound import CompoundPoisson, PartBands
from tailcap.economic.creditriskplus.factors import GammaFactors, fit_covariance
from tailcap.economic.creditriskplus.parameters import Banding
from tailcap.economic.creditriskplus.severity import fixed_severity
from tailcap.numerics.arrays import Array, Floats
from tailcap.numerics.sums import total, totals_by


@dataclass(frozen=True)
class UnbandedModel:
    """The parts of the model that do not depend on the loss unit."""

    arrays: SectorArrays
    banding: Banding
    covariance: float | None
    """The variance of the common factor if it is given. Otherwise it is fitted to `correlation`."""
    correlation: float | Floats
    mass_beyond: float
    """The largest probability that may lie beyond the grid."""

    def with_fixed_losses(self) -> Self:
        """Return the model with every loss fixed at its mean."""
        return replace(self, arrays=replace(self.arrays, losses=fixed_severity(self.arrays.losses.mean)))

    @cached_property
    def expected_defaults(self) -> Floats:
        """The expected number of defaults in each part."""
        return sum_by_part(self.arrays.weights, self.arrays.pd)

    @cached_property
    def expected_loss(self) -> Floats:
        """The expected loss of each part."""
        return sum_by_part(self.arrays.weights, self.arrays.pd * self.arrays.losses.mean)

    @cached_property
    def costly_defaults(self) -> Floats:
        """Each part's expected defaults of obligors that have a loss."""
        costly = self.arrays.losses.mean > 0
        return self.expected_defaults if costly.all() else sum_by_part(self.arrays.weights, self.arrays.pd * costly)

    @cached_property
    def factors(self) -> GammaFactors:
        """The factors, with every PD as it is given."""
        return self.build_factors(np.sign(self.arrays.losses.mean), self.costly_defaults)

    def build_factors(self, pd_share: Floats, defaults: Floats) -> GammaFactors:
        """Return the factors when each obligor has the share `pd_share` of its PD and volatility.

        A sector's variance is (Σ weight · volatility / Σ weight · PD)², unless it is given.
        """
        variance = np.append(self.arrays.given_variance, 0)
        if np.isnan(variance).any():
            volatility = sum_by_part(self.arrays.weights, self.arrays.pd_volatility * pd_share)
            derived = (volatility / np.where(defaults > 0, defaults, np.inf)) ** 2
            variance = np.where(np.isnan(variance), derived, variance)
        if self.covariance is not None:
            return GammaFactors(variance, self.covariance)
        return GammaFactors(variance, fit_covariance(variance[:-1], self.expected_loss[:-1], self.correlation))

    def standard_deviation(self, factors: GammaFactors) -> float:
        """Return the standard deviation of the unbanded loss under these factors."""
        systematic = total(self.expected_loss * factors.covariance_with(self.expected_loss))
        return math.sqrt(self._variance_given_factors + systematic)

    @cached_property
    def _variance_given_factors(self) -> float:
        losses = self.arrays.losses
        return total(self.arrays.pd * (losses.mean**2 + losses.variance * losses.random))

    def band(self, unit: float, progress: Callable[[float], None] = lambda share: None) -> "BandedModel":
        """Put the model on a grid of this loss unit."""
        arrays = self.arrays
        bands = band_losses(arrays.pd, arrays.losses, unit, self.banding, progress)
        if self.banding == "split":
            factors = self.factors
        else:
            factors = self.build_factors(bands.pd_share, sum_by_part(arrays.weights, arrays.pd * bands.pd_share))
        parts = {
            part: _part_bands(bands, *part_members(arrays.weights, part)) for part in range(arrays.weights.shape[1])
        }
        compound = CompoundPoisson({part: each for part, each in parts.items() if each.band.size}, factors)
        return BandedModel(self, unit, bands, compound, compound.points_needed(self.mass_beyond))


@dataclass(frozen=True)
class BandedModel:
    """The model on a grid of one loss unit."""

    unbanded: UnbandedModel
    unit: float
    banded: BandedRates
    compound: CompoundPoisson
    points: int

    @cached_property
    def covariances(self) -> Floats:
        """The covariance of each obligor's loss with the portfolio's, in squared units."""
        rates, bands = self.banded.rates, np.arange(self.banded.rates.shape[1], dtype=np.float64)
        systematic = self.compound.factors.covariance_with(self.unbanded.expected_loss / self.unit)
        covariances: Floats = rates @ bands**2 + (rates @ bands) * (self.unbanded.arrays.weights @ systematic)
        return covariances

    @cached_property
    def standard_deviation(self) -> float:
        """The standard deviation of the banded loss, as an amount."""
        return math.sqrt(total(self.covariances)) * self.unit


def part_members(weights: csc_array, part: int) -> tuple[Array, Floats]:
    """Return the obligors that have a weight in a part, and those weights."""
    column = slice(weights.indptr[part], weights.indptr[part + 1])
    return weights.indices[column], weights.data[column]


def sum_by_part(weights: csc_array, values: Floats) -> Floats:
    """Return Σ weight · value over the obligors of each part."""
    columns = (part_members(weights, part) for part in range(weights.shape[1]))
    return np.array([total(values[obligors] * weight) for obligors, weight in columns])


def _part_bands(bands: BandedRates, obligors: Array, weights: Floats) -> PartBands:
    own = bands.rates[obligors]
    sizes: Array = own.indices
    rates = totals_by(sizes, own.data * np.repeat(weights, np.diff(own.indptr)), sizes.max(initial=0) + 1)
    band = np.flatnonzero(rates[1:] > 0) + 1
    return PartBands(band, rates[band])

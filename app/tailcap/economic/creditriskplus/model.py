"""A book on a grid of one loss unit: its bands, its factors and its moments."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csc_array

from tailcap.economic.creditriskplus.banding import Banded, banded
from tailcap.economic.creditriskplus.book import Book
from tailcap.economic.creditriskplus.compound import Bands, Compound
from tailcap.economic.creditriskplus.factors import Factors, fitted_covariance
from tailcap.economic.creditriskplus.parameters import Banding
from tailcap.economic.creditriskplus.severity import fixed_losses
from tailcap.numerics.arrays import Array, Floats
from tailcap.numerics.sums import total, totals_by


@dataclass(frozen=True)
class Unbanded:
    """All that does not depend on the loss unit."""

    book: Book
    banding: Banding
    covariance: float | None
    """If it is given; otherwise it is fitted to `correlation`."""
    correlation: float | Floats
    mass_beyond: float
    """The most probability that may lie past the grid."""

    def with_fixed_losses(self) -> Self:
        return replace(self, book=replace(self.book, losses=fixed_losses(self.book.losses.mean)))

    @cached_property
    def expected_defaults(self) -> Floats:
        """Of each part."""
        return by_part(self.book.weights, self.book.pd)

    @cached_property
    def expected_loss(self) -> Floats:
        """Of each part."""
        return by_part(self.book.weights, self.book.pd * self.book.losses.mean)

    @cached_property
    def costly_defaults(self) -> Floats:
        """Each part's expected defaults of obligors that have a loss."""
        costly = self.book.losses.mean > 0
        return self.expected_defaults if costly.all() else by_part(self.book.weights, self.book.pd * costly)

    @cached_property
    def factors(self) -> Factors:
        """With every PD as it is given."""
        return self.factors_keeping(np.sign(self.book.losses.mean), self.costly_defaults)

    def factors_keeping(self, kept: Floats, defaults: Floats) -> Factors:
        """A sector's variance is (Σ weight · volatility / Σ weight · PD)², each cut to the share that is `kept`."""
        variance = np.append(self.book.given_variance, 0)
        if np.isnan(variance).any():
            volatility = by_part(self.book.weights, self.book.pd_volatility * kept)
            derived = (volatility / np.where(defaults > 0, defaults, np.inf)) ** 2
            variance = np.where(np.isnan(variance), derived, variance)
        if self.covariance is not None:
            return Factors(variance, self.covariance)
        return Factors(variance, fitted_covariance(variance[:-1], self.expected_loss[:-1], self.correlation))

    def standard_deviation(self, factors: Factors) -> float:
        systematic = total(self.expected_loss * factors.covariance_with(self.expected_loss))
        return math.sqrt(self._variance_given_factors + systematic)

    @cached_property
    def _variance_given_factors(self) -> float:
        losses = self.book.losses
        return total(self.book.pd * (losses.mean**2 + losses.variance * losses.random))

    def on_grid(self, unit: float, progress: Callable[[float], None] = lambda share: None) -> "Model":
        book = self.book
        bands = banded(book.pd, book.losses, unit, self.banding, progress)
        if self.banding == "split":
            factors = self.factors
        else:
            factors = self.factors_keeping(bands.kept, by_part(book.weights, book.pd * bands.kept))
        parts = {part: _bands_of(bands, *members(book.weights, part)) for part in range(book.weights.shape[1])}
        compound = Compound({part: each for part, each in parts.items() if each.band.size}, factors)
        return Model(self, unit, bands, compound, compound.points_needed(self.mass_beyond))


@dataclass(frozen=True)
class Model:
    unbanded: Unbanded
    unit: float
    banded: Banded
    compound: Compound
    points: int

    @cached_property
    def covariances(self) -> Floats:
        """Of each obligor's loss with the portfolio's, in squared units."""
        rates, bands = self.banded.rates, np.arange(self.banded.rates.shape[1], dtype=np.float64)
        systematic = self.compound.factors.covariance_with(self.unbanded.expected_loss / self.unit)
        covariances: Floats = rates @ bands**2 + (rates @ bands) * (self.unbanded.book.weights @ systematic)
        return covariances

    @cached_property
    def standard_deviation(self) -> float:
        return math.sqrt(total(self.covariances)) * self.unit


def members(weights: csc_array, part: int) -> tuple[Array, Floats]:
    """The obligors that have a weight in a part, and those weights."""
    column = slice(weights.indptr[part], weights.indptr[part + 1])
    return weights.indices[column], weights.data[column]


def by_part(weights: csc_array, values: Floats) -> Floats:
    """Σ weight · value over the obligors of each part."""
    columns = (members(weights, part) for part in range(weights.shape[1]))
    return np.array([total(values[obligors] * weight) for obligors, weight in columns])


def _bands_of(bands: Banded, obligors: Array, weights: Floats) -> Bands:
    own = bands.rates[obligors]
    sizes: Array = own.indices
    rates = totals_by(sizes, own.data * np.repeat(weights, np.diff(own.indptr)), sizes.max(initial=0) + 1)
    band = np.flatnonzero(rates[1:] > 0) + 1
    return Bands(band, rates[band])

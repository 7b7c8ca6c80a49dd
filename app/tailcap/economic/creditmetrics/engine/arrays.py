"""A portfolio as arrays: obligors that end in one of a few states, their factors, and the loss in each state."""

from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array, issparse, vstack
from scipy.special import ndtr, ndtri
from threadpoolctl import threadpool_limits

from tailcap.credit.correlation import Correlation
from tailcap.credit.vasicek import conditional_threshold
from tailcap.economic.creditmetrics.engine.distributions import LgdDistribution, fit_lgd
from tailcap.economic.creditmetrics.schemas import CorrelationRepair
from tailcap.numerics.arrays import Bools, Floats, Ints, expand_ranges
from tailcap.numerics.hashing import Hashes, hash_rows, hash_sparse_rows
from tailcap.numerics.sums import total

NEGLIGIBLE = 1e-10
"""An eigenvalue this close to 0 is rounding."""
_MAX_UNTHREADED = 24

_ROWS_AT_ONCE = 4096

HIGHEST_LOADING = float(np.sqrt(1 - 1e-8))
"""Every obligor keeps a little idiosyncratic noise, so that its conditional probabilities exist."""


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """Return ascending eigenvalues and eigenvectors in columns, the same however many threads LAPACK has."""
    with nullcontext() if len(matrix) <= _MAX_UNTHREADED else threadpool_limits(1):
        return np.linalg.eigh(matrix)


def matrix_root(values: Floats, vectors: Floats) -> Floats:
    """Return R such that RᵀR is the matrix, with one row for each positive eigenvalue, the largest first."""
    keep = np.flatnonzero(values > NEGLIGIBLE)[::-1]
    return np.ascontiguousarray((vectors[:, keep] * np.sqrt(values[keep])).T)


@dataclass(frozen=True)
class FactorModel:
    """Correlated standard normal factors, which are a row of independent ones times `root`."""

    given: Correlation
    matrix: Floats
    root: Floats
    obligor_loading: float | None
    """For a matrix of obligors, which is held as one factor for each, the loading that they all have."""
    repair: CorrelationRepair | None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the factors. It is empty if there is one factor for all."""
        return self.given.names

    def variance(self, weights: csr_array) -> Floats:
        """Return the variance of each row's weighted sum of the factors."""
        variance: Floats = weights.power(2).sum(axis=1)
        mixed = np.flatnonzero(np.diff(weights.indptr) > 1)
        for begin in range(0, mixed.size, _ROWS_AT_ONCE):
            rows = mixed[begin : begin + _ROWS_AT_ONCE]
            variance[rows] = weights[rows].multiply(weights[rows] @ self.matrix).sum(axis=1)
        return variance


@dataclass(frozen=True)
class _Entries:
    """Arrays that all have one entry for each obligor, or one for each exposure."""

    row: Ints
    """An exposure's row in the portfolio, or one of an obligor's rows."""

    def __len__(self) -> int:
        return self.row.size

    def take(self, positions: Ints) -> Self:
        """Return the entries at these positions."""
        columns = (getattr(self, each.name) for each in fields(self))
        taken: list[Any] = [
            each[positions] if isinstance(each, csr_array) else each.take(positions, axis=0) for each in columns
        ]
        return type(self)(*taken)

    def concat(self, other: Self) -> Self:
        """Return these entries followed by those of `other`."""
        pairs = ([getattr(self, each.name), getattr(other, each.name)] for each in fields(self))
        joined: list[Any] = [vstack(pair, "csr") if issparse(pair[0]) else np.concatenate(pair) for pair in pairs]
        return type(self)(*joined)


@dataclass(frozen=True)
class ObligorArrays(_Entries):
    """Arrays with one entry for each obligor. States run from default, which is 0, up to the best rating."""

    initial_state: Ints
    """Its state today."""
    probability: Floats
    """Obligors × states, at the horizon."""
    threshold: Floats
    """Obligors × (states − 1). An obligor ends in a state or a worse one if its asset return is below this."""
    loading: Floats
    weights: csr_array
    """Obligors × factors, scaled to unit variance."""

    @cached_property
    def noise(self) -> Floats:
        """The weight of the idiosyncratic noise in each asset return."""
        return np.sqrt(1 - self.loading**2)

    @cached_property
    def stay_probability(self) -> Floats:
        """The probability that each obligor ends in its initial state."""
        return self.probability[np.arange(len(self)), self.initial_state]

    @cached_property
    def _default_score(self) -> Floats:
        return ndtri(self.probability[:, 0])

    @cached_property
    def stressed_pd(self) -> Floats:
        """Each obligor's PD when its own factor is at its adverse 99.9% quantile."""
        return ndtr(conditional_threshold(self._default_score, np.abs(self.loading), -ndtri(0.999)))

    @property
    def extreme_pd(self) -> Floats:
        """Each obligor's PD when its own factor is at its adverse quantile of one in ten million."""
        return ndtr(conditional_threshold(self._default_score, np.abs(self.loading), ndtri(1e-7)))

    @cached_property
    def cells(self) -> Hashes:
        """A hash of each obligor. Those with equal hashes have the same probabilities in every scenario."""
        weights = hash_sparse_rows(self.weights, self.weights.data)
        return hash_rows(weights, self.loading, self.initial_state, *self.threshold.T)


@dataclass(frozen=True)
class ExposureArrays(_Entries):
    """Arrays with one entry for each performing row, sorted by obligor."""

    owner: Ints
    """The position of its obligor."""
    key: Ints
    """The number of its own random stream."""
    loss: Floats
    """Exposures × states, with the mean loss on default."""
    loss_per_lgd: Floats
    """The loss for each unit of LGD."""
    lgd: Floats
    """The unconditional mean LGD."""
    lgd_sd: Floats
    """The standard deviation of LGD, which is 0 if LGD is fixed."""
    lgd_on_default: Floats
    """The mean LGD given default, which `loss` includes."""

    @property
    def lgd_variance(self) -> Floats:
        """The variance of the loss on default."""
        return (self.loss_per_lgd * self.lgd_sd) ** 2

    def scale_by(self, factor: Floats) -> Self:
        """Return the exposures with their amounts multiplied by `factor`."""
        return replace(self, loss=self.loss * factor[:, None], loss_per_lgd=self.loss_per_lgd * factor)

    def sort_by_obligor(self) -> Self:
        """Return the exposures in the order of their obligors. The sort is stable."""
        return self.take(np.argsort(self.owner, kind="stable"))


@dataclass(frozen=True)
class PortfolioArrays:
    """All that a method needs to compute the loss distribution.

    The order of its entries follows from the ids and the figures, never from the order of the portfolio's rows.
    """

    obligors: ObligorArrays
    exposures: ExposureArrays
    factors: FactorModel
    dof: float | None
    """The degrees of freedom of a t copula, or None for the normal copula."""
    lgd_correlation: float

    @property
    def states(self) -> int:
        """The number of states, including default."""
        return int(self.obligors.probability.shape[1])

    @property
    def _has_one_exposure_each(self) -> bool:
        return len(self.exposures) == len(self.obligors)

    @cached_property
    def loss(self) -> Floats:
        """The loss of each obligor in each state."""
        if self._has_one_exposure_each:
            return np.add(self.exposures.loss, 0.0, order="C")
        return np.column_stack([self.sum_by_obligor(column) for column in self.exposures.loss.T])

    @cached_property
    def max_abs_loss(self) -> Floats:
        """A bound on what each obligor can lose or gain."""
        random = self.sum_by_obligor(self.exposures.loss_per_lgd * (self.exposures.lgd_sd > 0))
        max_abs_loss: Floats = reduce(np.maximum, np.abs(self.loss).T) + random
        return max_abs_loss

    @property
    def loss_range(self) -> tuple[Floats, Floats]:
        """The least and the most that each obligor can lose. A random LGD lies between 0 and 1."""
        exposures, least, most = self.exposures, self.loss[:, 0].copy(), self.loss[:, 0].copy()
        if (is_random := exposures.lgd_sd > 0).any():
            least -= self.sum_by_obligor(exposures.loss_per_lgd * exposures.lgd_on_default * is_random)
            most += self.sum_by_obligor(exposures.loss_per_lgd * (1 - exposures.lgd_on_default) * is_random)
        for loss in self.loss.T[1:]:
            np.minimum(least, loss, out=least)
            np.maximum(most, loss, out=most)
        return least, most

    @property
    def _exposure_probability(self) -> Floats:
        probability = self.obligors.probability
        return probability if self._has_one_exposure_each else probability.take(self.exposures.owner, axis=0)

    @cached_property
    def expected_losses(self) -> Floats:
        """The expected loss of each exposure."""
        return np.asarray(np.einsum("es,es->e", self._exposure_probability, self.exposures.loss))

    @cached_property
    def expected_loss(self) -> float:
        """The expected loss of the portfolio."""
        return total(self.expected_losses)

    def fit_random_lgds(self) -> tuple[Ints, LgdDistribution]:
        """Return the positions of the exposures whose LGD is random, and their LGD distributions."""
        at = np.flatnonzero(self.exposures.lgd_sd)
        return at, fit_lgd(self.exposures.lgd[at], self.exposures.lgd_sd[at], self.lgd_correlation)

    def sum_by_obligor(self, values: Floats | Bools) -> Floats:
        """Return the sum of the exposures' `values` for each obligor."""
        if self._has_one_exposure_each:
            return np.add(values, 0.0, dtype=np.float64)
        return np.bincount(self.exposures.owner, values, len(self.obligors)).astype(np.float64)

    def joint_moments(self, other: Floats) -> Floats:
        """Return the mean of each exposure's loss times `other`, which is its own or its obligor's loss by state."""
        probability = self._exposure_probability
        products: Floats = np.einsum("es,es,es->e", probability, self.exposures.loss, other)
        return products + probability[:, 0] * self.exposures.lgd_variance

    @cached_property
    def exposure_start(self) -> Ints:
        """Where each obligor's exposures begin, and where the last one's end."""
        return np.append(0, np.cumsum(np.bincount(self.exposures.owner, minlength=len(self.obligors))))

    def take(self, obligors: Ints) -> Self:
        """Return the portfolio of these obligors, in this order."""
        positions, owner = expand_ranges(self.exposure_start, obligors)
        exposures = replace(self.exposures.take(positions), owner=owner)
        return replace(self, obligors=self.obligors.take(obligors), exposures=exposures)

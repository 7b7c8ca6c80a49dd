"""A portfolio as the model sees it: obligors that end in one of a few states, and what each state costs."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from scipy.sparse import csr_array, vstack

from tailcap.economic.creditmetrics.dependence import Factors
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.hashing import Hashes, hash_rows, hash_sparse_rows
from tailcap.numerics.sums import total

HIGHEST_LOADING = float(np.sqrt(1 - 1e-8))
"""Every obligor keeps a little noise of its own, so that its conditional probabilities exist."""


@dataclass(frozen=True)
class Names:
    """One entry for each obligor. States run from default, which is 0, up to the best."""

    row: Ints
    """One of its rows in the portfolio."""
    home: Ints
    """Its state today."""
    probability: Floats
    """Obligors × states, at the horizon."""
    threshold: Floats
    """Obligors × (states − 1): it ends in a state or below if its asset return is under this."""
    loading: Floats
    weights: csr_array
    """Obligors × factors, scaled to unit variance."""

    def __len__(self) -> int:
        return self.row.size

    @cached_property
    def noise(self) -> Floats:
        """The weight of its own noise in its asset return."""
        return np.sqrt(1 - self.loading**2)

    @cached_property
    def cells(self) -> Hashes:
        """Obligors with one key have the same probabilities in every scenario."""
        return hash_rows(hash_sparse_rows(self.weights, self.weights.data), self.loading, self.home, *self.threshold.T)


@dataclass(frozen=True)
class Exposures:
    """One entry for each performing row. Those of one obligor stand together, in the order of the obligors."""

    row: Ints
    """Its row in the portfolio."""
    owner: Ints
    key: Ints
    """Names its own random stream."""
    loss: Floats
    """Exposures × states, with the mean loss on default."""
    span: Floats
    """The loss for each unit of LGD."""
    lgd: Floats
    """The mean over all years."""
    lgd_sd: Floats
    """0 if LGD is fixed."""
    lgd_on_default: Floats
    """The mean given default, which `loss` has counted."""

    def __len__(self) -> int:
        return self.row.size

    @property
    def lgd_variance(self) -> Floats:
        """Of the loss on default."""
        return (self.span * self.lgd_sd) ** 2

    def scaled(self, factor: Floats) -> Self:
        return replace(self, loss=self.loss * factor[:, None], span=self.span * factor)


Record = TypeVar("Record", Names, Exposures)


def taken(record: Record, places: Ints) -> Record:
    return type(record)(*(getattr(record, each.name)[places] for each in fields(record)))


def joined(one: Record, other: Record) -> Record:
    def both(first: Any, second: Any) -> Any:
        return vstack([first, second], "csr") if isinstance(first, csr_array) else np.concatenate([first, second])

    return type(one)(*(both(getattr(one, each.name), getattr(other, each.name)) for each in fields(one)))


def by_owner(exposures: Exposures) -> Exposures:
    return taken(exposures, np.argsort(exposures.owner, kind="stable"))


@dataclass(frozen=True)
class Book:
    """Its order follows from the ids and the figures, never from the order of the portfolio's rows."""

    names: Names
    exposures: Exposures
    factors: Factors
    freedom: float | None
    """The degrees of freedom of a t copula."""
    lgd_correlation: float

    @property
    def states(self) -> int:
        return int(self.names.probability.shape[1])

    @cached_property
    def loss(self) -> Floats:
        """Obligors × states."""
        return np.column_stack([self.by_obligor(column) for column in self.exposures.loss.T])

    @cached_property
    def swing(self) -> Floats:
        """A bound on what each obligor can lose or gain."""
        random = self.by_obligor(self.exposures.span * (self.exposures.lgd_sd > 0))
        swing: Floats = np.abs(self.loss).max(axis=1) + random
        return swing

    @cached_property
    def expected_losses(self) -> Floats:
        """Of each exposure."""
        return np.asarray(np.einsum("es,es->e", self.names.probability[self.exposures.owner], self.exposures.loss))

    @cached_property
    def expected_loss(self) -> float:
        return total(self.expected_losses)

    def by_obligor(self, values: Floats | Bools) -> Floats:
        return np.bincount(self.exposures.owner, values, len(self.names)).astype(np.float64)

    def joint_moments(self, other: Floats) -> Floats:
        """The mean of each exposure's loss times `other`: its own, or its obligor's, by exposure and state."""
        probability = self.names.probability[self.exposures.owner]
        products: Floats = np.einsum("es,es,es->e", probability, self.exposures.loss, other)
        return products + probability[:, 0] * self.exposures.lgd_variance

    def reordered(self, order: Ints) -> Self:
        """With the obligors in this order."""
        place = np.empty_like(order)
        place[order] = np.arange(order.size)
        exposures = by_owner(replace(self.exposures, owner=place[self.exposures.owner]))
        return replace(self, names=taken(self.names, order), exposures=exposures)

"""A rule for a mean over the factors of a few obligors, fine enough for about nine digits."""

import math
from dataclasses import dataclass

import numpy as np

from tailcap.economic.creditmetrics.book import HIGHEST_LOADING, Book
from tailcap.economic.creditmetrics.distributions import normal_nodes
from tailcap.economic.creditmetrics.matrices import eigen, root
from tailcap.numerics.arrays import Floats

_RADIUS = 7.5
_STEP = 0.9
"""In units of the integrand's narrowest width. The trapezoid rule's error is then exp(−2π² / 0.9²), or 3e-11."""


@dataclass(frozen=True)
class Quadrature:
    """Asset returns are `loadings` × independent factors + `noise` × their own."""

    loadings: Floats
    noise: Floats
    freedom: float | None

    @property
    def steps(self) -> Floats:
        """For each factor, and then for the score of a t copula's scale."""
        steepness = ((self.loadings / self.noise[:, None]) ** 2).sum(axis=0)
        if self.freedom is not None:
            shared = (1 - self.noise**2).max(initial=0)
            by_obligors = (1 / np.maximum(self.noise**2, 1 - shared)).sum()
            steepness = np.append(steepness, (8 / self.freedom + 60 / self.freedom**2) * by_obligors)
        steps: Floats = _STEP / np.sqrt(1 + steepness)
        return steps

    @property
    def size(self) -> float:
        """About the number of nodes: the cells of the grid that fill a ball."""
        axes = self.steps.size
        return float(np.pi ** (axes / 2) / math.gamma(axes / 2 + 1) * np.prod(_RADIUS / self.steps))

    def nodes(self) -> tuple[Floats, Floats]:
        """Nodes × axes, and their weights."""
        nodes, weights = np.zeros((1, 0)), np.ones(1)
        for step in self.steps:
            line, shares = normal_nodes(step, _RADIUS)
            old, new = np.nonzero((nodes**2).sum(axis=1)[:, None] + line**2 <= _RADIUS**2)
            nodes, weights = np.column_stack([nodes[old], line[new]]), weights[old] * shares[new]
        return nodes, weights


def asset_correlations(book: Book) -> Floats:
    """Of every two obligors."""
    return _systematic(book) + np.diag(book.names.noise**2)


def quadrature(book: Book) -> Quadrature:
    """On the model's own factors, or on the fewest that give the same correlations, whichever takes fewer nodes."""
    rules = [Quadrature(root(*eigen(_systematic(book))).T, book.names.noise, book.freedom)]
    if len(book.names):
        values, vectors = eigen(asset_correlations(book))
        own = max(values[0], 1 - HIGHEST_LOADING**2)
        rules.append(Quadrature(root(values - own, vectors).T, np.full(values.size, np.sqrt(own)), book.freedom))
    return min(rules, key=lambda rule: rule.size)


def _systematic(book: Book) -> Floats:
    weights, loading = book.names.weights, book.names.loading
    shared: Floats = weights @ (weights @ book.factors.matrix).T * np.outer(loading, loading)
    return shared

"""A rule for a mean over the factors of a few obligors, fine enough for about nine digits."""

import math
from dataclasses import dataclass

import numpy as np

from tailcap.economic.creditmetrics.book import HIGHEST_LOADING, PortfolioArrays
from tailcap.economic.creditmetrics.distributions import normal_nodes
from tailcap.economic.creditmetrics.matrices import eigen, matrix_root
from tailcap.numerics.arrays import Floats

_RADIUS = 7.5
_STEP = 0.9
"""The step, in units of the integrand's narrowest width. The trapezoid rule's error is exp(−2π² / 0.9²), or 3e-11."""


@dataclass(frozen=True)
class FactorQuadrature:
    """A rule for a mean over the factors of a few obligors, accurate to about nine digits.

    Asset returns are `loadings` × independent factors + `noise` × idiosyncratic noise.
    """

    loadings: Floats
    noise: Floats
    dof: float | None

    @property
    def steps(self) -> Floats:
        """The grid step of each factor, and then of the score of a t copula's scale."""
        steepness = ((self.loadings / self.noise[:, None]) ** 2).sum(axis=0)
        if self.dof is not None:
            shared = (1 - self.noise**2).max(initial=0)
            by_obligors = (1 / np.maximum(self.noise**2, 1 - shared)).sum()
            steepness = np.append(steepness, (8 / self.dof + 60 / self.dof**2) * by_obligors)
        steps: Floats = _STEP / np.sqrt(1 + steepness)
        return steps

    @property
    def size(self) -> float:
        """The approximate number of nodes: the cells of the grid that fill a ball."""
        axes = self.steps.size
        return float(np.pi ** (axes / 2) / math.gamma(axes / 2 + 1) * np.prod(_RADIUS / self.steps))

    def nodes(self) -> tuple[Floats, Floats]:
        """Return the nodes, as nodes × axes, and their weights."""
        nodes, weights = np.zeros((1, 0)), np.ones(1)
        for step in self.steps:
            line, shares = normal_nodes(step, _RADIUS)
            old, new = np.nonzero((nodes**2).sum(axis=1)[:, None] + line**2 <= _RADIUS**2)
            nodes, weights = np.column_stack([nodes[old], line[new]]), weights[old] * shares[new]
        return nodes, weights


def asset_correlations(arrays: PortfolioArrays) -> Floats:
    """Return the asset correlation of every pair of obligors."""
    return _systematic_covariance(arrays) + np.diag(arrays.obligors.noise**2)


def choose_quadrature(arrays: PortfolioArrays) -> FactorQuadrature:
    """Choose the rule with fewer nodes: on the model's factors, or on the fewest that give the same correlations."""
    rules = [FactorQuadrature(matrix_root(*eigen(_systematic_covariance(arrays))).T, arrays.obligors.noise, arrays.dof)]
    if len(arrays.obligors):
        values, vectors = eigen(asset_correlations(arrays))
        own = max(values[0], 1 - HIGHEST_LOADING**2)
        rules.append(
            FactorQuadrature(matrix_root(values - own, vectors).T, np.full(values.size, np.sqrt(own)), arrays.dof)
        )
    return min(rules, key=lambda rule: rule.size)


def _systematic_covariance(arrays: PortfolioArrays) -> Floats:
    weights, loading = arrays.obligors.weights, arrays.obligors.loading
    shared: Floats = weights @ (weights @ arrays.factors.matrix).T * np.outer(loading, loading)
    return shared

"""Roots and repairs of correlation matrices."""

from contextlib import nullcontext

import numpy as np
from threadpoolctl import threadpool_limits

from tailcap.numerics.arrays import Floats

NEGLIGIBLE = 1e-10
"""An eigenvalue this close to 0 is rounding."""

_MAX_UNTHREADED = 24
_REPAIR_WORK = 4e9
_REPAIR_STEPS = 1000


def eigen(matrix: Floats) -> tuple[Floats, Floats]:
    """Return ascending eigenvalues and eigenvectors in columns, the same however many threads LAPACK has."""
    with nullcontext() if len(matrix) <= _MAX_UNTHREADED else threadpool_limits(1):
        return np.linalg.eigh(matrix)


def matrix_root(values: Floats, vectors: Floats) -> Floats:
    """Return R such that RᵀR is the matrix, with one row for each positive eigenvalue, the largest first."""
    keep = np.flatnonzero(values > NEGLIGIBLE)[::-1]
    return np.ascontiguousarray((vectors[:, keep] * np.sqrt(values[keep])).T)


def nearest_correlation(matrix: Floats) -> Floats:
    """Return the nearest correlation matrix, by Higham's alternating projections.

    A large matrix gets fewer steps, so the result is valid but less near.
    """
    nearest, correction = matrix, np.zeros_like(matrix)
    with threadpool_limits(1):
        for _ in range(int(np.clip(_REPAIR_WORK / len(matrix) ** 3, 1, _REPAIR_STEPS))):
            values, vectors = np.linalg.eigh(nearest - correction)
            definite = (vectors * np.maximum(values, 0)) @ vectors.T
            correction = definite - (nearest - correction)
            nearest = definite.copy()
            np.fill_diagonal(nearest, 1)
            if np.abs(definite.diagonal() - 1).max() < NEGLIGIBLE:
                break
    spread = np.sqrt(definite.diagonal())
    scaled: Floats = definite / np.outer(spread, spread)
    return (scaled + scaled.T) / 2

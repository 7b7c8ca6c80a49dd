"""Finds equal rows among millions by a 64-bit hash of their values."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tailcap.numerics.arrays import Floats, Ints

Hashes = NDArray[np.uint64]


def hash_rows(*columns: Floats | Ints | Hashes) -> Hashes:
    """Return a 64-bit hash of each row of these 8-byte columns.

    Equal rows get equal hashes. Among a million different rows, two share a hash with a probability of 3e-8.
    """
    hashes = np.zeros(columns[0].size, dtype=np.uint64)
    for column in columns:
        hashes += (column + 0).view(np.uint64)  # adding 0 turns −0.0 into 0.0
        for shift, odd in ((32, 0xBF58476D1CE4E5B9), (29, 0x94D049BB133111EB)):
            hashes ^= hashes >> np.uint64(shift)
            hashes *= np.uint64(odd)
        hashes ^= hashes >> np.uint64(32)
    return hashes


def hash_sparse_rows(matrix: csr_array, values: Floats) -> Hashes:
    """Return a hash of each row of a sparse matrix, with `values` in place of its entries."""
    entries = hash_rows(matrix.indices.astype(np.int64) + 1, values)
    running = np.append(np.uint64(0), np.cumsum(entries, dtype=np.uint64))
    hashes: Hashes = np.diff(running[matrix.indptr])
    return hashes


def find_distinct(hashes: Hashes) -> tuple[Ints, Ints]:
    """Return the first row of each distinct hash, and each row's position among those rows."""
    _, first, position = np.unique(hashes, return_index=True, return_inverse=True)
    return first, position


def find_run_starts(values: Ints | Hashes | Floats) -> Ints:
    """Return the position at which each run of equal values begins, followed by the end of the last run."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    return np.concatenate([[0], changes, [values.size]]) if values.size else np.zeros(1, dtype=np.int64)

"""Finds equal rows among millions by a 64-bit hash of their values."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from tailcap.numerics.arrays import Floats, Ints

Keys = NDArray[np.uint64]


def keyed(*columns: Floats | Ints | Keys) -> Keys:
    """Equal rows get equal keys. Two of a million other rows share one with a probability of 3e-8."""
    keys = np.zeros(columns[0].size, dtype=np.uint64)
    for column in columns:
        keys += (column + 0).view(np.uint64)  # adding 0 turns −0.0 into 0.0
        for shift, odd in ((32, 0xBF58476D1CE4E5B9), (29, 0x94D049BB133111EB)):
            keys ^= keys >> np.uint64(shift)
            keys *= np.uint64(odd)
        keys ^= keys >> np.uint64(32)
    return keys


def row_keys(matrix: csr_array, values: Floats) -> Keys:
    """The key of each row of a sparse matrix, with `values` in place of its entries."""
    running = np.append(np.uint64(0), np.cumsum(keyed(matrix.indices.astype(np.int64) + 1, values), dtype=np.uint64))
    keys: Keys = np.diff(running[matrix.indptr])
    return keys


def classes(keys: Keys) -> tuple[Ints, Ints]:
    """One row for each distinct key, and each row's place among those."""
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return first, place


def run_starts(values: Ints | Keys | Floats) -> Ints:
    """Where each run of equal values begins, and where the last one ends."""
    changes = np.flatnonzero(values[1:] != values[:-1]) + 1
    return np.concatenate([[0], changes, [values.size]]) if values.size else np.zeros(1, dtype=np.int64)

"""Sums that do not depend on the order of their terms."""

import math
from collections.abc import Iterator

import numpy as np

from tailcap.numerics.arrays import Floats, Ints

_FOLDS = 3  # each keeps about 53 − log2(terms) bits of every term


def total(values: Floats) -> float:
    """Return the sum of `values`, the same to the last digit in any order."""
    return math.fsum(float(fold.sum()) for fold in _split_terms(values))


def totals_by(index: Ints, values: Floats, groups: int) -> Floats:
    """Return the sum of `values` for each group number in `index`, the same to the last digit in any order."""
    sums = np.zeros(groups)
    for fold in _split_terms(values):
        sums += np.bincount(index, weights=fold, minlength=groups)
    return sums


def _split_terms(values: Floats) -> Iterator[Floats]:
    """Split the terms into parts on grids so coarse that each adds up without rounding."""
    rest = np.array(values, dtype=np.float64)
    for _ in range(_FOLDS):
        largest = max(float(rest.max(initial=0)), -float(rest.min(initial=0)))
        if not math.isfinite(largest):
            raise FloatingPointError("a sum has a term that is not a finite number")
        if largest == 0:
            return
        pivot = math.ldexp(1.5, math.frexp(largest)[1] + rest.size.bit_length() + 1)
        fold = rest + pivot
        fold -= pivot
        yield fold
        rest -= fold

"""The draws that all obligors share: a normal vector from a mixture of shifted means."""

import numpy as np

from tailcap.economic.creditmetrics.kernels.records import compiled
from tailcap.economic.creditmetrics.kernels.streams import FACTORS, draw_normal, draw_uniform, open_stream
from tailcap.numerics.arrays import Floats, Ints

_TILE = 128


@compiled
def draw_normals(seed: int, numbers: Ints, shifts: Floats, shares: Floats, normals: Floats) -> None:
    """Fill `normals`, which is axes × scenarios, with draws from a mixture of shifted normal distributions."""
    for at in range(numbers.size):
        pick, stream = draw_uniform(open_stream(seed, numbers[at], FACTORS))
        chosen = 0
        for share in shares[:-1]:
            pick -= share
            chosen += pick >= 0
        for axis in range(len(normals)):
            draw, stream = draw_normal(stream)
            normals[axis, at] = draw + shifts[chosen, axis]


@compiled
def add_product(left: Floats, right: Floats, product: Floats) -> None:
    """Add `left` times the first rows of `right` to `product`.

    Unlike BLAS it adds in one order for any number of columns and threads, so a scenario repeats to the last digit.
    """
    for begin in range(0, right.shape[1], _TILE):
        for row in range(len(left)):
            sums = product[row, begin : begin + _TILE]
            for inner in range(left.shape[1]):
                times, terms = left[row, inner], right[inner, begin : begin + _TILE]
                for column in range(np.uint64(sums.size if times else 0)):
                    sums[column] += times * terms[column]

"""Draws a mixture of normal distributions from scrambled Sobol points."""

from functools import cache

import numpy as np

from tailcap.economic.creditmetrics.kernels import sobol
from tailcap.economic.creditmetrics.kernels.sobol import BYTE, Bits
from tailcap.numerics.arrays import Floats, Ints


def draw_sobol_normals(seed: int, numbers: Ints, shifts: Floats, shares: Floats) -> Floats:
    """Return the normal vectors of these scenarios, as axes × scenarios. A first coordinate picks the component."""
    points = np.empty((shifts.shape[1] + 1, numbers.size))
    directions = _directions(1 << len(points).bit_length())
    sobol.fill_uniforms(seed, numbers, directions, np.empty((2, numbers.size), np.uint64), points)
    normals = points[1:]
    sobol.apply_normal_quantile(normals.reshape(-1))
    sobol.move_to_mixture(points[0], shares, shifts, _mirrors(shifts, shares), np.empty(numbers.size), normals)
    return normals


@cache
def _directions(axes: int) -> Bits:
    """Return SciPy's Sobol points whose index has one byte of 0. Every other point is the exclusive or of two."""
    from scipy.stats import qmc  # it takes a third of a second to import

    engine = qmc.Sobol(axes, scramble=False, bits=16)
    low, high = engine.random(BYTE), [np.zeros(axes)]
    for _ in range(BYTE - 1):
        high.append(engine.random(1)[0])
        engine.fast_forward(BYTE - 1)
    digits = (np.array([low, high]).transpose(2, 0, 1)[..., None] * 2.0 ** np.arange(1, 17)).astype(np.uint64) % 2
    reversed_bits: Bits = (digits << np.arange(16, dtype=np.uint64)).sum(axis=-1)
    return np.ascontiguousarray(reversed_bits)


def _mirrors(shifts: Floats, shares: Floats) -> Floats:
    """Return Householder vectors that turn the first axis towards each shift, or else towards the likeliest shift."""
    lengths = np.sqrt((shifts**2).sum(axis=1))
    aim = np.where(lengths > 0, np.arange(lengths.size), np.argmax(shares * (lengths > 0)))
    mirrors: Floats = shifts[aim] / np.maximum(lengths[aim, None], 1e-300)
    mirrors[:, :1] += np.where(mirrors[:, :1] < 0, -1, 1)
    mirrors /= np.maximum(np.sqrt((mirrors**2).sum(axis=1, keepdims=True)), 1)
    return mirrors

"""Scrambled Sobol points, and their move into a mixture of normal distributions.

Scenario n is point n // SCRAMBLES of scramble n % SCRAMBLES, so the scrambles are independent and grow together. Each
scramble is a hash-based form of Owen's nested one, in which a bit is flipped by a hash of the bits above it. After
2¹⁶ points the sequence starts again with other hashes.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, chebyshev
from numpy.typing import NDArray
from scipy.special import ndtri

from tailcap.economic.creditmetrics.kernels import compiled, fused, inlined
from tailcap.economic.creditmetrics.kernels.streams import logarithm, mix_bits, open_stream
from tailcap.numerics.arrays import Floats, Ints

SCRAMBLES = 32
BYTE = 256
_PURPOSE = -1
"""No pseudo-random stream has this purpose."""
_SWAPS = (
    (1, 0x5555555555555555),
    (2, 0x3333333333333333),
    (4, 0x0F0F0F0F0F0F0F0F),
    (8, 0x00FF00FF00FF00FF),
    (16, 0x0000FFFF0000FFFF),
    (32, 0x00000000FFFFFFFF),
)
_EVEN = np.array([0x9E3779B97F4A7C16, 0xBF58476D1CE4E5BA, 0x94D049BB133111EC], dtype=np.uint64)
_LOWEST_ROOT, _HIGHEST_ROOT = 2.0, 6.3
Bits = NDArray[np.uint64]


def _quantile_ratio(root: Floats) -> Floats:
    """Return Φ⁻¹(u) / (2u − 1), which is a smooth function of `root` = √(4 − log(4u(1 − u)))."""
    uniform = np.exp(4 - root**2) / (2 + 2 * np.sqrt(-np.expm1(4 - root**2)))
    ratio: Floats = ndtri(uniform) / (2 * uniform - 1)
    return ratio


_SERIES = Chebyshev.interpolate(_quantile_ratio, 24, [_LOWEST_ROOT, _HIGHEST_ROOT])
_QUANTILE = chebyshev.cheb2poly(_SERIES.coef)[::-1].copy()


@inlined
def _reverse_bits(bits: np.uint64) -> np.uint64:
    """Return the 64 bits in reverse order."""
    for width, pattern in _SWAPS:
        shift, mask = np.uint64(width), np.uint64(pattern)
        bits = ((bits >> shift) & mask) | ((bits & mask) << shift)
    return bits


@inlined
def _scramble(bits: np.uint64, key: np.uint64) -> np.uint64:
    """Permute reversed bits. In a sum or a product, a bit depends only on those below it."""
    bits ^= bits * _EVEN[0]
    bits = (bits + key) * (mix_bits(key) | np.uint64(1))
    bits ^= bits * _EVEN[1]
    return np.uint64(bits ^ (bits * _EVEN[2]))


@compiled
def fill_uniforms(seed: int, numbers: Ints, directions: Bits, work: Bits, uniforms: Floats) -> None:
    """Fill `uniforms`, which is axes × scenarios, with numbers strictly between 0 and 1.

    `directions` is axes × 2 × BYTE, with reversed bits: a point is the exclusive or of the entries for the low and the
    high byte of its index. `work` is 2 × scenarios.
    """
    streams, points = work[0], work[1]
    for at in range(numbers.size):
        streams[at] = open_stream(
            seed, numbers[at] // (SCRAMBLES * BYTE**2) * SCRAMBLES + numbers[at] % SCRAMBLES, _PURPOSE
        )
    for axis in range(len(uniforms)):
        low = directions[axis, 0]
        high = directions[axis, 1]
        values = uniforms[axis]
        salt = mix_bits(np.uint64(axis + 1))
        for at in range(numbers.size):
            index = np.uint64(numbers[at]) // np.uint64(SCRAMBLES)
            points[at] = low[index % np.uint64(BYTE)] ^ high[index // np.uint64(BYTE) % np.uint64(BYTE)]
        for at in range(numbers.size):
            bits = _reverse_bits(_scramble(points[at], mix_bits(streams[at] ^ salt)))
            values[at] = (float(np.int64(bits >> np.uint64(12))) + 0.5) * 2.0**-52


@fused
def _quantile(uniform: float) -> float:
    root = math.sqrt(4 - logarithm(4 * uniform * (1 - uniform)))
    x, ratio = (2 * root - _LOWEST_ROOT - _HIGHEST_ROOT) * (1 / (_HIGHEST_ROOT - _LOWEST_ROOT)), 0.0
    for at in range(_QUANTILE.size):
        ratio = ratio * x + _QUANTILE[at]
    return ratio * (2 * uniform - 1)


@compiled
def apply_normal_quantile(values: Floats) -> None:
    """Replace each uniform number by its standard normal quantile, to 1e-8, far quicker than SciPy does."""
    for at in range(values.size):
        values[at] = _quantile(values[at])


@compiled
def move_to_mixture(
    picks: Floats, shares: Floats, shifts: Floats, mirrors: Floats, along: Floats, normals: Floats
) -> None:
    """Reflect and shift each column of `normals` for the component that its uniform number in `picks` selects.

    A component's mirror is a unit vector. The reflection turns the first axis, on which Sobol points are most even,
    towards the component's shift. `along` is scratch, and `picks` is overwritten.
    """
    for at in range(picks.size):
        pick, chosen = picks[at], 0
        for share in shares[:-1]:
            pick -= share
            chosen += pick >= 0
        picks[at], along[at] = chosen, 0
    for axis in range(len(normals)):
        for at in range(picks.size):
            along[at] += 2 * mirrors[np.uint64(np.int64(picks[at])), axis] * normals[axis, at]
    for axis in range(len(normals)):
        for at in range(picks.size):
            own = np.uint64(np.int64(picks[at]))
            normals[axis, at] += shifts[own, axis] - along[at] * mirrors[own, axis]

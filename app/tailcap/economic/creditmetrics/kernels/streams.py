"""Random numbers that depend only on the seed, the scenario and their purpose.

A stream is the state of SplitMix64. A function that draws returns the draw and the next state.
"""

import math

import numpy as np
from numpy.typing import NDArray

from tailcap.economic.creditmetrics.kernels import compiled, fused, inlined
from tailcap.numerics.arrays import Floats, Ints

Stream = np.uint64
FACTORS, MOVES, FIRST_EXPOSURE = 0, 1, 2
"""The purposes of a scenario's streams. Each exposure with a random LGD has one of its own."""
TAGS = 2**28
"""A tag is a uniform whole number below this."""
_STEP = np.uint64(0x9E3779B97F4A7C15)
_UNIT = 2.0**-53
_MANTISSA = np.uint64(52)
_ONE_BITS, _ROOT_HALF_BITS, _WHOLE_BITS = np.array([1, math.sqrt(0.5), 2**52]).view(np.uint64)

_EDGE = 3.6541528853610088
"""The base's edge at which the last of 256 layers ends at the peak."""

_TILE = 128


def _ziggurat(layers: int, edge: float) -> Floats:
    """Return the right edges of layers of equal area under exp(−x² / 2), from the base up (the ziggurat method)."""
    area = edge * math.exp(-(edge**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(edge / math.sqrt(2))
    edges = [area / math.exp(-(edge**2) / 2), edge]
    while len(edges) < layers:
        edges.append(math.sqrt(-2 * math.log(math.exp(-(edges[-1] ** 2) / 2) + area / edges[-1])))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat(256, _EDGE)
_HEIGHTS = np.exp(-(_EDGES**2) / 2)
_WIDTHS = _EDGES * _UNIT


@inlined
def mix_bits(bits: Stream) -> Stream:
    """Apply SplitMix64's output function."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def open_stream(seed: int, scenario: int, purpose: int) -> Stream:
    """Return the stream of one purpose in one scenario."""
    run = mix_bits(np.uint64(seed) + _STEP)
    return mix_bits(mix_bits(run + np.uint64(scenario) * _STEP) + np.uint64(purpose) * _STEP)


@inlined
def draw_uniform(stream: Stream) -> tuple[float, Stream]:
    """Draw a number from 0 up to, but not including, 1."""
    stream += _STEP
    return float(np.int64(mix_bits(stream) >> np.uint64(11))) * _UNIT, stream


@fused
def fill_waits(stream: Stream, first: np.uint64, waits: Floats, tags: NDArray[np.int32]) -> None:
    """Fill in a stream's exponential draws from the `first` on, each with a tag.

    With no branch, they come four at a time. A tag's bits move its draw's uniform by less than 2⁻³⁶, so the two are as
    good as independent.
    """
    stream += first * _STEP
    for at in range(waits.size):
        stream += _STEP
        bits = mix_bits(stream)
        tags[at] = bits & np.uint64(TAGS - 1)
        waits[at] = 2 - _as_float((bits >> np.uint64(12)) | _ONE_BITS)
    for at in range(waits.size):  # two short loops overlap their steps far better than one long one
        waits[at] = -logarithm(waits[at])


@inlined
def _as_float(bits: np.uint64) -> float:
    return float(np.uint64(bits).view(np.float64))


@fused
def logarithm(x: float) -> float:
    """Return log x to 2e-11. x is a power of 2 times a mantissa near 1, whose logarithm is the series of 2 artanh."""
    bits = np.float64(x).view(np.uint64) + (_ONE_BITS - _ROOT_HALF_BITS)
    power = _as_float((bits >> _MANTISSA) | _WHOLE_BITS) - (2.0**52 + 1023)
    mantissa = _as_float((bits & np.uint64(2**52 - 1)) + _ROOT_HALF_BITS)
    z = (mantissa - 1) / (mantissa + 1)
    q, r = z * z, (z * z) * (z * z)
    return power * math.log(2) + z * ((2 + q * (2 / 3)) + r * ((2 / 5 + q * (2 / 7)) + r * (2 / 9 + q * (2 / 11))))


@inlined
def draw_exponential(stream: Stream) -> tuple[float, Stream]:
    """Draw a standard exponential number."""
    draw, stream = draw_uniform(stream)
    return -math.log(1 - draw), stream


@inlined
def draw_normal(stream: Stream) -> tuple[float, Stream]:
    """Draw a standard normal number by the ziggurat method."""
    stream += _STEP
    bits = mix_bits(stream)
    layer = bits & np.uint64(255)
    draw = float(np.int64(bits) >> 10) * _WIDTHS[layer]
    if abs(draw) < _EDGES[layer + np.uint64(1)]:
        return draw, stream
    return _beyond_rectangle(draw, int(layer), mix_bits(bits)), stream


@compiled
def _beyond_rectangle(draw: float, layer: int, stream: Stream) -> float:
    """Take the ziggurat's rare slow path, on a stream of its own."""
    if layer == 0:
        while True:
            beyond, stream = draw_exponential(stream)
            test, stream = draw_exponential(stream)
            if 2 * test > (beyond / _EDGE) ** 2:
                return math.copysign(_EDGE + beyond / _EDGE, draw)
    height, stream = draw_uniform(stream)
    if _HEIGHTS[layer] + height * (_HEIGHTS[layer + 1] - _HEIGHTS[layer]) < math.exp(-draw * draw / 2):
        return draw
    square, stream = draw_exponential(stream)  # a rejected draw starts again, here by Box and Muller's method
    return math.sqrt(2 * square) * math.cos(2 * math.pi * draw_uniform(stream)[0])


@compiled
def draw_beta(first: float, second: float, stream: Stream) -> float:
    """Draw from the beta distribution with these two shapes."""
    one, one_lowered, stream = _draw_gamma(first, stream)
    other, other_lowered, stream = _draw_gamma(second, stream)
    if one_lowered != other_lowered:
        other *= math.exp(one_lowered - other_lowered)
    return one / (one + other)


@compiled
def _draw_gamma(shape: float, stream: Stream) -> tuple[float, float, Stream]:
    """Draw a Marsaglia-Tsang gamma as a × exp(−b), so that a tiny shape cannot round it to 0."""
    lowered = 0.0
    if shape < 1:
        lowered, stream = draw_exponential(stream)
        lowered, shape = lowered / max(shape, 1e-300), shape + 1
    centre = shape - 1 / 3
    while True:
        draw, stream = draw_normal(stream)
        root = 1 + draw / math.sqrt(9 * centre)
        if root > 0:
            test, stream = draw_uniform(stream)
            cube, square = root * root * root, draw * draw
            squeeze = 1 - 0.0331 * square * square
            if test < squeeze or math.log(test) < square / 2 + centre * (1 - cube + math.log(cube)):
                return centre * cube, lowered, stream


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

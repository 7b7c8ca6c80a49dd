"""Reads the segments' cumulants off their grids, and spreads scenarios' weights onto the nodes by the same rule.

The rule is Lagrange interpolation on the STENCIL nearest nodes of each axis. A scenario beyond the grid takes its edge.
"""

import math

import numpy as np

from tailcap.economic.creditmetrics.kernels.pool import compiled, inlined
from tailcap.economic.creditmetrics.kernels.pool.cumulants import TILE, fill_own_factor
from tailcap.economic.creditmetrics.kernels.pool.records import MATCHED, MEASURES, Grids
from tailcap.numerics.arrays import Floats

STENCIL = 8
MARGIN = STENCIL // 2 - 1
"""The number of steps at each end of an axis that only serve the interpolation further in."""
_AXIS = (STENCIL + 1) * TILE
"""An axis has these numbers of scratch: for each scenario its first node, and then the weight of each node."""
_DIVISORS = np.array(
    [1 / math.prod(node - other for other in range(STENCIL) if other != node) for node in range(STENCIL)]
)


def allocate_stencils() -> Floats:
    """Allocate the scratch array of one thread."""
    return np.zeros(2 * _AXIS)


@inlined
def _fill_axis(grids: Grids, segment: int, axis: int, count: int, stencil: Floats) -> None:
    """Replace the coordinates at the start of `stencil` by their first nodes, and fill in the nodes' weights."""
    origin, per_unit = grids.origin[segment, axis], 1 / grids.step[segment, axis]
    last = grids.size[segment, axis] - 1 - MARGIN - 1e-9
    for at in range(count):
        position = min(max((stencil[at] - origin) * per_unit, MARGIN), last)
        stencil[at] = first = np.floor(position) - MARGIN
        for node in range(STENCIL):
            weight = _DIVISORS[node]
            for other in range(STENCIL):
                weight *= position - first - other if other != node else 1.0
            stencil[(node + 1) * TILE + at] = weight


@compiled
def _fill_stencils(grids: Grids, segment: int, factors: Floats, scale: Floats, begin: int, stencils: Floats) -> int:
    """Fill in both axes for a tile of scenarios, and return the number of scales that each scenario reads."""
    count, by_scale = min(TILE, scale.size - begin), stencils[_AXIS:]
    fill_own_factor(grids.own, segment, factors, begin, stencils[:count])
    _fill_axis(grids, segment, 0, count, stencils)
    if grids.size[segment, 1] == 1:
        for at in range(count):
            by_scale[at], by_scale[TILE + at] = 0, 1
        return 1
    for at in range(count):
        by_scale[at] = math.log(scale[begin + at] + grids.offset[segment])
    _fill_axis(grids, segment, 1, count, by_scale)
    return STENCIL


@compiled
def add_interpolated(
    grids: Grids, table: Floats, factors: Floats, scale: Floats, stencils: Floats, sums: Floats
) -> None:
    """Add every segment's cumulants to `sums`. `table` is nodes × orders, and `sums` is orders × scenarios."""
    for begin in range(0, scale.size, TILE):
        count = np.uint64(min(TILE, scale.size - begin))
        for segment in range(grids.offset.size):
            lines, width = _fill_stencils(grids, segment, factors, scale, begin, stencils), grids.size[segment, 0]
            for line in range(lines):
                _add_line(table[grids.first[segment] + line * width :], width, stencils, line, count, sums[:, begin:])


@compiled
def _add_line(table: Floats, width: int, stencils: Floats, line: int, count: np.uint64, sums: Floats) -> None:
    shares, first_scale, weights = stencils[_AXIS + (line + 1) * TILE :], stencils[_AXIS:], stencils[TILE:]
    for at in range(count):
        first, a, b, c, d, e = np.uint64(np.int64(first_scale[at] * width + stencils[at])), 0.0, 0.0, 0.0, 0.0, 0.0
        for node in range(np.uint64(STENCIL)):
            weight, row = weights[node * np.uint64(TILE) + at], first + node
            a, b, c = a + weight * table[row, 0], b + weight * table[row, 1], c + weight * table[row, 2]
            d, e = d + weight * table[row, 3], e + weight * table[row, 4]
        share = shares[at]
        sums[0, at] += share * a
        sums[1, at] += share * b
        sums[2, at] += share * c
        sums[3, at] += share * d
        sums[4, at] += share * e


@compiled
def spread_weights(
    grids: Grids, segment: int, factors: Floats, scale: Floats, weights: Floats, stencils: Floats, by_node: Floats
) -> None:
    """Add the scenarios' `weights` to a segment's nodes. Both arrays have MATCHED × MEASURES columns."""
    for begin in range(0, scale.size, TILE):
        lines, width = _fill_stencils(grids, segment, factors, scale, begin, stencils), grids.size[segment, 0]
        for at in range(min(TILE, scale.size - begin)):
            own = weights[begin + at]
            for line in range(lines):
                first = int((stencils[_AXIS + at] + line) * width + stencils[at])
                for node in range(STENCIL):
                    share = stencils[(node + 1) * TILE + at] * stencils[_AXIS + (line + 1) * TILE + at]
                    sums = by_node[first + node]
                    for column in range(MATCHED * MEASURES):
                        sums[column] += share * own[column]

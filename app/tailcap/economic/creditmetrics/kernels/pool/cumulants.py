"""The cumulants of obligors' losses given the factors, and each exposure's part in them.

They are computed at *points*, which are scenarios or the nodes of a grid, a tile of points at a time. The scratch array
`work` has rows of TILE numbers at fixed positions, so that the compiler can see that they do not overlap.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import log_ndtr

from tailcap.economic.creditmetrics.kernels.pool import compiled, inlined
from tailcap.economic.creditmetrics.kernels.pool.records import (
    MATCHED,
    MEASURES,
    ORDERS,
    OwnFactors,
    PoolObligors,
)
from tailcap.numerics.arrays import Floats, Ints

TILE = 128
_FACTOR, _SCALE, _BELOW = 0, TILE, 2 * TILE
_SUMS, _OBLIGOR, _DEFAULT, _EXPOSURE, _PART = ((3 + ORDERS * at) * TILE for at in range(5))
"""Each has a row for each order: the sums over obligors, an obligor's cumulants, those of its loss on default, those of
one exposure's loss on default, and that exposure's part in its obligor's cumulants."""
_TOGETHER = 4
"""This many exposures wait to be weighted together, so that each weight is loaded once for all of them."""
_WAITING = _PART + ORDERS * TILE
_STATES = _WAITING + _TOGETHER * MATCHED * TILE
_REACH = 8.0
_ROOT_OF_TAIL = Chebyshev.interpolate(lambda x: np.exp(-log_ndtr(-x) / 32), 12, [0, _REACH]).convert(kind=Polynomial)
_C = _ROOT_OF_TAIL.coef.copy()

Three = tuple[float, float, float]
Five = tuple[float, float, float, float, float]


def allocate_work(states: int) -> Floats:
    """Allocate the scratch array of one thread."""
    return allocate_aligned(_STATES + states * TILE)


def allocate_aligned(size: int) -> Floats:
    """Return zeros that start on a cache line, so that no vector spans two."""
    zeros = np.zeros(size + 8)
    return zeros[-zeros.ctypes.data % 64 // 8 :][:size]


@inlined
def cdf(x: float) -> float:
    """Return Φ(x), with a relative error under 2e-7 in both tails. It is 0 or 1 beyond eight standard deviations.

    Φ(−|x|) is a polynomial to the power −32, which needs neither a branch nor a table.
    """
    a = min(abs(x), _REACH)
    a2 = a * a
    low, middle = _C[0] + a * _C[1] + a2 * (_C[2] + a * _C[3]), _C[4] + a * _C[5] + a2 * (_C[6] + a * _C[7])
    power = low + a2 * a2 * (middle + a2 * a2 * (_C[8] + a * _C[9] + a2 * (_C[10] + a * _C[11] + a2 * _C[12])))
    for _ in range(5):
        power *= power
    tail = 1 / power if a < _REACH else 0.0
    return tail if x < 0 else 1 - tail


@inlined
def _read(work: Floats, rows: int, at: int) -> Five:
    return (
        work[rows + at],
        work[rows + TILE + at],
        work[rows + 2 * TILE + at],
        work[rows + 3 * TILE + at],
        work[rows + 4 * TILE + at],
    )


@inlined
def _write(work: Floats, rows: int, at: int, values: Five) -> None:
    work[rows + at], work[rows + TILE + at], work[rows + 2 * TILE + at] = values[0], values[1], values[2]
    work[rows + 3 * TILE + at], work[rows + 4 * TILE + at] = values[3], values[4]


@inlined
def _add(work: Floats, rows: int, at: int, times: float, terms: Five) -> None:
    a, b, c, d, e = _read(work, rows, at)
    sums = a + times * terms[0], b + times * terms[1], c + times * terms[2], d + times * terms[3], e + times * terms[4]
    _write(work, rows, at, sums)


@inlined
def _to_moments(cumulants: Five) -> Five:
    k1, k2, k3, k4, k5 = cumulants
    m2 = k2 + k1 * k1
    m3 = k3 + 2 * k2 * k1 + k1 * m2
    m4 = k4 + 3 * k3 * k1 + 3 * k2 * m2 + k1 * m3
    return k1, m2, m3, m4, k5 + 4 * k4 * k1 + 6 * k3 * m2 + 4 * k2 * m3 + k1 * m4


@inlined
def _to_cumulants(moments: Five) -> Five:
    m1, m2, m3, m4, m5 = moments
    k2 = m2 - m1 * m1
    k3 = m3 - 2 * k2 * m1 - m1 * m2
    k4 = m4 - 3 * k3 * m1 - 3 * k2 * m2 - m1 * m3
    return m1, k2, k3, k4, m5 - 4 * k4 * m1 - 6 * k3 * m2 - 4 * k2 * m3 - m1 * m4


@inlined
def _bernoulli_cumulants(pd: float, loss: float) -> Five:
    spread, tilt, square = pd * (1 - pd), 1 - 2 * pd, loss * loss
    second = square * spread
    third = loss * second * tilt
    return loss * pd, second, third, square * second * (1 - 6 * spread), square * third * (1 - 12 * spread)


@inlined
def _split_cut(cut: float) -> tuple[float, float]:
    """Return a and b, so that cut × scale is a × scale + b. An infinite cut must not change sign with the scale."""
    return (0.0, cut) if math.isinf(cut) else (cut, 0.0)


@inlined
def _is_bernoulli(pool: PoolObligors, obligor: int) -> bool:
    """Return whether the obligor loses either nothing or one fixed amount."""
    is_fixed = pool.lgd_start[pool.start[obligor]] == pool.lgd_start[pool.start[obligor + 1]]
    return bool(pool.loss.shape[1] == 2 and pool.loss[obligor, 1] == 0 and is_fixed)


@inlined
def fill_own_factor(own: OwnFactors, row: int, factors: Floats, begin: int, values: Floats) -> None:
    """Fill `values` with one weighted sum of `factors`, which is factors × scenarios, from the scenario `begin` on."""
    for at in range(values.size):
        values[at] = 0
    for entry in range(own.start[row], own.start[row + 1]):
        weight, factor = own.weight[entry], factors[own.sector[entry], begin : begin + values.size]
        for at in range(values.size):
            values[at] += weight * factor[at]


@compiled
def _fill_probabilities(pool: PoolObligors, obligor: int, count: int, work: Floats) -> None:
    slope, cuts = pool.slope[obligor], pool.cut.shape[1]
    for at in range(count):
        work[_BELOW + at] = 0
    for state in range(cuts):
        (times, plus), probability = _split_cut(pool.cut[obligor, state]), work[_STATES + state * TILE :]
        for at in range(count):
            reached = cdf(times * work[_SCALE + at] + plus - slope * work[_FACTOR + at])
            probability[at], work[_BELOW + at] = reached - work[_BELOW + at], reached
    probability = work[_STATES + cuts * TILE :]
    for at in range(count):
        probability[at] = 1 - work[_BELOW + at]


@inlined
def _fill_default(pool: PoolObligors, first: int, last: int, loss: float, count: int, work: Floats, rows: int) -> None:
    """Fill `rows` with the cumulants of the loss on default of some exposures, whose mean over all years is `loss`."""
    for at in range(count):
        _write(work, rows, at, (loss, 0.0, 0.0, 0.0, 0.0))
    for entry in range(pool.lgd_start[first], pool.lgd_start[last]):
        size, included, intercept = pool.lgds[entry, 0], pool.lgds[entry, 1], pool.lgds[entry, 2]
        loading, precision = pool.lgds[entry, 3], pool.lgds[entry, 4]
        for at in range(count):  # the beta distribution's central moments follow a recurrence
            mean = cdf(intercept - loading * work[_FACTOR + at]) if loading != 0 else included
            spread, tilt = size * size * mean * (1 - mean), size * (1 - 2 * mean)
            m2 = spread * (1 / (precision + 1))
            m3 = tilt * m2 * (2 / (precision + 2))
            m4 = (tilt * m3 + spread * m2) * (3 / (precision + 3))
            m5 = (tilt * m4 + spread * m3) * (4 / (precision + 4))
            _add(work, rows, at, 1.0, (size * (mean - included), m2, m3, m4 - 3 * m2 * m2, m5 - 10 * m2 * m3))


@compiled
def _fill_obligor(pool: PoolObligors, obligor: int, count: int, work: Floats) -> None:
    """Fill in the cumulants of an obligor's loss, and of its loss on default, from its states' probabilities."""
    _fill_default(pool, pool.start[obligor], pool.start[obligor + 1], pool.loss[obligor, 0], count, work, _DEFAULT)
    for at in range(count):
        (a, b, c, d, e), pd = _to_moments(_read(work, _DEFAULT, at)), work[_STATES + at]
        _write(work, _OBLIGOR, at, (pd * a, pd * b, pd * c, pd * d, pd * e))
    for state in range(1, pool.loss.shape[1]):
        loss, probability = pool.loss[obligor, state], work[_STATES + state * TILE :]
        for at in range(count if loss != 0 else 0):
            _add(work, _OBLIGOR, at, probability[at], (loss, loss**2, loss**3, loss**4, loss**5))
    for at in range(count):
        _write(work, _OBLIGOR, at, _to_cumulants(_read(work, _OBLIGOR, at)))


@inlined
def _has_same_probabilities(pool: PoolObligors, obligor: int, other: int) -> bool:
    is_same = other >= 0 and pool.slope[obligor] == pool.slope[other]
    for state in range(pool.cut.shape[1] if is_same else 0):
        is_same &= pool.cut[obligor, state] == pool.cut[other, state]
    return is_same


@inlined
def _load_tile(factors: Floats, scale: Floats, begin: int, work: Floats) -> int:
    """Copy a tile's scales and its first factor into `work`, and return its number of points."""
    count = min(TILE, scale.size - begin)
    for at in range(count):
        work[_FACTOR + at], work[_SCALE + at] = factors[0, begin + at], scale[begin + at]
    return count


@compiled
def add_cumulants(
    pool: PoolObligors, members: Ints, on_grid: bool, factors: Floats, scale: Floats, work: Floats, sums: Floats
) -> None:
    """Add the members' cumulants to `sums`, which is orders × points.

    `factors` is factors × points. On a grid it has one row, which is the own factor of every member.
    """
    for begin in range(0, scale.size, TILE):
        count, previous = _load_tile(factors, scale, begin, work), -1
        for at in range(count):
            _write(work, _SUMS, at, (0.0, 0.0, 0.0, 0.0, 0.0))
        for obligor in members:
            if not on_grid:
                fill_own_factor(pool.own, obligor, factors, begin, work[_FACTOR : _FACTOR + count])
            if _is_bernoulli(pool, obligor):
                times, plus = _split_cut(pool.cut[obligor, 0])
                slope = pool.slope[obligor]
                loss = pool.loss[obligor, 0]
                for at in range(count):  # two short loops overlap their steps better than one long one
                    work[_BELOW + at] = cdf(times * work[_SCALE + at] + plus - slope * work[_FACTOR + at])
                for at in range(count):
                    _add(work, _SUMS, at, 1.0, _bernoulli_cumulants(work[_BELOW + at], loss))
                continue
            if not (on_grid and _has_same_probabilities(pool, obligor, previous)):
                _fill_probabilities(pool, obligor, count, work)
            _fill_obligor(pool, obligor, count, work)
            previous = obligor
            for at in range(count):
                _add(work, _SUMS, at, 1.0, _read(work, _OBLIGOR, at))
        for order in range(ORDERS):
            for at in range(count):
                sums[order, begin + at] += work[_SUMS + order * TILE + at]


@compiled
def _fill_part(pool: PoolObligors, obligor: int, exposure: int, count: int, work: Floats) -> None:
    """Fill in an exposure's joint cumulants with its obligor's loss X, which add up to the cumulants of X.

    That of order j + 1 is the mean of the exposure's loss times Aⱼ(X). Given the state, the mean of this Appell
    polynomial is the moment of order j of a variable whose cumulants are the state's less those of X.
    """
    _fill_default(pool, exposure, exposure + 1, pool.exposure_loss[exposure, 0], count, work, _EXPOSURE)
    for at in range(count):
        (k1, k2, k3, _, _), (d1, d2, d3, _, _) = _read(work, _OBLIGOR, at), _read(work, _DEFAULT, at)
        a1, a2, a3, _, _ = _to_moments((d1 - k1, d2 - k2, d3 - k3, 0.0, 0.0))
        (e1, e2, e3, e4, _), pd = _read(work, _EXPOSURE, at), work[_STATES + at]
        second, third, fourth = e1 * a1 + e2, e1 * a2 + 2 * e2 * a1 + e3, e1 * a3 + 3 * (e2 * a2 + e3 * a1) + e4
        _write(work, _PART, at, (pd * e1, pd * second, pd * third, pd * fourth, 0.0))
    for state in range(1, pool.loss.shape[1]):
        own, loss = pool.exposure_loss[exposure, state], pool.loss[obligor, state]
        probability = work[_STATES + state * TILE :]
        for at in range(count if own != 0 else 0):
            k1, k2, k3, _, _ = _read(work, _OBLIGOR, at)
            a1, a2, a3, _, _ = _to_moments((loss - k1, -k2, -k3, 0.0, 0.0))
            _add(work, _PART, at, own * probability[at], (1.0, a1, a2, a3, 0.0))


@inlined
def _add_scaled(sums: Three, times: float, terms: Three) -> Three:
    return sums[0] + times * terms[0], sums[1] + times * terms[1], sums[2] + times * terms[2]


@compiled
def _weigh_waiting(waiting: Floats, weights: Floats, terms: Floats) -> None:
    """Add the waiting exposures' products with `weights` to the rows of `terms`, of which there may be fewer."""
    stride = MATCHED * TILE
    for batch in range(len(weights)):
        a = b = c = d = (0.0, 0.0, 0.0)
        for at in range(weights.shape[2]):
            own = weights[batch, 0, at], weights[batch, 1, at], weights[batch, 2, at]
            a, b = _add_scaled(a, waiting[at], own), _add_scaled(b, waiting[stride + at], own)
            c, d = _add_scaled(c, waiting[2 * stride + at], own), _add_scaled(d, waiting[3 * stride + at], own)
        for row, sums in enumerate((a, b, c, d)):
            for measure in range(MEASURES if row < len(terms) else 0):
                terms[row, measure, batch] += sums[measure]


@compiled
def add_exposure_terms(
    pool: PoolObligors,
    members: Ints,
    on_grid: bool,
    factors: Floats,
    scale: Floats,
    weights: Floats,
    work: Floats,
    terms: Floats,
) -> None:
    """Add, for each exposure of the members, the sum of its joint cumulants times `weights` over one tile of points.

    `weights` is batches × MEASURES × (MATCHED × points), and `terms` is exposures × MEASURES × batches.
    """
    count, previous, row = _load_tile(factors, scale, 0, work), -1, 0
    for obligor in members:
        first, last = pool.start[obligor], pool.start[obligor + 1]
        if not on_grid:
            fill_own_factor(pool.own, obligor, factors, 0, work[_FACTOR : _FACTOR + count])
        if last - first == 1 and _is_bernoulli(pool, obligor):
            (times, plus), slope, loss = _split_cut(pool.cut[obligor, 0]), pool.slope[obligor], pool.loss[obligor, 0]
            for at in range(count):
                pd = cdf(times * work[_SCALE + at] + plus - slope * work[_FACTOR + at])
                _write(work, _OBLIGOR, at, _bernoulli_cumulants(pd, loss))
        else:
            if not (on_grid and _has_same_probabilities(pool, obligor, previous)):
                _fill_probabilities(pool, obligor, count, work)
            _fill_obligor(pool, obligor, count, work)
            previous = obligor
        for exposure in range(first, last):
            if last - first > 1:
                _fill_part(pool, obligor, exposure, count, work)
            for order in range(MATCHED):
                source = work[(_PART if last - first > 1 else _OBLIGOR) + order * TILE :]
                target = work[_WAITING + row % _TOGETHER * MATCHED * TILE + order * count :]
                for at in range(count):
                    target[at] = source[at]
            row += 1
            if row % _TOGETHER == 0 or row == len(terms):
                _weigh_waiting(work[_WAITING:], weights, terms[(row - 1) // _TOGETHER * _TOGETHER : row])

"""Puts each obligor's loss on a grid of whole loss units, keeping its expected loss."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from tailcap.economic.creditriskplus.parameters import Banding
from tailcap.economic.creditriskplus.severity import Losses, steps_within
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import total

_ON_STEP = 1e-12
_STEPS_A_CHUNK = 2**19


@dataclass(frozen=True)
class Banded:
    rates: csr_array
    """Obligors by bands: the expected defaults that cost so many units."""
    kept: Floats
    """The share of its PD that each obligor keeps; 0 for one with no loss."""
    added_variance: float
    """What banding adds to the variance of the portfolio's loss, in squared units. For random losses, a bound."""
    movement: float
    """A bound on the expected sum of the distances by which the defaults' losses were moved, in units."""


def in_units(loss: Floats, unit: float) -> Floats:
    """Whole where it is so but for rounding: 0.3 is three units of 0.1."""
    position = loss / unit
    whole = np.rint(position)
    return np.where(np.abs(position - whole) <= _ON_STEP * whole, whole, position)


def banded(
    pd: Floats, losses: Losses, unit: float, banding: Banding, progress: Callable[[float], None] = lambda share: None
) -> Banded:
    """A random loss is always split. An obligor that cannot default takes no band."""
    random = losses.random & (pd > 0)
    position = in_units(np.where((pd > 0) & ~random, losses.mean, 0), unit)
    fixed = _rounded_up(pd, position) if banding == "round_up" else _split(pd, position)
    if not random.any():
        return fixed
    spread = _spread(pd, losses, np.flatnonzero(random), unit, progress)
    shape = (pd.size, max(fixed.rates.shape[1], spread.shape[1]))
    first, second = (csr_array((each.data, each.indices, each.indptr), shape=shape) for each in (fixed.rates, spread))
    added_variance = total(pd[random] * np.minimum(losses.mean[random] / unit, 0.25))
    kept = np.where(random, 1, fixed.kept)
    return Banded(first + second, kept, fixed.added_variance + added_variance, fixed.movement + total(pd[random]))


def _rounded_up(pd: Floats, position: Floats) -> Banded:
    band = np.ceil(position)
    kept, gap = position / np.maximum(band, 1), band - position
    rates = _matrix(pd * kept, band, 1)
    return Banded(rates, kept, total(pd * position * gap), total(pd * kept * gap))


def _split(pd: Floats, position: Floats) -> Banded:
    below = np.floor(position)
    upper = position - below
    rates = _matrix(np.column_stack([pd * (1 - upper), pd * upper]), np.column_stack([below, np.ceil(position)]), 2)
    return Banded(rates, np.sign(position), total(pd * upper * (1 - upper)), total(pd * (upper > 0)))


def _matrix(rates: Floats, bands: Floats, each: int) -> csr_array:
    entries = rates.ravel(), bands.ravel().astype(np.int64), np.arange(0, rates.size + 1, each)
    return csr_array(entries, shape=(len(rates), int(bands.max(initial=0)) + 1))


def _spread(pd: Floats, losses: Losses, which: Ints, unit: float, progress: Callable[[float], None]) -> csr_array:
    reached = np.cumsum(losses.most[which] / unit + 2)
    chunks = np.split(which, np.flatnonzero(np.diff(reached // _STEPS_A_CHUNK)) + 1)
    counts, rates = np.zeros(pd.size, dtype=np.int64), []
    for done, chunk in enumerate(chunks):
        progress(done / len(chunks))
        counts[chunk], probability = losses.take(chunk).on_steps(unit)
        rates.append(probability * np.repeat(pd[chunk], counts[chunk]))
    entries = np.concatenate(rates), steps_within(counts), np.append(0, np.cumsum(counts))
    return csr_array(entries, shape=(pd.size, int(counts.max())))

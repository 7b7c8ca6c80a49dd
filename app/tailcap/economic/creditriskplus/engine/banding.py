"""The loss on default, fixed or beta-distributed, and its banding onto a grid of whole loss units."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betainc

from tailcap.economic.creditriskplus.schemas import Banding
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total
from tailcap.portfolio.inputs import loss_on_default, priced_bonds
from tailcap.portfolio.table import Portfolio

Progress = Callable[[float], None]
"""Takes the share of the work that is done."""

_FIXED = 1e-4
"""A loss whose standard deviation is under this share of its range counts as fixed."""
_MIN_SHAPE = 1e-9
"""The sum of a beta's shapes, where the loss is all or nothing."""

_ON_STEP = 1e-12
_STEPS_PER_CHUNK = 2**19


@dataclass(frozen=True)
class LossSeverity:
    """Losses on default. Each is fixed, or beta-distributed between `least` and `most`."""

    mean: Floats
    variance: Floats
    least: Floats
    most: Floats

    @staticmethod
    def fixed(loss: Floats) -> "LossSeverity":
        """Return losses that have no variance."""
        return LossSeverity(loss, np.zeros(loss.size), loss, loss)

    @cached_property
    def random(self) -> Bools:
        """Which losses are not fixed."""
        return (self.variance > (_FIXED * self.most) ** 2) & (self.mean > self.least) & (self.mean < self.most)

    def take(self, which: Ints) -> "LossSeverity":
        """Return the losses at these positions."""
        return LossSeverity(self.mean[which], self.variance[which], self.least[which], self.most[which])

    def aggregate(self, sums: Callable[[Floats], Floats]) -> "LossSeverity":
        """Sum independent losses with `sums`. Each sum is the beta that has its mean, variance and range."""
        mean = sums(self.mean)
        if not self.variance.any():
            return LossSeverity.fixed(mean)
        return LossSeverity(mean, sums(self.variance), sums(self.least), sums(self.most))

    def discretise(self, unit: float) -> tuple[Ints, Floats]:
        """Return how many steps from 0 each `random` loss reaches, and all their probabilities end to end.

        The mass between two steps is shared between them so that its mean is unchanged.
        """
        width = self.most - self.least
        share = (self.mean - self.least) / width
        shapes = np.maximum(share * (1 - share) / (np.sqrt(self.variance) / width) ** 2 - 1, _MIN_SHAPE)
        counts = np.ceil(self.most / unit).astype(np.int64) + 1
        step = steps_within(counts) - np.repeat(self.least / unit, counts)
        a, b = np.repeat(share * shapes, counts), np.repeat((1 - share) * shapes, counts)
        x = np.clip(step / np.repeat(width / unit, counts), 0, 1)
        x[np.cumsum(counts) - 1] = 1
        # From a loss's last step to the next one's first, a difference is −1: the clipping makes it 0.
        mass = np.maximum(np.diff(betainc(a, b, x), append=0), 0)
        moment = np.diff(betainc(a + 1, b, x), append=0) * np.repeat(share * width / unit, counts)
        upper = np.clip(moment - step * mass, 0, mass)
        return counts, mass - upper + np.roll(upper, 1)


def steps_within(counts: Ints) -> Ints:
    """Return 0, 1, …, count − 1 for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def read_severity(portfolio: Portfolio, ead: Floats, lgd: Floats, deviation: Floats) -> LossSeverity:
    """Return each row's loss on default, where its LGD has the standard deviation `deviation`."""
    mean = loss_on_default(portfolio, ead, lgd)
    if not deviation.any():
        return LossSeverity.fixed(mean)
    most = np.where(deviation > 0, loss_on_default(portfolio, ead, np.ones(mean.size)), mean)
    claim = np.where(priced_bonds(portfolio), portfolio.numbers("nominal"), ead)
    variance = np.minimum((deviation * claim) ** 2, mean * (most - mean))
    return LossSeverity(mean, variance, np.where(deviation > 0, 0, mean), most)


@dataclass(frozen=True)
class BandedRates:
    """The obligors' default rates on a grid of loss units, with bounds on the error of banding."""

    rates: csr_array
    """The expected defaults that cost each number of units, as obligors × bands."""
    pd_share: Floats
    """The share of its PD that each obligor keeps; 0 for one with no loss."""
    added_variance: float
    """What banding adds to the variance of the portfolio's loss, in squared units. For random losses, a bound."""
    movement: float
    """A bound on the expected sum of the distances by which the defaults' losses were moved, in units."""


def to_units(loss: Floats, unit: float) -> Floats:
    """Convert losses to units, and remove rounding from whole numbers: 0.3 is exactly three units of 0.1."""
    position = loss / unit
    whole = np.rint(position)
    return np.where(np.abs(position - whole) <= _ON_STEP * whole, whole, position)


def band_losses(
    pd: Floats, losses: LossSeverity, unit: float, banding: Banding, progress: Progress = lambda share: None
) -> BandedRates:
    """Put each obligor's loss on the grid, keeping its expected loss.

    A random loss is always split. An obligor that cannot default takes no band.
    """
    random = losses.random & (pd > 0)
    position = to_units(np.where((pd > 0) & ~random, losses.mean, 0), unit)
    fixed = _band_by_rounding_up(pd, position) if banding == "round_up" else _band_by_splitting(pd, position)
    if not random.any():
        return fixed
    spread = _band_random_losses(pd, losses, np.flatnonzero(random), unit, progress)
    shape = (pd.size, max(fixed.rates.shape[1], spread.shape[1]))
    first, second = (csr_array((each.data, each.indices, each.indptr), shape=shape) for each in (fixed.rates, spread))
    added_variance = fixed.added_variance + total(pd[random] * np.minimum(losses.mean[random] / unit, 0.25))
    pd_share = np.where(random, 1, fixed.pd_share)
    return BandedRates(first + second, pd_share, added_variance, fixed.movement + total(pd[random]))


def _band_by_rounding_up(pd: Floats, position: Floats) -> BandedRates:
    band = np.ceil(position)
    pd_share, gap = position / np.maximum(band, 1), band - position
    rates = _rate_matrix(pd * pd_share, band, 1)
    return BandedRates(rates, pd_share, total(pd * position * gap), total(pd * pd_share * gap))


def _band_by_splitting(pd: Floats, position: Floats) -> BandedRates:
    below = np.floor(position)
    upper = position - below
    bands = np.column_stack([below, np.ceil(position)])
    rates = _rate_matrix(np.column_stack([pd * (1 - upper), pd * upper]), bands, 2)
    return BandedRates(rates, np.sign(position), total(pd * upper * (1 - upper)), total(pd * (upper > 0)))


def _rate_matrix(rates: Floats, bands: Floats, each: int) -> csr_array:
    entries = rates.ravel(), bands.ravel().astype(np.int64), np.arange(0, rates.size + 1, each)
    return csr_array(entries, shape=(len(rates), int(bands.max(initial=0)) + 1))


def _band_random_losses(pd: Floats, losses: LossSeverity, which: Ints, unit: float, progress: Progress) -> csr_array:
    reached = np.cumsum(losses.most[which] / unit + 2)
    chunks = np.split(which, np.flatnonzero(np.diff(reached // _STEPS_PER_CHUNK)) + 1)
    counts, rates = np.zeros(pd.size, dtype=np.int64), []
    for done, chunk in enumerate(chunks):
        progress(done / len(chunks))
        counts[chunk], probability = losses.take(chunk).discretise(unit)
        rates.append(probability * np.repeat(pd[chunk], counts[chunk]))
    entries = np.concatenate(rates), steps_within(counts), np.append(0, np.cumsum(counts))
    return csr_array(entries, shape=(pd.size, int(counts.max())))

"""What a default costs: a fixed loss, or one that follows a beta distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc

from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.inputs import loss_on_default, priced_bonds
from tailcap.portfolio.table import Portfolio

_FIXED = 1e-4
"""A loss whose standard deviation is under this share of its range counts as fixed."""
_MIN_SHAPE = 1e-9
"""The sum of a beta's shapes, where the loss is all or nothing."""


@dataclass(frozen=True)
class LossSeverity:
    """Losses on default. Each is fixed, or beta-distributed between `least` and `most`."""

    mean: Floats
    variance: Floats
    least: Floats
    most: Floats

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
            return fixed_severity(mean)
        return LossSeverity(mean, sums(self.variance), sums(self.least), sums(self.most))

    def discretise(self, unit: float) -> tuple[Ints, Floats]:
        """Return how many steps from 0 each `random` loss reaches, and all their probabilities end to end.

        The mass between two steps is shared between them so that its mean is kept.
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


def fixed_severity(loss: Floats) -> LossSeverity:
    """Return losses that have no variance."""
    return LossSeverity(loss, np.zeros(loss.size), loss, loss)


def steps_within(counts: Ints) -> Ints:
    """Return 0, 1, …, count − 1 for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def read_severity(portfolio: Portfolio, ead: Floats, lgd: Floats, deviation: Floats) -> LossSeverity:
    """Return each row's loss on default, where its LGD has the standard deviation `deviation`."""
    mean = loss_on_default(portfolio, ead, lgd)
    if not deviation.any():
        return fixed_severity(mean)
    most = np.where(deviation > 0, loss_on_default(portfolio, ead, np.ones(mean.size)), mean)
    claim = np.where(priced_bonds(portfolio), portfolio.numbers("nominal"), ead)
    variance = np.minimum((deviation * claim) ** 2, mean * (most - mean))
    return LossSeverity(mean, variance, np.where(deviation > 0, 0, mean), most)

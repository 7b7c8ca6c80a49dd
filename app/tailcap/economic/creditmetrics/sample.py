"""Figures and their standard errors from weighted scenarios."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from tailcap.economic.measures import Tail, tails
from tailcap.numerics.arrays import Floats, Ints

_Z = float(ndtri(0.975))
_SAME_LOSS = 1e-13
"""Of the largest loss. Sums of other terms that agree this closely differ only by rounding."""


@dataclass(frozen=True)
class Weights:
    """Likelihood ratios. Their mean is known to be 1, so it serves every estimate as a control variate."""

    ratio: Floats

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return float(self.ratio.mean()), float(self.ratio.var())

    @cached_property
    def probability(self) -> Floats:
        """The regression estimator's weights, which add up to 1."""
        mean, variance = self._moments
        fitted = self.ratio
        if variance > 1e-12:
            fitted = self.ratio * np.maximum(1 - (mean - 1) / variance * (self.ratio - mean), 0.1)
        probability: Floats = fitted / fitted.sum()
        return probability

    def mean(self, values: Floats) -> float:
        return float((self.probability * values).sum())

    def error(self, values: Floats) -> float:
        """The standard error of a figure's mean. `values` are those of the last scenarios; on the others it is 0."""
        count, (mean, variance) = self.ratio.size, self._moments
        ratio = self.ratio[count - values.size :]
        terms = ratio * values
        spread = float((terms**2).sum()) / count - (float(terms.sum()) / count) ** 2
        if variance > 1e-12:
            spread -= (float((terms * (ratio - mean)).sum()) / count) ** 2 / variance
        return float(np.sqrt(max(spread, 0) / (count - 1)))

    def effective_size(self, start: int = 0) -> float:
        """Kish's, of the scenarios from `start` on."""
        ratio = self.ratio[start:] / self.ratio[start:].max()
        return float(ratio.sum() ** 2 / (ratio**2).sum())


@dataclass(frozen=True)
class Estimate:
    tail: Tail
    var_error: float
    es_error: float
    interval: tuple[float, float]
    probability_error: float
    """Of the probability of a loss beyond VaR."""
    atom: float
    """The probability of a loss at VaR."""


@dataclass(frozen=True)
class Sample:
    """Scenarios in the order of their loss."""

    number: Ints
    loss: Floats
    weights: Weights

    @classmethod
    def of(cls, loss: Floats, ratio: Floats) -> Self:
        order = np.argsort(loss)
        return cls(order, without_rounding(loss[order]), Weights(ratio[order]))

    def __len__(self) -> int:
        return self.loss.size

    @property
    def probability(self) -> Floats:
        return self.weights.probability

    @cached_property
    def _from_top(self) -> Floats:
        return np.cumsum(self.probability[::-1])

    @property
    def reaching(self) -> Floats:
        """The probability of each scenario and those after it."""
        return self._from_top[::-1]

    @property
    def tolerance(self) -> float:
        return loss_tolerance(self.loss)

    def first(self, scenarios: int) -> Self:
        kept = np.flatnonzero(self.number < scenarios)
        return type(self)(self.number[kept], self.loss[kept], Weights(self.weights.ratio[kept]))

    def place(self, beyond: float) -> int:
        """Of the lowest loss that is exceeded with at most this probability."""
        return max(len(self) - 1 - int(np.searchsorted(self._from_top, beyond, "right")), 0)

    def quantile(self, beyond: float) -> float:
        return float(self.loss[self.place(beyond)])

    def tail(self, confidence: float) -> Tail:
        return tails(self.loss, self.probability, [confidence])[0]

    def estimate(self, confidence: float) -> Estimate:
        """VaR's interval is that of its tail probability, read back through the distribution."""
        tail, size = self.tail(confidence), 1 - confidence
        reaching, passing = (self.weights.error(np.ones(len(self) - at)) for at in (tail.start, tail.stop))
        low = min(self.quantile(size + _Z * reaching), tail.var)
        high = max(self.quantile(size - _Z * passing), tail.var)
        es_error = self.weights.error(self.loss[tail.stop :] - tail.var) / size
        atom = float(self.probability[tail.start : tail.stop].sum())
        return Estimate(tail, (high - low) / (2 * _Z), es_error, (low, high), passing or reaching, atom)

    def deviation(self, mean: float) -> tuple[float, float]:
        """The standard deviation about the exact `mean`, and its standard error."""
        squares = (self.loss - mean) ** 2
        deviation = float(np.sqrt(self.weights.mean(squares)))
        return deviation, deviation * self.weights.error(squares / deviation**2) / 2 if deviation**2 > 0 else 0.0


def loss_tolerance(ascending: Floats) -> float:
    return _SAME_LOSS * max(abs(float(ascending[0])), abs(float(ascending[-1])))


def without_rounding(ascending: Floats) -> Floats:
    """With losses that differ only by rounding made equal, so that an atom stays one atom."""
    rises = np.diff(ascending, prepend=-np.inf)
    fresh = rises > loss_tolerance(ascending)
    return ascending[fresh][np.cumsum(fresh) - 1] if rises[~fresh].any() else ascending

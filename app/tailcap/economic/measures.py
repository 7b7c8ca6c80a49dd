"""Value at risk and expected shortfall of a discrete distribution (Acerbi and Tasche's coherent form)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailcap.numerics.arrays import Floats

_TIE = 1e-9
"""A tail probability this close to 1 − confidence, relative to it, counts as equal: 0.004 + 0.006 is 1 − 0.99."""


@dataclass(frozen=True)
class Tail:
    """The worst 1 − confidence of outcomes: all those above `var`, and a share of those equal to it."""

    confidence: float
    var: float
    es: float
    start: int
    """The place of the first outcome that equals `var`."""
    stop: int
    """The place of the first outcome above `var`."""
    atom_share: float
    """The share of the probability at `var` that belongs to the tail, from 0 to 1."""

    def membership(self, loss: Floats) -> Floats:
        """How much of each outcome, in any order, is in the tail: 1, `atom_share` or 0."""
        return np.where(loss == self.var, self.atom_share, loss > self.var)


def tails(loss: Floats, probability: Floats, confidences: Sequence[float]) -> tuple[Tail, ...]:
    """The tail at each confidence. `loss` ascends and may repeat; it is not empty.

    Probabilities are added from the largest loss down, and are not normalised. So they may be importance weights
    over the number of scenarios, and outcomes below the lowest VaR may be left out.
    """
    above = np.append(np.cumsum(probability[::-1])[::-1][1:], 0.0)
    return tuple(_tail(loss, probability, above, confidence) for confidence in confidences)


def _tail(loss: Floats, probability: Floats, above: Floats, confidence: float) -> Tail:
    size = 1 - confidence
    slack = _TIE * min(size, confidence) + np.finfo(np.float64).eps
    var = float(loss[np.argmax((above <= size + slack) & (probability > 0))])
    start, stop = int(np.searchsorted(loss, var, "left")), int(np.searchsorted(loss, var, "right"))
    atom = float(probability[start:stop].sum())
    share = min(max((size - float(above[stop - 1])) / atom, 0.0), 1.0) if atom > 0 else 0.0
    excess = float(((loss[stop:] - var) * probability[stop:]).sum())
    return Tail(confidence, var, var + excess / size, start, stop, share)

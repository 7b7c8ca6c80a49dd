"""The risk measures of both loss models: VaR, expected shortfall and single-name concentration.

Expected shortfall has Acerbi and Tasche's coherent form for a discrete distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tailcap.numerics.arrays import Floats

_TIE = 1e-9
"""A tail probability this close to 1 − confidence, relative to it, counts as equal: 0.004 + 0.006 is 1 − 0.99."""


@dataclass(frozen=True)
class LossTail:
    """The worst 1 − confidence of outcomes: all those above `var`, and a share of those equal to it."""

    confidence: float
    var: float
    es: float
    start: int
    """The position of the first outcome that equals `var`."""
    stop: int
    """The position of the first outcome above `var`."""
    atom_share: float
    """The share of the probability at `var` that belongs to the tail, from 0 to 1."""

    def membership(self, loss: Floats) -> Floats:
        """Return the share of each outcome that is in the tail: 1, `atom_share` or 0. `loss` may be in any order."""
        return np.where(loss == self.var, self.atom_share, loss > self.var)


def find_tails(loss: Floats, probability: Floats, confidences: Sequence[float]) -> tuple[LossTail, ...]:
    """Return the tail at each confidence level. `loss` is not empty, ascends and may repeat.

    Probabilities are summed from the largest loss down, and are not normalised. So they may be importance weights
    divided by the number of scenarios, and outcomes below the lowest VaR may be left out.
    """
    above = np.append(np.cumsum(probability[::-1])[::-1][1:], 0.0)
    return tuple(_find_tail(loss, probability, above, confidence) for confidence in confidences)


def _find_tail(loss: Floats, probability: Floats, above: Floats, confidence: float) -> LossTail:
    size = 1 - confidence
    slack = _TIE * min(size, confidence) + np.finfo(np.float64).eps
    var = float(loss[np.argmax((above <= size + slack) & (probability > 0))])
    start, stop = int(np.searchsorted(loss, var, "left")), int(np.searchsorted(loss, var, "right"))
    atom = float(probability[start:stop].sum())
    share = min(max((size - float(above[stop - 1])) / atom, 0.0), 1.0) if atom > 0 else 0.0
    excess = float(((loss[stop:] - var) * probability[stop:]).sum())
    return LossTail(confidence, var, var + excess / size, start, stop, share)

"""The pool of small obligors in some scenarios: its loss, and what else follows from its cumulants there."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tailcap.economic.creditmetrics.kernels.pool import losses
from tailcap.economic.creditmetrics.kernels.pool.records import MATCHED
from tailcap.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class PoolScenarios:
    """The pool's state in each scenario. Its loss is kept between the `least` and the `most` that it can lose."""

    state: Floats
    least: float
    most: float

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        """Join the scenarios of several blocks."""
        return replace(parts[0], state=np.hstack([each.state for each in parts]))

    def take(self, positions: Ints) -> Self:
        """Return the scenarios at these positions."""
        return replace(self, state=self.state.take(positions, axis=1))

    def _unbounded_loss(self) -> Floats:
        loss = np.empty(self.state.shape[1])
        losses.fill_losses(self.state, loss)
        return loss

    def loss(self) -> Floats:
        """Return the pool's loss."""
        return np.clip(self._unbounded_loss(), self.least, self.most)

    def cut_off(self) -> Floats:
        """Return what keeping the loss within its bounds takes off it."""
        loss = self._unbounded_loss()
        cut_off: Floats = loss - np.clip(loss, self.least, self.most)
        return cut_off

    def residuals(self) -> Floats:
        """Return terms by which, to first order, a loss with the true distribution would be higher."""
        residuals = np.empty((losses.RESIDUALS, self.state.shape[1]))
        losses.fill_residuals(self.state, residuals)
        residuals[-1] = self.cut_off()
        return residuals

    def sensitivities(self) -> Floats:
        """Return the multipliers of an exposure's joint cumulants that give its share of the loss."""
        sensitivities = np.empty((MATCHED, self.state.shape[1]))
        losses.fill_sensitivities(self.state, sensitivities)
        sensitivities[:, self.cut_off() != 0] = 0
        return sensitivities

    def tail_smoothing(self, level: float, count: int) -> Floats:
        """Return, for the first scenarios, terms with a mean of 0 that take the pool's noise out of [loss > level]."""
        terms = np.empty(count)
        losses.fill_tail_smoothing(self.state, level, terms)
        return terms

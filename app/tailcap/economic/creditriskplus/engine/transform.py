"""A run's loss as a Laplace transform on a few thousand points, to which a loan can be added at little cost.

ES is the minimum of v + (E L − v + E (v − L)⁺) / (1 − confidence), which v = VaR attains. So only the distribution
below VaR matters, and the transform is damped: what lies past its span, such as a very large loan, cannot wrap round.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import brentq

from tailcap.economic.creditriskplus.engine.compound import CompoundPoisson
from tailcap.numerics.arrays import Array, Floats

_DAMPING = 30
"""What wraps round is damped by e⁻³⁰."""
_SPAN_OVER_REACH = 3
"""Undoing the damping within the reach magnifies rounding by at most e¹⁰."""
_LATTICE_POINTS = 2**13
_STEPS_IN_A_HALVING = 50
_FINE_POINTS = 2**20
_SMOOTH_FREQUENCIES = 2**11
_NEGLIGIBLE = math.log(1e-16)


class LossTransform(ABC):
    """E exp(−s L) at s = (damping + 2πi m) / span, for m below `frequencies`. Amounts are in the run's loss units."""

    def __init__(self, compound: CompoundPoisson, step: float, points: int, frequencies: int) -> None:
        self.compound, self.step, self.points, self.span = compound, step, points, step * points
        self.s = (_DAMPING + 2j * np.pi * np.arange(frequencies)) / self.span
        self._damping = np.exp(-_DAMPING * np.arange(points) / points)
        self._arguments: dict[int, Array] = {}
        cumulant, self._common = compound.factors.cumulant((part, self._argument(part)) for part in compound.parts)
        self.cumulant = np.broadcast_to(cumulant, frequencies)
        self.generating = np.exp(self.cumulant)

    @property
    @abstractmethod
    def resolution(self) -> float:
        """The step on which a random loss is well enough described."""

    @abstractmethod
    def evaluate(self, loss: Floats, probability: Floats) -> Array:
        """Return Σ probability · (exp(−s · loss) − 1)."""

    @abstractmethod
    def quantile(self, generating: Array, confidence: float) -> float | None:
        """Return the quantile of the loss with this transform, or None if it is beyond the reach."""

    @property
    @abstractmethod
    def _put_kernel(self) -> Array:
        """The factor that turns the transform of L into that of v ↦ E (v − L)⁺."""

    def es_rise(
        self, weights: Mapping[int, float], added: Array, expected_loss: float, confidence: float, var: float
    ) -> float | None:
        """Return the rise in ES when each part's argument rises by its weight times `added`.

        Return None if the new VaR is beyond the reach.
        """
        rises = ((part, self._get_argument(part), weight * added) for part, weight in weights.items())
        change = self.generating * np.expm1(self.compound.factors.cumulant_rise(rises, self._common))
        new_var = self.quantile(self.generating + change, confidence)
        if new_var is None:
            return None
        before, after, tail = self._put_weights(var), self._put_weights(new_var), 1 - confidence
        at_most, at_least = ((expected_loss + float((change @ put).real)) / tail for put in (before, after))
        from_moving_var = (float((self.generating @ (after - before)).real) - confidence * (new_var - var)) / tail
        # The last term is a difference of portfolio totals. The bounds stop its rounding from swamping a tiny loan.
        return min(at_least + max(from_moving_var, 0), at_most)

    def with_rises(self, rises: Mapping[int, Array]) -> Self:
        """Return the transform of the loss when some parts' arguments have risen."""
        other = copy(self)
        arguments = {
            part: self._get_argument(part) for part in sorted({*self.compound.parts, *self._arguments, *rises})
        }
        other._arguments = {part: each + rises[part] if part in rises else each for part, each in arguments.items()}
        other.cumulant, other._common = self.compound.factors.cumulant(other._arguments.items())
        other.generating = np.exp(other.cumulant)
        return other if rises else self

    def evaluate_on_lattice(self, loss: Floats, probability: Floats) -> Array:
        """Approximate `evaluate` by splitting each loss between the two steps beside it."""
        position = np.minimum(loss / self.step, self.points)
        below = position.astype(np.int64)
        upper = probability * (position - below)
        masses = np.bincount(below, probability - upper, self.points + 2)
        masses += np.bincount(below + 1, upper, self.points + 2)
        masses[0] = -masses[1:].sum()
        transform: Array = rfft(masses[: self.points] * self._damping)
        return transform[: self.s.size].copy()

    def _get_argument(self, part: int) -> Array:
        if part not in self._arguments:
            self._arguments[part] = self._argument(part)
        return self._arguments[part]

    def _argument(self, part: int) -> Array:
        if (bands := self.compound.parts.get(part)) is None:
            return np.zeros_like(self.s)
        return self.evaluate_on_lattice(bands.band.astype(np.float64), bands.rate)

    def _put_weights(self, at: float) -> Array:
        return self._inverse(at) * self._put_kernel

    def _inverse(self, at: float) -> Array:
        """Return the weights that invert a transform at one point. Each frequency also stands for its negative."""
        # exp(s · at) for all s, as an outer product of two short rows of exponentials.
        width = math.isqrt(self.s.size) + 1
        turns = 2j * np.pi * at / self.span * np.arange(width)
        scale = 2 * math.exp(_DAMPING * at / self.span) / self.span
        weights: Array = np.outer(scale * np.exp(turns * width), np.exp(turns)).ravel()[: self.s.size]
        weights[0] /= 2
        if 2 * (self.s.size - 1) == self.points:
            weights[-1] /= 2
        return weights


class _LatticeTransform(LossTransform):
    """A transform for any portfolio, on a grid whose step is a multiple or a fraction of the run's loss unit."""

    def __init__(self, compound: CompoundPoisson, step: float, points: int) -> None:
        super().__init__(compound, step, points, points // 2 + 1)

    @property
    def resolution(self) -> float:
        return self.step

    def evaluate(self, loss: Floats, probability: Floats) -> Array:
        return self.evaluate_on_lattice(loss, probability)

    def quantile(self, generating: Array, confidence: float) -> float | None:
        reach = self.points // _SPAN_OVER_REACH
        reached = np.cumsum(irfft(generating, self.points)[:reach] / self._damping[:reach]) >= confidence
        return int(reached.argmax()) * self.step if reached.any() else None

    @cached_property
    def _put_kernel(self) -> Array:
        return (self.step / 2 / np.sinh(self.s * self.step / 2)) ** 2


class _SmoothTransform(LossTransform):
    """A transform that decays quickly, so that the loss has a density and the loan needs no grid."""

    @property
    def resolution(self) -> float:
        return self.span / self.s.size / 4

    def evaluate(self, loss: Floats, probability: Floats) -> Array:
        near = loss < self.span
        transform: Array = probability[near] @ np.expm1(-np.outer(loss[near], self.s)) - probability[~near].sum()
        return transform

    def quantile(self, generating: Array, confidence: float) -> float | None:
        cumulative, reach = generating / self.s, self.span / _SPAN_OVER_REACH

        def excess(loss: float) -> float:
            return float((cumulative @ self._inverse(loss)).real) - confidence

        return float(brentq(excess, 0, reach, xtol=1e-9 * reach, disp=False)) if excess(reach) >= 0 else None

    @cached_property
    def _put_kernel(self) -> Array:
        return 1 / self.s**2


def build_transform(compound: CompoundPoisson, reach: float, width: float) -> LossTransform:
    """Build a transform that gives quantiles up to `reach` loss units, and resolves a tail that halves over `width`."""
    span = _SPAN_OVER_REACH * reach
    if span <= _LATTICE_POINTS:
        return _build_lattice(compound, span, 1 / (_LATTICE_POINTS // span))
    fine = _build_lattice(compound, span, math.ceil(span / _FINE_POINTS))
    frequencies = int(np.flatnonzero(fine.cumulant.real > fine.cumulant[0].real + _NEGLIGIBLE)[-1]) + 1
    if frequencies <= _SMOOTH_FREQUENCIES:
        return _SmoothTransform(compound, fine.step, fine.points, frequencies)
    step = min(math.ceil(span / _LATTICE_POINTS), width // _STEPS_IN_A_HALVING)
    return fine if step <= fine.step else _build_lattice(compound, span, step)


def _build_lattice(compound: CompoundPoisson, span: float, step: float) -> _LatticeTransform:
    return _LatticeTransform(compound, float(step), next_fast_len(math.ceil(span / step), real=True))

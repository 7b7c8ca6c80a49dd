"""A run's loss as a Laplace transform on a few thousand points, to which a loan can be added at little cost.

ES is the least value of v + (E L − v + E (v − L)⁺) / (1 − confidence), which v = VaR attains. So only the distribution
below VaR matters, and the transform is damped: what lies past its span, a very large loan say, cannot wrap round.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.optimize import brentq

from tailcap.economic.creditriskplus.compound import Compound
from tailcap.economic.creditriskplus.factors import Numbers
from tailcap.numerics.arrays import Floats

_DAMPING = 30
"""What wraps round is damped by e⁻³⁰."""
_SPAN_OVER_REACH = 3
"""Undoing the damping within the reach magnifies rounding by at most e¹⁰."""
_LATTICE_POINTS = 2**13
_STEPS_IN_A_HALVING = 50
_FINE_POINTS = 2**20
_SMOOTH_FREQUENCIES = 2**11
_NEGLIGIBLE = math.log(1e-16)


class Transform(ABC):
    """E exp(−s L) at s = (damping + 2πi m) / span, for m below `frequencies`. Amounts are in the run's loss units."""

    def __init__(self, compound: Compound, step: float, points: int, frequencies: int) -> None:
        self.compound, self.step, self.points, self.span = compound, step, points, step * points
        self.s = (_DAMPING + 2j * np.pi * np.arange(frequencies)) / self.span
        self._damping = np.exp(-_DAMPING * np.arange(points) / points)
        self._arguments: dict[int, Numbers] = {}
        cumulant, self._common = compound.factors.cumulant((part, self._argument(part)) for part in compound.parts)
        self.cumulant = np.broadcast_to(cumulant, frequencies)
        self.generating = np.exp(self.cumulant)

    @property
    @abstractmethod
    def resolution(self) -> float:
        """The step on which a random loss is well enough described."""

    @abstractmethod
    def of_loss(self, loss: Floats, probability: Floats) -> Numbers:
        """Σ probability · (exp(−s · loss) − 1)."""

    @abstractmethod
    def quantile(self, generating: Numbers, confidence: float) -> float | None:
        """None if it is beyond the reach."""

    @property
    @abstractmethod
    def _put_kernel(self) -> Numbers:
        """Times the transform of L, that of v ↦ E (v − L)⁺."""

    def es_rise(
        self, weights: Mapping[int, float], added: Numbers, expected_loss: float, confidence: float, var: float
    ) -> float | None:
        """When each part's argument rises by its weight times `added`. None if the new VaR is beyond the reach."""
        for part in weights.keys() - self._arguments.keys():
            self._arguments[part] = self._argument(part)
        rises = ((part, self._arguments[part], weight * added) for part, weight in weights.items())
        change = self.generating * np.expm1(self.compound.factors.cumulant_rise(rises, self._common))
        new_var = self.quantile(self.generating + change, confidence)
        if new_var is None:
            return None
        before, after, tail = self._put_weights(var), self._put_weights(new_var), 1 - confidence
        at_most, at_least = ((expected_loss + float((change @ put).real)) / tail for put in (before, after))
        from_moving_var = (float((self.generating @ (after - before)).real) - confidence * (new_var - var)) / tail
        # The last term is a difference of the whole book's figures. The bounds keep its rounding from a tiny loan.
        return min(at_least + max(from_moving_var, 0), at_most)

    def on_lattice(self, loss: Floats, probability: Floats) -> Numbers:
        """`of_loss`, with each loss split between the two steps beside it."""
        position = np.minimum(loss / self.step, self.points)
        below = position.astype(np.int64)
        upper = probability * (position - below)
        masses = np.bincount(below, probability - upper, self.points + 2)
        masses += np.bincount(below + 1, upper, self.points + 2)
        masses[0] = -masses[1:].sum()
        transform: Numbers = rfft(masses[: self.points] * self._damping)
        return transform[: self.s.size].copy()

    def _argument(self, part: int) -> Numbers:
        bands = self.compound.parts.get(part)
        return np.zeros_like(self.s) if bands is None else self.on_lattice(bands.band.astype(np.float64), bands.rate)

    def _put_weights(self, at: float) -> Numbers:
        return self._inverse(at) * self._put_kernel

    def _inverse(self, at: float) -> Numbers:
        """The weights that invert a transform at one point. Each frequency also stands for its negative."""
        # exp(s · at) for all s, as an outer product of two short rows of exponentials.
        width = math.isqrt(self.s.size) + 1
        turns = 2j * np.pi * at / self.span * np.arange(width)
        scale = 2 * math.exp(_DAMPING * at / self.span) / self.span
        weights: Numbers = np.outer(scale * np.exp(turns * width), np.exp(turns)).ravel()[: self.s.size]
        weights[0] /= 2
        if 2 * (self.s.size - 1) == self.points:
            weights[-1] /= 2
        return weights


class Lattice(Transform):
    """For any book: its losses, and the loan's, on a grid whose step is a multiple or a fraction of the run's."""

    def __init__(self, compound: Compound, step: float, points: int) -> None:
        super().__init__(compound, step, points, points // 2 + 1)

    @property
    def resolution(self) -> float:
        return self.step

    def of_loss(self, loss: Floats, probability: Floats) -> Numbers:
        return self.on_lattice(loss, probability)

    def quantile(self, generating: Numbers, confidence: float) -> float | None:
        reach = self.points // _SPAN_OVER_REACH
        reached = np.cumsum(irfft(generating, self.points)[:reach] / self._damping[:reach]) >= confidence
        return int(reached.argmax()) * self.step if reached.any() else None

    @cached_property
    def _put_kernel(self) -> Numbers:
        return (self.step / 2 / np.sinh(self.s * self.step / 2)) ** 2


class Smooth(Transform):
    """For a book whose transform soon dies away: its loss has a density, and the loan needs no grid."""

    @property
    def resolution(self) -> float:
        return self.span / self.s.size / 4

    def of_loss(self, loss: Floats, probability: Floats) -> Numbers:
        near = loss < self.span
        transform: Numbers = probability[near] @ np.expm1(-np.outer(loss[near], self.s)) - probability[~near].sum()
        return transform

    def quantile(self, generating: Numbers, confidence: float) -> float | None:
        cumulative, reach = generating / self.s, self.span / _SPAN_OVER_REACH

        def excess(loss: float) -> float:
            return float((cumulative @ self._inverse(loss)).real) - confidence

        return float(brentq(excess, 0, reach, xtol=1e-9 * reach, disp=False)) if excess(reach) >= 0 else None

    @cached_property
    def _put_kernel(self) -> Numbers:
        return 1 / self.s**2


def transform_reaching(compound: Compound, reach: float, width: float) -> Transform:
    """One that gives quantiles of up to `reach` loss units, and resolves a tail that halves over `width` of them."""
    span = _SPAN_OVER_REACH * reach
    if span <= _LATTICE_POINTS:
        return _lattice(compound, span, 1 / (_LATTICE_POINTS // span))
    fine = _lattice(compound, span, math.ceil(span / _FINE_POINTS))
    frequencies = int(np.flatnonzero(fine.cumulant.real > fine.cumulant[0].real + _NEGLIGIBLE)[-1]) + 1
    if frequencies <= _SMOOTH_FREQUENCIES:
        return Smooth(compound, fine.step, fine.points, frequencies)
    step = min(math.ceil(span / _LATTICE_POINTS), width // _STEPS_IN_A_HALVING)
    return fine if step <= fine.step else _lattice(compound, span, step)


def _lattice(compound: Compound, span: float, step: float) -> Lattice:
    return Lattice(compound, float(step), next_fast_len(math.ceil(span / step), real=True))

"""Chooses the loss unit, keeps the grid within its limit, and bounds the error of banding."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from tailcap.core.job import Job
from tailcap.core.limits import Limits
from tailcap.economic.creditriskplus.banding import in_units
from tailcap.economic.creditriskplus.compound import Inverted
from tailcap.economic.creditriskplus.model import Model, Unbanded
from tailcap.economic.creditriskplus.parameters import SMALLEST_UNIT
from tailcap.economic.measures import Tail, tails
from tailcap.numerics.sums import total

TARGET_ERROR = 1e-3
_MOST_CHOSEN_POINTS = 2**21
_ROUND_NUMBERS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.25, 8, 10)
_DEVIATIONS = 3
_ATTEMPTS = 8
_LARGER_UNIT = "Give a larger loss_unit, or none"

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Solution:
    model: Model
    inverted: Inverted
    tails: tuple[Tail, ...]
    """In loss units."""
    banding_error: float


def check_span(unbanded: Unbanded, unit: float, limits: Limits) -> None:
    limits.check("max_grid_points", _span(unbanded) / unit, parameter="loss_unit", remedy=_LARGER_UNIT)


def model_with_unit(unbanded: Unbanded, unit: float, limits: Limits, progress: Progress = lambda share: None) -> Model:
    check_span(unbanded, unit, limits)
    model = unbanded.on_grid(unit, progress)
    limits.check("max_grid_points", model.points, parameter="loss_unit", remedy=_LARGER_UNIT)
    return model


def model_near_unit(unbanded: Unbanded, unit: float, limits: Limits, progress: Progress = lambda share: None) -> Model:
    """With a round unit of at most `unit`, or the finest one whose grid is short enough."""
    most = min(limits.max_grid_points, _MOST_CHOSEN_POINTS)
    least = max(_span(unbanded) / limits.max_grid_points, _largest_loss(unbanded) / most, SMALLEST_UNIT)
    unit = max(_round(max(unit, least), up=False), _round(least, up=True))
    model = unbanded.on_grid(_common_divisor(unbanded, unit) or unit, progress)
    for _ in range(_ATTEMPTS):
        if model.points <= most:
            break
        model = unbanded.on_grid(_round(model.unit * model.points / most, up=True), progress)
    limits.check("max_grid_points", model.points, remedy="Give smaller sector variances")
    return model


def first_unit(unbanded: Unbanded, confidence: float) -> float:
    """One that should meet the target, by the VaR of a gamma distribution with the loss's mean and variance."""
    mean, deviation = total(unbanded.expected_loss), unbanded.standard_deviation(unbanded.factors)
    defaults = total(unbanded.costly_defaults)
    if min(mean, deviation, defaults) <= 0:
        return 1.0
    shape = min(max((mean / deviation) ** 2, 1e-12), 1e12)
    var = max(float(gammaincinv(shape, confidence)) / shape, 1 / max(defaults, 1e-12)) * mean
    # Splitting adds a sixth of a squared unit to the variance of an average default; a fifth leaves some room.
    return TARGET_ERROR * var / (1 + _DEVIATIONS * math.sqrt(defaults * max(var / mean, 1) / 5))


def solved(model: Model, levels: Sequence[float], progress: Progress) -> Solution:
    inverted = model.compound.inverted(model.points, progress)
    found = tails(np.arange(model.points, dtype=np.float64), inverted.probability, levels)
    return Solution(model, inverted, found, max(_banding_error(model, tail) for tail in found))


def solved_to_target(model: Model, levels: Sequence[float], limits: Limits, job: Job) -> Solution:
    """With ever finer units, until the error meets the target or the grid is as long as it may be."""
    solution = solved(model, levels, job.part(0, 0.5).progress)
    for attempt in range(1, _ATTEMPTS):
        if solution.banding_error <= TARGET_ERROR:
            break
        step = job.part(1 - 0.5**attempt, 1 - 0.5 ** (attempt + 1))
        wanted = solution.model.unit * 0.9 * TARGET_ERROR / solution.banding_error
        finer = model_near_unit(model.unbanded, wanted, limits, step.part(0, 0.5).progress)
        if finer.unit >= solution.model.unit:
            break
        solution = solved(finer, levels, step.part(0.5, 1).progress)
    return solution


def _banding_error(model: Model, tail: Tail) -> float:
    """One unit, and three standard deviations of what banding adds to the defaults that make up VaR, over VaR."""
    bands, unbanded = model.banded, model.unbanded
    if bands.added_variance == 0:
        return 0.0
    if tail.var == 0:
        no_loss, _ = model.compound.factors.cumulant(enumerate(-unbanded.costly_defaults[:, None]))
        return 0.0 if math.exp(no_loss.item()) >= tail.confidence else 1.0
    times_the_mean = max(tail.var * model.unit / total(unbanded.expected_loss), 1)
    moved = min(_DEVIATIONS * math.sqrt(bands.added_variance * times_the_mean), bands.movement * times_the_mean)
    return (1 + moved) / tail.var


def _largest_loss(unbanded: Unbanded) -> float:
    return float(unbanded.book.losses.mean.max(initial=0, where=unbanded.book.pd > 0))


def _span(unbanded: Unbanded) -> float:
    """Over the unit, the steps that banding itself needs: the largest loss's, or those of all random losses."""
    losses = unbanded.book.losses
    return max(_largest_loss(unbanded), total(losses.most[losses.random & (unbanded.book.pd > 0)]))


def _round(unit: float, *, up: bool) -> float:
    choices = [float(f"{digits}e{math.floor(math.log10(unit))}") for digits in (0.8, *_ROUND_NUMBERS, 12.5)]
    return min(each for each in choices if each >= unit) if up else max(each for each in choices if each <= unit)


def _common_divisor(unbanded: Unbanded, unit: float) -> float | None:
    """A unit of at least `unit` that divides every loss, if the losses are round: banding then changes nothing."""
    losses, exponent = unbanded.book.losses, math.floor(math.log10(unit)) - 2
    if losses.random.any():
        return None
    position = in_units(losses.mean[unbanded.book.pd > 0], float(f"1e{exponent}"))
    if (position != np.rint(position)).any():
        return None
    divisor = float(f"{np.gcd.reduce(position.astype(np.int64))}e{exponent}")
    return divisor if divisor >= unit else None

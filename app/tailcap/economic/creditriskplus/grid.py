"""Chooses the loss unit, solves the model on its grid, and derives contributions and the number of defaults."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from tailcap.core.job import Job
from tailcap.core.limits import Limits
from tailcap.economic.creditriskplus.banding import to_units
from tailcap.economic.creditriskplus.compound import GridDistribution
from tailcap.economic.creditriskplus.model import BandedModel, UnbandedModel
from tailcap.economic.creditriskplus.parameters import SMALLEST_UNIT
from tailcap.economic.measures import LossTail, find_tails
from tailcap.numerics.sums import total

TARGET_ERROR = 1e-3
_MAX_AUTOMATIC_POINTS = 2**21
_ROUND_NUMBERS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.25, 8, 10)
_DEVIATIONS = 3
_ATTEMPTS = 8
_LARGER_UNIT = "Give a larger loss_unit, or none"

Progress = Callable[[float], None]


@dataclass(frozen=True)
class GridSolution:
    """A banded model with its loss distribution, its tails and a bound on the error of banding."""

    model: BandedModel
    distribution: GridDistribution
    tails: tuple[LossTail, ...]
    """The tail at each confidence level, in loss units."""
    banding_error: float


def check_span(unbanded: UnbandedModel, unit: float, limits: Limits) -> None:
    """Raise InputError if banding with this unit needs more grid points than the limit allows."""
    limits.check("max_grid_points", _span(unbanded) / unit, parameter="loss_unit", remedy=_LARGER_UNIT)


def band_with_unit(
    unbanded: UnbandedModel, unit: float, limits: Limits, progress: Progress = lambda share: None
) -> BandedModel:
    """Band the model with exactly this unit. Raise InputError if its grid is too long."""
    check_span(unbanded, unit, limits)
    model = unbanded.band(unit, progress)
    limits.check("max_grid_points", model.points, parameter="loss_unit", remedy=_LARGER_UNIT)
    return model


def band_near_unit(
    unbanded: UnbandedModel, unit: float, limits: Limits, progress: Progress = lambda share: None
) -> BandedModel:
    """Band the model with a round unit of at most `unit`, or else the finest one whose grid is short enough."""
    most = min(limits.max_grid_points, _MAX_AUTOMATIC_POINTS)
    least = max(_span(unbanded) / limits.max_grid_points, _largest_loss(unbanded) / most, SMALLEST_UNIT)
    unit = max(_round_unit(max(unit, least), up=False), _round_unit(least, up=True))
    model = unbanded.band(_common_divisor(unbanded, unit) or unit, progress)
    for _ in range(_ATTEMPTS):
        if model.points <= most:
            break
        model = unbanded.band(_round_unit(model.unit * model.points / most, up=True), progress)
    limits.check("max_grid_points", model.points, remedy="Give smaller sector variances")
    return model


def estimate_unit(unbanded: UnbandedModel, confidence: float) -> float:
    """Estimate a unit that meets the target error, from the VaR of a gamma with the loss's mean and variance."""
    mean, deviation = total(unbanded.expected_loss), unbanded.standard_deviation(unbanded.factors)
    defaults = total(unbanded.costly_defaults)
    if min(mean, deviation, defaults) <= 0:
        return 1.0
    shape = min(max((mean / deviation) ** 2, 1e-12), 1e12)
    var = max(float(gammaincinv(shape, confidence)) / shape, 1 / max(defaults, 1e-12)) * mean
    # Splitting adds a sixth of a squared unit to the variance of an average default; a fifth leaves some room.
    return TARGET_ERROR * var / (1 + _DEVIATIONS * math.sqrt(defaults * max(var / mean, 1) / 5))


def solve(model: BandedModel, levels: Sequence[float], progress: Progress) -> GridSolution:
    """Compute the loss distribution and its tails."""
    distribution = model.compound.invert(model.points, progress)
    found = find_tails(np.arange(model.points, dtype=np.float64), distribution.probability, levels)
    return GridSolution(model, distribution, found, max(_banding_error(model, tail) for tail in found))


def solve_to_target(model: BandedModel, levels: Sequence[float], limits: Limits, job: Job) -> GridSolution:
    """Solve with ever finer units, until the error meets the target or the grid reaches its maximum length."""
    solution = solve(model, levels, job.part(0, 0.5).progress)
    for attempt in range(1, _ATTEMPTS):
        if solution.banding_error <= TARGET_ERROR:
            break
        step = job.part(1 - 0.5**attempt, 1 - 0.5 ** (attempt + 1))
        wanted = solution.model.unit * 0.9 * TARGET_ERROR / solution.banding_error
        finer = band_near_unit(model.unbanded, wanted, limits, step.part(0, 0.5).progress)
        if finer.unit >= solution.model.unit:
            break
        solution = solve(finer, levels, step.part(0.5, 1).progress)
    return solution


def _banding_error(model: BandedModel, tail: LossTail) -> float:
    """Return one unit plus three standard deviations of what banding adds to the defaults in VaR, over VaR."""
    bands, unbanded = model.banded, model.unbanded
    if bands.added_variance == 0:
        return 0.0
    if tail.var == 0:
        no_loss, _ = model.compound.factors.cumulant(enumerate(-unbanded.costly_defaults[:, None]))
        return 0.0 if math.exp(no_loss.item()) >= tail.confidence else 1.0
    times_the_mean = max(tail.var * model.unit / total(unbanded.expected_loss), 1)
    moved = min(_DEVIATIONS * math.sqrt(bands.added_variance * times_the_mean), bands.movement * times_the_mean)
    return (1 + moved) / tail.var


def _largest_loss(unbanded: UnbandedModel) -> float:
    return float(unbanded.arrays.losses.mean.max(initial=0, where=unbanded.arrays.pd > 0))


def _span(unbanded: UnbandedModel) -> float:
    """Return the amount that banding must cover with steps: the largest loss, or the sum of all random losses."""
    losses = unbanded.arrays.losses
    return max(_largest_loss(unbanded), total(losses.most[losses.random & (unbanded.arrays.pd > 0)]))


def _round_unit(unit: float, *, up: bool) -> float:
    choices = [float(f"{digits}e{math.floor(math.log10(unit))}") for digits in (0.8, *_ROUND_NUMBERS, 12.5)]
    return min(each for each in choices if each >= unit) if up else max(each for each in choices if each <= unit)


def _common_divisor(unbanded: UnbandedModel, unit: float) -> float | None:
    """Return a unit of at least `unit` that divides every loss, if there is one. Banding then changes nothing."""
    losses, exponent = unbanded.arrays.losses, math.floor(math.log10(unit)) - 2
    if losses.random.any():
        return None
    position = to_units(losses.mean[unbanded.arrays.pd > 0], float(f"1e{exponent}"))
    if (position != np.rint(position)).any():
        return None
    divisor = float(f"{np.gcd.reduce(position.astype(np.int64))}e{exponent}")
    return divisor if divisor >= unit else None

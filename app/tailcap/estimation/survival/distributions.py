"""Exponential and Weibull times to default by maximum likelihood (Selementová 2009, section 4.6.1), with late entry."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import gammaincinv

from tailcap.core.schema import Schema
from tailcap.estimation.intervals import Interval, normal_quantile
from tailcap.estimation.survival.lifetimes import Lifetimes
from tailcap.numerics.sums import total

_SHAPES = 0.05, 30.0


class ExponentialFit(Schema):
    hazard: float
    """Defaults over the time at risk."""
    hazard_interval: Interval
    """The exact Poisson interval."""


class WeibullFit(Schema):
    """Survival is exp(−(t / scale)^shape)."""

    shape: float
    """Above 1 the hazard rises with age."""
    shape_interval: Interval
    """Wald's, on the logarithm."""
    scale: float
    """The age by which 63% have defaulted."""
    scale_interval: Interval
    """Wald's, on the logarithm."""


def exponential(lives: Lifetimes, confidence: float) -> ExponentialFit | None:
    defaults, at_risk, tail = lives.defaulted.sum(), total(lives.time - lives.entry.clip(0)), (1 - confidence) / 2
    if at_risk < 1e-12:
        return None
    low, high = gammaincinv(defaults, tail) if defaults else 0, gammaincinv(defaults + 1, 1 - tail)
    return ExponentialFit(hazard=defaults / at_risk, hazard_interval=(low / at_risk, high / at_risk))


def weibull(lives: Lifetimes, confidence: float) -> WeibullFit | None:
    """None where the likelihood has no maximum: with one age of default, or a default at age 0."""
    ages = np.sort(lives.time[lives.defaulted])
    if ages.size < 2 or ages[0] == 0 or ages[0] == ages[-1]:
        return None
    unit = math.log(lives.time.max())
    exits, entries = (np.log(np.sort(each[each > 0])) - unit for each in (lives.time, lives.entry))
    mean_log = float(np.log(ages).mean()) - unit

    def exposure(shape: float, order: int) -> float:
        """A derivative, in the shape, of Σ (time^shape − entry^shape)."""
        return float((np.exp(shape * exits) * exits**order).sum() - (np.exp(shape * entries) * entries**order).sum())

    def score(shape: float) -> float:
        return 1 / shape + mean_log - exposure(shape, 1) / max(exposure(shape, 0), 1e-300)

    if not score(_SHAPES[0]) > 0 > score(_SHAPES[1]):
        return None
    shape = brentq(score, *_SHAPES)
    size, first, second = (exposure(shape, order) for order in range(3))
    curvature = 1 / shape**2 + second / size - (first / size) ** 2 if size > 0 else 0
    if curvature <= 0:
        return None
    shape_variance, log_scale = 1 / (ages.size * curvature), math.log(size / ages.size) / shape
    scale_variance = (1 / ages.size + (first / size - log_scale) ** 2 * shape_variance) / shape**2
    return WeibullFit(
        shape=shape,
        shape_interval=_around(math.log(shape), shape_variance / shape**2, confidence),
        scale=math.exp(log_scale + unit),
        scale_interval=_around(log_scale + unit, scale_variance, confidence),
    )


def _around(logarithm: float, variance: float, confidence: float) -> Interval:
    reach = normal_quantile(confidence) * math.sqrt(variance)
    return math.exp(logarithm - reach), math.exp(min(logarithm + reach, 700))

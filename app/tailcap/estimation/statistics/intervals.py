"""Two-sided confidence intervals, and the estimates and tests that several estimators share."""

import math

import numpy as np
from scipy.special import betaincinv, chdtrc, ndtr, ndtri, stdtrit

from tailcap.core.schema import Schema
from tailcap.core.units import Count, Number, Proportion
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.sums import total, totals_by

Interval = tuple[Number, Number]
RateInterval = tuple[Proportion, Proportion]
"""An interval of a probability or a rate, which is displayed in percent."""
MeanEstimate = tuple[float, Interval | None]
"""A mean or a ratio of sums with its confidence interval, which is None if there is only one observation."""


class Coefficient(Schema):
    """One term of a regression, with its Wald test."""

    term: str
    """The name of a column, `column=value` for a category, or `intercept`."""
    estimate: Number
    """The estimated coefficient."""
    standard_error: Number
    """The standard error of the estimate."""
    interval: Interval
    """The estimate minus and plus the normal quantile times its standard error."""
    p_value: Number
    """The p-value of the Wald test that the coefficient is 0."""


def report_coefficient(term: str, estimate: float, error: float, confidence: float) -> Coefficient:
    """Return a regression term with its normal confidence interval and Wald p-value."""
    p_value = 2 * ndtr(-abs(estimate) / error) if error > 0 else float(estimate == 0)
    interval = normal_interval(estimate, error, confidence)
    return Coefficient(term=term, estimate=estimate, standard_error=error, interval=interval, p_value=p_value)


def normal_quantile(confidence: float) -> float:
    """Return the normal quantile of a two-sided confidence level, such as 1.96 for 0.95."""
    return float(ndtri((1 + confidence) / 2))


def normal_interval(
    value: float, error: float, confidence: float, low: float = -math.inf, high: float = math.inf
) -> Interval:
    """Return the normal confidence interval of an estimate with this standard error, cut off at `low` and `high`."""
    half_width = normal_quantile(confidence) * error
    return max(value - half_width, low), min(value + half_width, high)


def binomial_upper(events: Floats, trials: Floats, level: float) -> Floats:
    """Return the rate at which `events` or fewer have a probability of 1 − `level`: the one-sided upper bound."""
    return np.where(events < trials, betaincinv(events + 1, np.maximum(trials - events, 1), level), 1.0)


def binomial_interval(events: Floats, trials: Floats, confidence: float) -> Floats:
    """Return the exact Clopper-Pearson intervals, with their two ends along a new last axis."""
    level = (1 + confidence) / 2
    return np.stack([1 - binomial_upper(trials - events, trials, level), binomial_upper(events, trials, level)], -1)


def rate_interval(events: float, trials: float, confidence: float) -> Interval:
    """Return the exact Clopper-Pearson interval of a single rate."""
    low, high = binomial_interval(np.array(events), np.array(trials), confidence)
    return float(low), float(high)


def percentile_interval(draws: Floats, confidence: float) -> Floats:
    """Return percentile intervals from resamples along the first axis, with their two ends along the last axis."""
    return np.moveaxis(np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0), 0, -1)


def estimate_ratio(
    numerators: Floats, denominators: Floats, confidence: float, clusters: Ints | None = None
) -> MeanEstimate:
    """Return Σ numerators / Σ denominators, with Student's interval by the delta method.

    Rows of the same cluster may be dependent.
    """
    size = total(denominators)
    value = total(numerators) / size
    residuals = (numerators - value * denominators) / size
    if clusters is not None:
        distinct, index = np.unique(clusters, return_inverse=True)
        residuals = totals_by(index, residuals, distinct.size)
    count = residuals.size
    if count < 2:
        return value, None
    half_width = float(stdtrit(count - 1, (1 + confidence) / 2)) * math.sqrt(total(residuals**2) * count / (count - 1))
    return value, (value - half_width, value + half_width)


def estimate_mean(values: Floats, confidence: float) -> MeanEstimate:
    """Return the mean with Student's interval."""
    return estimate_ratio(values, np.ones(values.size), confidence)


class ChiSquareTest(Schema):
    """The outcome of a chi-square test."""

    statistic: Number
    """The test statistic, which is chi-square distributed if the null hypothesis holds."""
    degrees_of_freedom: Count
    """The degrees of freedom of that distribution."""
    p_value: Number
    """The probability of a statistic at least as large."""


def chi_square_test(statistic: float, degrees: int) -> ChiSquareTest:
    """Return the test of a statistic that is chi-square distributed under the null hypothesis."""
    statistic = max(statistic, 0)
    return ChiSquareTest(statistic=statistic, degrees_of_freedom=degrees, p_value=chdtrc(degrees, statistic))

"""Low-default bounds, and PDs that never fall from one grade to the next."""

import numpy as np
from scipy.optimize import brentq, isotonic_regression
from scipy.special import expit, logit, ndtr

from tailcap.core.errors import InputError
from tailcap.estimation.intervals import binomial_upper
from tailcap.estimation.validation.calibration import probability_of_at_least
from tailcap.numerics.arrays import Floats


def most_prudent(obligors: Floats, defaults: Floats, confidence: float, correlation: float) -> Floats:
    """Pluto and Tasche's bounds: each grade's is that of itself pooled with all that are worse."""
    sizes, bads = obligors[::-1].cumsum()[::-1], defaults[::-1].cumsum()[::-1]
    if correlation == 0:
        return binomial_upper(bads, sizes, confidence)
    return np.array([_correlated_bound(*pool, confidence, correlation) for pool in zip(sizes, bads, strict=True)])


def _correlated_bound(obligors: float, defaults: float, confidence: float, correlation: float) -> float:
    def excess(threshold: float) -> float:
        return probability_of_at_least(defaults + 1, obligors, ndtr(threshold), correlation) - confidence

    return 1.0 if defaults == obligors or excess(8) < 0 else float(ndtr(brentq(excess, -12, 8, xtol=1e-10)))


def isotonic(rates: Floats, weights: Floats) -> Floats:
    """Pools neighbours that are out of order, which keeps the weighted mean."""
    return np.asarray(isotonic_regression(rates, weights=weights).x)


def log_linear(rates: Floats, weights: Floats) -> Floats:
    """The binomial maximum likelihood fit of log-odds that rise by one step for each grade."""
    steps, defaults = np.arange(rates.size), weights @ rates
    if (rates > 0).sum() < 2 or (rates < 1).sum() < 2:
        message = "A log-linear scale needs defaults in at least two grades, and survivors in two."
        raise InputError.of("too_few_defaults", message, parameter="scale_method", remedy="Use most_prudent.")

    def fitted(slope: float) -> Floats:
        centre, reach = logit(defaults / weights.sum()), slope * rates.size + 1
        level = brentq(lambda at: weights @ expit(at + slope * steps) - defaults, centre - reach, centre + 1)
        return np.asarray(expit(level + slope * steps))

    def score(slope: float) -> float:
        return float(weights @ (steps * (rates - fitted(slope))))

    if score(0) <= 0 or score(50) >= 0:
        return fitted(0 if score(0) <= 0 else 50)
    return fitted(brentq(score, 0, 50))

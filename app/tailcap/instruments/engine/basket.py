"""The n-th default among obligors that share one Gaussian factor (the model of Hull and White, 2004)."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from tailcap.credit.cashflows import payment_times
from tailcap.credit.vasicek import conditional_threshold
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.quadrature import time_nodes

_FACTOR_RANGE = 9
_QUADRATURE_ORDER = 3


def default_counts(pds: Floats, loadings: Floats) -> Floats:
    """Return the probabilities of 0, 1, … defaults, by adding one obligor at a time at each value of the factor."""
    factor = _factor_grid(loadings)
    distances = conditional_threshold(ndtri(pds)[:, None], loadings[:, None], factor)
    counts = np.zeros((pds.size + 1, factor.size))
    counts[0] = 1
    for seen, (default, survive) in enumerate(zip(ndtr(distances), ndtr(-distances), strict=True), start=1):
        moved = counts[:seen] * default
        counts[:seen] *= survive
        counts[1 : seen + 1] += moved
    density = np.exp(-(factor**2) / 2)
    mixed: Floats = counts @ density / density.sum()
    return mixed


def nth_default_probabilities(counts: Floats) -> Floats:
    """Return the probability of n defaults or more, as entry n − 1 of the last axis."""
    return np.minimum(np.cumsum(counts[..., :0:-1], axis=-1)[..., ::-1], 1)


def fair_spreads(
    hazards: Floats, loadings: Floats, recovery: float, rate: float, maturity: float, frequency: float
) -> Floats:
    """Return for each n the fair yearly premium of the n-th default, paid in arrears and accrued to default.

    Both legs are integrated by parts, so that they need only the distribution of the count at each time.
    """
    dates = payment_times(maturity, frequency)
    times, weights = time_nodes(dates, maturity, _QUADRATURE_ORDER)
    counts = np.array([default_counts(-np.expm1(-hazards * time), loadings) for time in (*times, maturity)])
    triggered, running = nth_default_probabilities(counts), np.cumsum(counts[:-1, :-1], axis=1)
    period: Ints = dates.searchsorted(times)
    accrued = times - np.concatenate([[0], dates])[period]
    weights = weights * np.exp(-rate * times)
    protection = math.exp(-rate * maturity) * triggered[-1] + rate * weights @ triggered[:-1]
    premiums = (weights * (1 - rate * accrued)) @ running
    spreads: Floats = (1 - recovery) * np.maximum(protection, 0) / premiums
    return spreads


def estimate_operations(loadings: Floats, maturity: float, frequency: float) -> float:
    """Return roughly the number of multiplications that `fair_spreads` takes."""
    times, _ = time_nodes(payment_times(maturity, frequency), maturity, _QUADRATURE_ORDER)
    return times.size * loadings.size * (2000 + _factor_grid(loadings).size * (loadings.size + 40))


def _factor_grid(loadings: Floats) -> Floats:
    """Return an even grid, on which the trapezoid rule is almost exact once it is finer than the sharpest feature."""
    sharpness = math.sqrt(1 + (loadings**2 / (1 - loadings**2)).sum())
    return np.linspace(-_FACTOR_RANGE, _FACTOR_RANGE, 2 * math.ceil(_FACTOR_RANGE * sharpness * 1.25) + 1)

"""Random LGD: a beta distribution whose mean may follow the obligor's factor Y, as Φ(level − pull × Y).

Frye's LGD is normal, and so passes 1 in a bad year. This form keeps his mean, his standard deviation and the share
of it that is systematic, and stays between 0 and 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

from tailcap.economic.creditmetrics.distributions import bivariate_cdf, t_scale_nodes
from tailcap.numerics.arrays import Floats
from tailcap.numerics.hashing import find_distinct, hash_rows

_MAX_SD_SHARE = 0.9999
"""The largest allowed share of √(mean × (1 − mean)), at which a beta distribution becomes two points."""
_MIN_SD = 1e-9
"""A standard deviation below this counts as 0."""

_NEWTON_STEPS = 60


@dataclass(frozen=True)
class LgdDistribution:
    """Beta distributions of LGD whose mean follows the obligor's factor Y, as Φ(intercept − lgd_factor_loading × Y).

    Frye's LGD is normal, and so exceeds 1 in a bad year. This form keeps his mean, his standard deviation and the share
    of it that is systematic, and stays between 0 and 1.
    """

    intercept: Floats
    lgd_factor_loading: Floats
    precision: Floats
    """The sum of the beta distribution's two shapes, given the factor."""


def feasible_sd(mean: Floats, sd: Floats) -> Floats:
    """Return `sd`, capped at what a beta distribution with this mean can have."""
    held = np.minimum(sd, _MAX_SD_SHARE * np.sqrt(mean * (1 - mean)))
    return np.where(held < _MIN_SD, 0, held)


def fit_lgd(mean: Floats, sd: Floats, correlation: float) -> LgdDistribution:
    """Return the LGD distributions with these moments, of whose `sd` the share `correlation` is systematic."""
    systematic = (correlation * sd) ** 2
    precision = (mean * (1 - mean) - systematic) / (sd**2 - systematic) - 1
    if correlation == 0:
        return LgdDistribution(ndtri(mean), np.zeros(mean.size), precision)
    first, position = find_distinct(hash_rows(mean, sd))
    share = _probit_share(mean[first], systematic[first])[position]
    return LgdDistribution(ndtri(mean) / np.sqrt(1 - share), np.sqrt(share / (1 - share)), precision)


def _probit_share(mean: Floats, variance: Floats) -> Floats:
    """Return the r at which Φ₂(k, k; r) − mean² is `variance`, with k = Φ⁻¹(mean).

    In the angle whose sine is r the function is convex, so Newton's method from a right angle never overshoots.
    """
    score, angle = ndtri(mean), np.full(mean.size, np.pi / 2)
    for _ in range(_NEWTON_STEPS):
        excess = mean * (1 - mean) - 2 * owens_t(score, np.tan(np.pi / 4 - angle / 2)) - variance
        step = excess * 2 * np.pi * np.exp(score**2 / (1 + np.sin(angle)))
        step = np.where(step > 1e-13, np.minimum(step, angle), 0)
        if not step.any():
            break
        angle -= step
    share: Floats = np.sin(angle)
    return share


def mean_lgd_on_default(lgds: LgdDistribution, threshold: Floats, loading: Floats, dof: float | None) -> Floats:
    """Return the mean LGD given default. Defaults are more frequent when the factor, and so the LGD, is adverse."""
    first, position = find_distinct(hash_rows(lgds.intercept, lgds.lgd_factor_loading, threshold, loading))
    spread = np.sqrt(1 + lgds.lgd_factor_loading[first] ** 2)
    score, correlation = (
        lgds.intercept[first] / spread,
        np.abs(loading[first]) * lgds.lgd_factor_loading[first] / spread,
    )
    both, default = np.zeros(first.size), np.zeros(first.size)
    for scale, weight in zip(*t_scale_nodes(dof, 0.25, 8), strict=True):
        both += weight * bivariate_cdf(threshold[first] * scale, score, correlation)
        default += weight * ndtr(threshold[first] * scale)
    # Below this probability the ratio would be rounding, and the loss is nothing.
    mean: Floats = np.where(default > 1e-13, both / np.maximum(default, 1e-13), ndtr(score))
    return mean[position]

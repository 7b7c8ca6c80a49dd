"""The probability distributions that the model needs beyond SciPy's, including that of a random LGD."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import betainc, betaincinv, gammainccinv, gammaincinv, ndtr, ndtri, owens_t, stdtrit

from tailcap.numerics.arrays import Floats
from tailcap.numerics.hashing import find_distinct, hash_rows

_NORMAL_LIMIT = 38.0
"""Φ is 0 or 1 beyond this, in double precision."""
_SCORE_REACH = 16.0

_MAX_SD_SHARE = 0.9999
"""The largest allowed share of √(mean × (1 − mean)), at which a beta distribution becomes two points."""
_MIN_SD = 1e-9
"""A standard deviation below this counts as 0."""
_NEWTON_STEPS = 60


def normal_pdf(x: Floats) -> Floats:
    """Return the standard normal density."""
    values: Floats = np.exp(-(np.clip(x, -_NORMAL_LIMIT, _NORMAL_LIMIT) ** 2) / 2) / np.sqrt(2 * np.pi)
    return values


def bivariate_cdf(x: Floats, y: Floats, correlation: Floats) -> Floats:
    """Return the bivariate standard normal CDF, by Owen's T function. The correlation is strictly between −1 and 1."""
    x, y = (np.where(np.abs(each) < 1e-100, 1e-100, np.clip(each, -_NORMAL_LIMIT, _NORMAL_LIMIT)) for each in (x, y))
    spread = np.sqrt(1 - correlation**2)
    wedges = owens_t(x, (y / x - correlation) / spread) + owens_t(y, (x / y - correlation) / spread)
    return np.clip((ndtr(x) + ndtr(y) - (x * y < 0)) / 2 - wedges, 0, ndtr(np.minimum(x, y)))


def asset_thresholds(probability: Floats, dof: float | None) -> Floats:
    """Return the asset returns that separate each row's states, worst first. `dof` is that of a t copula."""
    below, above = np.cumsum(probability[:, :-1], axis=1), np.cumsum(probability[:, :0:-1], axis=1)[:, ::-1]
    tail = np.minimum(below, above)  # the smaller side keeps a probability of 0 exact
    if dof is None:
        depth = ndtri(tail)
    else:
        distinct, position = np.unique(tail, return_inverse=True)
        depth = np.where(distinct > 1e-100, stdtrit(dof, np.maximum(distinct, 1e-100)), -np.inf)[position]
    return np.maximum.accumulate(np.where(below <= above, depth, -depth), axis=1)


def t_scale(score: Floats, dof: float) -> Floats:
    """Return √(χ² / dof) at the quantile of a standard normal `score`. The t copula multiplies thresholds by it."""
    return np.exp(_log_scale(dof)(np.clip(score, -_SCORE_REACH, _SCORE_REACH)))


@lru_cache(maxsize=16)
def _log_scale(dof: float) -> CubicSpline:
    score = np.linspace(-_SCORE_REACH, _SCORE_REACH, 2049)
    half = np.where(score < 0, gammaincinv(dof / 2, ndtr(score)), gammainccinv(dof / 2, ndtr(-score)))
    return CubicSpline(score, np.log(2 * half / dof) / 2)


def normal_nodes(step: float, reach: float) -> tuple[Floats, Floats]:
    """Return the trapezoid rule's nodes and weights for a mean over a standard normal.

    On a smooth function it converges as quickly as Gaussian quadrature.
    """
    nodes = step * np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1)
    return nodes, normal_pdf(nodes) * step


def beta_slices(mean: float, sd: float, count: int) -> Floats:
    """Return the means of `count` equally likely slices of a beta distribution."""
    precision = mean * (1 - mean) / sd**2 - 1
    if precision > 1e6:  # as good as normal, where the incomplete beta function is slow and loses digits
        return mean - sd * count * np.diff(normal_pdf(ndtri(np.linspace(0, 1, count + 1))))
    first, second = mean * precision, (1 - mean) * precision
    levels = np.linspace(0, 1, count + 1)
    edges = betaincinv(first, second, levels)
    # Where an edge rounds to 0 or 1, the last term adds the mass that lies on the edge itself.
    partial = mean * betainc(first + 1, second, edges) + edges * (levels - betainc(first, second, edges))
    return np.diff(partial) * count


def t_scale_nodes(dof: float | None, step: float, reach: float) -> tuple[Floats, Floats]:
    """Return quadrature nodes and weights for the threshold scale, which is 1 under the normal copula."""
    if dof is None:
        return np.ones(1), np.ones(1)
    scores, weights = normal_nodes(step, reach)
    return t_scale(scores, dof), weights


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

    def conditional_mean(self, factor: Floats | float) -> Floats:
        """Return the mean LGD given the obligor's factor."""
        return ndtr(self.intercept - self.lgd_factor_loading * factor)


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
    score = lgds.intercept[first] / spread
    correlation = np.abs(loading[first]) * lgds.lgd_factor_loading[first] / spread
    both, default = np.zeros(first.size), np.zeros(first.size)
    for scale, weight in zip(*t_scale_nodes(dof, 0.25, 8), strict=True):
        both += weight * bivariate_cdf(threshold[first] * scale, score, correlation)
        default += weight * ndtr(threshold[first] * scale)
    # Below this probability the ratio would be rounding, and the loss is nothing.
    mean: Floats = np.where(default > 1e-13, both / np.maximum(default, 1e-13), ndtr(score))
    return mean[position]

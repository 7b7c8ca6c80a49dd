"""The beta distribution of LGD."""

import numpy as np
from scipy.special import betainc, ndtri

from tailcap.core.schema import Schema
from tailcap.estimation.intervals import Interval, normal_quantile
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total

_EDGE = 1e-3
"""Keeps the transform of an LGD of 0 or 1 finite."""


class BetaFit(Schema):
    """By the mean and the variance of the LGDs held between 0 and 1, which cases of exactly 0 and 1 do not upset."""

    alpha: float
    """The mean is alpha / (alpha + beta)."""
    alpha_interval: Interval
    """By the delta method, on the logarithm."""
    beta: float
    """If both are below 1 the distribution is U-shaped."""
    beta_interval: Interval
    """By the delta method, on the logarithm."""
    distance: float
    """The widest gap between the fitted and the observed distribution functions."""


def beta_parameters(mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """The variance must lie above 0 and below mean × (1 − mean)."""
    size = mean * (1 - mean) / variance - 1
    return mean * size, (1 - mean) * size


def beta_fit(lgds: Floats, confidence: float) -> BetaFit | None:
    """None if the LGDs are all the same, or all 0 or 1."""
    values = np.sort(lgds.clip(0, 1))
    mean = total(values) / values.size
    variance = total((values - mean) ** 2) / values.size
    if not 1e-12 < variance < mean * (1 - mean) * (1 - 1e-9):
        return None
    alpha, beta = map(float, beta_parameters(np.array(mean), np.array(variance)))
    in_mean, in_variance = values - mean, (values - mean) ** 2 - variance
    in_size = ((1 - 2 * mean) * in_mean - mean * (1 - mean) * in_variance / variance) / (variance * (alpha + beta))

    def interval(value: float, influence: Floats) -> Interval:
        reach = min(normal_quantile(confidence) * float(np.linalg.norm(influence)) / values.size, 100)
        return value * np.exp(-reach), value * np.exp(reach)

    gaps = np.arange(1, values.size + 1) / values.size - betainc(alpha, beta, values)
    return BetaFit(
        alpha=alpha,
        alpha_interval=interval(alpha, in_size + in_mean / mean),
        beta=beta,
        beta_interval=interval(beta, in_size - in_mean / (1 - mean)),
        distance=max(gaps.max(), 1 / values.size - gaps.min()),
    )


def normalised(lgds: Floats, fit: BetaFit) -> Floats:
    scores: Floats = ndtri(betainc(fit.alpha, fit.beta, lgds.clip(0, 1)).clip(_EDGE, 1 - _EDGE))
    return scores

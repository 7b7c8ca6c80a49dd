"""Losses that are far rarer than the tail, and so large that they still weigh in ES or the standard deviation.

The pilot runs of importance sampling aim at the tail's probability, in which such a loss has no weight. Examples are
the default of a very safe giant obligor, and the collapse of a very safe sector with a high loading.
"""

import numpy as np
from scipy.special import logsumexp, ndtr

from tailcap.core.diagnostics import Diagnostics
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.estimates import LossSample
from tailcap.economic.creditmetrics.engine.sampler import NormalMixture, Sampler, simulate_draws
from tailcap.numerics.arrays import Floats

_STEP, _FURTHEST = 0.5, 7.6
_MIN_WEIGHT = 1e-5
"""A direction counts if it makes this share of ES or of the standard deviation."""
_MIN_VARIANCE, _PER_HIT_RATE = 0.01, 50
"""It gets a shift if it adds this much to one scenario's relative variance. The bound rises with the share of scenarios
that reach it already, since the standard errors then show it."""
_SHARE_RANGE, _MAX_SHARES = (0.02, 0.2), 0.4


def add_rare_shifts(
    sampler: Sampler, directions: Floats, pilot: LossSample, confidence: float, radius: float
) -> NormalMixture:
    """Return the sampler's mixture, with a shift to each rare loss that it would hardly ever draw.

    It looks along each of the `directions`, from `radius` out, for the point that weighs most in the figures.
    """
    mixture, depths = sampler.mixture, np.arange(radius, _FURTHEST, _STEP)
    points = (directions[:, None] * depths[:, None]).reshape(-1, directions.shape[1])
    with np.errstate(over="ignore", divide="ignore"):  # only the losses are read, and not the ratios of such points
        loss = simulate_draws(sampler, sampler.build_draws(np.full(len(points), -1), points.T.copy())).loss
    tail, mean = pilot.tail(confidence), pilot.weights.mean(pilot.loss)
    deviation = max(pilot.deviation(mean)[0], 1e-12 * float(np.abs(loss).max()), 1e-100)
    effect = np.maximum(loss - tail.var, 0) / ((1 - confidence) * max(abs(tail.es), deviation))
    effect += ((loss - mean) / deviation) ** 2 / 2
    probability = np.tile(ndtr(_STEP / 2 - depths), len(directions))
    weight = probability * effect
    best = weight.reshape(len(directions), -1).argmax(axis=1) + np.arange(len(directions)) * depths.size
    added: list[int] = []
    for at in best[np.argsort(-weight[best], kind="stable")]:
        trial = _with_shifts(mixture, points[added], weight[added])
        hit_rate = probability[at] * np.exp(logsumexp(trial.exponents(points[at][:, None].copy())))
        if weight[at] > _MIN_WEIGHT and weight[at] ** 2 > hit_rate * (_MIN_VARIANCE + _PER_HIT_RATE * hit_rate):
            added.append(at)
    return _with_shifts(mixture, points[added], weight[added])


def _with_shifts(mixture: NormalMixture, shifts: Floats, weights: Floats) -> NormalMixture:
    """Add components with shares that follow their weights. The first, which is not shifted, keeps its own."""
    if not len(shifts):
        return mixture
    added = np.clip(weights, *_SHARE_RANGE)
    added *= min(_MAX_SHARES / added.sum(), 1)
    shares = np.concatenate(
        [mixture.shares[:1], mixture.shares[1:] * (1 - added.sum() / mixture.shares[1:].sum()), added]
    )
    return NormalMixture(np.vstack([mixture.shifts, shifts]), shares)


def warn_of_unseen_defaults(
    arrays: PortfolioArrays, sample: LossSample, confidence: float, expected_loss: float, diagnostics: Diagnostics
) -> None:
    """Warn if obligors that lose more than any scenario did would add over a standard error to a figure."""
    loss, pd = arrays.loss[:, 0], arrays.obligors.probability[:, 0]
    unseen = (loss + arrays.loss.min(axis=1).sum() > sample.loss[-1]) & (pd > 0) & (loss > 0)
    if not unseen.any():
        return
    estimate, (deviation, error) = sample.estimate(confidence), sample.deviation(expected_loss)
    in_es = (pd * (loss - estimate.var))[unseen].sum() / (1 - confidence)
    in_deviation = np.sqrt(deviation**2 + (pd * loss**2)[unseen].sum()) - deviation
    if in_es > estimate.es_error or in_deviation > error:
        message = (
            "Some very large obligors default in no scenario, so ES or the standard deviation is too low by more than "
            "its standard error. Ask for more scenarios, with importance sampling and a confidence of at least 0.9."
        )
        diagnostics.warn("rare_loss_missed", message, severity="high")

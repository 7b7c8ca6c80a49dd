"""A generalised Pareto distribution, fitted to the simulated tail by probability-weighted moments."""

import numpy as np
from scipy.special import exprel

from tailcap.core.diagnostics import Diagnostics
from tailcap.economic.creditmetrics.parameters import CreditMetricsParameters
from tailcap.economic.creditmetrics.results import ParetoMeasure, ParetoTail
from tailcap.economic.creditmetrics.sample import LossSample
from tailcap.numerics.arrays import Floats

_JACKKNIFE_PARTS = 20
_MIN_PARETO_LOSSES = 50


def pareto_measures(threshold: float, beyond: float, shape: float, scale: float, confidence: float) -> Floats:
    """Return VaR and ES of a generalised Pareto tail that holds the probability `beyond`."""
    depth = np.log(beyond / (1 - confidence))
    var = threshold + scale * depth * exprel(shape * depth)
    return np.array([var, (var + scale - shape * threshold) / (1 - shape)])


def fit_pareto(excess: Floats, probability: Floats) -> tuple[float, float]:
    """Return the shape and the scale, by probability-weighted moments. `excess` ascends."""
    share = probability / probability.sum()
    mean = float((share * excess).sum())
    weighted = float((share * excess * (1 - np.cumsum(share) + share / 2)).sum())
    return 2 - mean / (mean - 2 * weighted), 2 * mean * weighted / (mean - 2 * weighted)


def fit_pareto_tail(
    sample: LossSample, parameters: CreditMetricsParameters, diagnostics: Diagnostics
) -> ParetoTail | None:
    """Fit a generalised Pareto distribution to the simulated tail, or warn and return None if it has too few losses.

    Standard errors come from a jackknife over twenty parts of the scenarios.
    """
    tail = sample.tail(parameters.pareto_tail or 0)
    excess, probability = sample.loss[tail.stop :] - tail.var, sample.probability[tail.stop :]
    beyond, part = float(probability.sum()), sample.number[tail.stop :] % _JACKKNIFE_PARTS
    levels = [level for level in parameters.levels if level > tail.confidence and 1 - level < beyond]
    if (
        np.count_nonzero(np.diff(excess)) < _MIN_PARETO_LOSSES
        or sample.weights.effective_size(tail.stop) < _JACKKNIFE_PARTS
    ):
        message = "Too few different losses lie above the level of pareto_tail for a fit. Lower it, or add scenarios."
        diagnostics.warn("pareto_tail_unfitted", message)
        return None

    def figures(excess: Floats, probability: Floats) -> Floats:
        shape, scale = fit_pareto(excess, probability)
        measures = [pareto_measures(tail.var, float(probability.sum()), shape, scale, level) for level in levels]
        return np.concatenate([[shape, scale], *measures])

    values = figures(excess, probability)
    others = [
        figures(excess[part != at], probability[part != at] / (1 - 1 / _JACKKNIFE_PARTS))
        for at in range(_JACKKNIFE_PARTS)
    ]
    errors = np.std(others, axis=0) * np.sqrt(_JACKKNIFE_PARTS - 1)
    pairs = zip(levels, values[2:].reshape(-1, 2), errors[2:].reshape(-1, 2), strict=True)
    return ParetoTail(
        threshold=tail.var,
        probability=beyond,
        shape=values[0],
        shape_standard_error=errors[0],
        scale=values[1],
        scale_standard_error=errors[1],
        measures=tuple(
            ParetoMeasure(confidence=level, var=var, var_standard_error=var_error, es=es, es_standard_error=es_error)
            for level, (var, es), (var_error, es_error) in pairs
        ),
    )

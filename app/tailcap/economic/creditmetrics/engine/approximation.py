"""Estimates how far the conditional method's figures are from the model's, beside their sampling error.

There are three sources. The pool's loss has only four of its cumulants, and is kept within bounds: these are measured
on the run's own scenarios. It is continuous, where equal loans give a loss in steps. And the grids are interpolated.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.estimates import LossSample
from tailcap.economic.creditmetrics.engine.method import VAR_WINDOW
from tailcap.economic.creditmetrics.kernels.pool.losses import RESIDUALS
from tailcap.numerics.arrays import Floats, Ints

INTERPOLATION_ERROR = 1e-5
"""The relative error of a figure from the grids and the normal CDF."""
_BINS, _SPAN = 2**17, 12
"""The search for steps resolves losses to _SPAN standard deviations over _BINS."""


class TailBias(NamedTuple):
    """First-order estimates of the true VaR and ES less the approximate ones, with a term for each residual."""

    var: Floats
    es: Floats

    def errors(self, figures: Iterable[float], step_error: float, width: float) -> tuple[float, float]:
        """Return the approximation errors of the `figures` VaR and ES, if ES lies `width` beyond VaR.

        Steps move ES only to second order.
        """
        var, es = figures
        es_steps = min(step_error**2 / (2 * width), step_error) if width > 0 else step_error
        return (
            math.hypot(*self.var, step_error, INTERPOLATION_ERROR * var),
            math.hypot(*self.es, es_steps, INTERPOLATION_ERROR * es),
        )


def estimate_tail_bias(sample: LossSample, confidence: float) -> TailBias:
    """Return the means of the pool's residuals near VaR and in the tail."""
    if sample.pool is None:
        return TailBias(np.zeros(RESIDUALS), np.zeros(RESIDUALS))
    window = (VAR_WINDOW - 1) * min(confidence, 1 - confidence)
    low, high = (sample.quantile(1 - confidence + side * window) for side in (1, -1))
    tail, first = sample.tail(confidence), int(np.searchsorted(sample.loss, low))
    loss, probability = sample.loss[first:], sample.probability[first:]
    residuals = sample.pool.take(sample.number[first:]).residuals()
    near, in_tail = probability * (loss <= high), probability * tail.membership(loss)
    return TailBias(
        *(np.einsum("rs,s->r", residuals, weight) / max(weight.sum(), 1e-300) for weight in (near, in_tail))
    )


def estimate_deviation_bias(sample: LossSample, mean: float) -> float:
    """Return the true standard deviation less the sample's. The variance is exact, but for the pool's bounds."""
    if sample.pool is None:
        return 0.0
    gap = sample.loss - mean
    unbounded = gap + sample.pool.cut_off()[sample.number]
    return math.sqrt(sample.weights.mean(unbounded**2)) - math.sqrt(sample.weights.mean(gap**2))


def estimate_step_error(arrays: PortfolioArrays, members: Ints) -> float:
    """Return the typical distance of a quantile from that of a smooth loss, if the `members` are smoothed.

    Losses that are near multiples of one amount h make the characteristic function return to near 1 at the frequency
    2π / h. A quantile then falls evenly within ± h / 2. This takes the highest such peak, at the obligors' average
    probabilities: in a bad year more of them default, which only lowers it.
    """
    weight = arrays.obligors.probability * (1 - arrays.obligors.probability)
    deviation = math.sqrt(np.einsum("os,os,os->o", weight, arrays.loss, arrays.loss)[members].sum())
    if deviation == 0:
        return 0.0
    bins = np.clip(arrays.loss * (_BINS / (_SPAN * deviation)), -1e18, 1e18).round().astype(np.int64) & (_BINS - 1)
    by_bin = np.bincount(bins.ravel(), weight.ravel(), _BINS)
    cycles = np.arange(1, _BINS // 2 + 1)
    frequency, rounding = cycles * (2 * math.pi / (_SPAN * deviation)), np.sinc(cycles / _BINS)  # the bins' own damping
    exponent = np.maximum(by_bin.sum() - np.fft.rfft(by_bin).real[1:] / rounding, 0)
    at = np.flatnonzero(arrays.exposures.lgd_sd)
    spread, pd = arrays.exposures.lgd_variance[at], arrays.obligors.probability[arrays.exposures.owner[at], 0]
    if defaults := float(pd.sum()):  # random LGDs blur the steps
        exponent -= defaults * np.expm1(-(frequency**2) * (float((pd * spread).sum()) / defaults / 2))
    modulus = np.exp(-exponent)
    return float(((modulus - np.minimum.accumulate(modulus)) / frequency).max()) * 2 * math.pi / math.sqrt(12)

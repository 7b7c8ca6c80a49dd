"""Estimates risk measures, their standard errors and a generalised Pareto tail from weighted scenarios."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import exprel, ndtri, stdtrit

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.pool_scenarios import PoolScenarios
from tailcap.economic.creditmetrics.kernels.sobol import SCRAMBLES
from tailcap.economic.creditmetrics.schemas import ParetoMeasure, ParetoTail
from tailcap.economic.measures import LossTail, find_tails
from tailcap.numerics.arrays import Floats, Ints

Z_95 = float(ndtri(0.975))
"""A 95% confidence interval reaches this many standard errors to each side."""
_SAME_LOSS = 1e-13
"""Losses that differ by less than this share of their size, or of the largest gain, differ only by rounding."""

_NEIGHBOURS = 50
"""This many scenarios to each side of VaR give the typical probability of one."""
_WIDER = 3
_PARTS = 20
_MIN_LOSSES = 50


def student_factor(batches: int) -> float:
    """Return the factor by which a standard error from so few batches must grow for 1.96 of it to cover 95%."""
    return float(stdtrit(batches - 1, 0.975)) / Z_95


class Scenarios(NamedTuple):
    """Simulated scenarios, in the order of their numbers."""

    loss: Floats
    ratio: Floats
    """The likelihood ratio."""
    pool: PoolScenarios | None = None

    @classmethod
    def concat(cls, parts: Iterable[Self]) -> Self:
        """Join the scenarios of several blocks."""
        losses, ratios, pools = zip(*parts, strict=True)
        return cls(np.concatenate(losses), np.concatenate(ratios), pools[0] and PoolScenarios.concat(pools))


@dataclass(frozen=True)
class ImportanceWeights:
    """Likelihood ratios. Their mean is known to be 1, so it serves every estimate as a control variate."""

    ratio: Floats
    scramble: Ints | None = None
    """The scramble of each Sobol point. The scrambles are independent of each other, and the points of one are not."""

    @classmethod
    def of_scenarios(cls, numbers: Ints, ratio: Floats, *, is_sobol: bool) -> Self:
        """Return the weights of the scenarios with these numbers."""
        return cls(ratio, numbers % SCRAMBLES if is_sobol else None)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        return float(self.ratio.mean()), float(self.ratio.var())

    @cached_property
    def probability(self) -> Floats:
        """The regression estimator's weights, which add up to 1."""
        mean, variance = self._moments
        fitted = self.ratio
        if variance > 1e-12:
            fitted = self.ratio * np.maximum(1 - (mean - 1) / variance * (self.ratio - mean), 0.1)
        probability: Floats = fitted / fitted.sum()
        return probability

    def mean(self, values: Floats) -> float:
        """Return the weighted mean of a figure that has a value in each scenario."""
        return float((self.probability * values).sum())

    def error(self, values: Floats) -> float:
        """Return the standard error of a mean. `values` are those of the last scenarios, and the rest are 0."""
        count, (mean, variance) = self.ratio.size, self._moments
        ratio = self.ratio[count - values.size :]
        terms = ratio * values
        if self.scramble is not None:
            slope = float((terms * (ratio - mean)).sum()) / count / variance if variance > 1e-12 else 0.0
            sums = np.bincount(self.scramble[count - values.size :], terms, SCRAMBLES) - slope * self._by_scramble[0]
            sums -= sums.sum() / count * self._by_scramble[1]
            return float(np.sqrt((sums**2).sum() * SCRAMBLES / (SCRAMBLES - 1))) / count * student_factor(SCRAMBLES)
        spread = float((terms**2).sum()) / count - (float(terms.sum()) / count) ** 2
        if variance > 1e-12:
            spread -= (float((terms * (ratio - mean)).sum()) / count) ** 2 / variance
        return float(np.sqrt(max(spread, 0) / (count - 1)))

    @cached_property
    def _by_scramble(self) -> Floats:
        """The sum of the ratios and the number of scenarios of each scramble."""
        assert self.scramble is not None
        return np.array([np.bincount(self.scramble, each, SCRAMBLES) for each in (self.ratio, None)])

    def effective_size(self, start: int = 0) -> float:
        """Return Kish's effective sample size of the scenarios from `start` on."""
        ratio = self.ratio[start:] / self.ratio[start:].max()
        return float(ratio.sum() ** 2 / (ratio**2).sum())


@dataclass(frozen=True)
class TailEstimate:
    """A simulated VaR and ES, with their standard errors and VaR's 95% confidence interval."""

    tail: LossTail
    var: float
    """The tail's VaR, or with a pool a more precise one."""
    var_error: float
    es_error: float
    interval: tuple[float, float]
    probability_error: float
    """The standard error of the probability of a loss beyond VaR."""
    atom: float
    """The probability of a loss at VaR."""


@dataclass(frozen=True)
class LossSample:
    """Simulated scenarios, sorted by their loss."""

    number: Ints
    loss: Floats
    weights: ImportanceWeights
    pool: PoolScenarios | None = None
    """The conditional method's pool, in the order of the scenarios' numbers."""

    @classmethod
    def sort(cls, scenarios: Scenarios, *, is_sobol: bool = False) -> Self:
        """Sort scenarios by their loss."""
        order = np.argsort(scenarios.loss)
        weights = ImportanceWeights.of_scenarios(order, scenarios.ratio[order], is_sobol=is_sobol)
        return cls(order, merge_close_losses(scenarios.loss[order]), weights, scenarios.pool)

    def __len__(self) -> int:
        return self.loss.size

    @property
    def is_sobol(self) -> bool:
        """Whether the scenarios are scrambled Sobol points."""
        return self.weights.scramble is not None

    @property
    def probability(self) -> Floats:
        """The probability of each scenario."""
        return self.weights.probability

    @cached_property
    def from_top(self) -> Floats:
        """The cumulative probability, from the largest loss down."""
        return np.cumsum(self.probability[::-1])

    def tolerance(self, loss: float) -> float:
        """Return the difference below which another loss counts as equal to this one."""
        return _SAME_LOSS * max(abs(float(self.loss[0])), abs(loss))

    def head(self, scenarios: int) -> Self:
        """Return the sample of the scenarios with the lowest numbers."""
        keep = np.flatnonzero(self.number < scenarios)
        weights = ImportanceWeights.of_scenarios(self.number[keep], self.weights.ratio[keep], is_sobol=self.is_sobol)
        return type(self)(self.number[keep], self.loss[keep], weights, self.pool)

    def quantile(self, beyond: float) -> float:
        """Return the lowest loss that is exceeded with at most this probability."""
        return float(self.loss[max(len(self) - 1 - int(np.searchsorted(self.from_top, beyond, "right")), 0)])

    def tail(self, confidence: float) -> LossTail:
        """Return the tail at a confidence level."""
        return find_tails(self.loss, self.probability, [confidence])[0]

    def estimate(self, confidence: float) -> TailEstimate:
        """Estimate VaR and ES. VaR's interval is that of its tail probability, mapped through the distribution."""
        tail, size = self.tail(confidence), 1 - confidence
        reaching, passing = (self.weights.error(np.ones(len(self) - at)) for at in (tail.start, tail.stop))
        var, centre = tail.var, size
        atom = float(self.probability[tail.start : tail.stop].sum())
        if self.pool is not None and atom < passing:
            shift, passing = self._smooth_tail(self.pool, tail)
            var, centre, reaching = self.quantile(size - shift), size - shift, passing
        low = min(self.quantile(centre + Z_95 * reaching), var)
        high = max(self.quantile(centre - Z_95 * passing), var)
        if self.is_sobol and atom < passing < centre / 20:
            low, high = (
                self._refine_end(var, end, centre, side * Z_95 * passing) for end, side in ((low, 1), (high, -1))
            )
        es_error = self.weights.error(self.loss[tail.stop :] - tail.var) / size
        return TailEstimate(tail, var, (high - low) / (2 * Z_95), es_error, (low, high), passing or reaching, atom)

    def _refine_end(self, var: float, end: float, centre: float, step: float) -> float:
        """Read an end of VaR's interval from a wider one, since it spans few scenarios, unless a gap lies in either."""
        reach = (self.quantile(centre + _WIDER * step) - var) / _WIDER
        return var + reach if abs(reach) / 2 < abs(end - var) < 2 * abs(reach) else end

    def _smooth_tail(self, pool: PoolScenarios, tail: LossTail) -> tuple[float, float]:
        """Return the rise in the tail's probability when the pool's noise is integrated out, and its new error.

        VaR then moves across some scenarios, whose number has an error of its own.
        """
        terms = pool.tail_smoothing(tail.var, len(self))[self.number]
        shift = self.weights.mean(terms)
        one = float(self.probability[max(tail.start - _NEIGHBOURS, 0) : tail.stop + _NEIGHBOURS].mean())
        terms[tail.stop :] += 1
        return shift, float(np.sqrt(self.weights.error(terms) ** 2 + one * (one + abs(shift))))

    def deviation(self, mean: float) -> tuple[float, float]:
        """Return the standard deviation about the exact `mean`, and its standard error."""
        squares = (self.loss - mean) ** 2
        deviation = float(np.sqrt(self.weights.mean(squares)))
        return deviation, deviation * self.weights.error(squares / deviation**2) / 2 if deviation**2 > 0 else 0.0


def merge_close_losses(ascending: Floats) -> Floats:
    """Make losses that differ only by rounding equal, so that an atom stays one atom."""
    rises = np.diff(ascending, prepend=-np.inf)
    fresh = rises > _SAME_LOSS * np.maximum(np.abs(ascending), abs(ascending[0]))
    return ascending[fresh][np.cumsum(fresh) - 1] if rises[~fresh].any() else ascending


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


def fit_pareto_tail(tail: LossTail, sample: LossSample, levels: Sequence[float], job: Job) -> ParetoTail | None:
    """Fit a generalised Pareto distribution to the losses in `tail`, or warn and return None if there are too few.

    Standard errors come from a jackknife over independent parts of the scenarios.
    """
    excess, probability = sample.loss[tail.stop :] - tail.var, sample.probability[tail.stop :]
    parts = SCRAMBLES if sample.is_sobol else _PARTS
    beyond, part = float(probability.sum()), sample.number[tail.stop :] % parts
    levels = [level for level in levels if level > tail.confidence and 1 - level < beyond]
    if np.count_nonzero(np.diff(excess)) < _MIN_LOSSES or sample.weights.effective_size(tail.stop) < _PARTS:
        message = "Too few different losses lie above the level of pareto_tail for a fit. Lower it, or add scenarios."
        job.diagnostics.warn("pareto_tail_unfitted", message)
        return None

    def figures(excess: Floats, probability: Floats) -> Floats:
        shape, scale = fit_pareto(excess, probability)
        measures = [pareto_measures(tail.var, float(probability.sum()), shape, scale, level) for level in levels]
        return np.concatenate([[shape, scale], *measures])

    values = figures(excess, probability)
    others = [figures(excess[part != at], probability[part != at] / (1 - 1 / parts)) for at in range(parts)]
    errors = np.std(others, axis=0) * np.sqrt(parts - 1)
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

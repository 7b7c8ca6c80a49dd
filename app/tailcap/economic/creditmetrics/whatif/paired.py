"""The change in a simulation's figures, from both books on the same scenarios.

ES is the least over v of v + E(L − v)⁺ / (1 − confidence), so its change needs only the change in such means. For a few
obligors, each one's state is averaged out with its probabilities given the factors, which is why a small safe loan
gets a precise figure. VaR is the slope of (1 − confidence) × ES, so a small change in it follows from two close levels.
"""

from dataclasses import dataclass

import numpy as np

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.layout import claims_of
from tailcap.economic.creditmetrics.sample import Estimate, Sample, Weights
from tailcap.economic.creditmetrics.sampler import Sampler, in_blocks
from tailcap.economic.creditmetrics.whatif.changes import Change
from tailcap.economic.creditmetrics.whatif.smoothing import Pair, averaged, block_moves
from tailcap.numerics.arrays import Floats

MOST_AVERAGED = 64
"""With more changed obligors than this, enough of them move in the tail as it is."""
_SMALL = 0.25
"""A change past this share of a figure is precise as a plain difference, which is also exact at the extremes."""
_VAR_ERRORS = 20
"""A change in VaR past this many of its standard errors is precise as a plain difference."""

Figure = tuple[float, float]
"""A value and its standard error."""


@dataclass(frozen=True)
class Paired:
    before: Sample
    after: Sample
    deviation: Figure
    var: list[Figure]
    es: list[Figure]


@dataclass(frozen=True)
class _Sides:
    """Both losses of each scenario, in the order of their numbers."""

    before: Floats
    after: Floats
    weights: Weights

    def shortfall(self, old: float, new: float, size: float) -> Floats:
        """Terms whose mean is the change in `size` × ES, if VaR moves from `old` to `new`."""
        return size * (new - old) + np.maximum(self.after - new, 0) - np.maximum(self.before - old, 0)


def paired(change: Change, sampler: Sampler, scenarios: int, levels: tuple[float, ...], job: Job) -> Paired:
    watched = change.changed if change.changed.size <= MOST_AVERAGED else change.changed[:0]
    pair, blocks = Pair(sampler, claims_of(change.after), watched), sampler.blocks(np.arange(scenarios))
    moves = list(in_blocks(job.part(0, 0.8), block_moves, pair, blocks))
    loss, ratio = np.hstack([each.loss for each in moves]), np.concatenate([each.ratio for each in moves])
    sides = _Sides(loss[0], loss[1], Weights(ratio))
    before, after = Sample.of(loss[0], ratio), Sample.of(loss[1], ratio)
    estimates = [(before.estimate(level), after.estimate(level)) for level in levels]
    sizes = np.array([_nearby_sizes(old) for old, _ in estimates])
    quantiles = np.array([[[each.quantile(size) for size in near] for near in sizes] for each in (before, after)])
    marks = quantiles[1].ravel(), change.after.expected_loss
    gains = np.hstack(list(in_blocks(job.part(0.8, 1), averaged, (pair, *marks), moves)))
    changes = [
        _tail_changes(sides, *estimates[at], sizes[at], quantiles[:, at], gains[3 * at : 3 * at + 3])
        for at in range(len(levels))
    ]
    means = change.before.book.expected_loss, change.after.expected_loss
    deviation = _deviation_change(sides, (before, after), means, gains[-1])
    return Paired(before, after, deviation, [var for var, _ in changes], [es for _, es in changes])


def _nearby_sizes(estimate: Estimate) -> list[float]:
    """The tail's probability, and two that the sample can hardly tell from it."""
    confidence, size = estimate.tail.confidence, 1 - estimate.tail.confidence
    step = min(max(3 * estimate.probability_error, size / 100), size / 2, confidence / 2)
    return [size, size - step, size + step]


def _tail_changes(
    sides: _Sides, old: Estimate, new: Estimate, sizes: Floats, quantiles: Floats, gains: Floats
) -> tuple[Figure, Figure]:
    """Of VaR and ES."""
    plain_var, plain_es = new.tail.var - old.tail.var, new.tail.es - old.tail.es
    if abs(plain_es) >= _SMALL * abs(old.tail.es):
        es_error = sides.weights.error(sides.shortfall(old.tail.var, new.tail.var, sizes[0])) / sizes[0]
        return (plain_var, _var_error(sides, old, new)), (plain_es, es_error)
    terms = np.array([sides.shortfall(*each) for each in zip(*quantiles, sizes, strict=True)]) + gains
    width = sizes[2] - sizes[1]
    var = sides.weights.mean(terms[2] - terms[1]) / width
    es = sides.weights.mean(terms[0]) / sizes[0]
    lumpy = max(old.atom, new.atom) > width  # the two levels would blend atoms into a loss that cannot occur
    if lumpy or abs(plain_var) >= min(_VAR_ERRORS * old.var_error, _SMALL * abs(old.tail.var)):
        return (plain_var, _var_error(sides, old, new)), (es, sides.weights.error(terms[0]) / sizes[0])
    # Too many scenarios in the tail raise both VaRs. What that does to the change depends on the true shift of VaR,
    # of which the sample's own shift says little.
    terms += (sides.before > quantiles[0][:, None]) * (quantiles[1] - quantiles[0] - var)[:, None]
    return (var, sides.weights.error(terms[2] - terms[1]) / width), (es, sides.weights.error(terms[0]) / sizes[0])


def _var_error(sides: _Sides, old: Estimate, new: Estimate) -> float:
    """Each VaR errs in step with the probability that its sample puts beyond it."""
    was, now = (
        (loss > each.tail.var) * (each.var_error / max(each.probability_error, 1e-100))
        for loss, each in ((sides.before, old), (sides.after, new))
    )
    return sides.weights.error(now - was)


def _deviation_change(
    sides: _Sides, samples: tuple[Sample, Sample], means: tuple[float, float], gain: Floats
) -> Figure:
    was, now = (sides.before - means[0]) ** 2, (sides.after - means[1]) ** 2
    old, new = (sample.deviation(mean)[0] for sample, mean in zip(samples, means, strict=True))
    if abs(new - old) < _SMALL * old:
        now += gain
        new = np.sqrt(max(sides.weights.mean(now), 0))
    terms = sum(sign * each / (2 * sd) for sign, each, sd in ((1, now, new), (-1, was, old)) if sd > 0)
    return float(new - old), sides.weights.error(terms + np.zeros(was.size))

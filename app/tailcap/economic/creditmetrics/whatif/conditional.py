"""A what-if on a run of the conditional method.

The portfolio before keeps the run's split, so its figures are the run's. After the change, a small obligor stays in the
pool, which makes its effect smooth. One that has become too large for the pool is drawn, on that side alone.
"""

import math
from dataclasses import replace

import numpy as np

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.approximation import (
    INTERPOLATION_ERROR,
    TailBias,
    estimate_deviation_bias,
    estimate_step_error,
    estimate_tail_bias,
)
from tailcap.economic.creditmetrics.engine.conditional import ConditionalMethod, warn_if_rough
from tailcap.economic.creditmetrics.engine.pool import plan_pool
from tailcap.economic.creditmetrics.engine.sampler import GroupedPortfolio, Sampler, sort_into_groups
from tailcap.economic.creditmetrics.engine.split import ObligorSizes, PortfolioSplit
from tailcap.economic.creditmetrics.whatif.engine import (
    PairedFigures,
    PairedSamples,
    PortfolioChange,
    estimate_changes,
    simulate_paired,
)
from tailcap.numerics.arrays import Floats, Ints

_LEEWAY = 1.5
"""The pool may hold obligors this much larger than a run would, so that a small change draws no unchanged obligor."""


def compare_conditionally(method: ConditionalMethod, change: PortfolioChange, job: Job) -> PairedFigures:
    """Estimate the figures before and after, and the changes. `change` has the run's obligors first, in its order."""
    parameters, after = method.parameters, ObligorSizes(change.after)
    split, sampler = method.build_sampler(job.part(0, 0.3))
    promoted = _find_promoted(split, after)
    drawn = _change_drawn_obligors(change, split, promoted)
    members = after.find_pooled(np.append(split.positions, promoted))
    plain = Sampler.plain(drawn.before, parameters.seed)
    sampler = replace(sampler, layout=plain.layout, severities=plain.severities)
    pool = plan_pool(change.after, members, split.confidence).tabulate(job.part(0.3, 0.4)) if members.size else None
    samples = simulate_paired(drawn, sampler, pool, method.scenarios, job.part(0.4, 0.9))
    means = split.sizes.arrays.expected_loss, change.after.expected_loss
    figures = estimate_changes(samples, means, parameters.levels, job.part(0.9, 1))
    steps = split.step_error, estimate_step_error(change.after, members)
    values, errors = np.moveaxis(np.array(figures), 2, 0)
    bias = _approximation_errors(samples, values, means, steps, parameters.levels)
    warn_if_rough(list(zip(values[1], bias[1], strict=True)), values[1, 0], parameters, job)
    return PairedFigures(*(list(zip(*side, strict=True)) for side in zip(values, np.hypot(errors, bias), strict=True)))


def _find_promoted(split: PortfolioSplit, after: ObligorSizes) -> Ints:
    """Return the obligors that the run does not draw, and that are too large for the pool after the change."""
    if split.plan is None:  # the scenarios have no noise for a pool
        return after.find_pooled(split.positions)
    members = split.plan.members
    growth = max(float(np.median(after.size[members] / split.sizes.size[members])), 1)
    allowed = _LEEWAY * growth * split.sizes.size[members].max()
    count = after.count_drawn(int((after.size[after.ranking] > allowed).sum()), _LEEWAY)
    return np.setdiff1d(after.ranking[:count], split.positions)


def _change_drawn_obligors(change: PortfolioChange, split: PortfolioSplit, promoted: Ints) -> PortfolioChange:
    """Return the change in the run's drawn obligors, followed by the `promoted` ones, which lose nothing before it."""
    order, first = sort_into_groups(change.after.obligors.take(promoted), promoted[:0])
    positions, count = np.append(split.positions, promoted[order]), split.positions.size
    before = change.before.arrays.take(positions)
    before = replace(before, exposures=before.exposures.scale_by(np.where(before.exposures.owner < count, 1.0, 0.0)))
    changed = np.flatnonzero(np.isin(positions, change.changed) | (np.arange(positions.size) >= count))
    grouped = GroupedPortfolio(before, split.drawn.large, np.append(split.drawn.first, count + first[1:]))
    return PortfolioChange(grouped, change.after.take(positions), changed)


def _approximation_errors(
    samples: PairedSamples,
    values: Floats,
    means: tuple[float, float],
    steps: tuple[float, float],
    levels: tuple[float, ...],
) -> Floats:
    """Return the approximation error of each figure before, after, and of each change, in the shape of `values`."""
    sides = samples.before, samples.after
    old, new = map(estimate_deviation_bias, sides, means)
    errors = np.zeros(values.shape)
    errors[:, 0] = np.hypot([old, new, new - old], INTERPOLATION_ERROR * values[:, 0])
    for at, level in enumerate(levels):
        was, now = (estimate_tail_bias(sample, level) for sample in sides)
        tail, widths = slice(1 + 2 * at, 3 + 2 * at), values[:2, 2 + 2 * at] - values[:2, 1 + 2 * at]
        errors[0, tail] = was.errors(values[0, tail], steps[0], widths[0])
        errors[1, tail] = now.errors(values[1, tail], steps[1], widths[1])
        difference = TailBias(now.var - was.var, now.es - was.es)
        errors[2, tail] = difference.errors(values[2, tail], math.hypot(*steps), widths.max())
    return errors

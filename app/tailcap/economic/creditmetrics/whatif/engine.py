"""The change in a simulation's figures, from both portfolios on the same scenarios.

ES is the minimum over v of v + E(L − v)⁺ / (1 − confidence), so its change needs only the change in such means. For a
few obligors, each one's state is averaged out with its probabilities given the factors, which is why a small safe loan
gets a precise figure. VaR is the slope of (1 − confidence) × ES, so a small change in it follows from two close levels.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.estimates import ImportanceWeights, LossSample, Scenarios, TailEstimate
from tailcap.economic.creditmetrics.engine.method import map_blocks
from tailcap.economic.creditmetrics.engine.pool import SmallObligorPool
from tailcap.economic.creditmetrics.engine.rare_losses import warn_of_unseen_defaults
from tailcap.economic.creditmetrics.engine.sampler import GroupedPortfolio, Sampler, add_pool_loss, build_severities
from tailcap.economic.creditmetrics.kernels.probabilities import fill_state_probabilities
from tailcap.economic.creditmetrics.kernels.records import Severities
from tailcap.numerics.arrays import Floats, Ints

MAX_AVERAGED = 64
"""With more changed obligors than this, enough of them move in the tail as it is."""
_SMALL = 0.25
"""A change past this share of a figure is precise as a plain difference, which is also exact at the extremes."""
_VAR_ERRORS = 20
"""A change in VaR past this many of its standard errors is precise as a plain difference."""
Estimate = tuple[float, float]
"""A value and its standard error."""


@dataclass(frozen=True)
class _PairedSampler:
    """A sampler with the severities before the change, those after it, and the changed obligors to track."""

    sampler: Sampler
    """It has the severities before the change."""
    after: Severities
    tracked: Ints
    pool_after: SmallObligorPool | None


@dataclass(frozen=True)
class _BlockMoves:
    """A block's scenarios. The first axis of `sides` and `own` is before and after."""

    numbers: Ints
    sides: list[Scenarios]
    column: Ints
    """For each move of a tracked obligor, its position among those. The next three give its scenario, state and
    losses.
    """
    scenario: Ints
    state: Ints
    own: Floats


def _simulate_moves(pair: _PairedSampler, numbers: Ints) -> _BlockMoves:
    draws = pair.sampler.draw(numbers)
    seen = pair.sampler.simulate_tracked(draws, pair.tracked, pair.after)
    column, at = np.nonzero(seen.states != pair.sampler.layout.initial_state[pair.tracked, None])
    state = seen.states[column, at].astype(np.int64)
    sides = [
        add_pool_loss(pool, draws, loss)
        for pool, loss in zip((pair.sampler.pool, pair.pool_after), seen.loss, strict=True)
    ]
    return _BlockMoves(numbers, sides, column, at, state, seen.own[:, column, at])


def _control_terms(shared: tuple[_PairedSampler, Floats, float], moved: _BlockMoves) -> Floats:
    """Return terms with a mean of 0 that remove the tracked obligors' own noise from f(loss after) − f(loss before).

    f is the excess over each of the thresholds, and in the last row the squared distance from the mean. The obligors
    change one after another, so each sees the earlier ones as already changed.
    """
    (pair, thresholds, mean), count = shared, moved.numbers.size
    gains = np.zeros((thresholds.size + 1, count))
    if not pair.tracked.size:
        return gains
    layout, sides, draws = pair.sampler.layout, (pair.sampler.severities, pair.after), pair.sampler.draw(moved.numbers)
    running, probs = moved.sides[0].loss.copy(), np.empty((layout.cut.shape[1] + 1, count))

    def values(loss: Floats) -> Floats:
        return np.vstack([np.maximum(loss - thresholds[:, None], 0), (loss - mean) ** 2])

    def slopes(loss: Floats) -> Floats:
        return np.vstack([loss > thresholds[:, None], 2 * (loss - mean)])

    for column, obligor in enumerate(pair.tracked):
        entries, selected = slice(*layout.start[obligor : obligor + 2]), moved.column == column
        at, state, own = moved.scenario[selected], moved.state[selected], moved.own[:, selected]
        drift = (draws.factors[:, layout.sector[entries]] * layout.slope[entries]).sum(axis=1)
        fill_state_probabilities(layout.cut[obligor], drift, draws.scale, probs)
        probs[state, at] -= 1
        running[at] -= own[0]
        on_default = [_mean_on_default(severities, obligor, drift) for severities in sides]
        gains += probs[0] * (values(running + on_default[1]) - values(running + on_default[0]))
        for other in range(1, len(probs)):
            old, new = (severities.loss[other, obligor] for severities in sides)
            if old != new:
                gains += probs[other] * (values(running + new) - values(running + old))
        defaults = at[state == 0]
        for sign, expected, drawn in zip((1, -1), on_default, own[:, state == 0], strict=True):
            gains[:, defaults] += sign * (drawn - expected[defaults]) * slopes((running + expected)[defaults])
        running[at] += own[1]
    return gains


def _mean_on_default(severities: Severities, obligor: int, drift: Floats) -> Floats:
    """Return the obligor's mean loss on default, given the factors."""
    loss = np.full(drift.size, severities.loss[0, obligor])
    for entry in range(severities.start[obligor], severities.start[obligor + 1]):
        if severities.lgd_factor_loading[entry]:
            lgd = ndtr(severities.intercept[entry] - severities.lgd_factor_loading[entry] * drift)
            loss += severities.loss_per_lgd[entry] * (lgd - severities.mean[entry])
    return loss


@dataclass(frozen=True)
class _PairedLosses:
    """Both losses of each scenario, in the order of their numbers."""

    before: Floats
    after: Floats
    weights: ImportanceWeights

    def shortfall(self, old: float, new: float, size: float) -> Floats:
        """Return terms whose mean is the change in `size` × ES, if VaR moves from `old` to `new`."""
        return size * (new - old) + np.maximum(self.after - new, 0) - np.maximum(self.before - old, 0)


@dataclass(frozen=True)
class PortfolioChange:
    """A portfolio before and after a change, in one layout. An exposure that one side lacks has no loss there."""

    before: GroupedPortfolio
    after: PortfolioArrays
    changed: Ints
    """The obligors whose losses differ, ascending."""


class PairedFigures(NamedTuple):
    """Each list holds the standard deviation, then VaR and ES at each level."""

    before: list[Estimate]
    after: list[Estimate]
    change: list[Estimate]


@dataclass(frozen=True)
class PairedSamples:
    """Both portfolios on the same scenarios."""

    pair: _PairedSampler
    moves: list[_BlockMoves]
    sides: _PairedLosses
    before: LossSample
    after: LossSample
    drawn_after: PortfolioArrays


def simulate_paired(
    change: PortfolioChange, sampler: Sampler, pool_after: SmallObligorPool | None, scenarios: int, job: Job
) -> PairedSamples:
    """Simulate both portfolios on the same scenarios. With pools, `change` is that of the drawn obligors."""
    tracked = change.changed if change.changed.size <= MAX_AVERAGED else change.changed[:0]
    pair, numbers = _PairedSampler(sampler, build_severities(change.after), tracked, pool_after), np.arange(scenarios)
    moves = list(map_blocks(job, _simulate_moves, pair, sampler.split_into_blocks(numbers)))
    old, new = (Scenarios.concat(each.sides[side] for each in moves) for side in (0, 1))
    moves = [replace(each, sides=[each.sides[0]._replace(pool=None)]) for each in moves]  # all that is still needed
    weights = ImportanceWeights.of_scenarios(numbers, old.ratio, is_sobol=sampler.is_sobol)
    before, after = (LossSample.sort(each, is_sobol=sampler.is_sobol) for each in (old, new))
    return PairedSamples(pair, moves, _PairedLosses(old.loss, new.loss, weights), before, after, change.after)


def estimate_changes(
    samples: PairedSamples, means: tuple[float, float], levels: tuple[float, ...], job: Job
) -> PairedFigures:
    """Estimate the figures before and after, and the changes. `means` are the two expected losses."""
    pair, moves, sides, before, after = samples.pair, samples.moves, samples.sides, samples.before, samples.after
    estimates = [(before.estimate(level), after.estimate(level)) for level in levels]
    sizes = np.array([_nearby_sizes(old) for old, _ in estimates])
    quantiles = np.array([[[each.quantile(size) for size in near] for near in sizes] for each in (before, after)])
    thresholds = quantiles[1].ravel(), means[1]
    if not pair.tracked.size:
        warn_of_unseen_defaults(samples.drawn_after, after, max(levels), means[1], job.diagnostics)
    gains = np.hstack(list(map_blocks(job, _control_terms, (pair, *thresholds), moves)))
    was, now = [before.deviation(means[0])], [after.deviation(means[1])]
    changes = [_deviation_change(sides, was[0][0], now[0][0], means, gains[-1])]
    for at, (old, new) in enumerate(estimates):
        was += [(old.var, old.var_error), (old.tail.es, old.es_error)]
        now += [(new.var, new.var_error), (new.tail.es, new.es_error)]
        changes += _tail_changes(sides, old, new, sizes[at], quantiles[:, at], gains[3 * at : 3 * at + 3])
    # The standard deviation and each ES are reported as the one before plus its change, and need the error of that.
    for at in range(0, len(now), 2):
        if not math.isclose(was[at][0] + changes[at][0], now[at][0], rel_tol=1e-9, abs_tol=1e-9 * abs(was[at][0])):
            now[at] = was[at][0] + changes[at][0], math.hypot(was[at][1], changes[at][1])
    return PairedFigures(was, now, changes)


def _nearby_sizes(estimate: TailEstimate) -> list[float]:
    """Return the tail's probability, and two that the sample can hardly distinguish from it."""
    confidence, size = estimate.tail.confidence, 1 - estimate.tail.confidence
    step = min(max(3 * estimate.probability_error, size / 100), size / 2, confidence / 2)
    return [size, size - step, size + step]


def _tail_changes(
    sides: _PairedLosses, old: TailEstimate, new: TailEstimate, sizes: Floats, quantiles: Floats, gains: Floats
) -> tuple[Estimate, Estimate]:
    """Return the changes in VaR and in ES."""
    plain_var, plain_es = new.var - old.var, new.tail.es - old.tail.es
    if abs(plain_es) >= _SMALL * abs(old.tail.es):
        terms = sides.shortfall(old.tail.var, new.tail.var, sizes[0]) / sizes[0]
        change, averaged = (plain_es, sides.weights.error(terms)), terms + gains[0] / sizes[0]
        if plain_es > 0 and (error := sides.weights.error(averaged)) < change[1] / 2:  # as for a large, safe loan
            change = sides.weights.mean(averaged), error
        return (plain_var, _var_error(sides, old, new)), change
    terms = np.array([sides.shortfall(*each) for each in zip(*quantiles, sizes, strict=True)]) + gains
    width = sizes[2] - sizes[1]
    var = sides.weights.mean(terms[2] - terms[1]) / width
    es = sides.weights.mean(terms[0]) / sizes[0]
    lumpy = max(old.atom, new.atom) > width  # the two levels would blend atoms into a loss that cannot occur
    if lumpy or abs(plain_var) >= min(_VAR_ERRORS * old.var_error, _SMALL * abs(old.tail.var)):
        return (plain_var, _var_error(sides, old, new)), (es, sides.weights.error(terms[0]) / sizes[0])
    # Too many scenarios in the tail raise both VaRs. What that does to the change depends on the true shift of VaR,
    # which the sample's own shift estimates poorly.
    terms += (sides.before > quantiles[0][:, None]) * (quantiles[1] - quantiles[0] - var)[:, None]
    return (var, sides.weights.error(terms[2] - terms[1]) / width), (es, sides.weights.error(terms[0]) / sizes[0])


def _var_error(sides: _PairedLosses, old: TailEstimate, new: TailEstimate) -> float:
    """Return the standard error of the change in VaR. Each VaR's error follows that of its tail probability."""
    old_terms, new_terms = (
        (loss > each.tail.var) * (each.var_error / max(each.probability_error, 1e-100))
        for loss, each in ((sides.before, old), (sides.after, new))
    )
    return sides.weights.error(new_terms - old_terms)


def _deviation_change(
    sides: _PairedLosses, old: float, new: float, means: tuple[float, float], gain: Floats
) -> Estimate:
    """Return the change from the standard deviation `old` to `new`.

    The control `gain` refines a small change, and a rise whose error it halves.
    """
    old_terms, new_terms = (sides.before - means[0]) ** 2, (sides.after - means[1]) ** 2

    def change_to(new: float, new_terms: Floats) -> Estimate:
        terms = sum(sign * each / (2 * sd) for sign, each, sd in ((1, new_terms, new), (-1, old_terms, old)) if sd > 0)
        return float(new - old), sides.weights.error(terms + np.zeros(old_terms.size))

    plain = change_to(new, new_terms)
    averaged = change_to(np.sqrt(max(sides.weights.mean(new_terms + gain), 0)), new_terms + gain)
    return averaged if abs(new - old) < _SMALL * old or (new > old and averaged[1] < plain[1] / 2) else plain

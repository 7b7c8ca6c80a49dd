"""The two passes of a what-if over a block of scenarios."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tailcap.economic.creditmetrics.kernels.conditional import fill_state_probabilities
from tailcap.economic.creditmetrics.kernels.records import Severities
from tailcap.economic.creditmetrics.sampler import Sampler
from tailcap.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class _PairedSampler:
    """A sampler with the severities before the change, those after it, and the changed obligors to track."""

    sampler: Sampler
    """It has the severities before the change."""
    after: Severities
    tracked: Ints


@dataclass(frozen=True)
class _BlockMoves:
    """A block's scenarios. The first axis of `loss` and `own` is before and after."""

    numbers: Ints
    loss: Floats
    ratio: Floats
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
    return _BlockMoves(numbers, seen.loss, draws.weight, column, at, state, seen.own[:, column, at])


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
    running, probs = moved.loss[0].copy(), np.empty((layout.cut.shape[1] + 1, count))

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
        for other, (old_terms, new_terms) in enumerate(
            zip(*(severities.loss[1:, obligor] for severities in sides), strict=True), 1
        ):
            if old_terms != new_terms:
                gains += probs[other] * (values(running + new_terms) - values(running + old_terms))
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
            loss += severities.loss_per_lgd[entry] * (
                ndtr(severities.intercept[entry] - severities.lgd_factor_loading[entry] * drift)
                - severities.mean[entry]
            )
    return loss

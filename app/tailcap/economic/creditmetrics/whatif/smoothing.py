"""The two passes of a what-if over a block of scenarios."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from tailcap.economic.creditmetrics.kernels.conditional import fill_states
from tailcap.economic.creditmetrics.kernels.records import Claims
from tailcap.economic.creditmetrics.sampler import Sampler
from tailcap.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class Pair:
    sampler: Sampler
    """With the claims before the change."""
    after: Claims
    watched: Ints


@dataclass(frozen=True)
class Moved:
    """A block's scenarios. The first axis of `loss` and `own` is before and after."""

    numbers: Ints
    loss: Floats
    ratio: Floats
    column: Ints
    """For each move of a watched obligor: its place among those, then its scenario, its state and its own losses."""
    scenario: Ints
    state: Ints
    own: Floats


def block_moves(pair: Pair, numbers: Ints) -> Moved:
    draws = pair.sampler.draws(numbers)
    seen = pair.sampler.watch(draws, pair.watched, pair.after)
    column, at = np.nonzero(seen.states != pair.sampler.layout.home[pair.watched, None])
    state = seen.states[column, at].astype(np.int64)
    return Moved(numbers, seen.loss, draws.weight, column, at, state, seen.own[:, column, at])


def averaged(shared: tuple[Pair, Floats, float], moved: Moved) -> Floats:
    """Terms with a mean of 0 that take the watched obligors' own luck out of f(loss after) − f(loss before).

    f is the excess over each of the marks, and in the last row the square of the distance from the mean. The obligors
    change one after another, so each sees those before it as they are afterwards.
    """
    (pair, marks, mean), count = shared, moved.numbers.size
    gains = np.zeros((marks.size + 1, count))
    if not pair.watched.size:
        return gains
    layout, sides, draws = pair.sampler.layout, (pair.sampler.claims, pair.after), pair.sampler.draws(moved.numbers)
    running, chances = moved.loss[0].copy(), np.empty((layout.cut.shape[1] + 1, count))

    def values(loss: Floats) -> Floats:
        return np.vstack([np.maximum(loss - marks[:, None], 0), (loss - mean) ** 2])

    def slopes(loss: Floats) -> Floats:
        return np.vstack([loss > marks[:, None], 2 * (loss - mean)])

    for column, obligor in enumerate(pair.watched):
        entries, mine = slice(*layout.start[obligor : obligor + 2]), moved.column == column
        at, state, own = moved.scenario[mine], moved.state[mine], moved.own[:, mine]
        drift = (draws.factors[:, layout.sector[entries]] * layout.slope[entries]).sum(axis=1)
        fill_states(layout.cut[obligor], drift, draws.scale, chances)
        chances[state, at] -= 1
        running[at] -= own[0]
        on_default = [_mean_on_default(claims, obligor, drift) for claims in sides]
        gains += chances[0] * (values(running + on_default[1]) - values(running + on_default[0]))
        for other, (was, now) in enumerate(zip(*(claims.loss[1:, obligor] for claims in sides), strict=True), 1):
            if was != now:
                gains += chances[other] * (values(running + now) - values(running + was))
        defaults = at[state == 0]
        for sign, expected, drawn in zip((1, -1), on_default, own[:, state == 0], strict=True):
            gains[:, defaults] += sign * (drawn - expected[defaults]) * slopes((running + expected)[defaults])
        running[at] += own[1]
    return gains


def _mean_on_default(claims: Claims, obligor: int, drift: Floats) -> Floats:
    """The obligor's loss, given the factors."""
    loss = np.full(drift.size, claims.loss[0, obligor])
    for entry in range(claims.start[obligor], claims.start[obligor + 1]):
        if claims.pull[entry]:
            loss += claims.span[entry] * (ndtr(claims.level[entry] - claims.pull[entry] * drift) - claims.mean[entry])
    return loss

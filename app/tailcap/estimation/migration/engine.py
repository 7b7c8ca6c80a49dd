"""The cohort, duration and Aalen-Johansen estimators of a transition matrix, with resamples for their intervals."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import expm
from scipy.special import gammaincinv

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.job import Job
from tailcap.credit.day_counts import ACT_365_25
from tailcap.credit.transitions import Transitions
from tailcap.estimation.statistics.intervals import binomial_interval, percentile_interval
from tailcap.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class RatingHistories:
    """Rating events sorted by obligor and day, with at most one a day. Each holds until the obligor's next."""

    ratings: tuple[str, ...]
    obligor: Ints
    """Each event's obligor, numbered from 0 with no gaps."""
    day: Ints
    state: Ints
    """Each event's position in `ratings`, or one past the end for a withdrawal."""
    start: int
    end: int

    def spells(self) -> tuple[Ints, Ints, Ints, Ints]:
        """Return each performing spell's rating, its first and last day under observation, and the next state."""
        has_next = np.r_[np.diff(self.obligor) == 0, False]
        until = np.where(has_next, np.roll(self.day, -1), self.end + 1)
        following = np.where(until <= self.end, np.roll(self.state, -1), self.state)
        first, last = np.maximum(self.day, self.start), np.minimum(until, self.end)
        observed = (last > first) & (self.state < len(self.ratings) - 1)
        return self.state[observed], first[observed], last[observed], following[observed]

    def states_on(self, day: int) -> Ints:
        """Return each obligor's state at the end of a day. An obligor that is not rated yet counts as withdrawn."""
        known = np.bincount(self.obligor[self.day <= day], minlength=self.obligor[-1] + 1)
        firsts = np.flatnonzero(np.diff(self.obligor, prepend=-1))
        return np.where(known > 0, self.state[firsts + known - 1], len(self.ratings))


RESAMPLES = 400


@dataclass(frozen=True, kw_only=True, eq=False)
class MatrixEstimate:
    """An estimated transition matrix. Matrices are square, with default last.

    A published matrix has only `matrix` and `years`.
    """

    matrix: Floats
    years: float
    """The horizon of `matrix`."""
    counts: Floats | None = None
    """The transitions from each performing rating to each rating, with withdrawals in a last column."""
    years_at_risk: Floats | None = None
    """The obligor-years in each performing rating."""
    draws: Floats | None = None
    """The resamples of `generator` if there is one, or else of `matrix`."""
    exact_intervals: Floats | None = None
    """The intervals of the performing rows of `generator` if there is one, or else of `matrix`."""
    generator: Floats | None = None
    periods: tuple[Floats, ...] = ()
    """Each period's own matrix, with NaN in a row that had no obligors."""


def estimate_by_cohort(
    histories: RatingHistories, boundaries: list[int], years: float, confidence: float, job: Job
) -> MatrixEstimate:
    """Estimate the matrix from each obligor's ratings at the start and the end of a period, pooled over periods."""
    size, periods = len(histories.ratings), []
    for done, (before, after) in enumerate(pairwise(map(histories.states_on, boundaries))):
        job.progress(done / len(boundaries))
        periods.append(_count_moves(before[before < size - 1], after[before < size - 1], size))
    counts = np.sum(periods, axis=0)
    moves, obligors = counts[:, :-1], counts[:, :-1].sum(axis=1)
    matrix = _to_probabilities(moves)
    drawn = np.random.default_rng(0).multinomial(obligors.astype(np.int64), matrix[:-1], (RESAMPLES, size - 1))
    return MatrixEstimate(
        matrix=matrix,
        years=years,
        counts=counts,
        years_at_risk=obligors * years,
        draws=_to_probabilities(drawn.astype(np.float64)),
        exact_intervals=binomial_interval(moves, obligors[:, None], confidence),
        periods=tuple(_mask_empty_rows(_to_probabilities(each[:, :-1]), each[:, :-1].sum(axis=1)) for each in periods),
    )


def estimate_by_duration(histories: RatingHistories, confidence: float) -> MatrixEstimate:
    """Estimate the generator. Each intensity is the number of such transitions per year spent in the rating."""
    counts, at_risk = _count_spell_moves(histories)
    moves, years = counts[:, :-1], np.where(at_risk > 0, at_risk, np.inf)[:, None]
    generator = _to_generator(moves / years)
    events, tail = moves + np.eye(*moves.shape) * moves.sum(axis=1, keepdims=True), (1 - confidence) / 2
    low = np.where(events > 0, gammaincinv(np.maximum(events, 1), tail), 0)
    intervals = np.stack([low / years, gammaincinv(events + 1, 1 - tail) / years], -1)
    leaving = np.diag_indices(len(moves))
    intervals[leaving] = -intervals[leaving][:, ::-1]
    return MatrixEstimate(
        matrix=np.clip(expm(generator), 0, 1),
        years=1,
        counts=counts,
        years_at_risk=at_risk,
        draws=_to_generator(np.random.default_rng(0).poisson(moves, (RESAMPLES, *moves.shape)) / years),
        exact_intervals=intervals,
        generator=generator,
    )


def estimate_by_aalen_johansen(
    histories: RatingHistories, boundaries: list[int], years: float, job: Job
) -> MatrixEstimate:
    """Estimate each period's matrix as the product of its daily matrices, and average the rows by time at risk."""
    histories, size = replace(histories, end=boundaries[-1]), len(histories.ratings)
    state, first, last, following = histories.spells()
    at_risk = np.zeros((histories.end - histories.start + 2, size - 1), dtype=np.int64)
    np.add.at(at_risk, (first - histories.start + 1, state), 1)
    np.add.at(at_risk, (last - histories.start + 1, state), -1)
    at_risk = at_risk.cumsum(axis=0)
    moved = np.flatnonzero((following != state) & (following < size))
    moved = moved[np.argsort(last[moved], kind="stable")]
    days, firsts = np.unique(last[moved], return_index=True)
    by_day = dict(zip(days.tolist(), np.split(moved, firsts[1:]), strict=False))
    rng, weighted, periods = np.random.default_rng(0), np.zeros((1 + RESAMPLES, size - 1, size)), []
    for before, after in pairwise(boundaries):
        product = np.tile(np.eye(size), (1 + RESAMPLES, 1, 1))
        for day in days[(days > before) & (days <= after)].tolist():
            job.progress((day - histories.start) / len(at_risk))
            moves = _count_moves(state[by_day[day]], following[by_day[day]], size)[:, :-1]
            product = _apply_daily_moves(product, moves, at_risk[day - histories.start], rng)
        weights = at_risk[before - histories.start + 1 : after - histories.start + 1].sum(axis=0)
        weighted += weights[:, None] * product[:, :-1]
        periods.append(_mask_empty_rows(product[0].clip(0, 1), weights))
    matrices, (counts, years_at_risk) = _to_probabilities(np.maximum(weighted, 0)), _count_spell_moves(histories)
    return MatrixEstimate(
        matrix=matrices[0],
        years=years,
        counts=counts,
        years_at_risk=years_at_risk,
        draws=matrices[1:],
        periods=tuple(periods),
    )


def _apply_daily_moves(product: Floats, moves: Floats, at_risk: Ints, rng: np.random.Generator) -> Floats:
    """Multiply the first matrix of `product` by the day's `moves`, and each other by a multinomial resample of them."""
    rows = np.flatnonzero(moves.any(axis=1))
    staying, obligors = np.eye(moves.shape[1])[rows], at_risk[rows]
    shares = (moves[rows] + staying * (obligors - moves[rows].sum(axis=1))[:, None]) / obligors[:, None]
    drawn = rng.multinomial(obligors, shares, (RESAMPLES, rows.size)) / obligors[:, None]
    return product + product[:, :, rows] @ (np.vstack([shares[None], drawn]) - staying)


def _count_spell_moves(histories: RatingHistories) -> tuple[Floats, Floats]:
    """Return the counts of transitions between spells, and the years at risk in each performing rating."""
    (state, first, last, following), size = histories.spells(), len(histories.ratings)
    moved = following != state
    return _count_moves(state[moved], following[moved], size), np.bincount(state, last - first, size - 1) / ACT_365_25


def _count_moves(before: Ints, after: Ints, size: int) -> Floats:
    cells = np.bincount(before * (size + 1) + after, minlength=(size - 1) * (size + 1))
    return cells.reshape(size - 1, size + 1).astype(np.float64)


def _to_probabilities(moves: Floats) -> Floats:
    """Turn the performing rows' counts into square matrices. Default and any unobserved rating are absorbing."""
    square = _append_default_row(moves)
    square += np.eye(square.shape[-1]) * ~square.any(axis=-1, keepdims=True)
    shares: Floats = square / square.sum(axis=-1, keepdims=True)
    return shares


def _to_generator(intensities: Floats) -> Floats:
    square = _append_default_row(intensities)
    generator: Floats = square - np.eye(square.shape[-1]) * square.sum(axis=-1, keepdims=True)
    return generator


def _append_default_row(rows: Floats) -> Floats:
    return np.concatenate([rows, np.zeros_like(rows[..., :1, :])], axis=-2)


def _mask_empty_rows(matrix: Floats, weights: Floats) -> Floats:
    return np.where(weights[:, None] > 0, matrix[:-1], np.nan)


def matrix_for_horizon(
    years: float, estimate: MatrixEstimate, chain: Transitions, confidence: float, diagnostics: Diagnostics
) -> tuple[Floats, Floats | None]:
    """Return the matrix for a horizon in years, and the confidence intervals of its performing rows."""
    generator = estimate.generator
    matrix = chain.over(years, diagnostics) if generator is None else expm(generator * years).clip(0, 1)
    if estimate.draws is None or estimate.years_at_risk is None:
        return matrix, None
    if estimate.generator is not None:
        draws = expm(estimate.draws * years)
    elif estimate.exact_intervals is not None and years == estimate.years:
        return matrix, estimate.exact_intervals
    else:
        periods = years / estimate.years
        draws = matrix + _fractional_power(estimate.draws, periods) - _fractional_power(chain.matrix, periods)
    low, high = np.moveaxis(percentile_interval(draws, confidence).clip(0, 1)[:-1], -1, 0)
    # Resampling never shows a move that was never seen, so every entry reaches at least the bound for no event.
    unseen = 1 - ((1 - confidence) / 2) ** (min(years, 1) / np.maximum(estimate.years_at_risk, 1e-9)[:, None])
    low, high = np.minimum(np.minimum(low, 1 - unseen), matrix[:-1]), np.maximum(np.maximum(high, unseen), matrix[:-1])
    return matrix, np.stack([low, high], -1)


def _fractional_power(matrices: Floats, periods: float) -> Floats:
    """Return a matrix power that is linear within a period.

    That is close enough for a resample's departure from the estimate, and it always exists.
    """
    whole = np.linalg.matrix_power(matrices, math.floor(periods))
    power: Floats = whole + periods % 1 * (whole @ matrices - whole)
    return power

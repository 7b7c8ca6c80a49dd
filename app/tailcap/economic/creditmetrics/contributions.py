"""Euler contributions from a simulation, with standard errors from independent batches of its scenarios."""

from dataclasses import dataclass

import numpy as np

from tailcap.core.groups import Grouping
from tailcap.core.job import Job
from tailcap.economic.creditmetrics.book import Book
from tailcap.economic.creditmetrics.downturn import downturn_moments
from tailcap.economic.creditmetrics.figures import WINDOW, Contributions, adding_up
from tailcap.economic.creditmetrics.kernels.contributions import add_corrections, add_smooth
from tailcap.economic.creditmetrics.kernels.records import Holdings, Marks
from tailcap.economic.creditmetrics.sample import Estimate, Sample
from tailcap.economic.creditmetrics.sampler import Sampler, in_blocks
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.hashing import find_run_starts, hash_rows

_BATCHES = 32
_BATCH_NUMBERS, _BATCH_TERMS = 2**21, 5e8
"""More batches keep the memory and the time of each within these."""
_TERMS, _THINNEST = 2e8, 8
"""Past this many probabilities of cells in scenarios, only every second to eighth scenario is used."""
_RICH_ATOM = 0.02
"""An atom at VaR with this share of the tail's probability, in many scenarios, needs no window around it."""


@dataclass(frozen=True)
class _Work:
    sampler: Sampler
    held: Holdings
    marks: Marks


@dataclass(frozen=True)
class _Batch:
    number: Ints
    loss: Floats
    probability: Floats


class _Spread:
    """The variance of a sum of batches' terms x − Σ coefficient × control, with coefficients known only at the end."""

    def __init__(self, size: int) -> None:
        self.sums, self.squares, self.products = np.zeros((3, size)), np.zeros((3, size)), np.zeros((2, 3, size))
        self.controls: list[Floats] = []

    def add(self, terms: Floats, controls: Floats) -> None:
        self.sums += terms
        self.squares += terms**2
        for products, control in zip(self.products, controls, strict=True):
            products += control[:, None] * terms
        self.controls.append(controls)

    def errors(self, coefficients: Floats) -> Floats:
        controls, batches = np.array(self.controls), len(self.controls)
        squares = self.squares - 2 * (coefficients * self.products).sum(axis=0)
        control_products = np.einsum("bim,bjm->ijm", controls, controls)
        squares += np.einsum("imr,jmr,ijm->mr", coefficients, coefficients, control_products)
        sums = self.sums - (coefficients * controls.sum(axis=0)[..., None]).sum(axis=0)
        errors: Floats = np.sqrt(np.maximum(squares - sums**2 / batches, 0) * batches / (batches - 1))
        return errors


def contributions(
    book: Book, sampler: Sampler, sample: Sample, confidence: float, groups: Grouping | None, job: Job
) -> Contributions:
    """They are scaled to add up to the totals, which they miss by about a standard error."""
    estimate, size, rows = sample.estimate(confidence), 1 - confidence, len(book.exposures)
    work = _Work(sampler, _holdings(book, sampler), _marks(sample, estimate, book.expected_loss))
    near = (sample.loss > work.marks.low) & (sample.loss <= work.marks.high)
    deviation = sample.deviation(book.expected_loss)[0]
    unit = max(deviation, 1e-15 * float(book.swing.max(initial=0)), 1e-100)
    divisors = np.array([sample.probability[near].sum(), size, unit])[:, None]

    def with_groups(values: Floats) -> Floats:
        if groups is None:
            return values
        index = groups.index[book.exposures.row]
        return np.hstack([values, [np.bincount(index, each, len(groups.keys)) for each in values]])

    batches, thinned = _batches(work, sample)
    spread = _Spread(rows + (0 if groups is None else len(groups.keys)))
    for batch, shares in zip(batches, in_blocks(job.part(0, 0.9), _shares, work, thinned), strict=True):
        terms = shares / divisors
        spread.add(with_groups(terms), _controls(batch, terms.sum(axis=1), estimate, book.expected_loss, unit))
    values = spread.sums[:, :rows].copy()
    covariance, variance = downturn_moments(book, job.part(0.9, 1))
    values[2] += (book.joint_moments(book.loss[book.exposures.owner]) + covariance) / unit
    values, share = adding_up(values, np.array([estimate.tail.var, estimate.tail.es, deviation]))
    # An error in the tail's probability moves VaR, and each ES contribution by its contribution to VaR.
    through_var = np.outer([0, 1, 0], values[0])
    errors = spread.errors(np.array([with_groups(through_var), with_groups(share)]))
    return Contributions(book, values, errors[:, :rows], None if groups is None else errors[:, rows:], variance)


def _controls(batch: _Batch, sums: Floats, estimate: Estimate, mean: float, deviation: float) -> Floats:
    """A batch's part of the tail's probability, and of what the unscaled contributions exceed each total by."""
    tail, size = estimate.tail, 1 - estimate.tail.confidence
    in_tail = batch.probability * tail.membership(batch.loss) / size
    var = in_tail.sum() * size * estimate.var_error / max(estimate.probability_error, 1e-300)
    sd = (batch.probability * (batch.loss - mean) ** 2).sum() / deviation
    return np.array([np.full(3, in_tail.sum()), sums - [var, (in_tail * batch.loss).sum(), sd / 2]])


def _shares(work: _Work, batch: _Batch) -> Floats:
    sampler, held, (rows, states), count = work.sampler, work.held, work.held.loss.shape, batch.loss.size
    draws = sampler.draws(batch.number)._replace(weight=batch.probability)
    shared, shares = (sampler.layout, sampler.claims, held, work.marks, draws, batch.loss), np.zeros((3, rows))
    scratch = np.ones((states + 4, count)), np.zeros((states + 1, count + 1)), np.zeros((states + 1, states + 1))
    add_smooth(*shared, *scratch, shares)
    add_corrections(*shared, sampler.seed, 2 * float(held.swing.max(initial=0)), sampler.room(), shares)
    return shares


def _holdings(book: Book, sampler: Sampler) -> Holdings:
    exposures, claims, random = book.exposures, sampler.claims, book.exposures.lgd_sd > 0
    cells = book.names.cells[exposures.owner]
    if book.lgd_correlation:
        cells[random] = hash_rows(cells[random], claims.level, claims.pull)
    by_cell = np.argsort(cells, kind="stable")
    return Holdings(
        loss=np.ascontiguousarray(exposures.loss),
        owner=exposures.owner,
        entry=np.where(random, np.cumsum(random) - 1, -1),
        start=find_run_starts(exposures.owner),
        by_cell=by_cell,
        cell_start=find_run_starts(cells[by_cell]),
        probability=np.ascontiguousarray(book.names.probability),
        swing=book.swing + 1e-9 * book.swing.max(initial=0),
    )


def _marks(sample: Sample, estimate: Estimate, mean: float) -> Marks:
    tail, size, slack = estimate.tail, 1 - estimate.tail.confidence, max(sample.tolerance, 1e-300)
    low = high = tail.var
    if tail.stop - tail.start < 100 or estimate.atom < _RICH_ATOM * size:
        low, high = sample.quantile(size * WINDOW), sample.quantile(size / WINDOW)
    return Marks(tail.var - slack, tail.var + slack, tail.atom_share, low - slack, high + slack, mean)


def _batches(work: _Work, sample: Sample) -> tuple[list[_Batch], list[_Batch]]:
    """Independent parts of the sample, and what is used of each."""
    states = work.held.loss.shape[1]
    terms = len(sample) * (work.held.cell_start.size - 1) * (states - 1)
    step = int(np.clip(min(terms / _TERMS, len(sample) / 10_000), 1, _THINNEST))
    numbers = len(sample) * (work.sampler.root.shape[1] + 2 * states)
    count = int(min(max(_BATCHES, numbers / _BATCH_NUMBERS, terms / step / _BATCH_TERMS), len(sample) / 3, 2**15))
    batch = (sample.number % count).astype(np.uint16)
    places = np.split(np.argsort(batch, kind="stable"), np.cumsum(np.bincount(batch))[:-1])

    def part(at: Ints, scale: int) -> _Batch:
        return _Batch(sample.number[at], sample.loss[at], sample.probability[at] * scale)

    whole = [part(at, 1) for at in places]
    return whole, whole if step == 1 else [part(at[turn % step :: step], step) for turn, at in enumerate(places)]

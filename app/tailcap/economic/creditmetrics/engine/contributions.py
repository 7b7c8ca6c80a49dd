"""Euler contributions from a simulation, with standard errors from independent batches of its scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import islice, product
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from tailcap.core.groups import Grouping
from tailcap.core.job import Job
from tailcap.credit.vasicek import conditional_threshold
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.distributions import normal_nodes, t_scale_nodes
from tailcap.economic.creditmetrics.engine.estimates import LossSample, TailEstimate
from tailcap.economic.creditmetrics.engine.method import (
    VAR_WINDOW,
    Contributions,
    limit_window,
    map_blocks,
    scale_to_totals,
)
from tailcap.economic.creditmetrics.engine.sampler import Sampler
from tailcap.economic.creditmetrics.kernels.contributions import add_corrections, add_smooth_terms
from tailcap.economic.creditmetrics.kernels.records import ContributionArrays, TailBounds
from tailcap.economic.creditmetrics.kernels.sobol import SCRAMBLES
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.hashing import find_run_starts, hash_rows

_BATCHES = 32
_BATCH_NUMBERS, _BATCH_TERMS = 2**21, 5e8
"""The number of batches grows to keep each one's memory and time within these."""
_MAX_TERMS, _MAX_THINNING = 2e8, 8
"""Beyond this many pairs of cell and scenario, only every second to eighth scenario is used."""
_LARGE_ATOM = 0.02
"""An atom at VaR with this share of the tail's probability, in many scenarios, needs no window around it."""


class _SharedInputs(NamedTuple):
    sampler: Sampler
    exposures: ContributionArrays
    bounds: TailBounds


@dataclass(frozen=True)
class ScenarioBatch:
    """Some scenarios of a sample, in ascending order of loss."""

    number: Ints
    loss: Floats
    probability: Floats


class _BatchVariance:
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


@dataclass(frozen=True)
class TailAllocation:
    """A sample's tail at one confidence level, as the estimates of contributions need it."""

    sample: LossSample
    estimate: TailEstimate
    bounds: TailBounds
    deviation: float
    divisors: Floats
    """What turns the sums for VaR, ES and the standard deviation into means."""

    @classmethod
    def of(cls, arrays: PortfolioArrays, sample: LossSample, confidence: float) -> Self:
        """Find the tail of a sample of this portfolio's loss."""
        estimate = sample.estimate(confidence)
        bounds = _tail_bounds(sample, estimate, arrays.expected_loss)
        deviation = sample.deviation(arrays.expected_loss)[0]
        near = (sample.loss > bounds.low) & (sample.loss <= bounds.high)
        unit = max(deviation, 1e-15 * float(arrays.max_abs_loss.max(initial=0)), 1e-100)
        return cls(
            sample, estimate, bounds, deviation, np.array([sample.probability[near].sum(), 1 - confidence, unit])
        )

    @property
    def totals(self) -> Floats:
        """The figures to which the contributions add up."""
        return np.array([self.estimate.var, self.estimate.tail.es, self.deviation])

    def simulate_terms(
        self, arrays: PortfolioArrays, sampler: Sampler, batches: int | None, job: Job
    ) -> Iterator[tuple[ScenarioBatch, Floats]]:
        """Yield independent batches of the sample, each with its terms for the exposures that the sampler draws.

        The number of `batches` must divide that of the scrambles. Pseudo-random scenarios need none.
        """
        inputs = _SharedInputs(sampler, _contribution_arrays(arrays, sampler), self.bounds)
        whole, pieces = _split_into_batches(inputs, self.sample, batches)
        results = map_blocks(job, _batch_contributions, inputs, pieces)
        for batch in whole:
            yield batch, reduce(np.add, islice(results, len(pieces) // len(whole))) / self.divisors[:, None]
        results.close()

    def own_covariances(self, arrays: PortfolioArrays, job: Job) -> tuple[Floats, Floats]:
        """Return the part of each drawn exposure's contribution to the standard deviation that the terms leave out.

        The second array is what an LGD that follows the factor adds to each exposure's variance.
        """
        covariance, variance = downturn_moments(arrays, job)
        return (arrays.joint_moments(arrays.loss[arrays.exposures.owner]) + covariance) / self.divisors[2], variance

    def control_variates(self, batch: ScenarioBatch, sums: Floats) -> Floats:
        """Return a batch's part of the tail probability, and of the excess of the raw contributions over each total."""
        estimate, tail, size = self.estimate, self.estimate.tail, self.divisors[1]
        in_tail = batch.probability * tail.membership(batch.loss) / size
        var = in_tail.sum() * size * estimate.var_error / max(estimate.probability_error, 1e-300)
        sd = (batch.probability * (batch.loss - self.bounds.mean) ** 2).sum() / self.divisors[2]
        return np.array([np.full(3, in_tail.sum()), sums - [var, (in_tail * batch.loss).sum(), sd / 2]])


def estimate_contributions(
    arrays: PortfolioArrays, sampler: Sampler, sample: LossSample, confidence: float, groups: Grouping | None, job: Job
) -> Contributions:
    """Estimate each exposure's contributions to VaR, ES and the standard deviation, with standard errors.

    They are scaled to add up to the totals, which the raw estimates miss by about a standard error.
    """
    allocation, rows = TailAllocation.of(arrays, sample, confidence), len(arrays.exposures)

    def with_groups(values: Floats) -> Floats:
        if groups is None:
            return values
        index = groups.index[arrays.exposures.row]
        return np.hstack([values, [np.bincount(index, each, len(groups.keys)) for each in values]])

    spread = _BatchVariance(rows + (0 if groups is None else len(groups.keys)))
    batches = SCRAMBLES if sample.is_sobol else None
    for batch, terms in allocation.simulate_terms(arrays, sampler, batches, job.part(0, 0.9)):
        spread.add(with_groups(terms), allocation.control_variates(batch, terms.sum(axis=1)))
    values = spread.sums[:, :rows].copy()
    covariance, variance = allocation.own_covariances(arrays, job.part(0.9, 1))
    values[2] += covariance
    values, share = scale_to_totals(values, allocation.totals)
    # An error in the tail's probability moves VaR, and each ES contribution by its contribution to VaR.
    through_var = np.outer([0, 1, 0], values[0])
    errors = spread.errors(np.array([with_groups(through_var), with_groups(share)]))
    return Contributions(arrays, values, errors[:, :rows], None if groups is None else errors[:, rows:], variance)


def _batch_contributions(inputs: _SharedInputs, batch: ScenarioBatch) -> Floats:
    sampler, exposures, bounds = inputs
    (rows, states), count = exposures.loss.shape, batch.loss.size
    draws = sampler.draw(batch.number)._replace(weight=batch.probability)
    shared, shares = ((sampler.layout, sampler.severities, exposures, bounds, draws, batch.loss), np.zeros((3, rows)))
    scratch = np.ones((states + 4, count)), np.zeros((states + 1, count + 1)), np.zeros((states + 1, states + 1))
    add_smooth_terms(*shared, *scratch, shares)
    add_corrections(*shared, 2 * float(exposures.max_abs_loss.max(initial=0)), sampler.allocate_buffers(), shares)
    return shares


def _contribution_arrays(arrays: PortfolioArrays, sampler: Sampler) -> ContributionArrays:
    exposures, severities, random = arrays.exposures, sampler.severities, arrays.exposures.lgd_sd > 0
    cells = arrays.obligors.cells[exposures.owner]
    if arrays.lgd_correlation:
        cells[random] = hash_rows(cells[random], severities.intercept, severities.lgd_factor_loading)
    by_cell = np.argsort(cells, kind="stable")
    return ContributionArrays(
        loss=np.ascontiguousarray(exposures.loss),
        owner=exposures.owner,
        entry=np.where(random, np.cumsum(random) - 1, -1),
        start=arrays.exposure_start,
        by_cell=by_cell,
        cell_start=find_run_starts(cells[by_cell]),
        probability=np.ascontiguousarray(arrays.obligors.probability),
        max_abs_loss=arrays.max_abs_loss + 1e-9 * arrays.max_abs_loss.max(initial=0),
    )


def _tail_bounds(sample: LossSample, estimate: TailEstimate, mean: float) -> TailBounds:
    tail, size, slack = estimate.tail, 1 - estimate.tail.confidence, max(sample.tolerance(estimate.tail.var), 1e-300)
    low = high = tail.var
    if tail.stop - tail.start < 100 or estimate.atom < _LARGE_ATOM * size:
        low, high = limit_window(sample.quantile(size * VAR_WINDOW), tail.var, sample.quantile(size / VAR_WINDOW))
        if sample.is_sobol:  # its errors are small enough for an uneven window to show
            low = _balance_window(sample, tail.var, tail.var - 2 * (high - tail.var), high)
    return TailBounds(tail.var - slack, tail.var + slack, tail.atom_share, low - slack, high + slack, mean)


def _balance_window(sample: LossSample, var: float, lowest: float, high: float) -> float:
    """Return the lower end of a window up to `high` whose mean loss is `var`, but not less than `lowest`."""
    window = slice(np.searchsorted(sample.loss, lowest), np.searchsorted(sample.loss, high, "right"))
    loss = sample.loss[window][::-1]
    excess = np.cumsum(sample.probability[window][::-1] * (loss - var))
    return float(loss[np.count_nonzero(excess >= 0) - 1])


def _split_into_batches(
    inputs: _SharedInputs, sample: LossSample, batches: int | None
) -> tuple[list[ScenarioBatch], list[ScenarioBatch]]:
    """Return independent batches of the sample, and the thinned pieces that are used, equally many for each."""
    states = inputs.exposures.loss.shape[1]
    terms = len(sample) * (inputs.exposures.cell_start.size - 1) * (states - 1)
    step = int(np.clip(min(terms / _MAX_TERMS, len(sample) / 10_000), 1, _MAX_THINNING))
    numbers = len(sample) * (inputs.sampler.root.shape[1] + 2 * states)
    count = int(
        min(max(batches or _BATCHES, numbers / _BATCH_NUMBERS, terms / step / _BATCH_TERMS), len(sample) / 3, 2**15)
    )
    batches = batches or count
    batch = (sample.number % batches).astype(np.uint16)
    positions = np.split(np.argsort(batch, kind="stable"), np.cumsum(np.bincount(batch))[:-1])

    def part(at: Ints, scale: int) -> ScenarioBatch:
        return ScenarioBatch(sample.number[at], sample.loss[at], sample.probability[at] * scale)

    used = (at[turn % step :: step] for turn, at in enumerate(positions))
    pieces = [part(piece, step) for at in used for piece in np.array_split(at, count // batches)]
    return [part(at, 1) for at in positions], pieces


def downturn_moments(arrays: PortfolioArrays, job: Job) -> Floats:
    """Return what an LGD that follows the factor adds to each exposure's moments, by quadrature over the factor.

    The additions are to those of an LGD with a fixed mean and variance. The first row is for the exposure's covariance
    with its obligor's loss given the factors, and the second for its variance.
    """
    obligors, exposures, added = arrays.obligors, arrays.exposures, np.zeros((2, len(arrays.exposures)))
    if not arrays.lgd_correlation:
        return added
    at, lgds = arrays.fit_random_lgds()
    owner, whole, loss_per_lgd = exposures.owner, arrays.loss[exposures.owner], exposures.loss_per_lgd[at]
    scales, shares = t_scale_nodes(arrays.dof, 0.75, 6)
    nodes = list(product(zip(*normal_nodes(0.3, 6), strict=True), zip(scales, shares, strict=True)))
    more, spread = np.zeros((2, len(exposures)))
    for done, ((factor, weight), (scale, share)) in enumerate(nodes):
        job.progress(done / len(nodes))
        below = ndtr(conditional_threshold(obligors.threshold * scale, np.abs(obligors.loading[:, None]), factor))
        probs, lgd = (np.diff(below, axis=1, prepend=0, append=1)[owner], lgds.conditional_mean(factor))
        more[at] = loss_per_lgd * (lgd - exposures.lgd_on_default[at])
        spread[at] = loss_per_lgd**2 * (lgd * (1 - lgd) / (lgds.precision + 1) - exposures.lgd_sd[at] ** 2)
        pd, theirs = probs[:, 0], arrays.sum_by_obligor(more)[owner]
        own_gap, whole_gap = (each[:, 0] - (probs * each).sum(axis=1) for each in (exposures.loss, whole))
        added[0] += weight * share * pd * (own_gap * theirs + whole_gap * more + (1 - pd) * more * theirs + spread)
        added[1] += weight * share * pd * (2 * exposures.loss[:, 0] * more + more**2 + spread)
    return added

"""Chooses the mixture from which importance sampling draws.

One component is not shifted, which bounds every weight. The others start at each route into the tail: the local maxima
of the conditional expected loss, so that opposed sectors each get their own, and the default of each large obligor. Two
short pilot runs then fit their means and shares to the tail (the cross-entropy method). Last, a few are added for
losses that are too rare for the pilots to see.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri, softmax

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.engine.arrays import PortfolioArrays
from tailcap.economic.creditmetrics.engine.distributions import normal_pdf, t_scale
from tailcap.economic.creditmetrics.engine.estimates import LossSample
from tailcap.economic.creditmetrics.engine.rare_losses import add_rare_shifts
from tailcap.economic.creditmetrics.engine.sampler import (
    GroupedPortfolio,
    NormalMixture,
    Sampler,
    factor_slopes,
    simulate_draws,
)
from tailcap.numerics.arrays import Floats

UNSHIFTED_SHARE = 0.2
"""The share of plain scenarios. No weight exceeds its inverse."""

_LOWEST_LEVEL = 0.9
"""Plain sampling is as good below this."""
_SECTOR_STARTS = 12
_ASCENT_STEPS, _ASCENT_TOLERANCE = 25, 0.02
_SAME_PEAK = 0.95
_PILOTS, _PILOT_SECONDS, _PILOT_SIZES = 2, 0.02, (1024, 4096)
_ANGLES, _ANGLE_SCENARIOS = 13, 8
_SCALE_WEIGHTS = (0.3, 1, 3)
"""The weights of a t copula's score in the directions along which rare losses are sought."""
_EM_STEPS = 3
_MIN_SHARE = 0.005


def pilot_size(seconds: float) -> int:
    """Return the number of scenarios in all pilot runs, if one scenario takes `seconds`."""
    return _PILOTS * int(np.clip(_PILOT_SECONDS / seconds, *_PILOT_SIZES))


def fit_importance_sampler(
    sampler: Sampler, grouped: GroupedPortfolio, confidences: Sequence[float], job: Job
) -> Sampler:
    """Return the sampler with a mixture that is fitted to the tails at these confidence levels.

    `grouped` gives the first shifts. It is the sampler's portfolio, or a similar one with the same large obligors.
    """
    levels = sorted({level for level in confidences if level >= _LOWEST_LEVEL})
    if not levels or not grouped.arrays.max_abs_loss.any():
        return sampler
    radius, axes = float(ndtri(levels[-1])), sampler.mixture.shifts.shape[1]
    peaks = _find_peaks(grouped, radius)
    peaks = np.pad(peaks, ((0, 0), (0, axes - peaks.shape[1])))
    if sampler.pool is not None:
        peaks = _turn_towards_pool(sampler, peaks, radius)
    nearer = [peaks[:2] * ndtri(level) / radius for level in {levels[0], levels[len(levels) // 2]} - {levels[-1]}]
    by_factors = np.concatenate([peaks, *nearer])
    by_obligors = _large_obligor_shifts(grouped, peaks[0], radius)
    shifts = np.concatenate([by_factors, by_obligors])
    shares = np.concatenate([np.full(len(each), 1 / max(len(each), 1)) for each in (by_factors, by_obligors)])
    size = pilot_size(sampler.seconds) // _PILOTS
    for pilot in range(_PILOTS):
        sampler = replace(sampler, mixture=_defensive_mixture(shifts, shares))
        numbers = -1 - np.arange(pilot * size, (pilot + 1) * size)  # no run has a scenario with such a number
        sample = LossSample.sort(sampler.simulate(numbers, job.part(pilot / _PILOTS, (pilot + 1) / _PILOTS)))
        target = _tail_target(sample, levels)
        normals = sampler.draw_normals(numbers[sample.number[target > 0]])
        shifts, shares = _fit_mixture(shifts, shares / shares.sum(), normals, target[target > 0])
    sampler = replace(sampler, mixture=_defensive_mixture(shifts, shares))
    return replace(
        sampler, mixture=add_rare_shifts(sampler, _rare_directions(grouped, axes), sample, levels[-1], radius)
    )


def _defensive_mixture(shifts: Floats, shares: Floats) -> NormalMixture:
    shifted = (1 - UNSHIFTED_SHARE) * shares / shares.sum()
    return NormalMixture(np.pad(shifts, ((1, 0), (0, 0))), np.append(UNSHIFTED_SHARE, shifted))


def _find_peaks(grouped: GroupedPortfolio, radius: float) -> Floats:
    """Find the local maxima of the conditional expected loss on a sphere of the factors and the copula's score."""
    arrays, first = grouped.arrays, np.append(np.arange(grouped.large), grouped.first)
    obligors, root, typical = arrays.obligors, arrays.factors.root, (first[:-1] + first[1:]) // 2
    steps = np.add.reduceat(arrays.loss[:, :-1] - arrays.loss[:, 1:], first[:-1]) / arrays.max_abs_loss.max()
    # A loading near 1 makes the loss a staircase, which is smoothed so that it has a slope to climb.
    softening = obligors.noise[typical] / np.maximum(obligors.noise[typical], 0.5)
    cut = np.clip(obligors.threshold[typical] * (softening / obligors.noise[typical])[:, None], -1e6, 1e6)
    slope = csr_array(factor_slopes(obligors)[typical].multiply(softening[:, None]))
    directions, transposed = _normalise_rows(_start_directions(grouped)), slope.T
    for _ in range(_ASCENT_STEPS):
        points = radius * directions
        drift = slope @ np.einsum("pa,af->fp", points[:, : len(root)], root)
        scale = np.ones(len(points)) if arrays.dof is None else t_scale(points[:, -1], arrays.dof)
        rates = steps[..., None] * normal_pdf(cut[..., None] * scale - drift[:, None])
        ascent = -np.einsum("fp,af->pa", transposed @ rates.sum(axis=1), root)
        if arrays.dof is not None:
            widening = (t_scale(points[:, -1] + 0.01, arrays.dof) - scale) / 0.01
            ascent = np.column_stack([ascent, np.einsum("gkp,gk->p", rates, cut) * widening])
        directions = _normalise_rows(directions + _normalise_rows(ascent))
        if np.abs(radius * directions - points).max() < _ASCENT_TOLERANCE:
            break
    return radius * _drop_similar(directions)


def _turn_towards_pool(sampler: Sampler, peaks: Floats, radius: float) -> Floats:
    """Turn the peaks towards the pool's own noise, by the angle at which the first has the highest loss.

    The lower the correlations, the more that noise makes the tail.
    """
    own = np.zeros(peaks.shape[1])
    own[sampler.pool_axis] = radius
    angles, numbers = np.linspace(0, np.pi / 2, _ANGLES), -1 - np.arange(_ANGLE_SCENARIOS)
    points = np.outer(peaks[0], np.cos(angles)) + np.outer(own, np.sin(angles))
    draws = sampler.build_draws(np.tile(numbers, _ANGLES), np.repeat(points, numbers.size, axis=1))
    angle = angles[np.argmax(simulate_draws(sampler, draws).loss.reshape(_ANGLES, -1).mean(axis=1))]
    return _drop_similar(_normalise_rows(peaks * np.cos(angle) + own * np.sin(angle))) * radius


def _drop_similar(directions: Floats) -> Floats:
    distinct: list[Floats] = []
    for point in directions:
        if all((point * other).sum() < _SAME_PEAK for other in distinct):
            distinct.append(point)
    return np.array(distinct)


def _start_directions(grouped: GroupedPortfolio) -> Floats:
    starts = _adverse_directions(grouped.arrays, grouped.arrays.obligors.stressed_pd)
    return starts if grouped.arrays.dof is None else np.column_stack([starts, np.full(len(starts), -0.5)])


def _rare_directions(grouped: GroupedPortfolio, axes: int) -> Floats:
    """Return the directions in which a sector collapses or a large obligor defaults, with several t copula scales."""
    arrays = grouped.arrays
    by_factors = _adverse_directions(arrays, arrays.obligors.extreme_pd)
    directions = np.vstack(
        [np.pad(by_factors, ((0, 0), (0, axes - by_factors.shape[1]))), -_large_returns(grouped, axes)]
    )
    if arrays.dof is None:
        return directions
    score = np.eye(1, axes, len(arrays.factors.root))
    return _normalise_rows(np.vstack([directions - weight * score for weight in _SCALE_WEIGHTS]))


def _adverse_directions(arrays: PortfolioArrays, pd: Floats) -> Floats:
    """Return the adverse direction for the whole portfolio, then that for each of the riskiest sectors at these PDs."""
    obligors = arrays.obligors
    by_obligor = pd * arrays.max_abs_loss * obligors.loading
    risk = csr_array(obligors.weights.multiply(by_obligor[:, None]))
    risk_on_fall, risk_on_rise = risk.maximum(0).sum(axis=0), -risk.minimum(0).sum(axis=0)
    at_risk, root = np.concatenate([risk_on_fall, risk_on_rise]), arrays.factors.root
    riskiest = np.argsort(-at_risk, kind="stable")[: min(_SECTOR_STARTS, np.count_nonzero(at_risk))]
    whole = np.einsum("af,f->a", root, risk_on_rise - risk_on_fall)
    return _normalise_rows(np.vstack([whole, np.vstack([-root.T, root.T])[riskiest]]))


def _large_returns(grouped: GroupedPortfolio, axes: int) -> Floats:
    """Return each large obligor's asset return, as weights on the mixture's axes."""
    obligors, root, large = grouped.arrays.obligors, grouped.arrays.factors.root, grouped.large
    returns = np.zeros((large, axes))
    returns[:, : len(root)] = obligors.weights[:large] @ root.T * obligors.loading[:large, None]
    returns[:, axes - large :] = np.diag(obligors.noise[:large])
    return returns


def _large_obligor_shifts(grouped: GroupedPortfolio, peak: Floats, radius: float) -> Floats:
    """Return for each large obligor the nearest point at which it defaults, moved towards `peak` out to the radius."""
    returns = _large_returns(grouped, peak.size)
    depth = np.clip(ndtri(grouped.arrays.obligors.probability[: grouped.large, 0]), -radius - 1.5, 0)[:, None]
    ahead = np.einsum("na,a->n", returns, peak)[:, None]
    towards_peak = _normalise_rows(peak - ahead * returns)
    return depth * returns + towards_peak * np.sqrt(np.maximum(radius**2 - depth**2, 0)) / 2


def _tail_target(sample: LossSample, levels: Sequence[float]) -> Floats:
    """Return each pilot scenario's weight in the target tails. The highest level counts as much as all others."""
    target = np.zeros(len(sample))
    for level in levels:
        tail = sample.tail(level)
        start = tail.stop if sample.probability[tail.stop :].sum() > (1 - level) / 1000 else tail.start
        beyond = sample.probability[start:] / sample.probability[start:].sum()
        target[start:] += beyond * (max(len(levels) - 1, 1) if level == levels[-1] else 1)
    target /= target.sum()
    return target


def _fit_mixture(shifts: Floats, shares: Floats, normals: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Take steps of expectation-maximisation. A shift moves less the fewer scenarios it has for each axis."""
    before, ray = shifts, _normalise_rows(shifts)
    for _ in range(_EM_STEPS):
        mass = softmax(NormalMixture(shifts, shares).exponents(normals), axis=0) * target + 1e-100
        shares = mass.sum(axis=1)
        scenarios = (shares**2 / (mass**2).sum(axis=1))[:, None]
        move = np.einsum("cs,as->ca", mass, normals) / shares[:, None] - before
        along = (move * ray).sum(axis=1, keepdims=True) * ray
        shifts = before + scenarios * (along / (scenarios + 4) + (move - along) / (scenarios + 3 * len(normals)))
    keep = shares >= _MIN_SHARE
    return shifts[keep], shares[keep]


def _normalise_rows(rows: Floats) -> Floats:
    """Scale each row to unit length. A row of zeros stays zero."""
    rows = rows / np.maximum(np.abs(rows).max(axis=-1, keepdims=True), 1e-300)
    unit: Floats = rows / np.maximum(np.sqrt((rows**2).sum(axis=-1, keepdims=True)), 1)
    return unit

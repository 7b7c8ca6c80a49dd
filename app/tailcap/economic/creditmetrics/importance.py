"""Chooses the mixture from which importance sampling draws.

One component is not shifted, which bounds every weight. The others start at each way into the tail: the local maxima
of the conditional expected loss, so that opposed sectors each get their own, and the default of each large name.
Two short pilot runs then fit their places and shares to the tail as it is (the cross-entropy method).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri, softmax

from tailcap.core.job import Job
from tailcap.economic.creditmetrics.distributions import density, t_scale
from tailcap.economic.creditmetrics.layout import Arrangement, slopes, stressed_pd
from tailcap.economic.creditmetrics.sample import Sample
from tailcap.economic.creditmetrics.sampler import Mixture, Sampler
from tailcap.numerics.arrays import Floats

UNSHIFTED = 0.2
"""The share of plain scenarios. No weight passes its inverse."""

_LOWEST_LEVEL = 0.9
"""Plain sampling is as good below this."""
_SECTOR_STARTS = 12
_CLIMBS, _SETTLED = 25, 0.02
_SAME_PEAK = 0.95
_PILOTS, _PILOT_SECONDS, _PILOT_SIZES = 2, 0.02, (1024, 4096)
_FITS = 3
_LEAST_SHARE = 0.005


def pilot_size(seconds: float) -> int:
    """The scenarios of all pilot runs, if one takes `seconds`."""
    return _PILOTS * int(np.clip(_PILOT_SECONDS / seconds, *_PILOT_SIZES))


def aimed(sampler: Sampler, arrangement: Arrangement, confidences: Sequence[float], job: Job) -> Sampler:
    """The sampler, with a mixture for the tails at these levels."""
    levels = sorted({level for level in confidences if level >= _LOWEST_LEVEL})
    if not levels or not arrangement.book.swing.any():
        return sampler
    radius, axes = float(ndtri(levels[-1])), sampler.mixture.shifts.shape[1]
    peaks = _peaks(arrangement, radius)
    peaks = np.pad(peaks, ((0, 0), (0, axes - peaks.shape[1])))
    nearer = [peaks[:2] * ndtri(level) / radius for level in {levels[0], levels[len(levels) // 2]} - {levels[-1]}]
    by_factors = np.concatenate([peaks, *nearer])
    by_names = _name_shifts(arrangement, peaks[0], radius)
    shifts = np.concatenate([by_factors, by_names])
    shares = np.concatenate([np.full(len(each), 1 / max(len(each), 1)) for each in (by_factors, by_names)])
    size = pilot_size(sampler.seconds) // _PILOTS
    for pilot in range(_PILOTS):
        sampler = replace(sampler, mixture=_defended(shifts, shares))
        numbers = -1 - np.arange(pilot * size, (pilot + 1) * size)  # no run has a scenario with such a number
        sample = Sample.of(*sampler.losses(numbers, job.part(pilot / _PILOTS, (pilot + 1) / _PILOTS)))
        target = _tail_target(sample, levels)
        normals = sampler.normals(numbers[sample.number[target > 0]])
        shifts, shares = _fitted(shifts, shares / shares.sum(), normals, target[target > 0])
    return replace(sampler, mixture=_defended(shifts, shares))


def _defended(shifts: Floats, shares: Floats) -> Mixture:
    return Mixture(np.pad(shifts, ((1, 0), (0, 0))), np.append(UNSHIFTED, (1 - UNSHIFTED) * shares / shares.sum()))


def _peaks(arrangement: Arrangement, radius: float) -> Floats:
    """Where the conditional expected loss is locally highest on a sphere of the factors and the copula's score."""
    book, first = arrangement.book, np.append(np.arange(arrangement.named), arrangement.first)
    names, root, typical = book.names, book.factors.root, (first[:-1] + first[1:]) // 2
    steps = np.add.reduceat(book.loss[:, :-1] - book.loss[:, 1:], first[:-1]) / book.swing.max()
    # A loading near 1 makes the loss a staircase, which is smoothed so that it has a slope to climb.
    softening = names.noise[typical] / np.maximum(names.noise[typical], 0.5)
    cut = np.clip(names.threshold[typical] * (softening / names.noise[typical])[:, None], -1e6, 1e6)
    slope = csr_array(slopes(names)[typical].multiply(softening[:, None]))
    ways, transposed = _unit(_starts(arrangement)), slope.T
    for _ in range(_CLIMBS):
        points = radius * ways
        drift = slope @ np.einsum("pa,af->fp", points[:, : len(root)], root)
        scale = np.ones(len(points)) if book.freedom is None else t_scale(points[:, -1], book.freedom)
        rates = steps[..., None] * density(cut[..., None] * scale - drift[:, None])
        ascent = -np.einsum("fp,af->pa", transposed @ rates.sum(axis=1), root)
        if book.freedom is not None:
            widening = (t_scale(points[:, -1] + 0.01, book.freedom) - scale) / 0.01
            ascent = np.column_stack([ascent, np.einsum("gkp,gk->p", rates, cut) * widening])
        ways = _unit(ways + _unit(ascent))
        if np.abs(radius * ways - points).max() < _SETTLED:
            break
    distinct: list[Floats] = []
    for point in ways:
        if all((point * other).sum() < _SAME_PEAK for other in distinct):
            distinct.append(point)
    peaks: Floats = radius * np.array(distinct)
    return peaks


def _starts(arrangement: Arrangement) -> Floats:
    """The direction that is bad for the whole book, then each that is bad for one of the riskiest sectors."""
    book = arrangement.book
    risk = csr_array(book.names.weights.multiply((stressed_pd(book.names) * book.swing * book.names.loading)[:, None]))
    hurt_by_fall, hurt_by_rise = risk.maximum(0).sum(axis=0), -risk.minimum(0).sum(axis=0)
    at_stake, root = np.concatenate([hurt_by_fall, hurt_by_rise]), book.factors.root
    riskiest = np.argsort(-at_stake, kind="stable")[: min(_SECTOR_STARTS, np.count_nonzero(at_stake))]
    whole = np.einsum("af,f->a", root, hurt_by_rise - hurt_by_fall)
    starts = _unit(np.vstack([whole, np.vstack([-root.T, root.T])[riskiest]]))
    return starts if book.freedom is None else np.column_stack([starts, np.full(len(starts), -0.5)])


def _name_shifts(arrangement: Arrangement, peak: Floats, radius: float) -> Floats:
    """For each large name, the nearest point at which it defaults, taken towards `peak` out to the radius."""
    book, named = arrangement.book, arrangement.named
    names, root = book.names, book.factors.root
    returns = np.zeros((named, peak.size))
    returns[:, : len(root)] = names.weights[:named] @ root.T * names.loading[:named, None]
    returns[:, peak.size - named :] = np.diag(names.noise[:named])
    depth = np.clip(ndtri(names.probability[:named, 0]), -radius - 1.5, 0)[:, None]
    ahead = np.einsum("na,a->n", returns, peak)[:, None]
    shifts: Floats = depth * returns + _unit(peak - ahead * returns) * np.sqrt(np.maximum(radius**2 - depth**2, 0)) / 2
    return shifts


def _tail_target(sample: Sample, levels: Sequence[float]) -> Floats:
    """The weight of each pilot scenario in the tails to be hit. The highest level counts as much as all others."""
    target = np.zeros(len(sample))
    for level in levels:
        tail = sample.tail(level)
        start = tail.stop if sample.probability[tail.stop :].sum() > (1 - level) / 1000 else tail.start
        beyond = sample.probability[start:] / sample.probability[start:].sum()
        target[start:] += beyond * (max(len(levels) - 1, 1) if level == levels[-1] else 1)
    target /= target.sum()
    return target


def _fitted(shifts: Floats, shares: Floats, normals: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Steps of expectation-maximisation. A shift moves less the fewer scenarios it has for each axis."""
    before, ray = shifts, _unit(shifts)
    for _ in range(_FITS):
        mass = softmax(Mixture(shifts, shares).exponents(normals), axis=0) * target + 1e-100
        shares = mass.sum(axis=1)
        scenarios = (shares**2 / (mass**2).sum(axis=1))[:, None]
        move = np.einsum("cs,as->ca", mass, normals) / shares[:, None] - before
        along = (move * ray).sum(axis=1, keepdims=True) * ray
        shifts = before + scenarios * (along / (scenarios + 4) + (move - along) / (scenarios + 3 * len(normals)))
    kept = shares >= _LEAST_SHARE
    return shifts[kept], shares[kept]


def _unit(rows: Floats) -> Floats:
    """A row of zeros stays so."""
    rows = rows / np.maximum(np.abs(rows).max(axis=-1, keepdims=True), 1e-300)
    unit: Floats = rows / np.maximum(np.sqrt((rows**2).sum(axis=-1, keepdims=True)), 1)
    return unit

"""The asymptotic method: Vasicek's limit on one factor, with Pykhtin's two second-order adjustments.

The one factor y is the mix that carries most of the obligors' stressed losses. Given y, what is left of the loss has a
variance v, and VaR moves by −(F′ − yF) / 2 with F = v / l′, where l is the conditional mean. Mehler's series gives v
with no sum over pairs of obligors.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtr, ndtri

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.credit.vasicek import conditional_threshold
from tailcap.economic.creditmetrics.book import Book, Names, taken
from tailcap.economic.creditmetrics.distributions import bivariate_cdf, density
from tailcap.economic.creditmetrics.figures import Contributions, Figures, Labels, distribution
from tailcap.economic.creditmetrics.parameters import CreditMetricsParameters
from tailcap.economic.creditmetrics.results import AsymptoticParts, CreditMetricsMeasure
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.hashing import find_distinct, hash_sparse_rows

_MOST_MIXES, _HIGHEST_LOADING = 3000, 0.99
_STEP = 1e-3
_CURVE = np.array([-3, -2, -1, 0, 0.75, 1.5, 2.25, 3, 3.75, 4.5, 5.25])
"""The normal scores of the quantiles through which the distribution is drawn."""
_LARGE_ADJUSTMENT = 0.3


@dataclass(frozen=True)
class _Stakes:
    """Exposures, or their sums by cell. A loss is `best` + Σ step × [the asset return is under that threshold]."""

    cell: Ints
    best: Floats
    step: Floats
    pairs: Floats
    """Each of its steps times each of its obligor's."""
    variance: Floats
    """Of the loss on default, from a random LGD."""

    def by_cell(self, cells: int) -> "_Stakes":
        def summed(values: Floats) -> Floats:
            sums = np.zeros((cells, *values.shape[1:]))
            np.add.at(sums, self.cell, values)
            return sums

        return _Stakes(np.arange(cells), *map(summed, (self.best, self.step, self.pairs, self.variance)))


@dataclass(frozen=True)
class Asymptotic:
    book: Book
    parameters: CreditMetricsParameters
    cells: Names
    """One obligor of each kind."""
    cell_of: Ints
    mixes: Floats
    """The distinct mixes of factors, as unit vectors on the independent ones."""
    mix_of: Ints

    @property
    def cost(self) -> float:
        terms, cuts = _terms(np.abs(self.cells.loading).max(initial=0)), self.book.states - 1
        each = len(self.cells) * cuts * (cuts + 4) * 4e-9 + len(self.mixes) ** 2 * 2e-9 + 3e-5
        return each * (terms + 3 * (_CURVE.size + len(self.parameters.levels)) * (terms if len(self.mixes) > 1 else 3))

    def figures(self, labels: Labels, job: Job) -> Figures:
        levels, mean, rows = self.parameters.levels, self.book.expected_loss, _stakes(self.book, self.cell_of)
        measures, quantiles = [], {}
        for done, level in enumerate(levels):
            job.progress(done / (len(levels) + _CURVE.size))
            measures.append(_measure(level, self._parts(self._sums, level).sum(axis=2), mean))
            quantiles[float(ndtri(level))] = measures[-1].var
        variance = self._variances(self._sums, np.zeros(len(self.mixes)), 0)
        deviation, split = math.sqrt(max(float(variance.sum()), 0)), None
        if self.parameters.contributions is not None:
            covariance = self._variances(rows, np.zeros(len(self.mixes)), 0).sum(axis=0) / max(deviation, 1e-300)
            values = self._parts(rows, self.parameters.contributions).sum(axis=1)
            split = Contributions(self.book, np.vstack([values, covariance]))
        most = float(self.book.swing.sum())
        if any(_rough(measure) or measure.es > most for measure in measures):
            message = "The approximation is rough: its adjustments are large, or ES exceeds the largest possible loss."
            job.diagnostics.warn("asymptotic_rough", f"{message} Use the simulation method.")
        return Figures(deviation, tuple(measures), split, {"distribution": self._distribution(quantiles, job)})

    @cached_property
    def _sums(self) -> _Stakes:
        return _stakes(self.book, self.cell_of).by_cell(len(self.cells))

    def _alignment(self, confidence: float) -> Floats:
        """Each mix's correlation with the one factor."""
        cells = self.cells
        stressed = ndtr(conditional_threshold(cells.threshold, np.abs(cells.loading[:, None]), -ndtri(confidence)))
        stake = np.sign(cells.loading) * (self._sums.step * stressed).sum(axis=1)
        direction = np.einsum("m,ma->a", np.bincount(self.mix_of, stake, len(self.mixes)), self.mixes)
        direction = direction / max(np.abs(direction).max(), 1e-300)
        length = max(np.sqrt((direction**2).sum()), 1)
        alignment: Floats = np.clip(np.einsum("ma,a->m", self.mixes, direction) / length, -1, 1)
        return alignment

    def _given(self, alignment: Floats, factor: float) -> tuple[Floats, Floats]:
        """Each cell's loading on the one factor, and its thresholds given the factor's value."""
        loading = self.cells.loading * alignment[self.mix_of]
        return loading, np.clip(conditional_threshold(self.cells.threshold, loading[:, None], factor), -38, 38)

    def _parts(self, stakes: _Stakes, confidence: float) -> Floats:
        """VaR and ES × the three parts × the Euler share of each of `stakes`."""
        alignment, factor, size = self._alignment(confidence), -float(ndtri(confidence)), 1 - confidence
        loading, edges = self._given(alignment, factor)
        in_tail = bivariate_cdf(self.cells.threshold, np.array(factor), loading[:, None]) / size
        limits = [stakes.best + (stakes.step * each[stakes.cell]).sum(axis=1) for each in (ndtr(edges), in_tail)]
        before, at, after = (self._ratios(stakes, alignment, factor + move) for move in (-_STEP, 0, _STEP))
        by_var = (factor * at - (after - before) / (2 * _STEP)) / 2
        by_es = -density(np.array(factor)) * at / (2 * size)
        return np.array([np.vstack([limits[0], by_var]), np.vstack([limits[1], by_es])])

    def _ratios(self, stakes: _Stakes, alignment: Floats, factor: float) -> Floats:
        """The Euler shares of v / l′, for the systematic part of v and for the obligors' own."""
        loading, edges = self._given(alignment, factor)
        rates = -density(edges) * (loading / np.sqrt(1 - loading**2))[:, None]
        slopes, variances = (stakes.step * rates[stakes.cell]).sum(axis=1), self._variances(stakes, alignment, factor)
        slope, whole = slopes.sum(), variances.sum(axis=1, keepdims=True)
        if not whole.any():
            return variances
        if slope >= -1e-9 * math.sqrt(abs(whole.sum())):
            message = "The loss does not rise as any one factor falls, which the asymptotic method needs."
            raise InputError.of("no_common_factor", message, parameter="method", remedy="Use the simulation method.")
        ratios: Floats = (2 * variances - whole * (slopes / slope)) / slope
        return ratios

    def _variances(self, stakes: _Stakes, alignment: Floats, factor: float) -> Floats:
        """The covariance of each of `stakes` with the loss, given the one factor: by the other factors, and its own."""
        loading, edges = self._given(alignment, factor)
        left = np.sqrt(1 - alignment**2)
        strength = self.cells.loading * left[self.mix_of] / np.sqrt(1 - loading**2)
        below, shared = ndtr(edges), np.zeros_like(edges)
        own = np.minimum(below[:, :, None], below[:, None]) - below[:, :, None] * below[:, None]
        residual = (self._between_mixes - np.outer(alignment, alignment)) / np.maximum(np.outer(left, left), 1e-12)
        residual, power = np.clip(residual, -1, 1), np.ones_like(residual)
        earlier, hermite = np.zeros_like(edges), density(edges)  # φ(x) Heₙ(x) / √n!, from n = −1 and 0
        for order in range(1, _terms(np.abs(strength).max(initial=0)) + 1):
            term = (strength**order)[:, None] * hermite / math.sqrt(order)
            power *= residual
            by_mix = np.bincount(self.mix_of, (self._sums.step * term).sum(axis=1), len(self.mixes))
            shared += term * np.einsum("mn,n->m", power, by_mix)[self.mix_of, None]
            own -= term[:, :, None] * term[:, None]
            earlier, hermite = hermite, (edges * hermite - math.sqrt(order - 1) * earlier) / math.sqrt(order)
        alone = (stakes.pairs * own[stakes.cell]).sum(axis=(1, 2)) + stakes.variance * below[stakes.cell, 0]
        return np.array([(stakes.step * shared[stakes.cell]).sum(axis=1), alone])

    @cached_property
    def _between_mixes(self) -> Floats:
        return np.asarray(np.einsum("ma,na->mn", self.mixes, self.mixes))

    def _distribution(self, quantiles: dict[float, float], job: Job) -> pl.DataFrame:
        """Through the run's own VaRs and a few others, held to rise and to stay within what can be lost."""
        for done, score in enumerate(_CURVE, len(quantiles)):
            job.progress(done / (len(self.parameters.levels) + _CURVE.size))
            if all(abs(score - other) > 0.1 for other in quantiles):
                try:
                    quantiles[score] = float(self._parts(self._sums, float(ndtr(score)))[0].sum())
                except InputError:
                    continue  # the approximation does not reach this far from the levels that were asked for
        scores, edges = sorted(quantiles), np.linspace(_CURVE[0], _CURVE[-1], 331)
        values = np.maximum.accumulate([quantiles[score] for score in scores])
        middles = np.clip((edges[:-1] + edges[1:]) / 2, scores[0], scores[-1])
        loss = PchipInterpolator(scores, values)(middles) if len(scores) > 1 else np.full(middles.size, values[0])
        least, most = self.book.loss.min(axis=1).sum(), self.book.swing.sum()
        probability = -np.diff(ndtr(-edges[1:-1]), prepend=1, append=0)
        return distribution(np.maximum.accumulate(np.clip(loss, least, most)), probability)


def plan_asymptotic(book: Book, parameters: CreditMetricsParameters, context: Context) -> Asymptotic:
    first, cell_of = find_distinct(book.names.cells)
    cells = taken(book.names, first)
    leaders, mix_of = find_distinct(hash_sparse_rows(cells.weights, cells.weights.data))
    if leaders.size > _MOST_MIXES or np.abs(cells.loading).max(initial=0) > _HIGHEST_LOADING:
        message = f"This method allows loadings up to {_HIGHEST_LOADING} and at most {_MOST_MIXES:,} sector mixes."
        raise InputError.of("beyond_asymptotic", message, parameter="method", remedy="Use the simulation method.")
    return Asymptotic(book, parameters, cells, cell_of, cells.weights[leaders] @ book.factors.root.T, mix_of)


def _stakes(book: Book, cell_of: Ints) -> _Stakes:
    exposures, step = book.exposures, -np.diff(book.exposures.loss, axis=1)
    pairs = step[:, :, None] * -np.diff(book.loss, axis=1)[exposures.owner, None]
    return _Stakes(cell_of[exposures.owner], exposures.loss[:, -1], step, pairs, exposures.lgd_variance)


def _terms(strength: float) -> int:
    """Of Mehler's series, whose terms fall faster than the even powers of `strength`."""
    return 0 if strength < 1e-6 else math.ceil(math.log(1e-10) / math.log(strength**2))


def _measure(confidence: float, parts: Floats, mean: float) -> CreditMetricsMeasure:
    var, es = parts.sum(axis=1)
    var_parts, es_parts = (AsymptoticParts(**dict(zip(AsymptoticParts.model_fields, x, strict=True))) for x in parts)
    return CreditMetricsMeasure(
        confidence=confidence, var=var, es=es, economic_capital=var - mean, var_parts=var_parts, es_parts=es_parts
    )


def _rough(measure: CreditMetricsMeasure) -> bool:
    limit = measure.var_parts.one_factor if measure.var_parts else measure.var
    return abs(measure.var - limit) > _LARGE_ADJUSTMENT * abs(limit)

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
from tailcap.economic.creditmetrics.engine.arrays import ObligorArrays, PortfolioArrays
from tailcap.economic.creditmetrics.engine.distributions import bivariate_cdf, normal_pdf
from tailcap.economic.creditmetrics.engine.method import Contributions, MethodOutput, OutputLabels, distribution_table
from tailcap.economic.creditmetrics.schemas import AsymptoticParts, CreditMetricsMeasure, CreditMetricsParameters
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.hashing import find_distinct, hash_sparse_rows

_MAX_MIXES, _MAX_LOADING = 3000, 0.99
_STEP = 1e-3
_CURVE_SCORES = np.array([-3, -2, -1, 0, 0.75, 1.5, 2.25, 3, 3.75, 4.5, 5.25])
"""The normal scores of the quantiles through which the distribution is drawn."""
_LARGE_ADJUSTMENT = 0.3


@dataclass(frozen=True)
class _LossSteps:
    """The losses of exposures, or their sums by cell: `best` + Σ step × [the asset return is below that threshold]."""

    cell: Ints
    best: Floats
    step: Floats
    pairs: Floats
    """The product of each of its steps with each of its obligor's steps."""
    variance: Floats
    """The variance of the loss on default, from a random LGD."""

    def sum_by_cell(self, cells: int) -> "_LossSteps":
        def summed(values: Floats) -> Floats:
            sums = np.zeros((cells, *values.shape[1:]))
            np.add.at(sums, self.cell, values)
            return sums

        return _LossSteps(np.arange(cells), *map(summed, (self.best, self.step, self.pairs, self.variance)))


@dataclass(frozen=True)
class AsymptoticMethod:
    """The asymptotic method, prepared for one portfolio."""

    arrays: PortfolioArrays
    parameters: CreditMetricsParameters
    cells: ObligorArrays
    """One obligor from each cell of obligors that have the same conditional probabilities."""
    cell_of: Ints
    mixes: Floats
    """The distinct mixes of factors, as unit vectors on the independent ones."""
    mix_of: Ints

    @property
    def cost(self) -> float:
        """The estimated run time in seconds."""
        terms, cuts = _series_length(np.abs(self.cells.loading).max(initial=0)), self.arrays.states - 1
        each = len(self.cells) * cuts * (cuts + 4) * 4e-9 + len(self.mixes) ** 2 * 2e-9 + 3e-5
        quantiles = _CURVE_SCORES.size + len(self.parameters.levels)
        return each * (terms + 3 * quantiles * (terms if len(self.mixes) > 1 else 3))

    def compute(self, labels: OutputLabels, job: Job) -> MethodOutput:
        """Compute the measures, the contributions and an interpolated loss distribution."""
        levels, mean, rows = self.parameters.levels, self.arrays.expected_loss, _loss_steps(self.arrays, self.cell_of)
        measures, quantiles = [], {}
        for done, level in enumerate(levels):
            job.progress(done / (len(levels) + _CURVE_SCORES.size))
            measures.append(_build_measure(level, self._parts(self._sums, level).sum(axis=2), mean))
            quantiles[float(ndtri(level))] = measures[-1].var
        variance = self._variances(self._sums, np.zeros(len(self.mixes)), 0)
        deviation, contributions = math.sqrt(max(float(variance.sum()), 0)), None
        if self.parameters.contributions is not None:
            covariance = self._variances(rows, np.zeros(len(self.mixes)), 0).sum(axis=0) / max(deviation, 1e-300)
            values = self._parts(rows, self.parameters.contributions).sum(axis=1)
            contributions = Contributions(self.arrays, np.vstack([values, covariance]))
        most = float(self.arrays.max_abs_loss.sum())
        if any(_is_rough(measure) or measure.es > most for measure in measures):
            message = "The approximation is rough: its adjustments are large, or ES exceeds the largest possible loss."
            job.diagnostics.warn("asymptotic_rough", f"{message} Use the simulation method.", severity="high")
        tables = {"distribution": self._distribution(quantiles, job)}
        return MethodOutput(deviation, tuple(measures), contributions, tables)

    @cached_property
    def _sums(self) -> _LossSteps:
        return _loss_steps(self.arrays, self.cell_of).sum_by_cell(len(self.cells))

    def _alignment(self, confidence: float) -> Floats:
        """Return each mix's correlation with the single factor."""
        cells = self.cells
        stressed = ndtr(conditional_threshold(cells.threshold, np.abs(cells.loading[:, None]), -ndtri(confidence)))
        weight = np.sign(cells.loading) * (self._sums.step * stressed).sum(axis=1)
        direction = np.einsum("m,ma->a", np.bincount(self.mix_of, weight, len(self.mixes)), self.mixes)
        direction = direction / max(np.abs(direction).max(), 1e-300)
        length = max(np.sqrt((direction**2).sum()), 1)
        alignment: Floats = np.clip(np.einsum("ma,a->m", self.mixes, direction) / length, -1, 1)
        return alignment

    def _condition(self, alignment: Floats, factor: float) -> tuple[Floats, Floats]:
        """Return each cell's loading on the single factor, and its thresholds given the factor's value."""
        loading = self.cells.loading * alignment[self.mix_of]
        return loading, np.clip(conditional_threshold(self.cells.threshold, loading[:, None], factor), -38, 38)

    def _parts(self, steps: _LossSteps, confidence: float) -> Floats:
        """Return the Euler shares, with the shape (VaR and ES) × the three terms × the entries of `steps`."""
        alignment, factor, size = self._alignment(confidence), -float(ndtri(confidence)), 1 - confidence
        loading, edges = self._condition(alignment, factor)
        in_tail = bivariate_cdf(self.cells.threshold, np.array(factor), loading[:, None]) / size
        limits = [steps.best + (steps.step * each[steps.cell]).sum(axis=1) for each in (ndtr(edges), in_tail)]
        before, at, after = (self._ratios(steps, alignment, factor + move) for move in (-_STEP, 0, _STEP))
        by_var = (factor * at - (after - before) / (2 * _STEP)) / 2
        by_es = -normal_pdf(np.array(factor)) * at / (2 * size)
        return np.array([np.vstack([limits[0], by_var]), np.vstack([limits[1], by_es])])

    def _ratios(self, steps: _LossSteps, alignment: Floats, factor: float) -> Floats:
        """Return the Euler shares of v / l′, for the systematic and the idiosyncratic part of v."""
        loading, edges = self._condition(alignment, factor)
        rates = -normal_pdf(edges) * (loading / np.sqrt(1 - loading**2))[:, None]
        slopes, variances = (steps.step * rates[steps.cell]).sum(axis=1), self._variances(steps, alignment, factor)
        slope, whole = slopes.sum(), variances.sum(axis=1, keepdims=True)
        if not whole.any():
            return variances
        if slope >= -1e-9 * math.sqrt(abs(whole.sum())):
            message = "The loss does not rise as any one factor falls, which the asymptotic method needs."
            raise InputError.of("no_common_factor", message, parameter="method", remedy="Use the simulation method.")
        ratios: Floats = (2 * variances - whole * (slopes / slope)) / slope
        return ratios

    def _variances(self, steps: _LossSteps, alignment: Floats, factor: float) -> Floats:
        """Return each entry's covariance with the loss, given the single factor: systematic, and idiosyncratic."""
        loading, edges = self._condition(alignment, factor)
        left = np.sqrt(1 - alignment**2)
        strength = self.cells.loading * left[self.mix_of] / np.sqrt(1 - loading**2)
        below, shared = ndtr(edges), np.zeros_like(edges)
        own = np.minimum(below[:, :, None], below[:, None]) - below[:, :, None] * below[:, None]
        residual = (self._between_mixes - np.outer(alignment, alignment)) / np.maximum(np.outer(left, left), 1e-12)
        residual, power = np.clip(residual, -1, 1), np.ones_like(residual)
        earlier, hermite = np.zeros_like(edges), normal_pdf(edges)  # φ(x) Heₙ(x) / √n!, from n = −1 and 0
        for order in range(1, _series_length(np.abs(strength).max(initial=0)) + 1):
            term = (strength**order)[:, None] * hermite / math.sqrt(order)
            power *= residual
            by_mix = np.bincount(self.mix_of, (self._sums.step * term).sum(axis=1), len(self.mixes))
            shared += term * np.einsum("mn,n->m", power, by_mix)[self.mix_of, None]
            own -= term[:, :, None] * term[:, None]
            earlier, hermite = hermite, (edges * hermite - math.sqrt(order - 1) * earlier) / math.sqrt(order)
        alone = (steps.pairs * own[steps.cell]).sum(axis=(1, 2)) + steps.variance * below[steps.cell, 0]
        return np.array([(steps.step * shared[steps.cell]).sum(axis=1), alone])

    @cached_property
    def _between_mixes(self) -> Floats:
        return np.asarray(np.einsum("ma,na->mn", self.mixes, self.mixes))

    def _distribution(self, quantiles: dict[float, float], job: Job) -> pl.DataFrame:
        """Interpolate the run's VaRs and a few more quantiles, made monotonic and clipped to the possible losses."""
        for done, score in enumerate(_CURVE_SCORES, len(quantiles)):
            job.progress(done / (len(self.parameters.levels) + _CURVE_SCORES.size))
            if all(abs(score - other) > 0.1 for other in quantiles):
                try:
                    quantiles[score] = float(self._parts(self._sums, float(ndtr(score)))[0].sum())
                except InputError:
                    continue  # the approximation does not reach this far from the levels that were asked for
        scores, edges = sorted(quantiles), np.linspace(_CURVE_SCORES[0], _CURVE_SCORES[-1], 331)
        values = np.maximum.accumulate([quantiles[score] for score in scores])
        middles = np.clip((edges[:-1] + edges[1:]) / 2, scores[0], scores[-1])
        loss = PchipInterpolator(scores, values)(middles) if len(scores) > 1 else np.full(middles.size, values[0])
        least, most = self.arrays.loss.min(axis=1).sum(), self.arrays.max_abs_loss.sum()
        probability = -np.diff(ndtr(-edges[1:-1]), prepend=1, append=0)
        return distribution_table(np.maximum.accumulate(np.clip(loss, least, most)), probability)


def plan_asymptotic(arrays: PortfolioArrays, parameters: CreditMetricsParameters, context: Context) -> AsymptoticMethod:
    """Prepare the asymptotic method. Raise InputError if the loadings are too high or the sector mixes too many."""
    first, cell_of = find_distinct(arrays.obligors.cells)
    cells = arrays.obligors.take(first)
    leaders, mix_of = find_distinct(hash_sparse_rows(cells.weights, cells.weights.data))
    if leaders.size > _MAX_MIXES or np.abs(cells.loading).max(initial=0) > _MAX_LOADING:
        message = f"This method allows loadings up to {_MAX_LOADING} and at most {_MAX_MIXES:,} sector mixes."
        raise InputError.of("beyond_asymptotic", message, parameter="method", remedy="Use the simulation method.")
    return AsymptoticMethod(arrays, parameters, cells, cell_of, cells.weights[leaders] @ arrays.factors.root.T, mix_of)


def _loss_steps(arrays: PortfolioArrays, cell_of: Ints) -> _LossSteps:
    exposures, step = arrays.exposures, -np.diff(arrays.exposures.loss, axis=1)
    pairs = step[:, :, None] * -np.diff(arrays.loss, axis=1)[exposures.owner, None]
    return _LossSteps(cell_of[exposures.owner], exposures.loss[:, -1], step, pairs, exposures.lgd_variance)


def _series_length(strength: float) -> int:
    """Return how many terms of Mehler's series are needed. They fall faster than the even powers of `strength`."""
    return 0 if strength < 1e-6 else math.ceil(math.log(1e-10) / math.log(strength**2))


def _build_measure(confidence: float, parts: Floats, mean: float) -> CreditMetricsMeasure:
    var, es = parts.sum(axis=1)
    var_parts, es_parts = (AsymptoticParts(**dict(zip(AsymptoticParts.model_fields, x, strict=True))) for x in parts)
    return CreditMetricsMeasure(
        confidence=confidence, var=var, es=es, economic_capital=var - mean, var_parts=var_parts, es_parts=es_parts
    )


def _is_rough(measure: CreditMetricsMeasure) -> bool:
    limit = measure.var_parts.one_factor if measure.var_parts else measure.var
    return abs(measure.var - limit) > _LARGE_ADJUSTMENT * abs(limit)

"""The CreditRisk+ model of a portfolio, and its solution on a grid of one loss unit.

The unit is chosen to bound the error of banding. Contributions and the number of defaults follow from the solution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl
from scipy.sparse import csc_array
from scipy.special import gammaincinv

from tailcap.core.job import Job
from tailcap.core.limits import Limits
from tailcap.economic.creditriskplus import schemas
from tailcap.economic.creditriskplus.engine import compound
from tailcap.economic.creditriskplus.engine.banding import BandedRates, LossSeverity, Progress, band_losses, to_units
from tailcap.economic.creditriskplus.engine.compound import CompoundPoisson, GammaFactors, GridDistribution, PartBands
from tailcap.economic.creditriskplus.schemas import SMALLEST_UNIT, Banding, CreditRiskPlusParameters
from tailcap.economic.inputs import Obligors
from tailcap.economic.measures import CONTRIBUTIONS, LossTail, find_tails
from tailcap.numerics.arrays import Array, Floats
from tailcap.numerics.sums import total, totals_by

TARGET_ERROR = 1e-3
_MAX_AUTOMATIC_POINTS = 2**21
_ROUND_NUMBERS = (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.25, 8, 10)
_DEVIATIONS = 3
_ATTEMPTS = 8
_LARGER_UNIT = "Give a larger loss_unit, or none"

_MAX_COUNT_POINTS = 2**22


@dataclass(frozen=True)
class CreditRiskPlusRows:
    """The inputs as they were used, with one entry for each row of the portfolio. They are the first output columns."""

    ead: Floats
    pd: Floats
    own_pd: Floats | None
    """The obligor's own PD, if `pd` is its group's."""
    pd_volatility: Floats
    """NaN where it is neither given nor needed."""
    lgd: Floats
    lgd_sd: Floats
    loss_on_default: Floats


@dataclass(frozen=True)
class SectorArrays:
    """A portfolio's obligors, with their PDs, losses and sector weights."""

    rows: CreditRiskPlusRows
    obligors: Obligors
    sectors: list[str]
    given_variance: Floats
    """Each sector's variance, or NaN where it comes from the PD volatilities."""
    weights: csc_array
    """The weights as obligors × parts: the sectors, then the idiosyncratic rest. Each obligor's add up to 1."""
    pd: Floats
    pd_volatility: Floats
    losses: LossSeverity


@dataclass(frozen=True)
class UnbandedModel:
    """The parts of the model that do not depend on the loss unit."""

    arrays: SectorArrays
    banding: Banding
    covariance: float | None
    """The variance of the common factor if it is given. Otherwise it is fitted to `correlation`."""
    correlation: float | Floats
    mass_beyond: float
    """The largest probability that may lie beyond the grid."""

    def with_fixed_losses(self) -> Self:
        """Return the model with every loss fixed at its mean."""
        return replace(self, arrays=replace(self.arrays, losses=LossSeverity.fixed(self.arrays.losses.mean)))

    @cached_property
    def expected_defaults(self) -> Floats:
        """The expected number of defaults in each part."""
        return sum_by_part(self.arrays.weights, self.arrays.pd)

    @cached_property
    def expected_loss(self) -> Floats:
        """The expected loss of each part."""
        return sum_by_part(self.arrays.weights, self.arrays.pd * self.arrays.losses.mean)

    @cached_property
    def costly_defaults(self) -> Floats:
        """Each part's expected defaults of obligors that have a loss."""
        costly = self.arrays.losses.mean > 0
        return self.expected_defaults if costly.all() else sum_by_part(self.arrays.weights, self.arrays.pd * costly)

    @cached_property
    def factors(self) -> GammaFactors:
        """The factors, with every PD as it is given."""
        return self.build_factors(np.sign(self.arrays.losses.mean), self.costly_defaults)

    def build_factors(self, pd_share: Floats, defaults: Floats) -> GammaFactors:
        """Return the factors when each obligor has the share `pd_share` of its PD and volatility.

        A sector's variance is (Σ weight · volatility / Σ weight · PD)², unless it is given.
        """
        variance = np.append(self.arrays.given_variance, 0)
        if np.isnan(variance).any():
            volatility = sum_by_part(self.arrays.weights, self.arrays.pd_volatility * pd_share)
            derived = (volatility / np.where(defaults > 0, defaults, np.inf)) ** 2
            variance = np.where(np.isnan(variance), derived, variance)
        if self.covariance is not None:
            return GammaFactors(variance, self.covariance)
        return GammaFactors(variance, compound.fit_covariance(variance[:-1], self.expected_loss[:-1], self.correlation))

    def standard_deviation(self, factors: GammaFactors) -> float:
        """Return the standard deviation of the unbanded loss under these factors."""
        systematic = total(self.expected_loss * factors.covariance_with(self.expected_loss))
        return math.sqrt(self._variance_given_factors + systematic)

    @cached_property
    def _variance_given_factors(self) -> float:
        losses = self.arrays.losses
        return total(self.arrays.pd * (losses.mean**2 + losses.variance * losses.random))

    def band(self, unit: float, progress: Progress = lambda share: None) -> "BandedModel":
        """Put the model on a grid of this loss unit."""
        arrays = self.arrays
        bands = band_losses(arrays.pd, arrays.losses, unit, self.banding, progress)
        if self.banding == "split":
            factors = self.factors
        else:
            factors = self.build_factors(bands.pd_share, sum_by_part(arrays.weights, arrays.pd * bands.pd_share))
        parts = (_part_bands(bands, *part_members(arrays.weights, part)) for part in range(arrays.weights.shape[1]))
        loss = CompoundPoisson({part: each for part, each in enumerate(parts) if each.band.size}, factors)
        return BandedModel(self, unit, bands, loss, loss.points_needed(self.mass_beyond))


@dataclass(frozen=True)
class BandedModel:
    """The model on a grid of one loss unit."""

    unbanded: UnbandedModel
    unit: float
    banded: BandedRates
    compound: CompoundPoisson
    points: int

    @cached_property
    def covariances(self) -> Floats:
        """The covariance of each obligor's loss with the portfolio's, in squared units."""
        rates, bands = self.banded.rates, np.arange(self.banded.rates.shape[1], dtype=np.float64)
        systematic = self.compound.factors.covariance_with(self.unbanded.expected_loss / self.unit)
        covariances: Floats = rates @ bands**2 + (rates @ bands) * (self.unbanded.arrays.weights @ systematic)
        return covariances

    @cached_property
    def standard_deviation(self) -> float:
        """The standard deviation of the banded loss, as an amount."""
        return math.sqrt(total(self.covariances)) * self.unit


def part_members(weights: csc_array, part: int) -> tuple[Array, Floats]:
    """Return the obligors that have a weight in a part, and those weights."""
    column = slice(weights.indptr[part], weights.indptr[part + 1])
    return weights.indices[column], weights.data[column]


def sum_by_part(weights: csc_array, values: Floats) -> Floats:
    """Return Σ weight · value over the obligors of each part."""
    columns = (part_members(weights, part) for part in range(weights.shape[1]))
    return np.array([total(values[obligors] * weight) for obligors, weight in columns])


def _part_bands(bands: BandedRates, obligors: Array, weights: Floats) -> PartBands:
    own = bands.rates[obligors]
    sizes: Array = own.indices
    rates = totals_by(sizes, own.data * np.repeat(weights, np.diff(own.indptr)), sizes.max(initial=0) + 1)
    band = np.flatnonzero(rates[1:] > 0) + 1
    return PartBands(band, rates[band])


@dataclass(frozen=True)
class GridSolution:
    """A banded model with its loss distribution, its tails and a bound on the error of banding."""

    model: BandedModel
    distribution: GridDistribution
    tails: tuple[LossTail, ...]
    """The tail at each confidence level, in loss units."""
    banding_error: float


def check_span(unbanded: UnbandedModel, unit: float, limits: Limits) -> None:
    """Raise InputError if banding with this unit needs more grid points than the limit allows."""
    limits.check("max_grid_points", _span(unbanded) / unit, parameter="loss_unit", remedy=_LARGER_UNIT)


def band_model(
    unbanded: UnbandedModel, request: CreditRiskPlusParameters, limits: Limits, progress: Progress = lambda share: None
) -> BandedModel:
    """Band the model with the request's `loss_unit`, or else near an estimate. Raise InputError if no grid fits."""
    if request.loss_unit is None:
        return _band_near_unit(unbanded, estimate_unit(unbanded, min(request.levels)), limits, progress)
    check_span(unbanded, request.loss_unit, limits)
    model = unbanded.band(request.loss_unit, progress)
    limits.check("max_grid_points", model.points, parameter="loss_unit", remedy=_LARGER_UNIT)
    return model


def _band_near_unit(unbanded: UnbandedModel, unit: float, limits: Limits, progress: Progress) -> BandedModel:
    """Band the model with a round unit of at most `unit`, or else the finest one whose grid is short enough."""
    most = min(limits.max_grid_points, _MAX_AUTOMATIC_POINTS)
    least = max(_span(unbanded) / limits.max_grid_points, _largest_loss(unbanded) / most, SMALLEST_UNIT)
    unit = max(_round_unit(max(unit, least), up=False), _round_unit(least, up=True))
    model = unbanded.band(_common_divisor(unbanded, unit) or unit, progress)
    for _ in range(_ATTEMPTS):
        if model.points <= most:
            break
        model = unbanded.band(_round_unit(model.unit * model.points / most, up=True), progress)
    limits.check("max_grid_points", model.points, remedy="Give smaller sector variances")
    return model


def estimate_unit(unbanded: UnbandedModel, confidence: float) -> float:
    """Estimate a unit that meets the target error, from the VaR of a gamma with the loss's mean and variance."""
    mean, deviation = total(unbanded.expected_loss), unbanded.standard_deviation(unbanded.factors)
    defaults = total(unbanded.costly_defaults)
    if min(mean, deviation, defaults) <= 0:
        return 1.0
    shape = min(max((mean / deviation) ** 2, 1e-12), 1e12)
    var = max(float(gammaincinv(shape, confidence)) / shape, 1 / max(defaults, 1e-12)) * mean
    # Splitting adds a sixth of a squared unit to the variance of an average default; a fifth leaves some room.
    return TARGET_ERROR * var / (1 + _DEVIATIONS * math.sqrt(defaults * max(var / mean, 1) / 5))


def solve(model: BandedModel, levels: Sequence[float], progress: Progress) -> GridSolution:
    """Compute the loss distribution and its tails."""
    distribution = model.compound.invert(model.points, progress)
    found = find_tails(np.arange(model.points, dtype=np.float64), distribution.probability, levels)
    return GridSolution(model, distribution, found, max(_banding_error(model, tail) for tail in found))


def solve_to_target(model: BandedModel, levels: Sequence[float], limits: Limits, job: Job) -> GridSolution:
    """Solve with ever finer units, until the error meets the target or the grid reaches its maximum length."""
    solution = solve(model, levels, job.part(0, 0.5).progress)
    for attempt in range(1, _ATTEMPTS):
        if solution.banding_error <= TARGET_ERROR:
            break
        step = job.part(1 - 0.5**attempt, 1 - 0.5 ** (attempt + 1))
        wanted = solution.model.unit * 0.9 * TARGET_ERROR / solution.banding_error
        finer = _band_near_unit(model.unbanded, wanted, limits, step.part(0, 0.5).progress)
        if finer.unit >= solution.model.unit:
            break
        solution = solve(finer, levels, step.part(0.5, 1).progress)
    return solution


def _banding_error(model: BandedModel, tail: LossTail) -> float:
    """Return one unit plus three standard deviations of what banding adds to the defaults in VaR, over VaR."""
    bands, unbanded = model.banded, model.unbanded
    if bands.added_variance == 0:
        return 0.0
    if tail.var == 0:
        no_loss, _ = model.compound.factors.cumulant(enumerate(-unbanded.costly_defaults[:, None]))
        return 0.0 if math.exp(no_loss.item()) >= tail.confidence else 1.0
    times_the_mean = max(tail.var * model.unit / total(unbanded.expected_loss), 1)
    moved = min(_DEVIATIONS * math.sqrt(bands.added_variance * times_the_mean), bands.movement * times_the_mean)
    return (1 + moved) / tail.var


def _largest_loss(unbanded: UnbandedModel) -> float:
    return float(unbanded.arrays.losses.mean.max(initial=0, where=unbanded.arrays.pd > 0))


def _span(unbanded: UnbandedModel) -> float:
    """Return the amount that banding must cover with steps: the largest loss, or the sum of all random losses."""
    losses = unbanded.arrays.losses
    return max(_largest_loss(unbanded), total(losses.most[losses.random & (unbanded.arrays.pd > 0)]))


def _round_unit(unit: float, *, up: bool) -> float:
    choices = [float(f"{digits}e{math.floor(math.log10(unit))}") for digits in (0.8, *_ROUND_NUMBERS, 12.5)]
    return min(each for each in choices if each >= unit) if up else max(each for each in choices if each <= unit)


def _common_divisor(unbanded: UnbandedModel, unit: float) -> float | None:
    """Return a unit of at least `unit` that divides every loss, if there is one. Banding then changes nothing."""
    losses, exponent = unbanded.arrays.losses, math.floor(math.log10(unit)) - 2
    if losses.random.any():
        return None
    position = to_units(losses.mean[unbanded.arrays.pd > 0], float(f"1e{exponent}"))
    if (position != np.rint(position)).any():
        return None
    divisor = float(f"{np.gcd.reduce(position.astype(np.int64))}e{exponent}")
    return divisor if divisor >= unit else None


def euler_contributions(solution: GridSolution, tail: LossTail, progress: Progress) -> dict[str, Floats]:
    """Return each obligor's exact contributions to VaR, ES and the standard deviation, as amounts, by column name.

    A Poisson count N with rate r S has E[N · 1{L = n}] = r E[S · 1{L = n − band}], so one more inversion for each
    sector gives every obligor's mean loss at VaR and beyond it.
    """
    model, rates = solution.model, solution.model.banded.rates
    var, band = int(tail.var), np.arange(rates.shape[1])
    of_var, of_es = np.zeros((2, rates.shape[0]))
    for done, part in enumerate(model.compound.parts):
        progress(done / len(model.compound.parts))
        masses = solution.distribution.weighted_by_factor(part)
        at, above = _at_and_above(masses, var, band.size)
        for_var = at / solution.distribution.probability[var]
        for_es = (above + tail.atom_share * at) / (1 - tail.confidence)
        obligors, weights = part_members(model.unbanded.arrays.weights, part)
        own = rates[obligors]
        of_var[obligors] += weights * (own @ (band * for_var))
        of_es[obligors] += weights * (own @ (band * for_es))
    of_sd = model.covariances / (model.standard_deviation / model.unit or 1)
    return {name: values * model.unit for name, values in zip(CONTRIBUTIONS, (of_var, of_es, of_sd), strict=True)}


def _at_and_above(masses: Floats, var: int, bands: int) -> tuple[Floats, Floats]:
    """Return for each band from 0 on the mass at var − band, and all the mass above that."""
    at = np.zeros(bands)
    at[: var + 1] = masses[var::-1][:bands]
    return at, masses[var + 1 :].sum() + np.append(0, np.cumsum(at[:-1]))


def count_defaults(
    model: BandedModel, levels: Sequence[float], progress: Progress
) -> tuple[schemas.DefaultCount, pl.DataFrame]:
    """Return the distribution of the number of defaults, which is the loss if every default cost one unit.

    It uses the PDs as given, before banding. Where there may be millions of defaults, it counts in tens or more.
    """
    expected, factors, step = model.unbanded.expected_defaults, model.compound.factors, 1
    one_unit = np.ones(1, np.int64)
    while True:
        parts = {part: PartBands(one_unit, np.array([each / step])) for part, each in enumerate(expected) if each}
        count_model = CompoundPoisson(parts, factors)
        if (points := count_model.points_needed(model.unbanded.mass_beyond)) <= _MAX_COUNT_POINTS:
            break
        step *= 10
    probability = np.trim_zeros(count_model.invert(points, progress).probability, "b")
    defaults = np.arange(probability.size) * step
    count = schemas.DefaultCount(
        expected=total(expected),
        standard_deviation=math.sqrt(total(expected * (1 + factors.covariance_with(expected)))),
        quantiles=tuple(
            schemas.DefaultCountQuantile(confidence=tail.confidence, defaults=int(tail.var))
            for tail in find_tails(defaults.astype(np.float64), probability, levels)
        ),
    )
    return count, pl.DataFrame({"defaults": defaults, "probability": probability})

"""Shifts the transition matrix along each macroeconomic path, and follows the cohorts through it year by year.

The portfolio is static and infinitely granular: a loan that matures is replaced, one that defaults is not, and only the
economy and the sectors are random.
"""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit, logit

from tailcap.analysis.stress.engine.cohorts import Cohorts, build_cohorts
from tailcap.analysis.stress.schemas import (
    MacroGroup,
    MacroPath,
    MacroProjection,
    MacroStress,
    MacroYear,
    SimulatedFigure,
)
from tailcap.core.context import Context
from tailcap.core.errors import InputError, join_names
from tailcap.core.groups import Grouping
from tailcap.core.job import Job
from tailcap.estimation import MACRO_MODEL, MacroModel, simulate_logits, simulate_variables
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.table import Portfolio

_MAX_VALUES = 30_000_000
"""Simulations × years × (variables + sectors), which are all in memory at once."""
_BLOCK_CELLS = 500_000
_SECONDS_PER_CELL = 3e-8


@dataclass(frozen=True, eq=False)
class MacroInputs:
    """A validated macroeconomic projection."""

    macro: MacroStress
    model: MacroModel
    cohorts: Cohorts

    @property
    def cost(self) -> float:
        """The estimated seconds of all paths."""
        grades = len(self.cohorts.transitions.ratings)
        cells = grades * (self.cohorts.grades.size + len(self.model.sectors) * grades)
        return len(self.macro.paths) * self.macro.simulations * self.macro.years * cells * _SECONDS_PER_CELL


@dataclass(frozen=True)
class CohortRwa:
    """The RWA that the cohorts would have in each grade."""

    by_grade: Floats
    """The RWA of each cohort (rows) if it were wholly in each grade (columns, with default last)."""
    fixed: float
    """The RWA of the rows that are in default already, or cannot default."""


def prepare_macro(
    portfolio: Portfolio, performing: Bools, loss: Floats, macro: MacroStress, context: Context
) -> MacroInputs:
    """Validate a projection. `performing` are the rows that can default, and `loss` what each default would cost."""
    model = context.resolve(MACRO_MODEL, macro.model)
    for path in macro.paths:
        if unknown := set(path.values) - set(model.variables):
            remedy = f"Its variables are: {join_names(model.variables)}."
            message = "The macro model has no such variable."
            raise InputError.of("unknown_variable", message, parameter="macro.paths", value=min(unknown), remedy=remedy)
    most = _MAX_VALUES // (macro.years * (len(model.variables) + len(model.sectors)))
    if macro.simulations > most:
        message = f"For these years, variables and sectors there can be at most {most:,} simulations."
        raise InputError.of("limit_exceeded", message, parameter="macro.simulations", value=macro.simulations)
    if macro.simulations * (1 - macro.confidence) < 10:
        context.diagnostics.warn(
            "few_tail_scenarios", "Fewer than ten simulations lie beyond macro.confidence.", severity="high"
        )
    return MacroInputs(macro, model, build_cohorts(portfolio, performing, loss, macro, model, context))


def shift_odds(probability: Floats, ratio: Floats) -> Floats:
    """Return the probability whose odds are `ratio` times as high."""
    return probability * ratio / (1 - probability + probability * ratio)


def shift_matrices(matrix: Floats, ratio: Floats) -> Floats:
    """Return one matrix for each ratio, in which the odds of ending in any grade or a worse one are scaled by it."""
    or_worse = np.minimum(np.cumsum(matrix[:, ::-1], axis=1)[:, ::-1], 1)
    or_worse[np.cumsum(matrix, axis=1) == matrix] = 1  # rounding must not open a way to a grade that has none
    return -np.diff(shift_odds(or_worse, ratio[:, None, None]), append=0)


def project(
    projection: MacroInputs, path: MacroPath, weights: CohortRwa | None, grouping: Grouping | None, job: Job
) -> tuple[MacroProjection, pl.DataFrame]:
    """Simulate one path. Return its figures, and a table of its mean transition matrices."""
    macro, model, cohorts = projection.macro, projection.model, projection.cohorts
    rng, sectors = np.random.default_rng(macro.seed), sorted(model.sectors)
    variables = simulate_variables(model, path.values, (macro.years, macro.simulations), rng)
    logits = simulate_logits(model, variables, rng if macro.sector_noise else None)
    simulation = _CohortSimulation(cohorts, weights, macro.years, macro.simulations, len(sectors))
    for at, name in enumerate(sectors):
        ratios = np.exp(logits[:, :, at] - logit(model.sectors[name].mean_rate))
        simulation.add(at, ratios, job.part(at / len(sectors), (at + 1) / len(sectors)))
    cumulative = np.cumsum(simulation.loss, axis=0)
    years = (
        MacroYear(
            year=model.last_year + 1 + year,
            variables=dict(zip(sorted(model.variables), _mean(variables[year]).tolist(), strict=True)),
            default_rates=dict(zip(sectors, _mean(expit(logits[year])).tolist(), strict=True)),
            loss=_summarise(simulation.loss[year], macro.confidence),
            cumulative_loss=_summarise(cumulative[year], macro.confidence),
            rwa=weights and _summarise(simulation.rwa[year] + weights.fixed, macro.confidence),
        )
        for year in range(macro.years)
    )
    by_row = cohorts.loss.copy()
    by_row[cohorts.performing] *= simulation.defaulted[cohorts.cohort]
    groups = grouping and grouping.groups(MacroGroup, cumulative_loss=by_row)
    figures = MacroProjection(name=path.name, years=tuple(years), groups=groups)
    return figures, _matrix_table(projection, path, simulation)


class _CohortSimulation:
    """Follows the cohorts through the years.

    `loss` and `rwa` are years × simulations. `defaulted`, by cohort, and `matrices` are means over simulations.
    """

    def __init__(self, cohorts: Cohorts, weights: CohortRwa | None, years: int, simulations: int, sectors: int) -> None:
        self.cohorts, self.weights = cohorts, weights
        self.pds, self.losses = cohorts.cohort_pds(), cohorts.sums(cohorts.loss)
        self.loss, self.rwa = np.zeros((2, years, simulations))
        self.defaulted = np.zeros(cohorts.grades.size)
        self.matrices = np.zeros((years, sectors, *cohorts.transitions.matrix[:-1].shape))

    def add(self, sector: int, ratios: Floats, job: Job) -> None:
        members, matrix = np.flatnonzero(self.cohorts.sectors == sector), self.cohorts.transitions.matrix[:-1]
        simulations, size = ratios.shape[1], max(_BLOCK_CELLS // (matrix.size + members.size * len(matrix)), 1)
        for start in range(0, simulations, size):
            at = slice(start, start + size)
            surviving, in_default = np.eye(len(matrix))[self.cohorts.grades[members]], np.zeros(members.size)
            for year, ratio in enumerate(ratios[:, at]):
                matrices = shift_matrices(matrix, ratio)
                self.matrices[year, sector] += matrices.sum(axis=0) / simulations
                # A cohort defaults at its own shifted PDs, and its survivors move as the matrix's do.
                defaulting = surviving * shift_odds(self.pds[members], ratio[:, None, None])
                surviving, failed = (surviving - defaulting) @ _given_survival(matrices), defaulting.sum(axis=2)
                in_default = in_default + failed
                self.loss[year, at] += (failed * self.losses[members]).sum(axis=1)
                if self.weights is not None:
                    rwa = self.weights.by_grade[members]
                    performing = np.einsum("scg,cg->s", surviving, rwa[:, :-1])
                    self.rwa[year, at] += performing + (in_default * rwa[:, -1]).sum(axis=1)
            self.defaulted[members] += in_default.sum(axis=0) / simulations
            job.progress(start / simulations)


def _given_survival(matrices: Floats) -> Floats:
    """Return the moves among performing grades. Where the matrix has no survivors, any that there are stay."""
    moves = matrices[:, :, :-1] + 1e-200 * np.eye(matrices.shape[1])
    moves /= moves.sum(axis=2, keepdims=True)
    return moves


def _mean(values: Floats) -> Floats:
    """Return the mean along the first axis, with no rounding error where all values are equal."""
    mean: Floats = values[0] + (values - values[0]).mean(axis=0)
    return mean


def _summarise(values: Floats, confidence: float) -> SimulatedFigure:
    margin = 1.96 * math.sqrt(confidence * (1 - confidence) / values.size)
    levels = np.clip([confidence - margin, confidence, confidence + margin], 0, 1)
    low, quantile, high = np.quantile(values, levels, method="inverted_cdf")
    error = (values - values[0]).std(ddof=1) / math.sqrt(values.size)
    return SimulatedFigure(mean=_mean(values), standard_error=error, quantile=quantile, quantile_interval=(low, high))


def _matrix_table(projection: MacroInputs, path: MacroPath, simulation: _CohortSimulation) -> pl.DataFrame:
    year, sector, start, end = np.indices(simulation.matrices.shape).reshape(4, -1)
    labels = sorted(projection.model.sectors), projection.cohorts.transitions.ratings
    sectors, ratings = (pl.Series(names, dtype=pl.Enum(names)) for names in labels)
    return pl.DataFrame(
        {
            "path": path.name,
            "year": projection.model.last_year + 1 + year,
            "sector": sectors.gather(sector),
            "from": ratings.gather(start),
            "to": ratings.gather(end),
            "probability": simulation.matrices.ravel(),
        }
    )

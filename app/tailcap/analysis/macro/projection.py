"""Shifts the transition matrix along each path, and follows the cohorts through it year by year.

The book is static and infinitely fine: a loan that matures is replaced, one that defaults is not, and only the
economy and the sectors are random.
"""

import math
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import expit, logit

from tailcap.analysis.macro.book import Book, book
from tailcap.analysis.macro.schemas import (
    MacroGroup,
    MacroPath,
    MacroProjection,
    MacroStress,
    MacroYear,
    SimulatedFigure,
)
from tailcap.core.context import Context
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.core.groups import Grouping
from tailcap.core.job import Job
from tailcap.estimation import MACRO_MODEL, MacroModel, simulate_logits, simulate_variables
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.table import Portfolio

_MOST_VALUES = 30_000_000
"""Simulations × years × (variables + sectors), which are all in memory at once."""
_BLOCK_CELLS = 500_000
_SECONDS_A_CELL = 3e-8


@dataclass(frozen=True, eq=False)
class Outlook:
    macro: MacroStress
    model: MacroModel
    book: Book

    @property
    def cost(self) -> float:
        grades = len(self.book.chain.ratings)
        cells = grades * (self.book.grades.size + len(self.model.sectors) * grades)
        return len(self.macro.paths) * self.macro.simulations * self.macro.years * cells * _SECONDS_A_CELL


@dataclass(frozen=True)
class RiskWeights:
    by_grade: Floats
    """Cohorts × grades, with default last: the cohort's RWA if it were wholly there."""
    fixed: float
    """Of the rows that are in default already, or cannot be."""


def outlook(portfolio: Portfolio, live: Bools, loss: Floats, macro: MacroStress, context: Context) -> Outlook:
    """`live` are the rows that can default, and `loss` what each would cost."""
    model = context.resolve(MACRO_MODEL, macro.model)
    for path in macro.paths:
        if unknown := set(path.values) - set(model.variables):
            remedy = f"Its variables are: {truncate_for_message(', '.join(model.variables))}."
            message = "The macro model has no such variable."
            raise InputError.of("unknown_variable", message, parameter="macro.paths", value=min(unknown), remedy=remedy)
    most = _MOST_VALUES // (macro.years * (len(model.variables) + len(model.sectors)))
    if macro.simulations > most:
        message = f"For these years, variables and sectors there can be at most {most:,} simulations."
        raise InputError.of("limit_exceeded", message, parameter="macro.simulations", value=macro.simulations)
    if macro.simulations * (1 - macro.confidence) < 10:
        context.diagnostics.warn("few_tail_scenarios", "Fewer than ten simulations lie beyond macro.confidence.")
    return Outlook(macro, model, book(portfolio, live, loss, macro, model, context))


def shifted(probability: Floats, ratio: Floats) -> Floats:
    """The probability whose odds are `ratio` times as high."""
    return probability * ratio / (1 - probability + probability * ratio)


def shifted_matrices(matrix: Floats, ratio: Floats) -> Floats:
    """One matrix for each ratio, in which the odds of ending in any grade or a worse one are scaled by it."""
    or_worse = np.minimum(np.cumsum(matrix[:, ::-1], axis=1)[:, ::-1], 1)
    or_worse[np.cumsum(matrix, axis=1) == matrix] = 1  # rounding must not open a way to a grade that has none
    return -np.diff(shifted(or_worse, ratio[:, None, None]), append=0)


def project(
    outlook: Outlook, path: MacroPath, weights: RiskWeights | None, grouping: Grouping | None, job: Job
) -> tuple[MacroProjection, pl.DataFrame]:
    """The path's figures, and its mean matrices."""
    macro, model, book = outlook.macro, outlook.model, outlook.book
    rng, sectors = np.random.default_rng(macro.seed), sorted(model.sectors)
    variables = simulate_variables(model, path.values, (macro.years, macro.simulations), rng)
    logits = simulate_logits(model, variables, rng if macro.sector_noise else None)
    walked = _Walk(book, weights, macro.years, macro.simulations, len(sectors))
    for at, name in enumerate(sectors):
        ratios = np.exp(logits[:, :, at] - logit(model.sectors[name].mean_rate))
        walked.add(at, ratios, job.part(at / len(sectors), (at + 1) / len(sectors)))
    cumulative = np.cumsum(walked.loss, axis=0)
    years = (
        MacroYear(
            year=model.last_year + 1 + year,
            variables=dict(zip(sorted(model.variables), _mean(variables[year]).tolist(), strict=True)),
            default_rates=dict(zip(sectors, _mean(expit(logits[year])).tolist(), strict=True)),
            loss=_figure(walked.loss[year], macro.confidence),
            cumulative_loss=_figure(cumulative[year], macro.confidence),
            rwa=weights and _figure(walked.rwa[year] + weights.fixed, macro.confidence),
        )
        for year in range(macro.years)
    )
    by_row = book.loss.copy()
    by_row[book.live] *= walked.defaulted[book.cohort]
    groups = grouping and grouping.groups(MacroGroup, cumulative_loss=by_row)
    return MacroProjection(name=path.name, years=tuple(years), groups=groups), _matrix_table(outlook, path, walked)


class _Walk:
    """`loss` and `rwa` are years × simulations. `defaulted`, by cohort, and `matrices` are means over simulations."""

    def __init__(self, book: Book, weights: RiskWeights | None, years: int, simulations: int, sectors: int) -> None:
        self.book, self.weights, self.pds, self.stakes = book, weights, book.cohort_pds(), book.sums(book.loss)
        self.loss, self.rwa = np.zeros((2, years, simulations))
        self.defaulted = np.zeros(book.grades.size)
        self.matrices = np.zeros((years, sectors, *book.chain.matrix[:-1].shape))

    def add(self, sector: int, ratios: Floats, job: Job) -> None:
        cohorts, matrix = np.flatnonzero(self.book.sectors == sector), self.book.chain.matrix[:-1]
        simulations, size = ratios.shape[1], max(_BLOCK_CELLS // (matrix.size + cohorts.size * len(matrix)), 1)
        for start in range(0, simulations, size):
            at = slice(start, start + size)
            alive, dead = np.eye(len(matrix))[self.book.grades[cohorts]], np.zeros(cohorts.size)
            for year, ratio in enumerate(ratios[:, at]):
                matrices = shifted_matrices(matrix, ratio)
                self.matrices[year, sector] += matrices.sum(axis=0) / simulations
                # A cohort defaults at its own shifted PDs, and its survivors move as the matrix's do.
                failing = alive * shifted(self.pds[cohorts], ratio[:, None, None])
                alive, failed = (alive - failing) @ _given_survival(matrices), failing.sum(axis=2)
                dead = dead + failed
                self.loss[year, at] += (failed * self.stakes[cohorts]).sum(axis=1)
                if self.weights is not None:
                    rwa = self.weights.by_grade[cohorts]
                    self.rwa[year, at] += np.einsum("scg,cg->s", alive, rwa[:, :-1]) + (dead * rwa[:, -1]).sum(axis=1)
            self.defaulted[cohorts] += dead.sum(axis=0) / simulations
            job.progress(start / simulations)


def _given_survival(matrices: Floats) -> Floats:
    """The moves among performing grades. Where the matrix has no survivors, any that there are stay put."""
    moves = matrices[:, :, :-1] + 1e-200 * np.eye(matrices.shape[1])
    moves /= moves.sum(axis=2, keepdims=True)
    return moves


def _mean(values: Floats) -> Floats:
    """Along the first axis; exactly the value where all are the same."""
    mean: Floats = values[0] + (values - values[0]).mean(axis=0)
    return mean


def _figure(values: Floats, confidence: float) -> SimulatedFigure:
    reach = 1.96 * math.sqrt(confidence * (1 - confidence) / values.size)
    levels = np.clip([confidence - reach, confidence, confidence + reach], 0, 1)
    low, quantile, high = np.quantile(values, levels, method="inverted_cdf")
    error = (values - values[0]).std(ddof=1) / math.sqrt(values.size)
    return SimulatedFigure(mean=_mean(values), standard_error=error, quantile=quantile, quantile_interval=(low, high))


def _matrix_table(outlook: Outlook, path: MacroPath, walked: _Walk) -> pl.DataFrame:
    year, sector, start, end = np.indices(walked.matrices.shape).reshape(4, -1)
    sectors, ratings = (
        pl.Series(n, dtype=pl.Enum(n)) for n in (sorted(outlook.model.sectors), outlook.book.chain.ratings)
    )
    return pl.DataFrame(
        {
            "path": path.name,
            "year": outlook.model.last_year + 1 + year,
            "sector": sectors.gather(sector),
            "from": ratings.gather(start),
            "to": ratings.gather(end),
            "probability": walked.matrices.ravel(),
        }
    )

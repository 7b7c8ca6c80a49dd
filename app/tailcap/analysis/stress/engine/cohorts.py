"""Groups the performing rows into cohorts that migrate and default alike."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.analysis.stress.schemas import MacroStress
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names, truncate_for_message
from tailcap.credit.grades import grade_finder
from tailcap.credit.transitions import Transitions, resolve_transitions
from tailcap.estimation import MacroModel
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import map_text
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.default_risk import find_matrix_grades
from tailcap.portfolio.table import Portfolio
from tailcap.tables.backends import require_scalars
from tailcap.tables.cells.notation import as_text

HIGHEST_PD = 0.999
"""Short of 1, at which a row would count as defaulted."""
_TINY_PD = 1e-6


@dataclass(frozen=True, kw_only=True, eq=False)
class Cohorts:
    """The cohorts of a portfolio. A cohort's rows share a sector and a grade, with PDs within a factor of 1.5."""

    portfolio: Portfolio
    transitions: Transitions
    """The one-year transition matrix."""
    performing: Bools
    grade: Ints
    pd: Floats
    """Each row's own PD, or NaN."""
    loss: Floats
    """Each row's loss on default."""
    cohort: Ints
    """The cohort of each performing row."""
    sectors: Ints
    """Each cohort's position among the macro model's sorted sectors."""
    grades: Ints
    """Each cohort's grade today."""

    def sums(self, values: Floats) -> Floats:
        """Add up a figure of each row of the portfolio by cohort."""
        return totals_by(self.cohort, values[self.performing], self.grades.size)

    def pd_in(self, grade: int) -> Floats:
        """Return each row's PD if it moved to a grade. A row's own PD keeps its ratio to the matrix's."""
        rates = self.transitions.matrix[:-1, -1]
        now = rates[self.grade]
        scaled = np.where(
            now > _TINY_PD, self.pd * rates[grade] / np.maximum(now, _TINY_PD), np.fmax(self.pd, rates[grade])
        )
        moved = np.where(self.grade == grade, self.pd, np.minimum(scaled, HIGHEST_PD))
        return np.where(np.isnan(self.pd), rates[grade], moved)

    def cohort_pds(self) -> Floats:
        """Return the loss-weighted mean of `pd_in`, with shape cohorts × performing grades."""
        weight = np.where(self.sums(self.loss)[self.cohort] > 0, self.loss[self.performing], 1)
        size = totals_by(self.cohort, weight, self.grades.size)
        grades = range(len(self.transitions.ratings) - 1)
        return np.column_stack(
            [totals_by(self.cohort, weight * self.pd_in(g)[self.performing], size.size) / size for g in grades]
        )

    def portfolio_in_grade(self, grade: int) -> Portfolio:
        """Return the portfolio with every performing row in one grade. An unrated row changes only its PD."""
        portfolio, moved = self.portfolio, self.performing & (self.grade != grade)
        label = self.transitions.ratings[grade]
        rating = pl.lit(label if portfolio.own_grades else label.partition("/")[0])
        columns = [name for name in ("rating", "rating_2", "rating_3") if name in portfolio.table.columns]
        ratings = portfolio.table.select(
            pl.when(pl.Series(moved & portfolio.given(name))).then(rating).otherwise(name).alias(name)
            for name in (columns[:1] if portfolio.own_grades else columns)
        )
        pd = np.where(moved & ~np.isnan(self.pd), self.pd_in(grade), portfolio.numbers("pd"))
        return portfolio.with_columns({"pd": pd} | ratings.to_dict())


def build_cohorts(
    portfolio: Portfolio, performing: Bools, loss: Floats, macro: MacroStress, model: MacroModel, context: Context
) -> Cohorts:
    """Assign each performing row its macro sector, grade and cohort."""
    given = resolve_transitions(macro.transition_matrix, context)
    transitions = Transitions(given.ratings, given.over(1, context.diagnostics))
    if not performing.any():
        raise InputError.of("empty", "No row is a performing claim, so there is nothing to project.", parameter="macro")
    pd = np.where(performing, portfolio.numbers("pd"), np.nan)
    sector = _row_sectors(portfolio, macro, sorted(model.sectors), context.diagnostics, performing)
    grade = find_matrix_grades(portfolio, transitions, pd, context.diagnostics, performing)
    band = np.nan_to_num(np.floor(np.log(np.maximum(pd, _TINY_PD)) / np.log(1 / 1.5)) + 1).astype(np.int64)
    key = (sector * len(transitions.ratings) + grade) * (band.max() + 1) + band
    _, first, cohort = np.unique(key[performing], return_index=True, return_inverse=True)
    return Cohorts(
        portfolio=portfolio,
        transitions=transitions,
        performing=performing,
        grade=grade,
        pd=pd,
        loss=loss,
        cohort=cohort,
        sectors=sector[performing][first],
        grades=grade[performing][first],
    )


def _row_sectors(
    portfolio: Portfolio, macro: MacroStress, names: list[str], diagnostics: Diagnostics, performing: Bools
) -> Ints:
    remedy = f"Name one of the model's in macro.sectors: {join_names(names)}."
    if unknown := set(macro.sectors.values()) - set(names):
        message = "The macro model has no such sector."
        raise InputError.of("unknown_sector", message, parameter="macro.sectors", value=min(unknown), remedy=remedy)
    column = require_scalars(portfolio.requested_column(macro.sector_column))
    labels = as_text(column)
    by_rating = macro.sector_column == "rating"
    find = grade_finder(names, portfolio.own_grades) if by_rating else {n: at for at, n in enumerate(names)}.get
    positions = map_text(labels, lambda each: names.index(macro.sectors[each]) if each in macro.sectors else find(each))
    unmatched, other = performing & np.isnan(positions), macro.sectors.get("*", names[0] if len(names) == 1 else None)
    if other is None:
        message = "The macro model has no sector for this row."
        diagnostics.error("unknown_sector", message, unmatched, column=column.name, values=labels, remedy=remedy)
    elif "*" not in macro.sectors:
        message = f"The row follows {truncate_for_message(other)}, the macro model's only sector."
        diagnostics.warn("only_sector", message, unmatched)
    return np.nan_to_num(positions, nan=0 if other is None else names.index(other)).astype(np.int64)

"""Gives each exposure its PD term structure."""

from dataclasses import dataclass, replace

import numpy as np

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import join_names
from tailcap.credit.grades import grade_finder
from tailcap.credit.term_structures import (
    SURVIVAL_CURVE,
    SurvivalCurve,
    TermStructures,
    from_pd,
    from_survival,
    from_transitions,
    hazard_of,
)
from tailcap.credit.transitions import Transitions, resolve_transitions
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import map_text
from tailcap.portfolio.inputs import default_probability, matrix_states, remaining_term, warn_of_uncovered_ratings
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.portfolio.table import Portfolio

_LONGEST_TERM = 200
_TINY_PD = 1e-12


@dataclass(frozen=True, eq=False)
class DefaultRisk:
    """Term structures that each loan enters at its own age."""

    curves: TermStructures
    age: Floats

    def __getitem__(self, loans: slice | Ints) -> "DefaultRisk":
        return DefaultRisk(self.curves[loans], self.age[loans])

    def cumulative_hazard(self, times: Floats) -> Floats:
        """Return the cumulative hazard from today, as loans × times. `times` is one row for all loans, or one each."""
        if not np.count_nonzero(self.age):
            return self.curves.cumulative_hazard(times)
        age = self.age[:, None]
        return self.curves.cumulative_hazard(age + times) - self.curves.cumulative_hazard(age)

    def yearly_hazards(self, years: int) -> Floats:
        """Return each year's hazard, as loans × years."""
        return np.maximum(np.diff(self.cumulative_hazard(np.arange(years + 1.0))), 0)


def read_default_risk(
    portfolio: Portfolio, parameters: DefaultRiskParameters, context: Context, needed: Bools
) -> tuple[DefaultRisk, Floats]:
    """Return the PD term structures and the one-year PDs.

    A row's own PD holds for the first year, and scales its whole curve.
    """
    new = np.zeros(len(portfolio))
    if parameters.transition_matrix is None and parameters.survival_curve is None:
        pd = np.where(needed, default_probability(portfolio, parameters, context, needed), 0)
        context.diagnostics.raise_errors()
        return DefaultRisk(from_pd(pd), new), pd
    own = needed & (portfolio.given("pd") | (parameters.scorecard is not None))
    pd = np.where(own, default_probability(portfolio, parameters, context, own), np.nan)
    if parameters.survival_curve is not None:
        curve = context.resolve(SURVIVAL_CURVE, parameters.survival_curve)
        curves = from_survival(curve, _find_segments(portfolio, curve, context.diagnostics, needed))
        risk = DefaultRisk(curves, portfolio.numbers("loan_age", 0))
        _warn_of_short_curve(portfolio, risk, context.diagnostics, needed)
    else:
        transitions = resolve_transitions(parameters.transition_matrix, context)
        positions = find_matrix_grades(portfolio, transitions, pd, context.diagnostics, needed)
        risk = DefaultRisk(from_transitions(transitions, positions, _LONGEST_TERM), new)
    context.diagnostics.raise_errors()
    first_year = risk.yearly_hazards(1)[:, 0]
    message = "pd is missing, and comes from the first year of the row's curve."
    context.diagnostics.warn("pd_from_curve", message, needed & ~own, severity="low")
    return _scale_to_own_pds(risk, first_year, pd, context.diagnostics), np.where(own, pd, -np.expm1(-first_year))


def find_matrix_grades(
    portfolio: Portfolio, transitions: Transitions, pd: Floats, diagnostics: Diagnostics, needed: Bools
) -> Ints:
    """Return each row's performing grade in the matrix: that of its rating, or else the one nearest to its PD."""
    by_pd = needed & ~portfolio.given("rating") & ~np.isnan(pd)
    positions = matrix_states(transitions, portfolio, diagnostics, needed & ~by_pd)
    in_default = needed & (positions == len(transitions.ratings) - 1)
    message = "This is the transition matrix's default grade, and the row is not marked as defaulted."
    diagnostics.error("invalid_value", message, in_default, column="rating", values=portfolio.text("rating"))
    diagnostics.raise_errors()
    if by_pd.any():
        positions[by_pd] = find_nearest_grades(transitions.over(1, diagnostics)[:-1, -1], pd[by_pd])
        message = "The row has no rating, and migrates as the grade with the nearest PD."
        diagnostics.warn("grade_from_pd", message, by_pd)
    return np.where(needed, positions, 0)


def find_nearest_grades(grade_pds: Floats, pd: Floats) -> Ints:
    """Return the position in `grade_pds` that is nearest to each PD, by their ratio."""
    order = np.argsort(grade_pds, kind="stable")
    logs = np.log(np.maximum(grade_pds[order], _TINY_PD))
    return order[np.searchsorted((logs[1:] + logs[:-1]) / 2, np.log(np.maximum(pd, _TINY_PD)))]


def _find_segments(portfolio: Portfolio, curve: SurvivalCurve, diagnostics: Diagnostics, needed: Bools) -> Ints:
    """Return each row's position among the survival curves, by its `pd_curve` or else its rating."""
    names = portfolio.text("pd_curve").fill_null(portfolio.text("rating"))
    by_name = {name: at for at, name in enumerate(curve.segments)}
    by_grade = grade_finder(list(curve.segments), portfolio.own_grades)
    positions = map_text(names, lambda name: by_name[name] if name in by_name else by_grade(name))
    by_rating = needed & ~portfolio.given("pd_curve")
    warn_of_uncovered_ratings(portfolio, curve.segments, "survival_curve", diagnostics, by_rating)
    unmatched, overall = needed & np.isnan(positions), curve.find_position(None)
    if overall is None:
        remedy = f"Its segments are: {join_names(curve.segments)}."
        message = "survival_curve has no segment for this row."
        diagnostics.error("unknown_segment", message, unmatched, column="pd_curve", values=names, remedy=remedy)
    elif curve.segments:
        message = "survival_curve has no segment for the row, which takes the overall curve."
        diagnostics.warn("overall_curve", message, unmatched)
    return np.nan_to_num(positions, nan=overall or 0).astype(np.int64)


def _warn_of_short_curve(portfolio: Portfolio, risk: DefaultRisk, diagnostics: Diagnostics, needed: Bools) -> None:
    times, hazards = risk.curves.times, risk.curves.hazards
    flat = (hazards[:, -1] == hazards[:, -2])[risk.curves.curve]
    if not (needed & flat).any():
        return
    dated = portfolio.terms.as_of is not None
    term = remaining_term(portfolio, Diagnostics(), needed) if dated else portfolio.numbers("maturity")
    outlives = ~(risk.age + term <= times[-1])
    message = f"The row's curve has no defaults in its last step, so it has none after {times[-2]:g} years either."
    diagnostics.warn("curve_ends_flat", message, needed & flat & outlives)


def _scale_to_own_pds(risk: DefaultRisk, first_year: Floats, pd: Floats, diagnostics: Diagnostics) -> DefaultRisk:
    """Scale each curve so that the PD of the loan's next year is `pd`, where that is not NaN.

    `TermStructures.anchored` scales by a curve's first year, so a loan with an age is scaled here.
    """
    aged = ~np.isnan(pd) & (risk.age > 0)
    curves = risk.curves.anchored(np.where(aged, np.nan, pd), diagnostics)
    flat = aged & (first_year < _TINY_PD)
    message = "The curve has no defaults in the loan's next year, so it cannot be scaled to pd."
    diagnostics.warn("constant_hazard", f"{message} pd holds for every year.", flat)
    scale = np.where(aged, hazard_of(1 - pd) / np.where(flat | ~aged, 1, first_year), curves.scale)
    curve = np.where(flat, len(curves.hazards) - 1, curves.curve)
    return DefaultRisk(replace(curves, curve=curve, scale=scale), risk.age)

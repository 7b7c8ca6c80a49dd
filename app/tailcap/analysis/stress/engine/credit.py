"""Shocks to ratings and PDs, which move together."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from tailcap.analysis.stress.engine.cohorts import HIGHEST_PD
from tailcap.analysis.stress.engine.factor import pds_given_factors
from tailcap.analysis.stress.schemas import Shock
from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.credit.ratings import NOTCHES, RATING_SCALE, WORST_STEP, RatingScale, agency_notch
from tailcap.economic.creditmetrics import CreditMetricsParameters
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import map_text
from tailcap.portfolio import inputs
from tailcap.portfolio.model import StressTreatment
from tailcap.portfolio.parameters import PortfolioParameters
from tailcap.portfolio.table import Portfolio

_TINY_PD = 1e-6


@dataclass(frozen=True, eq=False)
class NotchScale:
    """A rating scale in order, so that a move in rating gives a move in PD, and the reverse."""

    scale: RatingScale
    grades: tuple[str, ...]
    """The performing grades, best first: an agency's notches, or a lender's own grades."""
    log_pd: Floats
    """The log PD of each grade. A notch that the scale lacks is interpolated between its neighbours."""

    @classmethod
    def from_scale(cls, scale: RatingScale) -> Self:
        """Order a scale's performing grades, and give each a PD above 0."""
        performing = {grade: pd for grade, pd in scale.pd.items() if pd < 1}
        if not performing:
            message = "Every grade of this scale has a PD of 1, so no rating can move along it."
            raise InputError.of("wrong_scale", message, parameter="rating_scale")
        if scale.own_grades:
            grades = tuple(sorted(performing, key=lambda grade: (performing[grade], grade)))
            return cls(scale, grades, np.log([max(performing[grade], _TINY_PD) for grade in grades]))
        by_notch = {notch: pd for notch, pd in scale.pd_by_notch.items() if 0 < pd < 1}
        known = [at for at, notch in enumerate(NOTCHES[:-1]) if notch in by_notch]
        logs = np.log([by_notch[NOTCHES[at]] for at in known] or [_TINY_PD])
        positions = np.arange(len(NOTCHES) - 1)
        log_pd = np.interp(positions, known or [0], logs)
        if len(known) > 1:  # the best grades often have a PD of 0, which no ratio could move
            log_pd += np.minimum(positions - known[0], 0) * (logs[1] - logs[0]) / (known[1] - known[0])
        return cls(scale, NOTCHES[:-1], np.maximum.accumulate(log_pd))

    def positions(self, ratings: pl.Series) -> Floats:
        """Return each rating's position among the grades, or NaN."""
        position = {name: at for at, name in enumerate(self.grades)}
        grade = self.scale.grade_of if self.scale.own_grades else agency_notch
        return map_text(ratings, lambda rating: position.get(grade(rating) or ""))

    def position_of_pd(self, pd: Floats) -> Floats:
        """Return the fractional position of each PD. If the worst grades share a PD, it stands at the first of them."""
        logs, first = np.unique(self.log_pd, return_index=True)
        return np.interp(np.log(np.maximum(pd, 1e-300)), logs, first)

    def pd_at(self, positions: Floats) -> Floats:
        """Return the PD at each fractional position."""
        return np.exp(np.interp(positions, np.arange(len(self.grades)), self.log_pd))

    def downgrade(self, ratings: pl.Series, notches: Floats) -> pl.Series:
        """Return the ratings so many grades lower, within the scale. A rating that is not on the scale stays."""
        positions = self.positions(ratings)
        target = np.clip(positions + notches, 0, len(self.grades) - 1)
        moves = ~np.isnan(target) & (target != positions)
        names = pl.Series(ratings.name, self.grades).gather(np.where(moves, target, 0).astype(np.int64))
        return names.zip_with(pl.Series(moves), ratings)


_AGENCY_RATINGS = ("rating_2", "rating_3", "issuer_rating")
"""These always hold an agency's rating, whatever the scale of `rating`."""
_NOTCHES_PER_STEP = 3


@dataclass(frozen=True, eq=False)
class CreditShocks:
    """Applies the rating and PD parts of a shock."""

    parameters: PortfolioParameters
    """The stressed model's parameters, which say where a missing PD comes from."""
    dependence: CreditMetricsParameters
    ratings_follow: bool
    treatment: StressTreatment[Any]

    @staticmethod
    def moves(shock: Shock) -> bool:
        """Return whether a shock changes ratings or PDs."""
        return bool(shock.downgrade) or _moves_pd(shock)

    def apply(self, portfolio: Portfolio, shock: Shock, rows: Bools, context: Context) -> Portfolio:
        """Return the portfolio with the performing rows among `rows` downgraded, and their PDs shocked."""
        rows = rows & ~inputs.defaulted(portfolio)
        if shock.downgrade and rows.any():
            portfolio = self._downgrade(portfolio, shock.downgrade, rows, context)
        if self.moves(shock):
            message = "short_term_rating and am_best_rating are not shocked, and a rule may read them first."
            unshocked = portfolio.given("short_term_rating") | portfolio.given("am_best_rating")
            context.diagnostics.warn("rating_kept", message, rows & unshocked)
            message = "guarantor_pd and guarantor_rating are not shocked, so a guarantee keeps its worth."
            covered = self.treatment.with_protections(portfolio, self.parameters, context)
            guaranteed = covered.has("guarantor_pd", "guarantor_rating") and covered.numbers("guarantee_amount") > 0
            context.diagnostics.warn("guarantor_kept", message, rows & guaranteed)
        if _moves_pd(shock) and rows.any():
            portfolio = self._shock_pds(portfolio, shock, rows, context)
        return portfolio

    def _downgrade(self, portfolio: Portfolio, notches: int, rows: Bools, context: Context) -> Portfolio:
        """Move the ratings, and the PDs with them.

        A row with only a rating takes the new rating's PD, as it would in a run of its own.
        """
        notch_scale, pd = self._notch_scale(portfolio, context), portfolio.numbers("pd")
        by_rating = notch_scale.positions(portfolio.text("rating"))
        position = np.where(np.isnan(by_rating), notch_scale.position_of_pd(pd), by_rating)
        others = np.logical_or.reduce([portfolio.given(name) for name in (*_AGENCY_RATINGS, "credit_quality_step")])
        unmoved = rows & np.isnan(position) & ~others
        context.diagnostics.warn(
            "not_downgraded", "The row has neither a long-term rating nor a PD to move.", unmoved, severity="high"
        )
        moved = self._move_ratings(portfolio, notch_scale, np.where(rows, notches, 0.0))
        old, new = (self._scale_pds(each, notch_scale) for each in (portfolio, moved))
        if self.treatment.reads_pd:
            message = "The rating scale gives the new rating the PD of the old one. Three notches make a letter grade."
            context.diagnostics.warn("same_pd", message, rows & np.isnan(pd) & (old == new))
        before, after = notch_scale.pd_at(position), notch_scale.pd_at(position + notches)
        return _with_pds(moved, pd, np.where(pd > 0, pd * (after / before), after * (notches > 0)), rows)

    def _shock_pds(self, portfolio: Portfolio, shock: Shock, rows: Bools, context: Context) -> Portfolio:
        pd = self.treatment.pds(portfolio, self.parameters, rows, context.nested(context.diagnostics.ids))
        message = "The row has neither a PD nor a rating, so the PD shock does not apply to it."
        context.diagnostics.warn("no_pd", message, rows & np.isnan(pd), severity="high")
        rows, shocked = rows & ~np.isnan(pd), pd
        if shock.factor is not None and rows.any():
            shocked = pds_given_factors(portfolio, pd, rows, shock.factor, self.dependence, context)
        shocked = np.maximum(shocked * shock.pd_multiplier + shock.pd_add, 0)
        rated = portfolio.given("rating") | portfolio.given("credit_quality_step")
        if self.ratings_follow and (rows & rated).any():
            notch_scale = self._notch_scale(portfolio, context)
            notches = np.where(rows, np.round(notch_scale.position_of_pd(shocked) - notch_scale.position_of_pd(pd)), 0)
            message = "The rating moves by as many notches as the PD does."
            context.diagnostics.warn("rating_follows_pd", message, rated & (notches != 0), severity="low")
            portfolio = self._move_ratings(portfolio, notch_scale, notches)
        return _with_pds(portfolio, pd, shocked, rows)

    def _notch_scale(self, portfolio: Portfolio, context: Context) -> NotchScale:
        return NotchScale.from_scale(inputs.rating_scale(portfolio, self.parameters, context))

    @staticmethod
    def _scale_pds(portfolio: Portfolio, notch_scale: NotchScale) -> Floats:
        scale = notch_scale.scale
        return map_text(portfolio.text("rating"), lambda rating: scale.pd.get(scale.grade_of(rating) or ""))

    @staticmethod
    def _move_ratings(portfolio: Portfolio, notch_scale: NotchScale, notches: Floats) -> Portfolio:
        agency = NotchScale.from_scale(RATING_SCALE.presets["sp"].value)
        notch_scales = {"rating": notch_scale} | dict.fromkeys(_AGENCY_RATINGS, agency)
        columns: dict[str, Floats | pl.Series] = {
            name: each.downgrade(portfolio.table[name], notches)
            for name, each in notch_scales.items()
            if name in portfolio.table.columns
        }
        if "credit_quality_step" in portfolio.table.columns:
            step = portfolio.numbers("credit_quality_step") + np.round(notches / _NOTCHES_PER_STEP)
            columns["credit_quality_step"] = np.clip(step, 0, WORST_STEP)
        return portfolio.with_columns(columns)


def _moves_pd(shock: Shock) -> bool:
    return shock.factor is not None or (shock.pd_multiplier, shock.pd_add) != (1, 0)


def _with_pds(portfolio: Portfolio, before: Floats, after: Floats, rows: Bools) -> Portfolio:
    """Return the portfolio with new PDs on `rows`.

    A given volatility keeps its ratio to the PD, as far as a rate between 0 and 1 can.
    """
    rows, after = rows & ~np.isnan(before), np.minimum(after, np.maximum(before, HIGHEST_PD))
    if not rows.any():
        return portfolio
    columns = {"pd": np.where(rows, after, portfolio.numbers("pd"))}
    if "pd_volatility" in portfolio.table.columns:
        given = portfolio.numbers("pd_volatility")
        scaled = np.minimum(given * after / np.maximum(before, 1e-300), np.sqrt(after) * (1 - 1e-12))
        columns["pd_volatility"] = np.where(rows, scaled, given)
    return portfolio.with_columns(columns)

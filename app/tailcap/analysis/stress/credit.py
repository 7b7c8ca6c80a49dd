"""Shocks to ratings and PDs, which move together."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tailcap.analysis.macro.book import HIGHEST_PD
from tailcap.analysis.stress.factor import conditional_pds
from tailcap.analysis.stress.ladder import Ladder
from tailcap.analysis.stress.parameters import Shock
from tailcap.core.context import Context
from tailcap.credit.ratings import RATING_SCALE, WORST_STEP
from tailcap.economic.creditmetrics import CreditMetricsParameters
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import map_text
from tailcap.portfolio import inputs
from tailcap.portfolio.model import StressTreatment
from tailcap.portfolio.parameters import PortfolioParameters
from tailcap.portfolio.table import Portfolio

_AGENCY_RATINGS = ("rating_2", "rating_3", "issuer_rating")
"""Always an agency's, whatever the scale of `rating`."""
_NOTCHES_A_STEP = 3


@dataclass(frozen=True, eq=False)
class Credit:
    parameters: PortfolioParameters
    """The stressed model's, which say where a missing PD comes from."""
    dependence: CreditMetricsParameters
    ratings_follow: bool
    treatment: StressTreatment[Any]

    @staticmethod
    def moves(shock: Shock) -> bool:
        return bool(shock.downgrade) or _moves_pd(shock)

    def shocked(self, portfolio: Portfolio, shock: Shock, rows: Bools, context: Context) -> Portfolio:
        rows = rows & ~inputs.defaulted(portfolio)
        if shock.downgrade and rows.any():
            portfolio = self._downgraded(portfolio, shock.downgrade, rows, context)
        if self.moves(shock):
            message = "short_term_rating and am_best_rating are not shocked, and a rule may read them first."
            context.diagnostics.warn(
                "rating_kept",
                message,
                rows & (portfolio.given("short_term_rating") | portfolio.given("am_best_rating")),
            )
        if _moves_pd(shock) and rows.any():
            portfolio = self._with_other_pds(portfolio, shock, rows, context)
        return portfolio

    def _downgraded(self, portfolio: Portfolio, notches: int, rows: Bools, context: Context) -> Portfolio:
        """A row with only a rating takes the new rating's PD, as it would in a run of its own."""
        ladder, pd = self._ladder(portfolio, context), portfolio.numbers("pd")
        rung = ladder.places(portfolio.text("rating"))
        place = np.where(np.isnan(rung), ladder.place_of_pd(pd), rung)
        others = np.logical_or.reduce([portfolio.given(name) for name in (*_AGENCY_RATINGS, "credit_quality_step")])
        stuck = rows & np.isnan(place) & ~others
        context.diagnostics.warn("not_downgraded", "The row has neither a long-term rating nor a PD to move.", stuck)
        moved = self._rerated(portfolio, ladder, np.where(rows, notches, 0.0))
        old, new = (self._by_scale(each, ladder) for each in (portfolio, moved))
        if self.treatment.reads_pd:
            message = "The rating scale gives the new rating the PD of the old one. Three notches make a letter grade."
            context.diagnostics.warn("same_pd", message, rows & np.isnan(pd) & (old == new))
        lower = ladder.pd_at(place + notches)
        return _with_pds(moved, pd, np.where(pd > 0, pd * (lower / ladder.pd_at(place)), lower * (notches > 0)), rows)

    def _with_other_pds(self, portfolio: Portfolio, shock: Shock, rows: Bools, context: Context) -> Portfolio:
        pd = self.treatment.pds(portfolio, self.parameters, rows, context.nested(context.diagnostics.ids))
        context.diagnostics.warn(
            "no_pd", "The row has neither a PD nor a rating, so a shock to the PD passes it by.", rows & np.isnan(pd)
        )
        rows, shocked = rows & ~np.isnan(pd), pd
        if shock.factor is not None and rows.any():
            shocked = conditional_pds(portfolio, pd, rows, shock.factor, self.dependence, context)
        shocked = np.maximum(shocked * shock.pd_multiplier + shock.pd_add, 0)
        rated = portfolio.given("rating") | portfolio.given("credit_quality_step")
        if self.ratings_follow and (rows & rated).any():
            ladder = self._ladder(portfolio, context)
            notches = np.where(rows, np.round(ladder.place_of_pd(shocked) - ladder.place_of_pd(pd)), 0)
            context.diagnostics.warn(
                "rating_follows_pd", "The rating moves by as many notches as the PD does.", rated & (notches != 0)
            )
            portfolio = self._rerated(portfolio, ladder, notches)
        return _with_pds(portfolio, pd, shocked, rows)

    def _ladder(self, portfolio: Portfolio, context: Context) -> Ladder:
        return Ladder.of(inputs.rating_scale(portfolio, self.parameters, context))

    @staticmethod
    def _by_scale(portfolio: Portfolio, ladder: Ladder) -> Floats:
        scale = ladder.scale
        return map_text(portfolio.text("rating"), lambda rating: scale.pd.get(scale.grade_of(rating) or ""))

    @staticmethod
    def _rerated(portfolio: Portfolio, ladder: Ladder, notches: Floats) -> Portfolio:
        agency = Ladder.of(RATING_SCALE.presets["sp"].value)
        ladders = {"rating": ladder} | dict.fromkeys(_AGENCY_RATINGS, agency)
        columns: dict[str, Floats | pl.Series] = {
            name: each.moved(portfolio.table[name], notches)
            for name, each in ladders.items()
            if name in portfolio.table.columns
        }
        if "credit_quality_step" in portfolio.table.columns:
            step = portfolio.numbers("credit_quality_step") + np.round(notches / _NOTCHES_A_STEP)
            columns["credit_quality_step"] = np.clip(step, 0, WORST_STEP)
        return portfolio.with_columns(columns)


def _moves_pd(shock: Shock) -> bool:
    return shock.factor is not None or (shock.pd_multiplier, shock.pd_add) != (1, 0)


def _with_pds(portfolio: Portfolio, before: Floats, after: Floats, rows: Bools) -> Portfolio:
    """A given volatility keeps its ratio to the PD, as far as a rate between 0 and 1 can."""
    rows, after = rows & ~np.isnan(before), np.minimum(after, np.maximum(before, HIGHEST_PD))
    if not rows.any():
        return portfolio
    columns = {"pd": np.where(rows, after, portfolio.numbers("pd"))}
    if "pd_volatility" in portfolio.table.columns:
        given = portfolio.numbers("pd_volatility")
        scaled = np.minimum(given * after / np.maximum(before, 1e-300), np.sqrt(after) * (1 - 1e-12))
        columns["pd_volatility"] = np.where(rows, scaled, given)
    return portfolio.with_columns(columns)

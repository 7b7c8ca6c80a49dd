"""Reads a portfolio into the model's book, and derives, warns and refuses on the way."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.credit.curves import CURVES
from tailcap.credit.transitions import resolve_transitions
from tailcap.economic.creditmetrics.book import HIGHEST_LOADING, Book, Exposures, Names, taken
from tailcap.economic.creditmetrics.dependence import factors, obligor_loadings, row_weights
from tailcap.economic.creditmetrics.distributions import thresholds
from tailcap.economic.creditmetrics.parameters import CreditMetricsParameters
from tailcap.economic.creditmetrics.recovery import feasible_sd, lgd_law, mean_on_default
from tailcap.economic.creditmetrics.results import CreditMetricsRun
from tailcap.economic.creditmetrics.valuation import (
    Market,
    Values,
    default_values,
    drawdown_by_rating,
    exposure,
    migration_values,
)
from tailcap.economic.lgd_spread import lgd_deviation
from tailcap.economic.obligors import Obligors, obligors, warn_of_defaults
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted
from tailcap.portfolio.inputs import default_probability, defaulted, loss_given_default, matrix_states
from tailcap.portfolio.table import Portfolio


@dataclass(frozen=True)
class Rows:
    """What the model takes from each row of a portfolio."""

    live: Bools
    """The rows that are not in default."""
    ead: Floats
    lgd: Floats
    pd: Floats
    """For one year."""
    home: Ints
    probability: Floats
    """Rows × states, from default up, at the horizon."""
    values: Values
    defaulted_loss: Floats
    states: tuple[str, ...]
    market: Market | None = None


@dataclass(frozen=True)
class Model:
    portfolio: Portfolio
    parameters: CreditMetricsParameters
    rows: Rows
    book: Book

    def spread(self, values: Floats, exposures: Exposures, otherwise: float = 0) -> Floats:
        """A figure of each exposure, by row of the portfolio."""
        by_row = np.full(len(self.portfolio), otherwise, dtype=np.float64)
        by_row[exposures.row] = values
        return by_row


def model_of(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> Model:
    """`model.book.names` holds each obligor's loading and weights, and `model.book.factors` their correlations."""
    diagnostics = context.diagnostics
    shared = factors(parameters, context)
    rows = (_migration_rows if parameters.mode == "migration" else _default_rows)(portfolio, parameters, context)
    lgd_sd = lgd_deviation(portfolio, parameters, context, rows.lgd, rows.live)
    warn_of_defaults(portfolio, rows.live, diagnostics)
    by_row = row_weights(portfolio, shared, rows.live, diagnostics)
    diagnostics.raise_errors()
    owners = obligors(portfolio, rows.live)
    if parameters.mode == "migration":
        owners.common(rows.home, "rating", diagnostics)
    else:
        owners.common(rows.pd, "pd", diagnostics)
    weights = owners.common_weights(by_row, diagnostics)
    loading = obligor_loadings(portfolio, shared, owners, weights, rows.pd, diagnostics)
    diagnostics.raise_errors()
    freedom, probability = parameters.copula.degrees_of_freedom, rows.probability[owners.first]
    names = Names(
        row=owners.first,
        home=rows.home[owners.first],
        probability=probability,
        threshold=thresholds(probability, freedom),
        loading=np.clip(loading, -HIGHEST_LOADING, HIGHEST_LOADING),
        weights=weights,
    )
    book = Book(names, _exposures(rows, lgd_sd, owners, diagnostics), shared, freedom, parameters.lgd_correlation)
    return Model(portfolio, parameters, rows, _with_downturn(_in_own_order(book, portfolio)))


def model_of_run(run: CreditMetricsRun, context: Context) -> Model:
    """The model that a run had, with the assumptions that it had."""
    portfolio = Portfolio.from_run(run)
    return model_of(portfolio, run.parameters, context.nested(portfolio.ids, repeating=run))


def horizon_pd(pd: Floats, horizon: float) -> Floats:
    """At a constant hazard."""
    return pd if horizon == 1 else -np.expm1(horizon * np.log1p(-np.minimum(pd, 1 - 1e-16)))


def _default_rows(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> Rows:
    if set(parameters.drawdown or {}) - {"D"}:
        message = "Default mode has no downgrades, so only the entry D counts."
        raise InputError.of("invalid_parameter", message, parameter="drawdown", remedy="Leave the others out.")
    ead = exposure(portfolio, (parameters.drawdown or {}).get("D", np.nan), context.diagnostics)
    pd, lgd = default_probability(portfolio, parameters, context), loss_given_default(portfolio, parameters, context)
    context.diagnostics.raise_errors()
    values, live, by_horizon = default_values(portfolio, ead, lgd), pd < 1, horizon_pd(pd, parameters.horizon)
    probability = np.column_stack([by_horizon, 1 - by_horizon])
    home, lost = np.ones(len(portfolio), dtype=np.int64), np.where(live, 0, values.loss[:, 0])
    return Rows(live, ead, lgd, pd, home, probability, values, lost, ("D", "performing"))


def _migration_rows(portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context) -> Rows:
    diagnostics = context.diagnostics
    if portfolio.own_grades and parameters.transition_matrix is None:
        message = "The portfolio has a lender's own grades, and the preset matrix is for agencies' ratings."
        remedy = "Give a transition matrix of those grades."
        raise InputError.of("wrong_scale", message, parameter="transition_matrix", remedy=remedy)
    if parameters.rating_scale or portfolio.rating_scale:
        diagnostics.warn(
            "rating_scale_unused", "In migration mode the transition matrix gives the PD, not the rating scale."
        )
    moves = resolve_transitions(parameters.transition_matrix, context)
    drawdown, last = drawdown_by_rating(parameters.drawdown, moves), len(moves.ratings) - 1
    market = Market(moves, context.resolve(CURVES, parameters.curves), parameters.horizon, drawdown)
    ead = exposure(portfolio, drawdown[-1], diagnostics)
    lgd = loss_given_default(portfolio, parameters, context)
    performing = ~defaulted(portfolio)
    place = matrix_states(moves, portfolio, diagnostics, performing)
    live = performing & (place < last)
    place = np.where(live & (place >= 0), place, 0)
    message = "In migration mode the transition matrix gives the PD, so pd is not used."
    diagnostics.warn("pd_unused", message, live & portfolio.given("pd"))
    values = migration_values(portfolio, ead, lgd, place, live, market, diagnostics)
    pd = np.where(live, yearly_pd(market)[place], 1)
    probability = moves.over(parameters.horizon, diagnostics)[:, ::-1][place]
    lost = np.where(live, 0, default_values(portfolio, ead, lgd).loss[:, 0])
    return Rows(live, ead, lgd, pd, last - place, probability, values, lost, moves.ratings[::-1], market)


def yearly_pd(market: Market) -> Floats:
    """Of each rating. Where the matrix is for more than a year, its hazard is taken as constant."""
    moves = market.transitions
    periods = max(round(1 / moves.horizon), 1)
    return horizon_pd(np.linalg.matrix_power(moves.matrix, periods)[:, -1], 1 / (periods * moves.horizon))


def _exposures(rows: Rows, lgd_sd: Floats, owners: Obligors, diagnostics: Diagnostics) -> Exposures:
    values, at = rows.values, np.flatnonzero(rows.live)
    if lgd_sd.any():
        wanted = np.where(values.span > 0, np.minimum(lgd_sd * values.lgd_base, values.span), 0)
        wanted /= np.maximum(values.span, 1e-300)
        lgd_sd = feasible_sd(values.lgd, wanted)
        message = "lgd_sd is lowered to the most that a loss between nothing and the whole value can have."
        diagnostics.warn("lgd_sd_capped", message, rows.live & (lgd_sd < 0.999 * wanted - 1e-6))
    lgd = values.lgd[at]
    return Exposures(at, owners.index, at, values.loss[at], values.span[at], lgd, lgd_sd[at], lgd)


def _in_own_order(book: Book, portfolio: Portfolio) -> Book:
    """Ordered by id. Where ids are only row numbers, ordered by the figures, so that row order plays no part."""
    exposures, named = book.exposures, portfolio.given("obligor_id").any()
    if portfolio.numbered:
        figures = exposures.lgd_sd, exposures.lgd, exposures.span, *exposures.loss.T
        order = np.lexsort((*figures, exposures.owner if named else book.names.cells[exposures.owner]))
    elif named:
        order = np.lexsort((factorise_sorted(portfolio.ids.gather(pl.Series(exposures.row)))[0], exposures.owner))
    else:
        order = np.argsort(exposures.owner)
    exposures = replace(taken(exposures, order), key=np.arange(order.size))
    if named or not portfolio.numbered:
        return replace(book, exposures=exposures)
    return replace(book, names=taken(book.names, exposures.owner), exposures=replace(exposures, owner=exposures.key))


def _with_downturn(book: Book) -> Book:
    """Where LGD follows the factor, defaults meet a worse LGD than its mean."""
    if book.lgd_correlation == 0:
        return book
    exposures, at = book.exposures, np.flatnonzero(book.exposures.lgd_sd)
    law, owner = lgd_law(exposures.lgd[at], exposures.lgd_sd[at], book.lgd_correlation), exposures.owner[at]
    lgd, loss = exposures.lgd.copy(), exposures.loss.copy()
    lgd[at] = mean_on_default(law, book.names.threshold[owner, 0], book.names.loading[owner], book.freedom)
    loss[:, 0] += exposures.span * (lgd - exposures.lgd)
    return replace(book, exposures=replace(exposures, loss=loss, lgd_on_default=lgd))

"""A new loan and its obligor in the terms of a run's model, read with no table in between, so that it is quick."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.credit.cashflows import horizon_values
from tailcap.credit.irb import wholesale_correlation
from tailcap.economic.creditmetrics.book import HIGHEST_LOADING, Book
from tailcap.economic.creditmetrics.dependence import Factors, stated_loading
from tailcap.economic.creditmetrics.distributions import thresholds
from tailcap.economic.creditmetrics.inputs import Model, horizon_pd, yearly_pd
from tailcap.economic.creditmetrics.matrices import NEGLIGIBLE
from tailcap.economic.creditmetrics.recovery import feasible_sd, lgd_law, mean_on_default
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.marginal import NewLoan

_AGREES = 1e-6


@dataclass(frozen=True)
class Stake:
    """What can be lost on an obligor, by its state, and the LGD that a default draws."""

    loss: Floats
    span: float = 0
    lgd: float = 0
    lgd_sd: float = 0
    lgd_on_default: float = 0

    @property
    def swing(self) -> float:
        return float(np.abs(self.loss).max()) + (self.span if self.lgd_sd else 0)


@dataclass(frozen=True)
class Obligor:
    home: int
    probability: Floats
    threshold: Floats
    loading: float
    weights: Floats


@dataclass(frozen=True)
class Applicant(Obligor):
    held: Stake
    """What the book has of this obligor already."""
    asked: list[Stake]
    """The loan, in each of its states."""


def applicant_of(model: Model, loan: NewLoan, known: int | None, diagnostics: Diagnostics) -> Applicant:
    """`known` is the obligor's place in the book, if it has one."""
    book = model.book
    obligor = _new(model, loan, diagnostics) if known is None else _known(book, loan, known)
    held = Stake(np.zeros(book.states)) if known is None else _held(book, known)
    return Applicant(**vars(obligor), held=held, asked=_asked(model, loan, obligor))


def _new(model: Model, loan: NewLoan, diagnostics: Diagnostics) -> Obligor:
    factors, market, horizon = model.book.factors, model.rows.market, model.parameters.horizon
    if market is None:
        pd = np.array([loan.pd])
        home, probability = 1, np.append(horizon_pd(pd, horizon), 1 - horizon_pd(pd, horizon))
    else:
        moves = market.transitions
        place = moves.place_of(loan.rating or "", model.portfolio.own_grades)
        if place is None or place == len(moves.ratings) - 1:
            remedy = f"Give one of: {truncate_for_message(', '.join(moves.ratings[:-1]))}."
            _refuse(
                "unknown_rating",
                "A migration run needs a performing rating for the loan.",
                "rating",
                loan.rating,
                remedy,
            )
        pd, home = yearly_pd(market)[[place]], len(moves.ratings) - 1 - place
        probability = moves.over(horizon, diagnostics)[place, ::-1]
    weights, loading = _weights(factors, loan), loan.loading
    if factors.obligor_loading is not None:
        loading = factors.obligor_loading
    elif loading is None and factors.given.loading != "irb":
        loading = float(stated_loading(factors, weights[None])[0])
    elif loading is None:
        diagnostics.warn("loading_derived", "loading is missing, and is the root of the IRB correlation.")
        loading = float(np.sqrt(loan.irb_correlation or wholesale_correlation(pd)[0]))
    threshold = thresholds(probability[None], model.book.freedom)[0]
    return Obligor(home, probability, threshold, min(max(loading, -HIGHEST_LOADING), HIGHEST_LOADING), weights)


def _known(book: Book, loan: NewLoan, at: int) -> Obligor:
    names, weights, factors = book.names, np.zeros(book.factors.matrix.shape[0]), book.factors
    entries = slice(names.weights.indptr[at], names.weights.indptr[at + 1])
    weights[names.weights.indices[entries]] = names.weights.data[entries]
    remedy = "Leave it out, and the loan takes the obligor's."
    if (loan.sector or loan.sector_weights) and np.abs(_weights(factors, loan) - weights).max() > _AGREES:
        _refuse("obligor_disagrees", "The run has this obligor in another sector.", "sector", loan.sector, remedy)
    if loan.loading is not None and not factors.given.obligors and abs(loan.loading - names.loading[at]) > _AGREES:
        _refuse("obligor_disagrees", "The run has another loading for this obligor.", "loading", loan.loading, remedy)
    return Obligor(int(names.home[at]), names.probability[at], names.threshold[at], float(names.loading[at]), weights)


def _weights(factors: Factors, loan: NewLoan) -> Floats:
    given, names = loan.sector_weights or ({loan.sector: 1.0} if loan.sector else {}), factors.names
    if factors.given.obligors:
        if loan.obligor_id not in names:
            _refuse(
                "unknown_obligor", "This obligor is not in the run's correlation matrix.", "obligor_id", loan.obligor_id
            )
        given = {loan.obligor_id: 1.0}
    if not names or (len(names) == 1 and not given):
        return np.ones(1)
    if not given or (unknown := next((name for name in given if name not in names), None)):
        code, message = "unknown_sector", "This sector is not in the run's correlation matrix."
        if not given:
            code, message, unknown = "missing_value", "The run's correlation is by sector, so the loan needs one.", None
        _refuse(code, message, "sector", unknown, f"Its sectors are: {truncate_for_message(', '.join(names))}.")
    places, weights = [names.index(name) for name in given], np.zeros(len(names))
    weights[places] = list(given.values())
    weights *= factors.given.volatilities or 1
    variance = np.einsum("i,ij,j", weights[places], factors.matrix[np.ix_(places, places)], weights[places])
    if variance <= NEGLIGIBLE * (weights**2).sum():
        _refuse("invalid_value", "These weights are all 0, or cancel, so they give no factor.", "sector_weights", None)
    scaled: Floats = weights / np.sqrt(variance)
    return scaled


def _held(book: Book, at: int) -> Stake:
    """Its random LGDs are taken as one, with their mean and variance."""
    exposures = book.exposures
    rows = np.arange(*np.searchsorted(exposures.owner, [at, at + 1]))
    rows = rows[exposures.lgd_sd[rows] > 0]
    if not rows.size:
        return Stake(book.loss[at])
    spans, span = exposures.span[rows], float(exposures.span[rows].sum())
    lgd, on_default = ((spans * each[rows]).sum() / span for each in (exposures.lgd, exposures.lgd_on_default))
    sd = feasible_sd(lgd, np.sqrt(((spans * exposures.lgd_sd[rows]) ** 2).sum()) / span)
    return Stake(book.loss[at], span, lgd, float(sd), on_default)


def _asked(model: Model, loan: NewLoan, obligor: Obligor) -> list[Stake]:
    book, market, count = model.book, model.rows.market, loan.ead.size
    sd = np.full(count, 0 if model.parameters.stochastic_lgd == "off" else loan.lgd_sd or 0.0)
    if (sd**2 > loan.lgd * (1 - loan.lgd) + 1e-12)[loan.lgd > 0].any():
        message = "No LGD between 0 and 1 has this mean and so large a standard deviation."
        _refuse("out_of_range", message, "lgd_sd", loan.lgd_sd, "The most is √(lgd × (1 − lgd)).")
    sd, on_default = feasible_sd(loan.lgd, sd), loan.lgd.copy()
    if book.lgd_correlation and (at := np.flatnonzero(sd)).size:
        law, each = lgd_law(loan.lgd[at], sd[at], book.lgd_correlation), np.ones(at.size)
        on_default[at] = mean_on_default(law, obligor.threshold[0] * each, obligor.loading * each, book.freedom)
    values = np.ones((count, book.states))
    if market is not None:
        terms = np.full(count, loan.coupon), loan.maturity, np.ones(count)
        values[:, :0:-1] = horizon_values(*terms, market.curves, market.transitions.ratings[:-1], market.horizon)
    values[:, 0] = 1 - on_default
    losses = loan.ead[:, None] * (values[:, [obligor.home]] - values)
    return [Stake(*each) for each in zip(losses, loan.ead, loan.lgd, sd, on_default, strict=True)]


def _refuse(code: str, message: str, column: str, value: object, remedy: str | None = None) -> NoReturn:
    raise InputError.of(code, message, column=column, value=value, remedy=remedy)

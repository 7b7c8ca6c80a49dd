"""A new loan and its obligor in the terms of a run's model, read with no table in between, so that it is quick."""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.credit.cashflows import horizon_values
from tailcap.credit.irb import wholesale_correlation
from tailcap.economic.creditmetrics.book import HIGHEST_LOADING, PortfolioArrays
from tailcap.economic.creditmetrics.dependence import SystematicFactors, stated_loading
from tailcap.economic.creditmetrics.distributions import asset_thresholds
from tailcap.economic.creditmetrics.inputs import CreditMetricsModel, horizon_pd, yearly_pd
from tailcap.economic.creditmetrics.matrices import NEGLIGIBLE
from tailcap.economic.creditmetrics.recovery import feasible_sd, fit_lgd, mean_lgd_on_default
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.marginal import NewLoan

_AGREEMENT_TOLERANCE = 1e-6


@dataclass(frozen=True)
class StateLosses:
    """The loss on an exposure in each state of its obligor, and the distribution of its LGD on default."""

    loss: Floats
    loss_per_lgd: float = 0
    lgd: float = 0
    lgd_sd: float = 0
    lgd_on_default: float = 0

    @property
    def max_abs_loss(self) -> float:
        """A bound on the absolute loss or gain."""
        return float(np.abs(self.loss).max()) + (self.loss_per_lgd if self.lgd_sd else 0)


@dataclass(frozen=True)
class ObligorRisk:
    """One obligor's entries of `ObligorArrays`, with dense factor weights."""

    initial_state: int
    probability: Floats
    threshold: Floats
    loading: float
    weights: Floats


@dataclass(frozen=True)
class Applicant(ObligorRisk):
    """The obligor of a new loan, with its existing and its new exposure."""

    existing: StateLosses
    """The portfolio's existing exposure to this obligor."""
    new_loan: list[StateLosses]
    """The new loan, at each of its balances."""


def build_applicant(model: CreditMetricsModel, loan: NewLoan, known: int | None, diagnostics: Diagnostics) -> Applicant:
    """Express a new loan in the terms of a run's model. It builds no table, so that a quote is quick.

    `known` is the obligor's position in the run's arrays, or None for a new obligor.
    """
    arrays = model.arrays
    obligor = _new_obligor(model, loan, diagnostics) if known is None else _existing_obligor(arrays, loan, known)
    existing = StateLosses(np.zeros(arrays.states)) if known is None else _existing_losses(arrays, known)
    return Applicant(**vars(obligor), existing=existing, new_loan=_new_loan_losses(model, loan, obligor))


def _new_obligor(model: CreditMetricsModel, loan: NewLoan, diagnostics: Diagnostics) -> ObligorRisk:
    factors, migration, horizon = model.arrays.factors, model.rows.migration, model.parameters.horizon
    if migration is None:
        pd = np.array([loan.pd])
        initial_state, probability = 1, np.append(horizon_pd(pd, horizon), 1 - horizon_pd(pd, horizon))
    else:
        transitions = migration.transitions
        position = transitions.place_of(loan.rating or "", model.portfolio.own_grades)
        if position is None or position == len(transitions.ratings) - 1:
            remedy = f"Give one of: {truncate_for_message(', '.join(transitions.ratings[:-1]))}."
            _raise_input_error(
                "unknown_rating",
                "A migration run needs a performing rating for the loan.",
                "rating",
                loan.rating,
                remedy,
            )
        pd, initial_state = yearly_pd(migration)[[position]], len(transitions.ratings) - 1 - position
        probability = transitions.over(horizon, diagnostics)[position, ::-1]
    weights, loading = _factor_weights(factors, loan), loan.loading
    if factors.obligor_loading is not None:
        loading = factors.obligor_loading
    elif loading is None and factors.given.loading != "irb":
        loading = float(stated_loading(factors, weights[None])[0])
    elif loading is None:
        diagnostics.warn("loading_derived", "loading is missing, and is the root of the IRB correlation.")
        loading = float(np.sqrt(loan.irb_correlation or wholesale_correlation(pd)[0]))
    threshold = asset_thresholds(probability[None], model.arrays.dof)[0]
    return ObligorRisk(
        initial_state, probability, threshold, min(max(loading, -HIGHEST_LOADING), HIGHEST_LOADING), weights
    )


def _existing_obligor(arrays: PortfolioArrays, loan: NewLoan, at: int) -> ObligorRisk:
    obligors, weights, factors = arrays.obligors, np.zeros(arrays.factors.matrix.shape[0]), arrays.factors
    entries = slice(obligors.weights.indptr[at], obligors.weights.indptr[at + 1])
    weights[obligors.weights.indices[entries]] = obligors.weights.data[entries]
    remedy = "Leave it out, and the loan takes the obligor's."
    if (loan.sector or loan.sector_weights) and np.abs(
        _factor_weights(factors, loan) - weights
    ).max() > _AGREEMENT_TOLERANCE:
        _raise_input_error(
            "obligor_disagrees", "The run has this obligor in another sector.", "sector", loan.sector, remedy
        )
    if (
        loan.loading is not None
        and not factors.given.obligors
        and abs(loan.loading - obligors.loading[at]) > _AGREEMENT_TOLERANCE
    ):
        _raise_input_error(
            "obligor_disagrees", "The run has another loading for this obligor.", "loading", loan.loading, remedy
        )
    return ObligorRisk(
        int(obligors.initial_state[at]),
        obligors.probability[at],
        obligors.threshold[at],
        float(obligors.loading[at]),
        weights,
    )


def _factor_weights(factors: SystematicFactors, loan: NewLoan) -> Floats:
    given, names = loan.sector_weights or ({loan.sector: 1.0} if loan.sector else {}), factors.names
    if factors.given.obligors:
        if loan.obligor_id not in names:
            _raise_input_error(
                "unknown_obligor", "This obligor is not in the run's correlation matrix.", "obligor_id", loan.obligor_id
            )
        given = {loan.obligor_id: 1.0}
    if not names or (len(names) == 1 and not given):
        return np.ones(1)
    if not given or (unknown := next((name for name in given if name not in names), None)):
        code, message = "unknown_sector", "This sector is not in the run's correlation matrix."
        if not given:
            code, message, unknown = "missing_value", "The run's correlation is by sector, so the loan needs one.", None
        _raise_input_error(
            code, message, "sector", unknown, f"Its sectors are: {truncate_for_message(', '.join(names))}."
        )
    positions, weights = [names.index(name) for name in given], np.zeros(len(names))
    weights[positions] = list(given.values())
    weights *= factors.given.volatilities or 1
    variance = np.einsum("i,ij,j", weights[positions], factors.matrix[np.ix_(positions, positions)], weights[positions])
    if variance <= NEGLIGIBLE * (weights**2).sum():
        _raise_input_error(
            "invalid_value", "These weights are all 0, or cancel, so they give no factor.", "sector_weights", None
        )
    scaled: Floats = weights / np.sqrt(variance)
    return scaled


def _existing_losses(arrays: PortfolioArrays, at: int) -> StateLosses:
    """Return an obligor's existing losses. Its random LGDs are pooled into one with the same mean and variance."""
    exposures = arrays.exposures
    rows = np.arange(*np.searchsorted(exposures.owner, [at, at + 1]))
    rows = rows[exposures.lgd_sd[rows] > 0]
    if not rows.size:
        return StateLosses(arrays.loss[at])
    spans, loss_per_lgd = exposures.loss_per_lgd[rows], float(exposures.loss_per_lgd[rows].sum())
    lgd, on_default = ((spans * each[rows]).sum() / loss_per_lgd for each in (exposures.lgd, exposures.lgd_on_default))
    sd = feasible_sd(lgd, np.sqrt(((spans * exposures.lgd_sd[rows]) ** 2).sum()) / loss_per_lgd)
    return StateLosses(arrays.loss[at], loss_per_lgd, lgd, float(sd), on_default)


def _new_loan_losses(model: CreditMetricsModel, loan: NewLoan, obligor: ObligorRisk) -> list[StateLosses]:
    arrays, migration, count = model.arrays, model.rows.migration, loan.ead.size
    sd = np.full(count, 0 if model.parameters.stochastic_lgd == "off" else loan.lgd_sd or 0.0)
    if (sd**2 > loan.lgd * (1 - loan.lgd) + 1e-12)[loan.lgd > 0].any():
        message = "No LGD between 0 and 1 has this mean and so large a standard deviation."
        _raise_input_error("out_of_range", message, "lgd_sd", loan.lgd_sd, "The most is √(lgd × (1 − lgd)).")
    sd, on_default = feasible_sd(loan.lgd, sd), loan.lgd.copy()
    if arrays.lgd_correlation and (at := np.flatnonzero(sd)).size:
        lgds, each = fit_lgd(loan.lgd[at], sd[at], arrays.lgd_correlation), np.ones(at.size)
        on_default[at] = mean_lgd_on_default(lgds, obligor.threshold[0] * each, obligor.loading * each, arrays.dof)
    values = np.ones((count, arrays.states))
    if migration is not None:
        terms = np.full(count, loan.coupon), loan.maturity, np.ones(count)
        values[:, :0:-1] = horizon_values(
            *terms, migration.curves, migration.transitions.ratings[:-1], migration.horizon
        )
    values[:, 0] = 1 - on_default
    losses = loan.ead[:, None] * (values[:, [obligor.initial_state]] - values)
    return [StateLosses(*each) for each in zip(losses, loan.ead, loan.lgd, sd, on_default, strict=True)]


def _raise_input_error(code: str, message: str, column: str, value: object, remedy: str | None = None) -> NoReturn:
    raise InputError.of(code, message, column=column, value=value, remedy=remedy)

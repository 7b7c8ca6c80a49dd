"""The risk of one name in a CreditMetrics run, and its losses: on the run's rows, on bookings and on a new loan."""

from dataclasses import dataclass, replace
from typing import NamedTuple, NoReturn

import numpy as np

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.credit.cashflows import horizon_values
from tailcap.credit.irb import wholesale_correlation
from tailcap.economic.creditmetrics.engine import distributions
from tailcap.economic.creditmetrics.engine.arrays import HIGHEST_LOADING, NEGLIGIBLE, FactorModel, PortfolioArrays
from tailcap.economic.creditmetrics.inputs.factors import correlation_loading
from tailcap.economic.creditmetrics.inputs.model import CreditMetricsModel, horizon_pd, rebuild_model, yearly_pd
from tailcap.economic.creditmetrics.schemas import CreditMetricsRun
from tailcap.economic.marginal import HeldName, LoanAmounts
from tailcap.numerics.arrays import Floats, Ints
from tailcap.portfolio.marginal import NewLoan

_TOLERANCE = 1e-6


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
class NameLosses:
    """A name's risk, and the losses on all that is held of it."""

    risk: ObligorRisk
    losses: StateLosses
    position: int | None = None
    """Its position among the run's obligors."""
    growth: float = 1
    """Its loss on default, over that in the run."""


class RunObligors:
    """A run's model, with which the risk and the losses of a name or a new loan are read. No table is built."""

    def __init__(self, run: CreditMetricsRun, context: Context) -> None:
        self.run, self.model = run, rebuild_model(run, context)
        self.arrays = self.model.arrays
        self._owner: Ints = np.full(len(self.model.portfolio), -1)
        self._owner[self.arrays.exposures.row] = self.arrays.exposures.owner
        self._has_loading = self.model.portfolio.given("loading")

    def read_name(self, held: HeldName) -> NameLosses | None:
        """Return a name's risk and losses, or None if nothing is held. Raise InputError if a booking does not fit."""
        if held.rows.size:
            at = int(self._owner[held.rows[0]])
            risk, lgds = _existing_obligor(self.arrays, at), [_existing_losses(self.arrays, at)]
        elif held.booked:
            at, risk, lgds = None, _new_obligor(self.model, held.booked[0], Diagnostics()), []
        else:
            return None
        if held.rerating is not None:
            risk = self._regrade(risk, held.rerating, at)
        if held.booked:
            lgds.append(_loan_losses(self.model, LoanAmounts.of(self.run, held.booked), risk))
        losses = _pool(lgds)
        in_run = 0 if at is None else self.arrays.loss[at, 0]
        return NameLosses(risk, losses, at, losses.loss[0] / in_run if in_run > 0 else 1)

    def read_loan(
        self, loan: NewLoan, name: NameLosses | None, *, in_group: bool, diagnostics: Diagnostics
    ) -> tuple[ObligorRisk, list[StateLosses]]:
        """Return the risk of a new loan's obligor, and the loan's losses in each of its states.

        A member of a group keeps its own PD or rating, and takes the group's factor.
        """
        if name is None:
            risk = _new_obligor(self.model, loan, diagnostics)
        elif in_group:
            risk = replace(_with_grade(self.model, loan, name.risk.weights), loading=name.risk.loading)
        else:
            _check_same_factor(self.arrays.factors, loan, name.risk)
            risk = self._regrade(name.risk, loan, name.position) if loan.rerated else name.risk
        amounts = LoanAmounts.of(self.run, [loan])
        if (amounts.lgd_sd**2 > loan.lgd * (1 - loan.lgd) + 1e-12)[loan.lgd > 0].any():
            message = "No LGD between 0 and 1 has this mean and so large a standard deviation."
            _reject("out_of_range", message, "lgd_sd", loan.lgd_sd, "The most is √(lgd × (1 − lgd)).")
        return risk, [StateLosses(*each) for each in zip(*_loan_losses(self.model, amounts, risk), strict=True)]

    def _regrade(self, risk: ObligorRisk, loan: NewLoan, at: int | None) -> ObligorRisk:
        """Return an obligor's risk at the loan's PD or rating. A loading that came from its PD follows."""
        factors, regraded = self.arrays.factors, _with_grade(self.model, loan, risk.weights)
        is_given = loan.loading is not None or (at is not None and self._has_loading[self.arrays.obligors.row[at]])
        is_derived = not is_given and factors.obligor_loading is None and factors.given.loading == "irb"
        return regraded if is_derived else replace(regraded, loading=risk.loading)


class _ExposureLosses(NamedTuple):
    """The fields of StateLosses, with an entry for each of several exposures."""

    loss: Floats
    loss_per_lgd: Floats
    lgd: Floats
    lgd_sd: Floats
    lgd_on_default: Floats


def _with_grade(model: CreditMetricsModel, loan: NewLoan, weights: Floats) -> ObligorRisk:
    """Return the risk at the loan's PD or rating, with the IRB loading of that PD."""
    migration, horizon = model.rows.migration, model.parameters.horizon
    if migration is None:
        pd = np.array([loan.pd])
        initial_state, probability = 1, np.append(horizon_pd(pd, horizon), 1 - horizon_pd(pd, horizon))
    else:
        transitions = migration.transitions
        position = transitions.find_position(loan.rating or "", model.portfolio.own_grades)
        if position is None or position == len(transitions.ratings) - 1:
            remedy = f"Give one of: {join_names(transitions.ratings[:-1])}."
            _reject("unknown_rating", "A migration run needs a performing rating.", "rating", loan.rating, remedy)
        pd, initial_state = yearly_pd(migration)[[position]], len(transitions.ratings) - 1 - position
        probability = transitions.over(horizon, Diagnostics())[position, ::-1]
    threshold = distributions.asset_thresholds(probability[None], model.arrays.dof)[0]
    loading = min(float(np.sqrt(loan.irb_correlation or wholesale_correlation(pd)[0])), HIGHEST_LOADING)
    return ObligorRisk(initial_state, probability, threshold, loading, weights)


def _new_obligor(model: CreditMetricsModel, loan: NewLoan, diagnostics: Diagnostics) -> ObligorRisk:
    factors = model.arrays.factors
    risk, loading = _with_grade(model, loan, _factor_weights(factors, loan)), loan.loading
    if factors.obligor_loading is not None:
        loading = factors.obligor_loading
    elif loading is None and factors.given.loading != "irb":
        loading = float(correlation_loading(factors, risk.weights[None])[0])
    elif loading is None:
        diagnostics.warn("loading_derived", "loading is missing, and is the root of the IRB correlation.")
        return risk
    return replace(risk, loading=min(max(loading, -HIGHEST_LOADING), HIGHEST_LOADING))


def _existing_obligor(arrays: PortfolioArrays, at: int) -> ObligorRisk:
    obligors, weights = arrays.obligors, np.zeros(arrays.factors.matrix.shape[0])
    entries = slice(obligors.weights.indptr[at], obligors.weights.indptr[at + 1])
    weights[obligors.weights.indices[entries]] = obligors.weights.data[entries]
    initial_state, loading = int(obligors.initial_state[at]), float(obligors.loading[at])
    return ObligorRisk(initial_state, obligors.probability[at], obligors.threshold[at], loading, weights)


def _check_same_factor(factors: FactorModel, loan: NewLoan, risk: ObligorRisk) -> None:
    remedy = "Leave it out, and the loan takes the obligor's."
    if (loan.sector or loan.sector_weights) and np.abs(
        _factor_weights(factors, loan) - risk.weights
    ).max() > _TOLERANCE:
        _reject("obligor_disagrees", "The run has this obligor in another sector.", "sector", loan.sector, remedy)
    if loan.loading is not None and not factors.given.obligors and abs(loan.loading - risk.loading) > _TOLERANCE:
        _reject("obligor_disagrees", "The run has another loading for this obligor.", "loading", loan.loading, remedy)


def _factor_weights(factors: FactorModel, loan: NewLoan) -> Floats:
    given, names = loan.sector_weights or ({loan.sector: 1.0} if loan.sector else {}), factors.names
    if factors.given.obligors:
        if loan.obligor_id not in names:
            _reject("unknown_obligor", "The run's correlation lacks this obligor.", "obligor_id", loan.obligor_id)
        given = {loan.obligor_id: 1.0}
    if not names or (len(names) == 1 and not given):
        return np.ones(1)
    if not given or (unknown := next((name for name in given if name not in names), None)):
        code, message = "unknown_sector", "This sector is not in the run's correlation matrix."
        if not given:
            code, message, unknown = "missing_value", "The run's correlation is by sector, so the loan needs one.", None
        _reject(code, message, "sector", unknown, f"Its sectors are: {join_names(names)}.")
    positions, weights = [names.index(name) for name in given], np.zeros(len(names))
    weights[positions] = list(given.values())
    weights *= factors.given.volatilities or 1
    variance = np.einsum("i,ij,j", weights[positions], factors.matrix[np.ix_(positions, positions)], weights[positions])
    if variance <= NEGLIGIBLE * (weights**2).sum():
        _reject("invalid_value", "These weights are all 0, or cancel, so they give no factor.", "sector_weights", None)
    scaled: Floats = weights / np.sqrt(variance)
    return scaled


def _existing_losses(arrays: PortfolioArrays, at: int) -> _ExposureLosses:
    exposures = arrays.exposures
    rows = slice(*np.searchsorted(exposures.owner, [at, at + 1]))
    return _ExposureLosses(*(getattr(exposures, name)[rows] for name in _ExposureLosses._fields))


def _pool(exposures: list[_ExposureLosses]) -> StateLosses:
    """Add up an obligor's losses. Its random LGDs are pooled into one with the same mean and variance."""
    losses, spans, lgds, sds, on_default = map(np.concatenate, zip(*exposures, strict=True))
    if not (whole := float((spans := spans * (sds > 0)).sum())):
        return StateLosses(losses.sum(axis=0))
    lgd, lgd_on_default = ((spans * each).sum() / whole for each in (lgds, on_default))
    sd = distributions.feasible_sd(lgd, np.sqrt(((spans * sds) ** 2).sum()) / whole)
    return StateLosses(losses.sum(axis=0), whole, lgd, float(sd), lgd_on_default)


def _loan_losses(model: CreditMetricsModel, loans: LoanAmounts, obligor: ObligorRisk) -> _ExposureLosses:
    arrays, migration, ead, lgd = model.arrays, model.rows.migration, loans.ead, loans.lgd
    sd, on_default = distributions.feasible_sd(lgd, loans.lgd_sd), lgd.copy()
    if arrays.lgd_correlation and (at := np.flatnonzero(sd)).size:
        lgds = distributions.fit_lgd(lgd[at], sd[at], arrays.lgd_correlation)
        threshold, loading = np.full(at.size, obligor.threshold[0]), np.full(at.size, obligor.loading)
        on_default[at] = distributions.mean_lgd_on_default(lgds, threshold, loading, arrays.dof)
    values, size = np.ones((ead.size, arrays.states)), ead + loans.secured
    if migration is not None:
        terms, ratings = (loans.coupon, loans.maturity, np.ones(ead.size)), migration.transitions.ratings[:-1]
        values[:, :0:-1] = horizon_values(*terms, migration.curves, ratings, migration.horizon)
    losses = size[:, None] * (values[:, [obligor.initial_state]] - values)
    losses[:, 0] += ead * on_default
    return _ExposureLosses(losses, ead, lgd, sd, on_default)


def _reject(code: str, message: str, column: str, value: object, remedy: str | None = None) -> NoReturn:
    raise InputError.of(code, message, column=column, value=value, remedy=remedy)

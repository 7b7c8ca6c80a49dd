"""The capital that one more loan would add to a run: the rise in ES less expected loss, from the stored scenarios.

In each scenario the loan's obligor ends in every state, with its probability given that scenario's factors. So a small
safe loan gets a smooth figure, and a large one moves the tail as it would in a new run.
"""

from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.credit.cashflows import horizon_values
from tailcap.credit.irb import wholesale_correlation
from tailcap.credit.transitions import TRANSITION_MATRIX, TransitionMatrix
from tailcap.economic.creditmetrics.engine import distributions
from tailcap.economic.creditmetrics.engine.arrays import HIGHEST_LOADING, NEGLIGIBLE, FactorModel, PortfolioArrays
from tailcap.economic.creditmetrics.engine.simulation import FACTOR_PREFIX, OBLIGOR_PREFIX, SCALE_COLUMN, SCENARIO_TABLE
from tailcap.economic.creditmetrics.inputs.factors import correlation_loading
from tailcap.economic.creditmetrics.inputs.model import CreditMetricsModel, horizon_pd, rebuild_model, yearly_pd
from tailcap.economic.creditmetrics.kernels import conditional
from tailcap.economic.creditmetrics.schemas import CreditMetricsRun
from tailcap.economic.marginal import ObligorIndex
from tailcap.economic.marginal import known_obligor as known_obligor
from tailcap.numerics.arrays import Floats, Ints
from tailcap.portfolio.marginal import MarginalCapital, NewLoan

_TOLERANCE = 1e-6

_SLICES = (32, 8)
"""The number of slices of the random LGD that matters more, and of the other."""
_MARGIN = 1.25
"""Scenarios are read from the quantile with this many times the tail's probability, less what the obligor can lose."""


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


def _new_obligor(model: CreditMetricsModel, loan: NewLoan, diagnostics: Diagnostics) -> ObligorRisk:
    factors, migration, horizon = model.arrays.factors, model.rows.migration, model.parameters.horizon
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
        probability = transitions.over(horizon, diagnostics)[position, ::-1]
    weights, loading = _factor_weights(factors, loan), loan.loading
    if factors.obligor_loading is not None:
        loading = factors.obligor_loading
    elif loading is None and factors.given.loading != "irb":
        loading = float(correlation_loading(factors, weights[None])[0])
    elif loading is None:
        diagnostics.warn("loading_derived", "loading is missing, and is the root of the IRB correlation.")
        loading = float(np.sqrt(loan.irb_correlation or wholesale_correlation(pd)[0]))
    threshold = distributions.asset_thresholds(probability[None], model.arrays.dof)[0]
    loading = min(max(loading, -HIGHEST_LOADING), HIGHEST_LOADING)
    return ObligorRisk(initial_state, probability, threshold, loading, weights)


def _existing_obligor(arrays: PortfolioArrays, loan: NewLoan, at: int) -> ObligorRisk:
    obligors, weights, factors = arrays.obligors, np.zeros(arrays.factors.matrix.shape[0]), arrays.factors
    entries = slice(obligors.weights.indptr[at], obligors.weights.indptr[at + 1])
    weights[obligors.weights.indices[entries]] = obligors.weights.data[entries]
    loading, remedy = float(obligors.loading[at]), "Leave it out, and the loan takes the obligor's."
    if (loan.sector or loan.sector_weights) and np.abs(_factor_weights(factors, loan) - weights).max() > _TOLERANCE:
        _reject("obligor_disagrees", "The run has this obligor in another sector.", "sector", loan.sector, remedy)
    if loan.loading is not None and not factors.given.obligors and abs(loan.loading - loading) > _TOLERANCE:
        _reject("obligor_disagrees", "The run has another loading for this obligor.", "loading", loan.loading, remedy)
    initial_state = int(obligors.initial_state[at])
    return ObligorRisk(initial_state, obligors.probability[at], obligors.threshold[at], loading, weights)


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


def _existing_losses(arrays: PortfolioArrays, at: int) -> StateLosses:
    """Return an obligor's existing losses. Its random LGDs are pooled into one with the same mean and variance."""
    exposures = arrays.exposures
    rows = np.arange(*np.searchsorted(exposures.owner, [at, at + 1]))
    rows = rows[exposures.lgd_sd[rows] > 0]
    if not rows.size:
        return StateLosses(arrays.loss[at])
    spans, loss_per_lgd = exposures.loss_per_lgd[rows], float(exposures.loss_per_lgd[rows].sum())
    lgd, on_default = ((spans * each[rows]).sum() / loss_per_lgd for each in (exposures.lgd, exposures.lgd_on_default))
    sd = distributions.feasible_sd(lgd, np.sqrt(((spans * exposures.lgd_sd[rows]) ** 2).sum()) / loss_per_lgd)
    return StateLosses(arrays.loss[at], loss_per_lgd, lgd, float(sd), on_default)


def _new_loan_losses(model: CreditMetricsModel, loan: NewLoan, obligor: ObligorRisk) -> list[StateLosses]:
    arrays, migration, count = model.arrays, model.rows.migration, loan.ead.size
    sd = np.full(count, 0 if model.parameters.stochastic_lgd == "off" else loan.lgd_sd or 0.0)
    if (sd**2 > loan.lgd * (1 - loan.lgd) + 1e-12)[loan.lgd > 0].any():
        message = "No LGD between 0 and 1 has this mean and so large a standard deviation."
        _reject("out_of_range", message, "lgd_sd", loan.lgd_sd, "The most is √(lgd × (1 − lgd)).")
    sd, on_default = distributions.feasible_sd(loan.lgd, sd), loan.lgd.copy()
    if arrays.lgd_correlation and (at := np.flatnonzero(sd)).size:
        lgds = distributions.fit_lgd(loan.lgd[at], sd[at], arrays.lgd_correlation)
        threshold, loading = np.full(at.size, obligor.threshold[0]), np.full(at.size, obligor.loading)
        on_default[at] = distributions.mean_lgd_on_default(lgds, threshold, loading, arrays.dof)
    values = np.ones((count, arrays.states))
    if migration is not None:
        terms = np.full(count, loan.coupon), loan.maturity, np.ones(count)
        ratings = migration.transitions.ratings[:-1]
        values[:, :0:-1] = horizon_values(*terms, migration.curves, ratings, migration.horizon)
    values[:, 0] = 1 - on_default
    losses = loan.ead[:, None] * (values[:, [obligor.initial_state]] - values)
    return [StateLosses(*each) for each in zip(losses, loan.ead, loan.lgd, sd, on_default, strict=True)]


def _reject(code: str, message: str, column: str, value: object, remedy: str | None = None) -> NoReturn:
    raise InputError.of(code, message, column=column, value=value, remedy=remedy)


def marginal_capital(run: CreditMetricsRun, loan: NewLoan, confidence: float, context: Context) -> MarginalCapital:
    """Return the capital that the loan adds to the run's portfolio, with its standard error."""
    if run.parameters.method != "simulation":
        message = "Marginal capital needs the stored scenarios of a simulation run."
        raise InputError.of("wrong_run", message, parameter="run_id", value=run.id, remedy="Use the simulation method.")
    if confidence not in (levels := run.parameters.levels):
        message, remedy = "The run has no such confidence level.", f"Its levels are: {', '.join(map(str, levels))}."
        raise InputError.of("out_of_range", message, parameter="confidence", value=confidence, remedy=remedy)
    stored = run.memo(_StoredScenarios, lambda: _StoredScenarios(run, context))
    rows = None if loan.obligor_id is None else ObligorIndex.of(run).find_performing_rows(loan.obligor_id)
    model, arrays = stored.model, stored.model.arrays
    # The loan is read with no table in between, so that a quote is quick.
    if rows is None:
        obligor, existing = _new_obligor(model, loan, context.diagnostics), StateLosses(np.zeros(arrays.states))
    else:
        at = int(stored.owner[rows[0]])
        obligor, existing = _existing_obligor(arrays, loan, at), _existing_losses(arrays, at)
    new_loan = _new_loan_losses(model, loan, obligor)
    reach = existing.max_abs_loss + max(exposure.max_abs_loss for exposure in new_loan)
    scenarios = stored.select(obligor, loan.obligor_id or "", existing, reach, 1 - confidence)
    var, es = scenarios.tail([existing])
    before = scenarios.excess(existing.loss, var)
    capital, errors = [], []
    for exposure in new_loan:
        new_var, new_es = scenarios.tail([existing, exposure])
        capital.append(new_es - es - (obligor.probability * exposure.loss).sum())
        errors.append(scenarios.error(scenarios.excess(existing.loss + exposure.loss, new_var) - before, var))
    return MarginalCapital(np.array(capital), np.array(errors))


def loan_columns(run: CreditMetricsRun) -> list[str]:
    """Return the columns of a new loan on which its capital depends, beside its amount, PD and LGD."""
    return [
        *("obligor_id", "sector", "sector_weights", "loading"),
        *(["lgd_sd"] if run.parameters.stochastic_lgd != "off" else []),
        *(["rating", "coupon"] if run.parameters.mode == "migration" else []),
    ]


def migration_matrix(run: CreditMetricsRun, context: Context) -> TransitionMatrix | None:
    """Return the transition matrix of a run in migration mode. `context` has the run's assumptions."""
    if run.parameters.mode != "migration":
        return None
    return context.resolve(TRANSITION_MATRIX, run.parameters.transition_matrix)


@dataclass(frozen=True)
class _ObligorScenarios:
    """The scenarios that matter for one obligor, in the order of the loss on all others."""

    rest: Floats
    probability: Floats
    factor: Floats
    """The obligor's own factor, signed so that a fall is adverse."""
    probs: Floats
    mass: Floats
    moment: Floats
    size: float
    lgd_correlation: float

    def tail(self, exposures: list[StateLosses]) -> tuple[float, float]:
        """Return VaR and ES with these exposures to the obligor."""
        loss, residuals = np.sum([exposure.loss for exposure in exposures], axis=0), np.zeros(1)
        by_spread = sorted(exposures, key=lambda each: -each.loss_per_lgd * each.lgd_sd)
        for exposure, slices in zip(by_spread, _SLICES, strict=False):
            if exposure.lgd_sd > 0:
                residuals = np.add.outer(residuals, self._lgd_residuals(exposure, loss, slices)).ravel()
        return self._tail_with(loss, residuals)

    def excess(self, loss: Floats, level: float) -> Floats:
        excess = np.zeros(self.rest.size)
        conditional.add_excess(self.rest, self.probs, loss, level, excess)
        return excess

    def error(self, rises: Floats, var: float) -> float:
        """Return the standard error of the mean of `rises` over the tail, whose probability the choice of VaR fixes."""
        in_tail = self.probability * (self.rest > var)
        terms = self.probability * rises
        if in_tail.sum() > self.size / 2:
            terms -= in_tail * (terms.sum() / in_tail.sum())
        return float(np.sqrt((terms**2).sum()) / self.size)

    def _tail_with(self, loss: Floats, residuals: Floats) -> tuple[float, float]:
        state = np.append(np.zeros(residuals.size, dtype=np.int64), np.arange(1, loss.size))
        share, outcomes = np.where(state == 0, 1 / residuals.size, 1), np.append(loss[0] + residuals, loss[1:])
        return conditional.mixed_tail(self.rest, self.mass, self.moment, state, share, outcomes, self.size)

    def _lgd_residuals(self, exposure: StateLosses, loss: Floats, slices: int) -> Floats:
        """Return equally likely losses beyond the mean on default. A downturn LGD takes its mean in the tail."""
        mean, sd = np.array([exposure.lgd]), np.array([exposure.lgd_sd])
        if self.lgd_correlation:
            lgds, var = distributions.fit_lgd(mean, sd, self.lgd_correlation), self._tail_with(loss, np.zeros(1))[0]
            defaults = self.probability * self.probs[0] * (self.rest + loss[0] >= var)
            if defaults.sum() > 0:
                mean = np.array([np.average(lgds.conditional_mean(self.factor), weights=defaults)])
                sd = distributions.feasible_sd(mean, np.sqrt(mean * (1 - mean) / (lgds.precision + 1)))
        outcomes = distributions.beta_slices(mean[0], sd[0], slices) if sd[0] else mean
        return exposure.loss_per_lgd * (outcomes - exposure.lgd_on_default)


class _StoredScenarios:
    """A run's model and stored scenarios, which are loaded once for all quotes."""

    def __init__(self, run: CreditMetricsRun, context: Context) -> None:
        self.model, table = rebuild_model(run, context), run.tables[SCENARIO_TABLE]
        exposures = self.model.arrays.exposures
        self.owner: Ints = np.full(len(self.model.portfolio), -1)
        self.owner[exposures.row] = exposures.owner
        self.loss, self.probability = (table[name].to_numpy(writable=True) for name in ("loss", "probability"))
        self.scale = table[SCALE_COLUMN].to_numpy(writable=True) if SCALE_COLUMN in table else np.ones(table.height)
        self.factors = table.select(pl.selectors.starts_with(FACTOR_PREFIX)).to_numpy().T.astype(np.float64, "C")
        largest = table.select(pl.selectors.starts_with(OBLIGOR_PREFIX))
        self.own = {column.name.removeprefix(OBLIGOR_PREFIX): column.to_numpy() for column in largest}
        self.from_top = np.cumsum(self.probability[::-1])

    def select(
        self, obligor: ObligorRisk, obligor_id: str, existing: StateLosses, reach: float, size: float
    ) -> _ObligorScenarios:
        """Return the scenarios that can enter a tail of this `size` if the obligor loses or gains up to `reach`."""
        edge = self.loss[max(self.loss.size - 1 - int(np.searchsorted(self.from_top, _MARGIN * size)), 0)]
        own = self.own.get(obligor_id)
        at = slice(int(np.searchsorted(self.loss, edge - 2 * reach)), None)
        factor = np.zeros(self.loss[at].size)
        for sector in np.flatnonzero(obligor.weights):
            factor += np.copysign(1, obligor.loading) * obligor.weights[sector] * self.factors[sector, at]
        noise, probs = np.sqrt(1 - obligor.loading**2), np.empty((obligor.probability.size, factor.size))
        drift = factor * (abs(obligor.loading) / noise)
        conditional.fill_state_probabilities(obligor.threshold / noise, drift, self.scale[at], probs)
        rest, probability = self.loss[at], self.probability[at]
        if existing.max_abs_loss > 0:
            # Only the largest obligors' own losses are stored. For another, its mean given the factors will do.
            rest = rest - (np.einsum("s,sn->n", existing.loss, probs) if own is None else own[at])
            order = np.argsort(rest)
            rest, probability, factor, probs = rest[order], probability[order], factor[order], probs.take(order, 1)
        mass, moment = np.empty((2, len(probs), rest.size + 1))
        for sums, weight in ((mass, probability), (moment, probability * rest)):
            for state, prob in enumerate(probs):
                conditional.sum_from_top(weight, prob, sums[state])
        lgd_correlation = self.model.arrays.lgd_correlation
        return _ObligorScenarios(rest, probability, factor, probs, mass, moment, size, lgd_correlation)

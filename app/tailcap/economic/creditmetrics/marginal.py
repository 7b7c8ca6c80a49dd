"""The capital that one more loan would add to a run: the rise in ES less expected loss, from the stored scenarios.

In each scenario the loan's obligor ends in every state, with its probability given that scenario's factors. So a small
safe loan gets a smooth figure, and a large one moves the tail as it would in a new run.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtr

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.economic.creditmetrics.applicant import Applicant, StateLosses, build_applicant
from tailcap.economic.creditmetrics.distributions import beta_slices
from tailcap.economic.creditmetrics.inputs import rebuild_model
from tailcap.economic.creditmetrics.kept import FACTOR_PREFIX, OBLIGOR_PREFIX, SCALE_COLUMN, SCENARIO_TABLE
from tailcap.economic.creditmetrics.kernels.conditional import (
    add_excess,
    fill_state_probabilities,
    mixed_tail,
    sum_from_top,
)
from tailcap.economic.creditmetrics.recovery import feasible_sd, fit_lgd
from tailcap.economic.creditmetrics.results import CreditMetricsRun
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import factorise
from tailcap.portfolio.marginal import KnownObligor, MarginalCapital, NewLoan
from tailcap.portfolio.table import Portfolio

_SLICES = (32, 8)
"""The number of slices of the random LGD that matters more, and of the other."""
_MARGIN = 1.25
"""Scenarios are read from the quantile with this many times the tail's probability, less what the obligor can lose."""


def known_obligor(run: CreditMetricsRun, obligor_id: str) -> KnownObligor | None:
    """Return an obligor's PD, rating and EAD in the run, or None if the run has no exposure to it."""
    index = run.memo(_ObligorIndex, lambda: _ObligorIndex(run))
    row = index.row_of.get(obligor_id)
    return None if row is None else KnownObligor(float(index.pd[row]), index.ratings[row], float(index.ead[row]))


def marginal_capital(run: CreditMetricsRun, loan: NewLoan, confidence: float, context: Context) -> MarginalCapital:
    """Return the capital that the loan adds to the run's portfolio, with its standard error."""
    if run.parameters.method != "simulation":
        message = "Marginal capital needs the stored scenarios of a simulation run."
        raise InputError.of("wrong_run", message, parameter="run_id", value=run.id, remedy="Use the simulation method.")
    if confidence not in (levels := run.parameters.levels):
        message, remedy = "The run has no such confidence level.", f"Its levels are: {', '.join(map(str, levels))}."
        raise InputError.of("out_of_range", message, parameter="confidence", value=confidence, remedy=remedy)
    stored = run.memo(_StoredScenarios, lambda: _StoredScenarios(run, context))
    row = run.memo(_ObligorIndex, lambda: _ObligorIndex(run)).row_of.get(loan.obligor_id or "")
    if row is not None and stored.owner[row] < 0:
        message = "This obligor is in default, and so outside the run's loss distribution."
        raise InputError.of("obligor_defaulted", message, column="obligor_id", value=loan.obligor_id)
    applicant = build_applicant(
        stored.model, loan, None if row is None else int(stored.owner[row]), context.diagnostics
    )
    scenarios = stored.select(applicant, loan.obligor_id, 1 - confidence)
    var, es = scenarios.tail([applicant.existing])
    before = scenarios.excess(applicant.existing.loss, var)
    capital, errors = [], []
    for exposure in applicant.new_loan:
        new_var, new_es = scenarios.tail([applicant.existing, exposure])
        capital.append(new_es - es - (applicant.probability * exposure.loss).sum())
        errors.append(scenarios.error(scenarios.excess(applicant.existing.loss + exposure.loss, new_var) - before, var))
    return MarginalCapital(np.array(capital), np.array(errors))


def revalues_on_migration(run: CreditMetricsRun) -> bool:
    """Return whether a change of rating causes a loss in this run, as it does in migration mode."""
    return run.parameters.mode == "migration"


class _ObligorIndex:
    """The run's rows by obligor."""

    def __init__(self, run: CreditMetricsRun) -> None:
        portfolio, rows = Portfolio.from_run(run), run.tables["rows"]
        ids, self.pd, self.ratings = portfolio.obligor_ids(), rows["pd"].to_numpy(), portfolio.text("rating").to_list()
        # Of an obligor's rows the last one wins, so those in default go first.
        order = np.argsort(self.pd < 1, kind="stable")
        self.row_of: dict[str, int] = dict(zip(ids.gather(order).to_list(), order.tolist(), strict=True))
        index = factorise(ids)
        self.ead = np.bincount(index, rows["ead"].to_numpy())[index]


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
        for exposure, slices in zip(
            sorted(exposures, key=lambda each: -each.loss_per_lgd * each.lgd_sd), _SLICES, strict=False
        ):
            if exposure.lgd_sd > 0:
                residuals = np.add.outer(residuals, self._lgd_residuals(exposure, loss, slices)).ravel()
        return self._tail_with(loss, residuals)

    def excess(self, loss: Floats, level: float) -> Floats:
        excess = np.zeros(self.rest.size)
        add_excess(self.rest, self.probs, loss, level, excess)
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
        return mixed_tail(self.rest, self.mass, self.moment, state, share, outcomes, self.size)

    def _lgd_residuals(self, exposure: StateLosses, loss: Floats, slices: int) -> Floats:
        """Return equally likely losses beyond the mean on default. An LGD that follows the factor takes its tail
        mean.
        """
        mean, sd = np.array([exposure.lgd]), np.array([exposure.lgd_sd])
        if self.lgd_correlation:
            lgds, var = fit_lgd(mean, sd, self.lgd_correlation), self._tail_with(loss, np.zeros(1))[0]
            defaults = self.probability * self.probs[0] * (self.rest + loss[0] >= var)
            if defaults.sum() > 0:
                mean = np.array(
                    [np.average(ndtr(lgds.intercept - lgds.lgd_factor_loading * self.factor), weights=defaults)]
                )
                sd = feasible_sd(mean, np.sqrt(mean * (1 - mean) / (lgds.precision + 1)))
        return exposure.loss_per_lgd * (
            (beta_slices(mean[0], sd[0], slices) if sd[0] else mean) - exposure.lgd_on_default
        )


class _StoredScenarios:
    """A run's model and stored scenarios, which are loaded once for all quotes."""

    def __init__(self, run: CreditMetricsRun, context: Context) -> None:
        self.model, table = rebuild_model(run, context), run.tables[SCENARIO_TABLE]
        exposures = self.model.arrays.exposures
        self.owner: Ints = np.full(len(self.model.portfolio), -1)
        self.owner[exposures.row] = exposures.owner
        self.loss, self.probability = (table[name].to_numpy(writable=True) for name in ("loss", "probability"))
        self.scale = (
            table[SCALE_COLUMN].to_numpy(writable=True) if SCALE_COLUMN in table.columns else np.ones(table.height)
        )
        self.factors = table.select(pl.selectors.starts_with(FACTOR_PREFIX)).to_numpy().T.astype(np.float64, "C")
        largest = table.select(pl.selectors.starts_with(OBLIGOR_PREFIX))
        self.own = {column.name.removeprefix(OBLIGOR_PREFIX): column.to_numpy() for column in largest}
        self.from_top = np.cumsum(self.probability[::-1])

    def select(self, applicant: Applicant, obligor_id: str | None, size: float) -> _ObligorScenarios:
        max_abs_loss = applicant.existing.max_abs_loss + max(exposure.max_abs_loss for exposure in applicant.new_loan)
        edge = self.loss[max(self.loss.size - 1 - int(np.searchsorted(self.from_top, _MARGIN * size)), 0)]
        own = self.own.get(obligor_id or "")
        at = slice(int(np.searchsorted(self.loss, edge - 2 * max_abs_loss)), None)
        factor = np.zeros(self.loss[at].size)
        for sector in np.flatnonzero(applicant.weights):
            factor += np.copysign(1, applicant.loading) * applicant.weights[sector] * self.factors[sector, at]
        noise, probs = np.sqrt(1 - applicant.loading**2), np.empty((applicant.probability.size, factor.size))
        fill_state_probabilities(
            applicant.threshold / noise, factor * (abs(applicant.loading) / noise), self.scale[at], probs
        )
        rest, probability = self.loss[at], self.probability[at]
        if applicant.existing.max_abs_loss > 0:
            # Only the largest obligors' own losses are kept. For another, its mean given the factors will do.
            rest = rest - (np.einsum("s,sn->n", applicant.existing.loss, probs) if own is None else own[at])
            order = np.argsort(rest)
            rest, probability, factor, probs = rest[order], probability[order], factor[order], probs.take(order, 1)
        mass, moment = np.empty((2, len(probs), rest.size + 1))
        for sums, weight in ((mass, probability), (moment, probability * rest)):
            for state, prob in enumerate(probs):
                sum_from_top(weight, prob, sums[state])
        return _ObligorScenarios(
            rest, probability, factor, probs, mass, moment, size, self.model.arrays.lgd_correlation
        )

"""The capital that one more loan would add to a run: the rise in ES less expected loss, from the kept scenarios.

In each scenario the loan's obligor ends in every state, with its probability given that scenario's factors. So a
small safe loan gets a smooth figure, and a large one moves the tail as it would in a new run.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtr

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.economic.creditmetrics.applicant import Applicant, Stake, applicant_of
from tailcap.economic.creditmetrics.distributions import beta_slices
from tailcap.economic.creditmetrics.inputs import model_of_run
from tailcap.economic.creditmetrics.kept import FACTOR, KEPT, OBLIGOR, SCALE
from tailcap.economic.creditmetrics.kernels.conditional import add_excess, fill_states, mixed_tail, sum_from_top
from tailcap.economic.creditmetrics.recovery import feasible_sd, lgd_law
from tailcap.economic.creditmetrics.results import CreditMetricsRun
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import factorise
from tailcap.portfolio.marginal import KnownObligor, MarginalCapital, NewLoan
from tailcap.portfolio.table import Portfolio

_SLICES = (32, 8)
"""Of the random LGD that matters more, and of the other."""
_MARGIN = 1.25
"""Scenarios are read from the quantile with this many times the tail's probability, less what the obligor can lose."""


def known_obligor(run: CreditMetricsRun, obligor_id: str) -> KnownObligor | None:
    index = run.memo(_Index, lambda: _Index(run))
    row = index.row_of.get(obligor_id)
    return None if row is None else KnownObligor(float(index.pd[row]), index.ratings[row], float(index.ead[row]))


def marginal_capital(run: CreditMetricsRun, loan: NewLoan, confidence: float, context: Context) -> MarginalCapital:
    if run.parameters.method != "simulation":
        message = "Marginal capital needs the stored scenarios of a simulation run."
        raise InputError.of("wrong_run", message, parameter="run_id", value=run.id, remedy="Use the simulation method.")
    if confidence not in (levels := run.parameters.levels):
        message, remedy = "The run has no such confidence level.", f"Its levels are: {', '.join(map(str, levels))}."
        raise InputError.of("out_of_range", message, parameter="confidence", value=confidence, remedy=remedy)
    kept = run.memo(_Kept, lambda: _Kept(run, context))
    row = run.memo(_Index, lambda: _Index(run)).row_of.get(loan.obligor_id or "")
    if row is not None and kept.owner[row] < 0:
        message = "This obligor is in default, and so outside the run's loss distribution."
        raise InputError.of("obligor_defaulted", message, column="obligor_id", value=loan.obligor_id)
    applicant = applicant_of(kept.model, loan, None if row is None else int(kept.owner[row]), context.diagnostics)
    view = kept.view(applicant, loan.obligor_id, 1 - confidence)
    var, es = view.tail([applicant.held])
    before = view.excess(applicant.held.loss, var)
    capital, errors = [], []
    for stake in applicant.asked:
        new_var, new_es = view.tail([applicant.held, stake])
        capital.append(new_es - es - (applicant.probability * stake.loss).sum())
        errors.append(view.error(view.excess(applicant.held.loss + stake.loss, new_var) - before, var))
    return MarginalCapital(np.array(capital), np.array(errors))


def revalues_on_migration(run: CreditMetricsRun) -> bool:
    """Return whether a change of rating causes a loss in this run, as it does in migration mode."""
    return run.parameters.mode == "migration"


class _Index:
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
class _View:
    """The scenarios that matter for one obligor, in the order of the loss on all others."""

    rest: Floats
    probability: Floats
    factor: Floats
    """The obligor's own, with the sign that hurts it when it falls."""
    chances: Floats
    mass: Floats
    moment: Floats
    size: float
    lgd_correlation: float

    def tail(self, stakes: list[Stake]) -> tuple[float, float]:
        """VaR and ES with these stakes in the obligor."""
        loss, surprises = np.sum([stake.loss for stake in stakes], axis=0), np.zeros(1)
        for stake, slices in zip(sorted(stakes, key=lambda each: -each.span * each.lgd_sd), _SLICES, strict=False):
            if stake.lgd_sd > 0:
                surprises = np.add.outer(surprises, self._surprises(stake, loss, slices)).ravel()
        return self._mixed(loss, surprises)

    def excess(self, loss: Floats, level: float) -> Floats:
        excess = np.zeros(self.rest.size)
        add_excess(self.rest, self.chances, loss, level, excess)
        return excess

    def error(self, rises: Floats, var: float) -> float:
        """Of the mean of `rises` over the tail, whose own probability is fixed by the choice of VaR."""
        in_tail = self.probability * (self.rest > var)
        terms = self.probability * rises
        if in_tail.sum() > self.size / 2:
            terms -= in_tail * (terms.sum() / in_tail.sum())
        return float(np.sqrt((terms**2).sum()) / self.size)

    def _mixed(self, loss: Floats, surprises: Floats) -> tuple[float, float]:
        state = np.append(np.zeros(surprises.size, dtype=np.int64), np.arange(1, loss.size))
        share, outcomes = np.where(state == 0, 1 / surprises.size, 1), np.append(loss[0] + surprises, loss[1:])
        return mixed_tail(self.rest, self.mass, self.moment, state, share, outcomes, self.size)

    def _surprises(self, stake: Stake, loss: Floats, slices: int) -> Floats:
        """Equally likely losses beyond the mean on default. An LGD that follows the factor takes its tail mean."""
        mean, sd = np.array([stake.lgd]), np.array([stake.lgd_sd])
        if self.lgd_correlation:
            law, var = lgd_law(mean, sd, self.lgd_correlation), self._mixed(loss, np.zeros(1))[0]
            defaults = self.probability * self.chances[0] * (self.rest + loss[0] >= var)
            if defaults.sum() > 0:
                mean = np.array([np.average(ndtr(law.level - law.pull * self.factor), weights=defaults)])
                sd = feasible_sd(mean, np.sqrt(mean * (1 - mean) / (law.precision + 1)))
        return stake.span * ((beta_slices(mean[0], sd[0], slices) if sd[0] else mean) - stake.lgd_on_default)


class _Kept:
    """What is built once for a run."""

    def __init__(self, run: CreditMetricsRun, context: Context) -> None:
        self.model, table = model_of_run(run, context), run.tables[KEPT]
        exposures = self.model.book.exposures
        self.owner: Ints = np.full(len(self.model.portfolio), -1)
        self.owner[exposures.row] = exposures.owner
        self.loss, self.probability = (table[name].to_numpy(writable=True) for name in ("loss", "probability"))
        self.scale = table[SCALE].to_numpy(writable=True) if SCALE in table.columns else np.ones(table.height)
        self.factors = table.select(pl.selectors.starts_with(FACTOR)).to_numpy().T.astype(np.float64, "C")
        largest = table.select(pl.selectors.starts_with(OBLIGOR))
        self.own = {column.name.removeprefix(OBLIGOR): column.to_numpy() for column in largest}
        self.from_top = np.cumsum(self.probability[::-1])

    def view(self, applicant: Applicant, obligor_id: str | None, size: float) -> _View:
        swing = applicant.held.swing + max(stake.swing for stake in applicant.asked)
        edge = self.loss[max(self.loss.size - 1 - int(np.searchsorted(self.from_top, _MARGIN * size)), 0)]
        own = self.own.get(obligor_id or "")
        at = slice(int(np.searchsorted(self.loss, edge - 2 * swing)), None)
        factor = np.zeros(self.loss[at].size)
        for sector in np.flatnonzero(applicant.weights):
            factor += np.copysign(1, applicant.loading) * applicant.weights[sector] * self.factors[sector, at]
        noise, chances = np.sqrt(1 - applicant.loading**2), np.empty((applicant.probability.size, factor.size))
        fill_states(applicant.threshold / noise, factor * (abs(applicant.loading) / noise), self.scale[at], chances)
        rest, probability = self.loss[at], self.probability[at]
        if applicant.held.swing > 0:
            # Only the largest obligors' own losses are kept. For another, its mean given the factors will do.
            rest = rest - (np.einsum("s,sn->n", applicant.held.loss, chances) if own is None else own[at])
            order = np.argsort(rest)
            rest, probability, factor, chances = rest[order], probability[order], factor[order], chances.take(order, 1)
        mass, moment = np.empty((2, len(chances), rest.size + 1))
        for sums, weight in ((mass, probability), (moment, probability * rest)):
            for state, chance in enumerate(chances):
                sum_from_top(weight, chance, sums[state])
        return _View(rest, probability, factor, chances, mass, moment, size, self.model.book.lgd_correlation)

"""A run's stored scenarios, and the tail of the loss when one name ends in each of its states."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import polars as pl

from tailcap.economic.creditmetrics.engine import distributions
from tailcap.economic.creditmetrics.engine.simulation import FACTOR_PREFIX, OBLIGOR_PREFIX, SCALE_COLUMN, SCENARIO_TABLE
from tailcap.economic.creditmetrics.inputs.model import CreditMetricsModel
from tailcap.economic.creditmetrics.kernels import probabilities
from tailcap.economic.creditmetrics.marginal.obligors import NameLosses, ObligorRisk, StateLosses
from tailcap.economic.creditmetrics.schemas import CreditMetricsRun
from tailcap.numerics.arrays import Floats
from tailcap.numerics.factorise import find_positions

_SLICES = (32, 8)
"""The number of slices of the random LGD that matters more, and of the other."""
_MARGIN = 1.25
"""Scenarios are read from the quantile with this many times the tail's probability, less what the obligor can lose."""


@dataclass(frozen=True)
class ObligorScenarios:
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
        """Return each scenario's mean loss beyond `level`, if the obligor has this loss in each state."""
        excess = np.zeros(self.rest.size)
        probabilities.add_excess(self.rest, self.probs, loss, level, excess)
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
        return probabilities.mixed_tail(self.rest, self.mass, self.moment, state, share, outcomes, self.size)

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


@dataclass(frozen=True)
class StoredScenarios:
    """Scenarios in ascending order of loss."""

    loss: Floats
    probability: Floats
    scale: Floats
    factors: Floats
    """Factors × scenarios."""
    own: Mapping[int | None, Floats]
    """The losses of the largest obligors in the run, by their position."""
    lgd_correlation: float

    @classmethod
    def load(cls, run: CreditMetricsRun, model: CreditMetricsModel) -> Self:
        """Read a run's table of scenarios."""
        table, rows = run.tables[SCENARIO_TABLE], model.arrays.obligors.row
        loss, probability = (table[name].to_numpy(writable=True) for name in ("loss", "probability"))
        scale = table[SCALE_COLUMN].to_numpy(writable=True) if SCALE_COLUMN in table else np.ones(table.height)
        factors = table.select(pl.selectors.starts_with(FACTOR_PREFIX)).to_numpy().T.astype(np.float64, "C")
        largest = table.select(pl.selectors.starts_with(OBLIGOR_PREFIX))
        ids = pl.Series([name.removeprefix(OBLIGOR_PREFIX) for name in largest.columns], dtype=pl.String)
        positions = find_positions(ids, model.portfolio.obligor_ids().gather(rows)).tolist()
        own = {at: column.to_numpy() for at, column in zip(positions, largest, strict=True)}
        return cls(loss, probability, scale, factors, own, model.arrays.lgd_correlation)

    @cached_property
    def _from_top(self) -> Floats:
        return np.cumsum(self.probability[::-1])

    def quantile(self, size: float) -> float:
        """Return the loss that is exceeded with this probability."""
        return float(self.loss[max(self.loss.size - 1 - int(np.searchsorted(self._from_top, size)), 0)])

    def with_loss(self, added: Floats) -> Self:
        """Return the scenarios with a further loss in each."""
        order = np.argsort(loss := self.loss + added, kind="stable")
        own = {at: losses[order] for at, losses in self.own.items()}
        ordered = loss[order], self.probability[order], self.scale[order], self.factors.take(order, 1)
        return type(self)(*ordered, own, self.lgd_correlation)

    def state_probabilities(self, obligor: ObligorRisk, at: slice = slice(None)) -> tuple[Floats, Floats]:
        """Return an obligor's own factor in these scenarios, and the probabilities of its states there."""
        factor = np.zeros(self.loss[at].size)
        for sector in np.flatnonzero(obligor.weights):
            factor += np.copysign(1, obligor.loading) * obligor.weights[sector] * self.factors[sector, at]
        noise, probs = np.sqrt(1 - obligor.loading**2), np.empty((obligor.threshold.size + 1, factor.size))
        drift = factor * (abs(obligor.loading) / noise)
        probabilities.fill_state_probabilities(obligor.threshold / noise, drift, self.scale[at], probs)
        return factor, probs

    def select(self, obligor: ObligorRisk, held: NameLosses | None, reach: float, size: float) -> ObligorScenarios:
        """Return the scenarios that can enter a tail of this `size` if the obligor loses or gains up to `reach`."""
        at = slice(int(np.searchsorted(self.loss, self.quantile(_MARGIN * size) - 2 * reach)), None)
        factor, probs = self.state_probabilities(obligor, at)
        rest, probability = self.loss[at], self.probability[at]
        if held is not None and held.losses.max_abs_loss > 0:
            # Only the largest obligors' own losses are stored. For another, its mean given the factors will do.
            if held.position in self.own:
                rest = rest - held.growth * self.own[held.position][at]
            else:
                before = probs if held.risk is obligor else self.state_probabilities(held.risk, at)[1]
                rest = rest - np.einsum("s,sn->n", held.losses.loss, before)
            order = np.argsort(rest)
            rest, probability, factor, probs = rest[order], probability[order], factor[order], probs.take(order, 1)
        mass, moment = np.empty((2, len(probs), rest.size + 1))
        for sums, weight in ((mass, probability), (moment, probability * rest)):
            for state, prob in enumerate(probs):
                probabilities.sum_from_top(weight, prob, sums[state])
        return ObligorScenarios(rest, probability, factor, probs, mass, moment, size, self.lgd_correlation)

"""Cox's proportional hazards, with Efron's treatment of ties and with late entry.

The risk sets are running sums, so one evaluation is linear in the loans.
"""

import math

import numpy as np
from scipy.optimize import minimize

from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.core.schema import Schema
from tailcap.estimation.intervals import Coefficient, Interval
from tailcap.estimation.regression import Design
from tailcap.estimation.survival.lifetimes import Lifetimes
from tailcap.estimation.validation.calibration import ChiSquareTest, chi_square_test
from tailcap.numerics.arrays import Floats

_LEAST_INFORMATION = 1e-3
"""On a covariate of variance 1. A coefficient that runs off to infinity has far less."""


class CoxCoefficient(Coefficient):
    hazard_ratio: float | None
    """exp(`estimate`): for one unit, or against a category's first value. Null if that is past the largest number."""
    hazard_ratio_interval: Interval | None
    """From `interval`."""


class CoxModel(Schema):
    count: int
    """The loans that have every covariate."""
    coefficients: tuple[CoxCoefficient, ...]
    """On the logarithm of the default hazard, with prepayment as censoring."""
    log_likelihood: float
    """The partial one."""
    likelihood_ratio: ChiSquareTest
    """Of the hypothesis that no covariate matters."""


def cox(lives: Lifetimes, covariates: Design, confidence: float, job: Job) -> CoxModel:
    likelihood, start = _PartialLikelihood(lives, covariates.standardised, job), np.zeros(len(covariates.terms))
    found = minimize(
        likelihood.loss, start, jac=True, hess=likelihood.information, method="trust-exact", options={"gtol": 1e-7}
    )
    roots, directions = np.linalg.eigh(found.hess)
    if roots[0] < _LEAST_INFORMATION or np.abs(np.linalg.solve(found.hess, found.jac)).max() > 1e-3:
        term = covariates.terms[np.abs(directions[:, 0]).argmax()]
        message = "This term has no finite coefficient: it orders the defaults without error, or says nothing of them."
        raise InputError.of("perfect_separation", message, parameter="covariates", value=term, remedy="Leave it out.")
    return CoxModel(
        count=lives.time.size,
        coefficients=tuple(map(_with_ratio, covariates.coefficients(found.x, np.linalg.inv(found.hess), confidence))),
        log_likelihood=-found.fun,
        likelihood_ratio=chi_square_test(2 * (likelihood.loss(start)[0] - found.fun), start.size),
    )


def _with_ratio(term: Coefficient) -> CoxCoefficient:
    if term.interval[1] > 700:
        return CoxCoefficient(**dict(term), hazard_ratio=None, hazard_ratio_interval=None)
    low, high = map(math.exp, term.interval)
    return CoxCoefficient(**dict(term), hazard_ratio=math.exp(term.estimate), hazard_ratio_interval=(low, high))


class _PartialLikelihood:
    def __init__(self, lives: Lifetimes, covariates: Floats, job: Job) -> None:
        order = np.lexsort((*covariates.T, lives.entry, lives.defaulted, lives.time))
        lives, self.covariates, self.job = lives[order], np.asfortranarray(covariates[order]), job
        self.defaults = np.flatnonzero(lives.defaulted)
        times, firsts, self.step, ties = np.unique(
            lives.time[self.defaults], return_index=True, return_inverse=True, return_counts=True
        )
        self.steps = times.size
        self.gone = (np.arange(self.step.size) - firsts[self.step]) / ties[self.step]
        """For each default, the share of those tied with it that Efron takes to have left."""
        self.first, self.past = (np.searchsorted(times, ages, side="right") for ages in (lives.entry, lives.time))

    def loss(self, beta: Floats) -> tuple[float, Floats]:
        log_risk, sums, expected = self._risks(beta)
        gradient = expected @ self.covariates - self.covariates[self.defaults].sum(axis=0)
        return float(np.log(sums).sum() - log_risk[self.defaults].sum()), gradient

    def information(self, beta: Floats) -> Floats:
        self.job.progress(0.5)
        log_risk, sums, expected = self._risks(beta)
        risk = np.exp(log_risk)
        means = np.array([self._at_risk(risk * column) / sums for column in self.covariates.T])
        information: Floats = (self.covariates.T * expected) @ self.covariates - means @ means.T
        return information

    def _risks(self, beta: Floats) -> tuple[Floats, Floats, Floats]:
        """Each loan's log risk, each default's sum of risks, and each loan's expected number of defaults."""
        log_risk = self.covariates @ beta
        log_risk = np.maximum(log_risk - log_risk.max(), -300)
        risk = np.exp(log_risk)
        sums = np.maximum(self._at_risk(risk), risk[self.defaults] * 1e-12)
        hazard = np.r_[0, np.cumsum(np.bincount(self.step, 1 / sums))]
        exposure = hazard[self.past] - hazard[self.first]
        exposure[self.defaults] -= np.bincount(self.step, self.gone / sums)[self.step]
        return log_risk, sums, risk * exposure

    def _at_risk(self, values: Floats) -> Floats:
        """For each default, the sum of `values` over the loans at risk."""
        changes = np.bincount(self.past, values, self.steps + 1) - np.bincount(self.first, values, self.steps + 1)
        present, tied = changes[::-1].cumsum()[::-1][1:], np.bincount(self.step, values[self.defaults])
        sums: Floats = present[self.step] - self.gone * tied[self.step]
        return sums

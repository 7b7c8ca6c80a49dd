"""The mathematics of survival analysis, all of it with late entry.

It has the Kaplan-Meier and competing-risk curves, the log-rank test, exponential and Weibull fits (Selementová 2009,
section 4.6.1), and Cox's proportional hazards with Efron's treatment of ties.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import gammaincinv

from tailcap.core.errors import InputError
from tailcap.core.job import Job
from tailcap.estimation.statistics import intervals
from tailcap.estimation.statistics.regression import DesignMatrix
from tailcap.estimation.survival.schemas import CoxCoefficient, CoxModel, ExponentialFit, WeibullFit
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import total


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """The observed lives of loans. A loan is at risk at the ages after `entry`, up to and including `time`."""

    entry: Floats
    time: Floats
    defaulted: Bools
    prepaid: Bools

    def __getitem__(self, rows: Bools | Ints) -> "Lifetimes":
        return Lifetimes(self.entry[rows], self.time[rows], self.defaulted[rows], self.prepaid[rows])

    def at_risk(self, times: Floats) -> Floats:
        """Return the number of loans at risk at each age."""
        return (np.searchsorted(np.sort(self.entry), times) - np.searchsorted(np.sort(self.time), times)).astype(float)


_BLOCK_TIMES = 2**13


@dataclass(frozen=True, eq=False)
class LifeTable:
    """The loans at risk, defaults and prepayments at each age at which a loan defaulted or prepaid.

    A curve has one entry more than `times`: its first holds before any event.
    """

    times: Floats
    at_risk: Floats
    defaults: Floats
    prepayments: Floats

    @classmethod
    def from_lifetimes(cls, loans: Lifetimes) -> Self:
        """Count the events and the loans at risk at each age that has an event."""
        times = np.unique(loans.time[loans.defaulted | loans.prepaid])
        defaults, prepayments = (_count_events(loans, ended, times) for ended in (loans.defaulted, loans.prepaid))
        return cls(times, loans.at_risk(times), defaults, prepayments)

    def at(self, curve: Floats, times: Floats) -> Floats:
        """Return a step curve's value at each of `times`."""
        return curve[np.searchsorted(self.times, times, side="right")]

    def survival(self) -> tuple[Floats, Floats]:
        """Return the Kaplan-Meier curve of no default, with prepayment as censoring, and Greenwood's variance."""
        survival = np.r_[1, np.cumprod(1 - self.defaults / self.at_risk)]
        return survival, survival**2 * _cumsum(self._greenwood(self.defaults))

    def incidence(self, ends: Floats) -> tuple[Floats, Floats]:
        """Return the Aalen-Johansen cumulative incidence of one kind of event, and its variance by the delta method."""
        either, size = self.defaults + self.prepayments, self.at_risk
        before = np.r_[1, np.cumprod(1 - either / size)][:-1]
        incidence = _cumsum(before * ends / size)
        then, spread, cross = incidence[1:], self._greenwood(either), before * ends / size**2
        variance = incidence**2 * _cumsum(spread) - 2 * incidence * _cumsum(then * spread) + _cumsum(then**2 * spread)
        variance += _cumsum(before**2 * ends * (size - ends) / size**3)
        variance -= 2 * (incidence * _cumsum(cross) - _cumsum(then * cross))
        return np.minimum(incidence, 1), np.maximum(variance, 0)

    def restricted_mean(self, until: float) -> tuple[float, float]:
        """Return the area under the survival curve up to the age `until`, and its standard error."""
        areas = self.survival()[0] * np.diff(self.times, prepend=0, append=until)
        after = areas[::-1].cumsum()[::-1]
        return float(after[0]), float(np.sqrt(after[1:] ** 2 @ self._greenwood(self.defaults)))

    def _greenwood(self, ends: Floats) -> Floats:
        left = self.at_risk - ends
        return np.where(left > 0, ends / (self.at_risk * np.maximum(left, 1)), 0)


def confidence_bands(survival: Floats, variance: Floats, confidence: float) -> Floats:
    """Return pointwise intervals on the scale ln(−ln), which keeps them between 0 and 1.

    Where the curve has fallen to 0, the upper end stays at its last value.
    """
    inside = (survival > 1e-15) & (survival < 1)
    safe = np.where(inside, survival, 0.5)
    power = np.exp(np.minimum(intervals.normal_quantile(confidence) * np.sqrt(variance) / (-safe * np.log(safe)), 50))
    low, high = np.where(inside, safe**power, survival), np.where(inside, safe ** (1 / power), 1.0)
    fallen = survival <= 1e-15
    return np.stack([low, np.where(fallen, high[~fallen][-1], high)], -1)


def log_rank_test(groups: Sequence[Lifetimes], pooled: LifeTable) -> intervals.ChiSquareTest | None:
    """Test the hypothesis that all groups have the same default hazard. Return None if the data cannot tell."""
    ordered = [(np.sort(each.entry), np.sort(each.time)) for each in groups]
    excess, covariance = np.array([float(each.defaulted.sum()) for each in groups]), np.zeros((len(groups),) * 2)
    for start in range(0, pooled.times.size, _BLOCK_TIMES):
        block = slice(start, start + _BLOCK_TIMES)
        times, size, defaults = pooled.times[block], pooled.at_risk[block], pooled.defaults[block]
        shares = np.array([entry.searchsorted(times) - time.searchsorted(times) for entry, time in ordered]) / size
        weighted = shares * (defaults * (size - defaults) / np.maximum(size - 1, 1))
        excess -= shares @ defaults
        covariance += np.diag(weighted.sum(axis=1)) - weighted @ shares.T
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    free = eigenvalues > 1e-9 * max(eigenvalues[-1], 1)
    if not free.any():
        return None
    statistic = float(((excess @ eigenvectors[:, free]) ** 2 / eigenvalues[free]).sum())
    return intervals.chi_square_test(statistic, int(free.sum()))


def _count_events(loans: Lifetimes, ended: Bools, times: Floats) -> Floats:
    return np.diff(np.searchsorted(np.sort(loans.time[ended]), times, side="right"), prepend=0).astype(float)


def _cumsum(terms: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(terms)])


_WEIBULL_SHAPE_BOUNDS = 0.05, 30.0


def fit_exponential(loans: Lifetimes, confidence: float) -> ExponentialFit | None:
    """Fit a constant hazard by maximum likelihood. Return None if there is no time at risk."""
    defaults, at_risk, tail = loans.defaulted.sum(), total(loans.time - loans.entry.clip(0)), (1 - confidence) / 2
    if at_risk < 1e-12:
        return None
    low, high = gammaincinv(defaults, tail) if defaults else 0, gammaincinv(defaults + 1, 1 - tail)
    return ExponentialFit(hazard=defaults / at_risk, hazard_interval=(low / at_risk, high / at_risk))


def fit_weibull(loans: Lifetimes, confidence: float) -> WeibullFit | None:
    """Fit a Weibull distribution by maximum likelihood.

    Return None where the likelihood has no maximum, as with a single age of default or a default at age 0.
    """
    ages = np.sort(loans.time[loans.defaulted])
    if ages.size < 2 or ages[0] == 0 or ages[0] == ages[-1]:
        return None
    unit = math.log(loans.time.max())
    exits, entries = (np.log(np.sort(each[each > 0])) - unit for each in (loans.time, loans.entry))
    mean_log = float(np.log(ages).mean()) - unit

    def exposure(shape: float, order: int) -> float:
        """Return the derivative of this order, in the shape, of Σ (time^shape − entry^shape)."""
        return float((np.exp(shape * exits) * exits**order).sum() - (np.exp(shape * entries) * entries**order).sum())

    def score(shape: float) -> float:
        return 1 / shape + mean_log - exposure(shape, 1) / max(exposure(shape, 0), 1e-300)

    if not score(_WEIBULL_SHAPE_BOUNDS[0]) > 0 > score(_WEIBULL_SHAPE_BOUNDS[1]):
        return None
    shape = brentq(score, *_WEIBULL_SHAPE_BOUNDS)
    size, first, second = (exposure(shape, order) for order in range(3))
    curvature = 1 / shape**2 + second / size - (first / size) ** 2 if size > 0 else 0
    if curvature <= 0:
        return None
    shape_variance, log_scale = 1 / (ages.size * curvature), math.log(size / ages.size) / shape
    scale_variance = (1 / ages.size + (first / size - log_scale) ** 2 * shape_variance) / shape**2
    return WeibullFit(
        shape=shape,
        shape_interval=_log_scale_interval(math.log(shape), shape_variance / shape**2, confidence),
        scale=math.exp(log_scale + unit),
        scale_interval=_log_scale_interval(log_scale + unit, scale_variance, confidence),
    )


def _log_scale_interval(logarithm: float, variance: float, confidence: float) -> intervals.Interval:
    half_width = intervals.normal_quantile(confidence) * math.sqrt(variance)
    return math.exp(logarithm - half_width), math.exp(min(logarithm + half_width, 700))


_MIN_INFORMATION = 1e-3
"""The least Fisher information on a covariate of variance 1. A coefficient that diverges has far less."""


def fit_cox(loans: Lifetimes, covariates: DesignMatrix, confidence: float, job: Job) -> CoxModel:
    """Fit Cox's proportional hazards model. Raise InputError if a coefficient has no finite estimate."""
    likelihood, start = _PartialLikelihood(loans, covariates.standardised, job), np.zeros(len(covariates.terms))
    loss, information = likelihood.loss, likelihood.information
    fit = minimize(loss, start, jac=True, hess=information, method="trust-exact", options={"gtol": 1e-7})
    eigenvalues, eigenvectors = np.linalg.eigh(fit.hess)
    if eigenvalues[0] < _MIN_INFORMATION or np.abs(np.linalg.solve(fit.hess, fit.jac)).max() > 1e-3:
        term = covariates.terms[np.abs(eigenvectors[:, 0]).argmax()]
        message = "This term has no finite coefficient: it predicts the defaults perfectly, or not at all."
        raise InputError.of("perfect_separation", message, parameter="covariates", value=term, remedy="Leave it out.")
    terms = covariates.coefficients(fit.x, np.linalg.inv(fit.hess).astype(np.float64), confidence)
    coefficients = tuple(map(_add_hazard_ratio, terms))
    test = intervals.chi_square_test(2 * (loss(start)[0] - fit.fun), start.size)
    return CoxModel(count=loans.time.size, coefficients=coefficients, log_likelihood=-fit.fun, likelihood_ratio=test)


def _add_hazard_ratio(term: intervals.Coefficient) -> CoxCoefficient:
    if term.interval[1] > 700:
        return CoxCoefficient(**dict(term), hazard_ratio=None, hazard_ratio_interval=None)
    low, high = map(math.exp, term.interval)
    return CoxCoefficient(**dict(term), hazard_ratio=math.exp(term.estimate), hazard_ratio_interval=(low, high))


class _PartialLikelihood:
    """Cox's partial likelihood. The risk sets are running sums, so one evaluation is linear in the loans."""

    def __init__(self, loans: Lifetimes, covariates: Floats, job: Job) -> None:
        order = np.lexsort((*covariates.T, loans.entry, loans.defaulted, loans.time))
        loans, self.covariates, self.job = loans[order], np.asfortranarray(covariates[order]), job
        self.defaults = np.flatnonzero(loans.defaulted)
        times, firsts, self.step, ties = np.unique(
            loans.time[self.defaults], return_index=True, return_inverse=True, return_counts=True
        )
        self.steps = times.size
        self.tie_share = (np.arange(self.step.size) - firsts[self.step]) / ties[self.step]
        """For each default, the share of those tied with it that Efron takes to have left."""
        self.first, self.past = (np.searchsorted(times, ages, side="right") for ages in (loans.entry, loans.time))

    def loss(self, beta: Floats) -> tuple[float, Floats]:
        """Return the negative partial log-likelihood and its gradient."""
        log_risk, sums, expected = self._risks(beta)
        gradient = expected @ self.covariates - self.covariates[self.defaults].sum(axis=0)
        return float(np.log(sums).sum() - log_risk[self.defaults].sum()), gradient

    def information(self, beta: Floats) -> Floats:
        """Return the observed information, which is the Hessian of the loss."""
        self.job.progress(0.5)
        log_risk, sums, expected = self._risks(beta)
        risk = np.exp(log_risk)
        means = np.array([self._at_risk(risk * column) / sums for column in self.covariates.T])
        return (self.covariates.T * expected) @ self.covariates - means @ means.T

    def _risks(self, beta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each loan's log risk, each default's sum of risks, and each loan's expected number of defaults."""
        log_risk = self.covariates @ beta
        log_risk = np.maximum(log_risk - log_risk.max(), -300)
        risk = np.exp(log_risk)
        sums = np.maximum(self._at_risk(risk), risk[self.defaults] * 1e-12)
        hazard = np.r_[0, np.cumsum(np.bincount(self.step, 1 / sums))]
        exposure = hazard[self.past] - hazard[self.first]
        exposure[self.defaults] -= np.bincount(self.step, self.tie_share / sums)[self.step]
        return log_risk, sums, risk * exposure

    def _at_risk(self, values: Floats) -> Floats:
        """Return for each default the sum of `values` over the loans at risk."""
        changes = np.bincount(self.past, values, self.steps + 1) - np.bincount(self.first, values, self.steps + 1)
        present, tied = changes[::-1].cumsum()[::-1][1:], np.bincount(self.step, values[self.defaults])
        sums: Floats = present[self.step] - self.tie_share * tied[self.step]
        return sums

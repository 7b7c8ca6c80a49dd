"""Selects a scorecard's variables, fits their weights and cross-validates (Selementová 2009, equations 50 to 53)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.sparse import csr_array
from scipy.special import expit, ndtr

from tailcap.core.job import Job
from tailcap.estimation.scorecard.engine.binning import BinnedVariable, CandidateVariable, bin_variable
from tailcap.estimation.scorecard.schemas import Reason, ScorecardParameters
from tailcap.estimation.statistics.intervals import Interval, normal_interval
from tailcap.estimation.statistics.performance import RiskRanking, auc_interval
from tailcap.numerics.arrays import Bools, Floats, Ints

_BLOCK_ROWS = 2**14


@dataclass(frozen=True)
class LogitFit:
    """The coefficients of a logistic regression, and their covariance."""

    coefficients: Floats
    covariance: Floats

    @property
    def errors(self) -> Floats:
        """The standard errors of the coefficients."""
        return np.sqrt(self.covariance.diagonal())


def fit_logit(design: Floats | csr_array, bad: Bools, centre: Floats, precision: Floats) -> LogitFit:
    """Fit a logistic regression with a normal prior, which keeps the coefficients finite under separation.

    The result is the posterior's mode and inverse curvature. The prior has the mean `centre`, and a `precision` of 0
    leaves a coefficient to the likelihood alone.
    """

    def loss(beta: Floats) -> tuple[float, Floats]:
        odds, penalty = design @ beta, precision * (beta - centre)
        value = (np.logaddexp(0, odds) - bad * odds).sum() + penalty @ (beta - centre) / 2
        return value / bad.size, ((expit(odds) - bad) @ design + penalty) / bad.size

    def curvature(beta: Floats) -> Floats:
        information = np.diag(precision)
        for start in range(0, bad.size, _BLOCK_ROWS):
            block = design[start : start + _BLOCK_ROWS]
            rate = expit(block @ beta)
            part: Any = (block.T * (rate * (1 - rate))) @ block
            information += part.toarray() if isinstance(design, csr_array) else part
        return information / bad.size

    fit = minimize(loss, centre, jac=True, hess=curvature, method="trust-exact", options={"gtol": 1e-9})
    return LogitFit(fit.x, np.linalg.pinv(fit.hess * bad.size, hermitian=True).astype(np.float64))


WEIGHT_PRECISION = 1.0
"""The prior on a variable's weight has the independence model's 1 as its mean, and this precision."""
BIN_PRECISION = 4.0
"""The prior on a bin's own effect has the `woe` model's as its mean, and a standard deviation of 0.5 in log-odds."""


@dataclass(frozen=True, eq=False)
class ScorecardTerm:
    """One variable's part of a fitted scorecard."""

    variable: BinnedVariable
    effects: Floats
    """What each bin adds to the log-odds of bad."""
    errors: Floats
    """The standard errors of `effects`."""
    weight: tuple[float, float] | None = None
    """In the `woe` model, the variable's coefficient and its standard error."""


@dataclass(frozen=True, eq=False)
class ScorecardFit:
    """A scorecard as a model of the log-odds of bad, before it is scaled to points."""

    intercept: float
    intercept_error: float
    terms: list[ScorecardTerm]
    left_out: list[tuple[BinnedVariable, Reason]]

    def log_odds(self, rows: Ints) -> Floats:
        """Return the log-odds of bad for each of `rows`."""
        odds = np.full(rows.size, self.intercept)
        for term in self.terms:
            odds += term.variable.lookup(term.effects, rows)
        return odds


def fit_scorecard(
    candidates: Sequence[CandidateVariable],
    rows: Ints,
    bad: Bools,
    parameters: ScorecardParameters,
    progress: Callable[[float], None],
) -> ScorecardFit:
    """Bin, select and weight the variables on `rows`, whose outcomes are `bad`. No other row is used."""
    variables = []
    for done, candidate in enumerate(candidates):
        progress(done / len(candidates) / 2)
        trend = parameters.trends.get(candidate.name, parameters.trend)
        variables.append(bin_variable(candidate, rows, bad, trend, parameters.min_bin_share, parameters.max_bins))
    chosen, left_out = _screen_variables(variables, rows, parameters)
    base = float(np.log(bad.sum() / (~bad).sum()))
    if parameters.model == "independence":
        terms = [ScorecardTerm(each, -each.woe, _woe_errors(each)) for each in chosen]
        return ScorecardFit(base, float(np.sqrt(1 / bad.sum() + 1 / (~bad).sum())), terms, left_out)
    while True:
        progress(0.5)
        weights = _fit_weights(chosen, rows, bad, base)
        worst = _find_variable_to_remove(weights, parameters.max_p_value)
        if worst is None:
            break
        left_out.append((chosen.pop(worst[0]), worst[1]))
    terms = [
        ScorecardTerm(each, -weight * each.woe, error * np.abs(each.woe), (weight, error))
        for each, weight, error in zip(chosen, weights.coefficients[1:], weights.errors[1:], strict=True)
    ]
    weighted = ScorecardFit(weights.coefficients[0], weights.errors[0], terms, left_out)
    return _fit_full_model(weighted, rows, bad) if parameters.model == "full" and terms else weighted


def _screen_variables(
    variables: list[BinnedVariable], rows: Ints, parameters: ScorecardParameters
) -> tuple[list[BinnedVariable], list[tuple[BinnedVariable, Reason]]]:
    """Return the strongest uncorrelated variables, strongest first, and the others with the reason for each."""
    chosen: list[BinnedVariable] = []
    left_out: list[tuple[BinnedVariable, Reason]] = []
    units = np.empty((min(len(variables), parameters.max_variables), rows.size))
    for variable in sorted(variables, key=lambda each: (-each.information_value, each.candidate.name)):
        if variable.information_value < max(parameters.min_information_value, 1e-12):
            left_out.append((variable, "low_information"))
        elif len(chosen) == parameters.max_variables:
            left_out.append((variable, "max_variables"))
        else:
            unit = variable.lookup(variable.woe, rows)
            unit -= unit.mean()
            unit /= max(float(np.linalg.norm(unit)), 1e-300)
            if np.abs(units[: len(chosen)] @ unit).max(initial=0) > parameters.max_correlation + 1e-9:
                left_out.append((variable, "correlated"))
            else:
                units[len(chosen)] = unit
                chosen.append(variable)
    return chosen, left_out


def _fit_weights(variables: list[BinnedVariable], rows: Ints, bad: Bools, base: float) -> LogitFit:
    """Fit the `woe` model: an intercept, and a weight for each variable's weights of evidence."""
    design = np.ones((rows.size, len(variables) + 1), order="F")
    for at, variable in enumerate(variables, 1):
        design[:, at] = variable.lookup(-variable.woe, rows)
    ones = np.ones(len(variables))
    return fit_logit(design, bad, np.r_[base, ones], np.r_[0, WEIGHT_PRECISION * ones])


def _find_variable_to_remove(weights: LogitFit, max_p_value: float) -> tuple[int, Reason] | None:
    """Return the variable to remove next, if any. A negative weight would give the most points to the worst bin."""
    z = weights.coefficients[1:] / weights.errors[1:]
    if z.min(initial=np.inf) < 0:
        return int(z.argmin()), "wrong_sign"
    if 2 * ndtr(-z.min(initial=np.inf)) > max_p_value:
        return int(z.argmin()), "not_significant"
    return None


def _fit_full_model(weighted: ScorecardFit, rows: Ints, bad: Bools) -> ScorecardFit:
    """Fit one effect for each bin, with each variable's effects centred on the mean row."""
    starts = np.cumsum([1, *(term.effects.size for term in weighted.terms)])
    columns = np.zeros((rows.size, starts.size), dtype=np.int32)
    for at, term in enumerate(weighted.terms):
        columns[:, at + 1] = starts[at] + term.variable.bins(rows)
    design = csr_array((np.ones(columns.size), columns.ravel(), np.arange(0, columns.size + 1, starts.size)))
    centre = np.concatenate([[weighted.intercept], *(term.effects for term in weighted.terms)])
    fit = fit_logit(design, bad, centre, np.r_[0, np.full(centre.size - 1, BIN_PRECISION)])
    centring = np.eye(centre.size)
    spans = [(term, slice(*ends)) for term, ends in zip(weighted.terms, pairwise(starts), strict=True)]
    for term, span in spans:
        shares = (term.variable.good + term.variable.bad) / rows.size
        centring[span, span] -= shares
        centring[0, span] += shares
    effects = centring @ fit.coefficients
    errors = np.sqrt(np.maximum((centring @ fit.covariance * centring).sum(axis=1), 0))
    terms = [ScorecardTerm(term.variable, effects[span], errors[span]) for term, span in spans]
    return ScorecardFit(effects[0], errors[0], terms, weighted.left_out)


def _woe_errors(variable: BinnedVariable) -> Floats:
    """Return the standard errors of the weights of evidence by the delta method, given the totals of goods and bads."""
    variance = sum(1 / np.maximum(counts, 0.5) - 1 / counts.sum() for counts in (variable.good, variable.bad))
    return np.asarray(np.sqrt(variance))


_SLOPE_PRECISION = 0.01
"""The prior precision of the calibration slope: just enough to keep it finite under separation."""


@dataclass(frozen=True)
class CrossValidation:
    """The out-of-sample fields of the result. All are empty if some fold would lack an outcome."""

    fold_aucs: tuple[float, ...] = ()
    cross_validated_auc: float | None = None
    cross_validated_auc_interval: Interval | None = None
    calibration_slope: float | None = None
    calibration_slope_interval: Interval | None = None


def cross_validate(
    candidates: list[CandidateVariable], bad: Bools, parameters: ScorecardParameters, job: Job
) -> CrossValidation:
    """Refit the whole scorecard without each fold in turn, and measure its AUC and calibration on that fold."""
    count, rarer = parameters.folds, min(bad.sum(), (~bad).sum())
    if rarer < count:
        return CrossValidation()
    folds, areas, effects = _assign_folds(bad, count), [], np.zeros(bad.size)
    for fold in range(count):
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        progress = job.part(fold / count, (fold + 1) / count).progress
        model = fit_scorecard(candidates, train, bad[train], parameters, progress)
        log_odds = model.log_odds(test)
        effects[test] = log_odds - model.intercept
        areas.append(RiskRanking.from_counts(log_odds, np.ones(test.size), bad[test].astype(np.float64)).auc())
    aucs, variances = zip(*areas, strict=True)
    area = sum(aucs) / count
    fit = CrossValidation(aucs, area, auc_interval(area, sum(variances) / count**2, rarer, parameters.confidence))
    if not effects.any():
        return fit
    design = np.column_stack([np.ones(bad.size), effects])
    line = fit_logit(design, bad, np.array([0.0, 1]), np.array([0, _SLOPE_PRECISION]))
    slope = float(line.coefficients[1])
    interval = normal_interval(slope, float(line.errors[1]), parameters.confidence)
    return replace(fit, calibration_slope=slope, calibration_slope_interval=interval)


def shrink_effects(model: ScorecardFit, factor: float, rows: Ints, bad_rate: float) -> ScorecardFit:
    """Multiply every effect by `factor`, and set the intercept so that the mean probability stays at `bad_rate`."""
    effects = factor * (model.log_odds(rows) - model.intercept)
    bound = float(np.abs(effects).max()) + 50
    intercept = brentq(lambda level: expit(level + effects).mean() - bad_rate, -bound, bound)
    terms = [
        replace(
            term,
            effects=factor * term.effects,
            errors=factor * term.errors,
            weight=term.weight and (factor * term.weight[0], factor * term.weight[1]),
        )
        for term in model.terms
    ]
    return replace(model, intercept=intercept, terms=terms)


def _assign_folds(bad: Bools, folds: int) -> Ints:
    """Return each row's fold. Goods and bads are each numbered from 0, and the fold is that number modulo `folds`."""
    numbers: Ints = np.where(bad, bad.cumsum(), (~bad).cumsum()) - 1
    return numbers % folds

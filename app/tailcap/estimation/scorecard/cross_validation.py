"""How a scorecard does on rows that played no part in it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from tailcap.core.job import Job
from tailcap.estimation.intervals import Interval, normal_interval
from tailcap.estimation.scorecard.fitting import Fit, fit
from tailcap.estimation.scorecard.logit import logit
from tailcap.estimation.scorecard.parameters import ScorecardParameters
from tailcap.estimation.scorecard.variables import Candidate
from tailcap.estimation.validation.discrimination import Ranking, auc_interval
from tailcap.numerics.arrays import Bools, Ints

_SLOPE_PRECISION = 0.01
"""Just enough of a prior to keep the slope finite under separation."""


@dataclass(frozen=True)
class CrossValidation:
    """The fields are the result's. All are empty if some fold would lack an outcome."""

    fold_aucs: tuple[float, ...] = ()
    cross_validated_auc: float | None = None
    cross_validated_auc_interval: Interval | None = None
    calibration_slope: float | None = None
    calibration_slope_interval: Interval | None = None


def cross_validate(
    candidates: list[Candidate], bad: Bools, parameters: ScorecardParameters, job: Job
) -> CrossValidation:
    count, rarer = parameters.folds, min(bad.sum(), (~bad).sum())
    if rarer < count:
        return CrossValidation()
    folds, areas, effects = _folds(bad, count), [], np.zeros(bad.size)
    for fold in range(count):
        train, test = np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)
        model = fit(candidates, train, bad[train], parameters, job.part(fold / count, (fold + 1) / count).progress)
        log_odds = model.log_odds(test)
        effects[test] = log_odds - model.intercept
        areas.append(Ranking.of(log_odds, np.ones(test.size), bad[test].astype(np.float64)).auc())
    aucs, variances = zip(*areas, strict=True)
    area = sum(aucs) / count
    found = CrossValidation(aucs, area, auc_interval(area, sum(variances) / count**2, rarer, parameters.confidence))
    if not effects.any():
        return found
    line = logit(
        np.column_stack([np.ones(bad.size), effects]), bad, np.array([0.0, 1]), np.array([0, _SLOPE_PRECISION])
    )
    slope = float(line.coefficients[1])
    interval = normal_interval(slope, float(line.errors[1]), parameters.confidence)
    return replace(found, calibration_slope=slope, calibration_slope_interval=interval)


def shrunk(model: Fit, factor: float, rows: Ints, bad_rate: float) -> Fit:
    """Every effect times `factor`, with the intercept that keeps the mean probability at `bad_rate`."""
    effects = factor * (model.log_odds(rows) - model.intercept)
    reach = float(np.abs(effects).max()) + 50
    intercept = brentq(lambda level: expit(level + effects).mean() - bad_rate, -reach, reach)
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


def _folds(bad: Bools, folds: int) -> Ints:
    """Goods and bads are each numbered from 0, and a row's fold is its number modulo `folds`."""
    numbers: Ints = np.where(bad, bad.cumsum(), (~bad).cumsum()) - 1
    return numbers % folds

"""From candidates to a model: binning, selection and weights (Selementová 2009, equations 50 to 53)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from tailcap.estimation.scorecard.logit import Logit, logit
from tailcap.estimation.scorecard.parameters import ScorecardParameters
from tailcap.estimation.scorecard.variables import Binned, Candidate, binned
from tailcap.numerics.arrays import Bools, Floats, Ints

Reason = Literal["low_information", "correlated", "max_variables", "wrong_sign", "not_significant"]

WEIGHT_PRECISION = 1.0
"""The prior on a variable's weight has the independence model's 1 as its mean, and this precision."""
BIN_PRECISION = 4.0
"""The prior on a bin's own effect has the `woe` model's as its mean, and a standard deviation of 0.5 in log-odds."""


@dataclass(frozen=True, eq=False)
class Term:
    variable: Binned
    effects: Floats
    """What each bin adds to the log-odds of bad."""
    errors: Floats
    """Of `effects`."""
    weight: tuple[float, float] | None = None
    """In the `woe` model, the variable's coefficient and its standard error."""


@dataclass(frozen=True, eq=False)
class Fit:
    intercept: float
    intercept_error: float
    terms: list[Term]
    left_out: list[tuple[Binned, Reason]]

    def log_odds(self, rows: Ints) -> Floats:
        odds = np.full(rows.size, self.intercept)
        for term in self.terms:
            odds += term.variable.looked_up(term.effects, rows)
        return odds


def fit(
    candidates: Sequence[Candidate],
    rows: Ints,
    bad: Bools,
    parameters: ScorecardParameters,
    progress: Callable[[float], None],
) -> Fit:
    """The model of `rows`, whose outcomes are `bad`. No other row plays any part."""
    variables = []
    for done, candidate in enumerate(candidates):
        progress(done / len(candidates) / 2)
        trend = parameters.trends.get(candidate.name, parameters.trend)
        variables.append(binned(candidate, rows, bad, trend, parameters.min_bin_share, parameters.max_bins))
    chosen, left_out = _screened(variables, rows, parameters)
    base = float(np.log(bad.sum() / (~bad).sum()))
    if parameters.model == "independence":
        terms = [Term(each, -each.woe, _woe_errors(each)) for each in chosen]
        return Fit(base, float(np.sqrt(1 / bad.sum() + 1 / (~bad).sum())), terms, left_out)
    while True:
        progress(0.5)
        weights = _weights(chosen, rows, bad, base)
        worst = _worst(weights, parameters.max_p_value)
        if worst is None:
            break
        left_out.append((chosen.pop(worst[0]), worst[1]))
    terms = [
        Term(each, -weight * each.woe, error * np.abs(each.woe), (weight, error))
        for each, weight, error in zip(chosen, weights.coefficients[1:], weights.errors[1:], strict=True)
    ]
    weighted = Fit(weights.coefficients[0], weights.errors[0], terms, left_out)
    return _full(weighted, rows, bad) if parameters.model == "full" and terms else weighted


def _screened(
    variables: list[Binned], rows: Ints, parameters: ScorecardParameters
) -> tuple[list[Binned], list[tuple[Binned, Reason]]]:
    """The strongest variables that do not repeat each other, strongest first, and the others with their reasons."""
    chosen: list[Binned] = []
    left_out: list[tuple[Binned, Reason]] = []
    units = np.empty((min(len(variables), parameters.max_variables), rows.size))
    for variable in sorted(variables, key=lambda each: (-each.information_value, each.candidate.name)):
        if variable.information_value < max(parameters.min_information_value, 1e-12):
            left_out.append((variable, "low_information"))
        elif len(chosen) == parameters.max_variables:
            left_out.append((variable, "max_variables"))
        else:
            unit = variable.looked_up(variable.woe, rows)
            unit -= unit.mean()
            unit /= max(float(np.linalg.norm(unit)), 1e-300)
            if np.abs(units[: len(chosen)] @ unit).max(initial=0) > parameters.max_correlation + 1e-9:
                left_out.append((variable, "correlated"))
            else:
                units[len(chosen)] = unit
                chosen.append(variable)
    return chosen, left_out


def _weights(variables: list[Binned], rows: Ints, bad: Bools, base: float) -> Logit:
    design = np.ones((rows.size, len(variables) + 1), order="F")
    for at, variable in enumerate(variables, 1):
        design[:, at] = variable.looked_up(-variable.woe, rows)
    ones = np.ones(len(variables))
    return logit(design, bad, np.r_[base, ones], np.r_[0, WEIGHT_PRECISION * ones])


def _worst(weights: Logit, max_p_value: float) -> tuple[int, Reason] | None:
    """The variable to remove next. A negative weight would give the most points to the worst bin."""
    z = weights.coefficients[1:] / weights.errors[1:]
    if z.min(initial=np.inf) < 0:
        return int(z.argmin()), "wrong_sign"
    if 2 * ndtr(-z.min(initial=np.inf)) > max_p_value:
        return int(z.argmin()), "not_significant"
    return None


def _full(weighted: Fit, rows: Ints, bad: Bools) -> Fit:
    """One effect for each bin, with each variable's effects centred on the mean row."""
    starts = np.cumsum([1, *(term.effects.size for term in weighted.terms)])
    places = np.zeros((rows.size, starts.size), dtype=np.int32)
    for at, term in enumerate(weighted.terms):
        places[:, at + 1] = starts[at] + term.variable.bins(rows)
    design = csr_array((np.ones(places.size), places.ravel(), np.arange(0, places.size + 1, starts.size)))
    centre = np.concatenate([[weighted.intercept], *(term.effects for term in weighted.terms)])
    found = logit(design, bad, centre, np.r_[0, np.full(centre.size - 1, BIN_PRECISION)])
    centring = np.eye(centre.size)
    spans = [slice(start, end) for start, end in pairwise(starts)]
    for term, span in zip(weighted.terms, spans, strict=True):
        shares = (term.variable.good + term.variable.bad) / rows.size
        centring[span, span] -= shares
        centring[0, span] += shares
    effects = centring @ found.coefficients
    errors = np.sqrt(np.maximum((centring @ found.covariance * centring).sum(axis=1), 0))
    terms = [Term(term.variable, effects[span], errors[span]) for term, span in zip(weighted.terms, spans, strict=True)]
    return Fit(effects[0], errors[0], terms, weighted.left_out)


def _woe_errors(variable: Binned) -> Floats:
    """By the delta method, given the numbers of goods and of bads."""
    variance = sum(1 / np.maximum(counts, 0.5) - 1 / counts.sum() for counts in (variable.good, variable.bad))
    return np.asarray(np.sqrt(variance))

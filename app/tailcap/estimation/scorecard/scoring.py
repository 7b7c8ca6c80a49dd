"""Scores rows by a scorecard's table of points."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl
from scipy.special import expit

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.core.run import AnyRun
from tailcap.estimation.common.datasets import Sample, as_flags
from tailcap.estimation.scorecard.schemas import (
    Prediction,
    Predictions,
    PredictionsRequest,
    ScorecardParameters,
    ScorecardResult,
    ScorecardVariable,
)
from tailcap.numerics.arrays import Floats, Ints
from tailcap.portfolio.records import load_dataset

SCORECARD_MODEL = "estimation/scorecard"


@dataclass(frozen=True)
class Scaling:
    """Between scores and the log-odds of bad over the outcome's span."""

    offset: float
    factor: float
    years: float

    @classmethod
    def of(cls, parameters: ScorecardParameters) -> Self:
        factor = parameters.points_to_double / math.log(2)
        return cls(parameters.base_score - factor * math.log(parameters.base_odds), factor, parameters.outcome_years)

    def log_odds(self, score: Floats) -> Floats:
        return (self.offset - score) / self.factor

    def outcome_pd(self, score: Floats) -> Floats:
        pd: Floats = expit(self.log_odds(score))
        return pd

    def one_year_pd(self, log_odds: Floats) -> Floats:
        """1 − (1 − p)^(1 / years), and below 1, which the other models would read as a default."""
        pd: Floats = np.minimum(-np.expm1(-np.logaddexp(0, log_odds) / self.years), 1 - 1e-12)
        return pd


@dataclass(frozen=True, eq=False)
class Card:
    base_points: float
    variables: tuple[ScorecardVariable, ...]
    parameters: ScorecardParameters

    @classmethod
    def of(cls, run: AnyRun) -> "Card":
        def parsed() -> Card:
            result = ScorecardResult.model_validate(run.result_json)
            return cls(result.base_points, result.variables, ScorecardParameters.model_validate(run.parameters_json))

        return run.memo("card", parsed)

    @property
    def scaling(self) -> Scaling:
        return Scaling.of(self.parameters)

    def bins(self, table: pl.DataFrame, diagnostics: Diagnostics) -> Iterator[tuple[ScorecardVariable, Ints]]:
        """Each variable with each row's bin, which is −1, with a warning, for a value that it has never seen."""
        sample = Sample(table, diagnostics)
        sample.require(*(variable.name for variable in self.variables))
        for variable in self.variables:
            yield variable, _bins(variable, sample)
        diagnostics.raise_errors()

    def points(self, table: pl.DataFrame, diagnostics: Diagnostics) -> Iterator[Floats]:
        for variable, bins in self.bins(table, diagnostics):
            yield np.array([*(each.points for each in variable.bins), 0.0])[bins]

    def scores(self, table: pl.DataFrame, diagnostics: Diagnostics) -> Floats:
        return sum(self.points(table, diagnostics), np.full(table.height, self.base_points))

    def pds(self, scores: Floats) -> Floats:
        return self.scaling.one_year_pd(self.scaling.log_odds(scores))


def stored_card(run_id: str, context: Context) -> Card:
    return Card.of(context.load_run(run_id, [SCORECARD_MODEL], parameter="scorecard"))


def predict(run: AnyRun, table: pl.DataFrame, diagnostics: Diagnostics) -> Floats:
    card = Card.of(run)
    return card.pds(card.scores(table, diagnostics))


def _bins(variable: ScorecardVariable, sample: Sample) -> Ints:
    name, diagnostics = variable.name, sample.diagnostics
    missing = sample.table[name].is_null().to_numpy()
    valued = [each for each in variable.bins if not each.missing]
    if variable.numeric:
        cuts = [each.low for each in valued if each.low is not None]
        bins = np.searchsorted(cuts, sample.numbers(name, -math.inf, math.inf, needed=False), side="right")
    else:
        places = {category: at for at, each in enumerate(valued) for category in each.categories}
        labels = sample.labels(name, needed=False)
        if set(places) <= {"false", "true"}:
            labels = as_flags(labels)
        bins = labels.replace_strict(places, default=-1, return_dtype=pl.Int64).to_numpy()
        unseen = (bins < 0) & ~missing
        examples = truncate_for_message(", ".join(labels.filter(unseen).unique().sort().head(5)))
        message = f"The scorecard has not seen these values of {truncate_for_message(name)}, and gives them 0 points: {examples}."
        diagnostics.warn("unseen_category", message, unseen)
    if variable.bins[-1].missing:
        return np.where(missing, len(valued), bins)
    message = f"The scorecard has not seen {truncate_for_message(name)} missing, and gives that 0 points."
    diagnostics.warn("unseen_missing", message, missing)
    return np.where(missing, -1, bins)


MAX_PREDICTIONS = 250_000


def answer(run: AnyRun, request: PredictionsRequest, context: Context) -> Predictions:
    card, sample = Card.of(run), Sample.of(load_dataset(request, context), context.diagnostics, {})
    if len(sample) > MAX_PREDICTIONS:
        message = f"One reply holds at most {MAX_PREDICTIONS:,} predictions, and there are {len(sample):,} rows."
        remedy = "Send them in parts, or name this run as the scorecard of a calculation on a portfolio."
        raise InputError.of("limit_exceeded", message, remedy=remedy)
    points = np.array(list(card.points(sample.table, context.diagnostics))).reshape(len(card.variables), len(sample))
    scores = sum(points, np.full(len(sample), card.base_points))
    lost = np.array([max(each.points for each in variable.bins) for variable in card.variables]) - points.T
    costliest = np.argsort(-lost, axis=1, kind="stable")[:, : request.reasons]
    costliest[np.take_along_axis(lost, costliest, axis=1) <= 0] = -1
    names = [variable.name for variable in card.variables]
    ids = sample.ids("id")
    rows = zip(ids, card.pds(scores).tolist(), scores.tolist(), costliest.tolist(), strict=True)
    return Predictions(
        rows=tuple(
            Prediction(id=id, pd=pd, score=score, reasons=tuple(names[at] for at in reasons if at >= 0))
            for id, pd, score, reasons in rows
        )
    )

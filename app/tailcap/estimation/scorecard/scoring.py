"""Applies a fitted scorecard to rows, for their scores, PDs and reason codes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Subject
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names, truncate_for_message
from tailcap.core.run import Run
from tailcap.estimation.common import datasets
from tailcap.estimation.common.fields import number_type
from tailcap.estimation.scorecard import schemas
from tailcap.estimation.scorecard.special_codes import warn_of_codes_in_scoring
from tailcap.numerics.arrays import Floats, Ints
from tailcap.portfolio.records import load_dataset
from tailcap.tables.view import TableView

MAX_PREDICTIONS = 250_000

ScorecardRun = Run[schemas.ScorecardParameters, schemas.ScorecardResult]


class ScoreScaling:
    """Converts between scores and the log-odds of bad over the outcome period: score = offset − factor × log-odds."""

    def __init__(self, parameters: schemas.ScorecardParameters) -> None:
        self.factor, self.years = parameters.points_to_double / math.log(2), parameters.outcome_years
        self.offset = parameters.base_score - self.factor * math.log(parameters.base_odds)

    def log_odds(self, score: Floats) -> Floats:
        """Return the log-odds of bad at each score."""
        return (self.offset - score) / self.factor

    def one_year_pd(self, log_odds: Floats) -> Floats:
        """Return 1 − (1 − p)^(1 / years), capped just below 1, which the other models would read as a default."""
        return np.minimum(-np.expm1(-np.logaddexp(0, log_odds) / self.years), 1 - 1e-12)


@dataclass(frozen=True, eq=False)
class Scorecard:
    """A fitted table of points."""

    base_points: float
    variables: tuple[schemas.ScorecardVariable, ...]
    parameters: schemas.ScorecardParameters

    @staticmethod
    def from_run(run: ScorecardRun) -> "Scorecard":
        """Return the scorecard that a run fitted."""
        return Scorecard(run.result.base_points, run.result.variables, run.parameters)

    def assign_bins(self, view: TableView) -> Iterator[tuple[schemas.ScorecardVariable, Ints]]:
        """Yield each variable with each row's bin. A value that the development sample lacked gets −1 and a warning."""
        columns = datasets.view_columns(view, [each.name for each in self.variables], number_type(-math.inf, math.inf))
        for variable in self.variables:
            yield variable, _assign_bins(variable, columns, self.parameters.special_values_of(variable.name))
        view.diagnostics.raise_errors()

    def points(self, view: TableView) -> Iterator[Floats]:
        """Yield the rows' points for each variable."""
        for variable, bins in self.assign_bins(view):
            yield np.array([*(each.points for each in variable.bins), 0.0])[bins]

    def scores(self, view: TableView) -> Floats:
        """Return each row's score."""
        return sum(self.points(view), np.full(len(view), self.base_points))

    def pds(self, scores: Floats) -> Floats:
        """Return the one-year PD at each score."""
        scaling = ScoreScaling(self.parameters)
        return scaling.one_year_pd(scaling.log_odds(scores))


def _assign_bins(variable: schemas.ScorecardVariable, view: TableView, special_values: Sequence[float]) -> Ints:
    name, missing = variable.name, ~view.given(variable.name)
    value_bins, label = [each for each in variable.bins if not each.missing], truncate_for_message(name)
    if variable.numeric:
        bins = _assign_numbers(view, name, value_bins, special_values)
    else:
        positions = {category: at for at, each in enumerate(value_bins) for category in each.categories}
        values = datasets.normalise_flags(view.text(name)) if set(positions) <= {"false", "true"} else view.text(name)
        bins = values.replace_strict(positions, default=-1, return_dtype=pl.Int64).to_numpy()
        unseen = (bins < 0) & ~missing
        examples = join_names(values.filter(unseen).unique().sort().head(5))
        message = f"The scorecard has not seen these values of {label}, and gives them 0 points: {examples}."
        view.warn("unseen_category", message, unseen, severity="high")
    if variable.bins[-1].missing:
        return np.where(missing, len(value_bins), bins)
    view.warn(
        "unseen_missing",
        f"The scorecard has not seen {label} missing, and gives that 0 points.",
        missing,
        severity="high",
    )
    return np.where(missing, -1, bins)


def _assign_numbers(
    view: TableView, name: str, bins: Sequence[schemas.ScorecardBin], special_values: Sequence[float]
) -> Ints:
    values, cuts = view.numbers(name), [each.low for each in bins if each.low is not None]
    special = np.isin(values, special_values)
    has_ranges = bins[0].special is None
    positions = np.where(special | (not has_ranges), -1, np.searchsorted(cuts, values, side="right"))
    for at, each in enumerate(bins):
        if each.special is not None:
            positions[values == each.special] = at
    message = f"The scorecard has no bin for these values of {truncate_for_message(name)}, and gives them 0 points."
    view.warn("unseen_category", message, (positions < 0) & ~np.isnan(values), severity="high")
    warn_of_codes_in_scoring(view, name, values, cuts, ~special)
    return positions


def predict(run: ScorecardRun, subject: Subject, diagnostics: Diagnostics) -> Floats:
    """Return the one-year PD of each row of a portfolio or dataset."""
    scorecard = Scorecard.from_run(run)
    return scorecard.pds(scorecard.scores(datasets.view_subject(subject, diagnostics)))


def score_rows(run: ScorecardRun, request: schemas.PredictionsRequest, context: Context) -> schemas.Predictions:
    """Return each new row's PD and score, and the variables on which it lost the most points."""
    dataset = replace(load_dataset(request, context), columns_read=context.track_columns(datasets.RECORDS.name))
    scorecard, view = Scorecard.from_run(run), datasets.open_dataset(dataset, context.diagnostics, {})
    if len(view) > MAX_PREDICTIONS:
        message = f"One response holds at most {MAX_PREDICTIONS:,} predictions, and there are {len(view):,} rows."
        remedy = "Send them in parts, or name this run as the scorecard of a calculation on a portfolio."
        raise InputError.of("limit_exceeded", message, remedy=remedy)
    points = np.array(list(scorecard.points(view))).reshape(len(scorecard.variables), len(view))
    scores = sum(points, np.full(len(view), scorecard.base_points))
    lost = np.array([max(each.points for each in variable.bins) for variable in scorecard.variables]) - points.T
    costliest = np.argsort(-lost, axis=1, kind="stable")[:, : request.reasons]
    costliest[np.take_along_axis(lost, costliest, axis=1) <= 0] = -1
    names = [variable.name for variable in scorecard.variables]
    ids, pds = datasets.read_ids(view), scorecard.pds(scores)
    rows = zip(ids, pds.tolist(), scores.tolist(), costliest.tolist(), strict=True)
    predictions = (
        schemas.Prediction(id=id, pd=pd, score=score, reasons=tuple(names[at] for at in reasons if at >= 0))
        for id, pd, score, reasons in rows
    )
    return schemas.Predictions(rows=tuple(predictions))

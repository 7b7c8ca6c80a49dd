"""The PDs, scores and reasons of new rows."""

import numpy as np
from pydantic import Field

from tailcap.core.calculation import RunQuery
from tailcap.core.context import Context
from tailcap.core.dataset import TableSource
from tailcap.core.errors import InputError, Notice
from tailcap.core.run import AnyRun
from tailcap.core.schema import Schema
from tailcap.estimation.sample import Sample
from tailcap.estimation.scorecard.card import Card
from tailcap.portfolio.records import load_dataset

MAX_PREDICTIONS = 250_000


class PredictionsRequest(TableSource):
    reasons: int = Field(3, ge=0, le=10)
    """How many reasons to give for each row, at most."""


class Prediction(Schema):
    id: str
    """The row's `id`, else its number."""
    pd: float
    """For one year."""
    score: float
    """Higher is better."""
    reasons: tuple[str, ...]
    """The variables on which the row lost the most points against their best bins, the costliest first."""


class Predictions(Schema):
    rows: tuple[Prediction, ...]
    """In the order of the request."""
    warnings: tuple[Notice, ...] = ()
    """Values that the scorecard has not seen."""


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


PREDICTIONS = RunQuery(
    name="predictions",
    summary="The PDs, scores and reasons that a scorecard gives to new rows",
    request=PredictionsRequest,
    response=Predictions,
    respond=answer,
    example={"records": [{"id": "new", "region": "north", "arrears": 1}]},
)

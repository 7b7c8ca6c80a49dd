"""Credit scorecards: binning, variable selection, fitting and scoring."""

from tailcap.core.calculation import Calculation, RunQuery
from tailcap.core.units import column_units
from tailcap.estimation.scorecard import inputs, outputs, schemas
from tailcap.estimation.scorecard.scoring import Scorecard, predict, score_rows

__all__ = ["PREDICTIONS", "SCORECARD", "Scorecard"]

PREDICTIONS = RunQuery(
    name="predictions",
    summary="The PDs, scores and reasons that a scorecard gives to new rows",
    request=schemas.PredictionsRequest,
    response=schemas.Predictions,
    respond=score_rows,
    example={"records": [{"id": "new", "region": "north", "arrears": 1}]},
)


def _estimate_seconds(prepared: inputs.ScorecardInputs) -> float:
    parameters, (rows, candidates) = prepared.parameters, prepared.table.shape
    chosen = min(candidates, parameters.max_variables)
    regression = 2e-8 * chosen * (10 + chosen) * (2 if parameters.model == "full" else 1)
    return (parameters.folds + 1) * (candidates * (0.005 + 5e-8 * rows) + regression * rows)


SCORECARD = Calculation(
    name="estimation/scorecard",
    summary="A scorecard from a history of good and bad loans",
    subject="dataset",
    parameters=schemas.ScorecardParameters,
    result=schemas.ScorecardResult,
    prepare=inputs.prepare,
    compute=outputs.compute,
    output_tables={
        "rows": column_units(fraction="pd", number="score"),
        "points": column_units(count="count bad", number="woe points"),
    },
    cost=_estimate_seconds,
    example={
        "target": "bad",
        "records": [
            {"region": region, "arrears": arrears, "bad": int(row < bads)}
            for region, arrears, bads in (("north", 0, 1), ("north", 2, 3), ("south", 0, 2), ("south", 2, 6))
            for row in range(10)
        ],
    },
    queries=(PREDICTIONS,),
    predict=predict,
)

"""Declares the calculation `estimation/migration`."""

from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units
from tailcap.estimation.migration.engine import RESAMPLES, MatrixEstimate
from tailcap.estimation.migration.inputs import MigrationInputs, prepare
from tailcap.estimation.migration.outputs import compute
from tailcap.estimation.migration.schemas import MigrationParameters, MigrationResult


def _estimate_seconds(inputs: MigrationInputs) -> float:
    source, size = inputs.source, len(inputs.ratings)
    if isinstance(source, MatrixEstimate):
        return 0.02
    seconds = RESAMPLES * (1 + len(inputs.parameters.horizons)) * (5e-5 + 1e-8 * size**3) + 2e-7 * source.day.size
    if inputs.parameters.method == "aalen_johansen":
        days = min(source.day.size, source.end - source.start)
        return seconds + days * RESAMPLES * 4e-8 * size**2
    return seconds + 2e-8 * source.day.size * len(inputs.boundaries)


MIGRATION = Calculation(
    name="estimation/migration",
    title="Transition matrix",
    summary="A transition matrix from rating histories",
    subject="dataset",
    parameters=MigrationParameters,
    result=MigrationResult,
    prepare=prepare,
    compute=compute,
    output_tables={"periods": column_units(fraction="probability")},
    cost=_estimate_seconds,
    example={
        "method": "duration",
        "ratings": ["A", "B", "D"],
        "start": "2020-01-01",
        "end": "2024-01-01",
        "horizons": [0.5, 5],
        "records": [
            {"id": "1", "date": "2020-01-01", "rating": "A"},
            {"id": "1", "date": "2022-03-15", "rating": "B"},
            {"id": "2", "date": "2020-01-01", "rating": "B"},
            {"id": "2", "date": "2021-09-30", "rating": "D"},
            {"id": "3", "date": "2020-06-01", "rating": "A"},
        ],
    },
)

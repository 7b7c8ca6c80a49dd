"""Rating transition matrices, from rating histories or from a published matrix."""

from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units
from tailcap.estimation.migration import inputs, outputs, schemas
from tailcap.estimation.migration.engine import RESAMPLES, MatrixEstimate


def _estimate_seconds(prepared: inputs.MigrationInputs) -> float:
    source, size = prepared.source, len(prepared.ratings)
    if isinstance(source, MatrixEstimate):
        return 0.02
    seconds = RESAMPLES * (1 + len(prepared.parameters.horizons)) * (5e-5 + 1e-8 * size**3) + 2e-7 * source.day.size
    if prepared.parameters.method == "aalen_johansen":
        days = min(source.day.size, source.end - source.start)
        return seconds + days * RESAMPLES * 4e-8 * size**2
    return seconds + 2e-8 * source.day.size * len(prepared.boundaries)


MIGRATION = Calculation(
    name="estimation/migration",
    title="Transition matrix",
    summary="A transition matrix from rating histories",
    subject="dataset",
    parameters=schemas.MigrationParameters,
    result=schemas.MigrationResult,
    prepare=inputs.prepare,
    compute=outputs.compute,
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

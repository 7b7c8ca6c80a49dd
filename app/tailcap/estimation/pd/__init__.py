"""Default rates by grade and year, and the master scale and asset correlation that follow from them."""

import math

from tailcap.core.calculation import Calculation
from tailcap.core.units import ColumnUnits, column_units
from tailcap.estimation.pd import inputs, outputs, schemas
from tailcap.estimation.pd.engine import MIN_YEARS
from tailcap.estimation.statistics.regression import STATSMODELS_SECONDS

_RATE_UNITS: ColumnUnits = {"year": "text", **column_units(fraction="default_rate low high", count="obligors defaults")}


def _estimate_seconds(prepared: inputs.PdInputs) -> float:
    years, grades = len(prepared.cohorts.years), len(prepared.cohorts.grades)
    likelihood = 0.2 + 3e-4 * years * math.pow(grades, 1.5) if prepared.cohorts.counted and years >= MIN_YEARS else 0
    return 0.03 * grades + likelihood + (STATSMODELS_SECONDS if prepared.macro else 0)


PD = Calculation(
    name="estimation/pd",
    title="PD and master scale",
    summary="Default rates by grade and year, a master scale, and asset correlation",
    subject="dataset",
    parameters=schemas.PdParameters,
    result=schemas.PdResult,
    prepare=inputs.prepare,
    compute=outputs.compute,
    output_tables={"default_rates": _RATE_UNITS, "macro_rates": _RATE_UNITS},
    cost=_estimate_seconds,
    example={
        "ratings": ["1", "2"],
        "records": [
            {"year": year, "rating": rating, "obligors": 1000, "defaults": defaults}
            for rating, counts in (("1", (3, 9, 2, 5, 1)), ("2", (21, 48, 17, 30, 14)))
            for year, defaults in enumerate(counts, 2020)
        ],
    },
)

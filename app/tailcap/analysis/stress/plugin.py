"""Declares the stress test."""

from tailcap.analysis.stress.inputs import prepare_stress
from tailcap.analysis.stress.outputs import compute_stress
from tailcap.analysis.stress.schemas import StressParameters, StressResult
from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units

STRESS = Calculation(
    name="stress",
    title="Stress test",
    summary="Stress tests through any model: named shocks, a reverse test, and macroeconomic paths",
    subject="portfolio",
    parameters=StressParameters,
    result=StressResult,
    prepare=prepare_stress,
    compute=compute_stress,
    cost=lambda inputs: sum(inputs.costs),
    output_tables={"rows": {"*": "amount"}, "matrices": column_units(fraction="probability")},
    example={
        "model": "irb",
        "parameters": {"regime": "crr3"},
        "scenarios": [
            {"name": "one grade down", "downgrade": 3},
            {"name": "energy", "where": [{"column": "sector", "op": "==", "value": "energy"}], "pd_multiplier": 4},
            {"name": "largest fails", "default_largest": 1},
        ],
        "reverse": {"capital": 900_000, "pd_multiplier": 2, "lgd_add": 0.02},
        "exposures": [
            {"id": name, "exposure_class": "corporate", "sector": sector, "ead": ead, "rating": rating}
            | {"lgd": 0.4, "maturity": 3}
            for name, sector, ead, rating in (
                ("mill", "industry", 4_000_000, "BBB"),
                ("grid", "energy", 2_500_000, "A"),
                ("wells", "energy", 1_500_000, "BB"),
            )
        ],
    },
)

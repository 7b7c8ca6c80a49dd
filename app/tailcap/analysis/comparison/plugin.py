"""Declares the comparison."""

from tailcap.analysis.comparison.inputs import prepare_comparison
from tailcap.analysis.comparison.outputs import compute_comparison, model_costs
from tailcap.analysis.comparison.schemas import ComparisonParameters, ComparisonResult
from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units

COMPARISON = Calculation(
    name="comparison",
    title="Models side by side",
    summary="Every capital model on one portfolio, with the steps from IRB capital to economic capital",
    subject="portfolio",
    parameters=ComparisonParameters,
    result=ComparisonResult,
    prepare=prepare_comparison,
    compute=compute_comparison,
    cost=lambda models: sum(model_costs(models)),
    output_tables={"rows": {"*": "amount"}, "*": column_units(amount="loss", fraction="probability")},
    example={
        "basel_regime": "crr3",
        "solvency_regime": "2015",
        "scenarios": 20_000,
        "calibrate": True,
        "correlation": {"sectors": ["energy", "industry"], "matrix": [[1, 0.6], [0.6, 1]], "loading": 0.45},
        "exposures": [
            {"id": f"bond {at + 1}", "exposure_class": "corporate", "sector": ("energy", "industry")[at % 2]}
            | {"nominal": 1e6 * (1 + at % 5), "rating": ("A", "BBB", "BB")[at % 3], "coupon": 0.04}
            | {"maturity": 2 + at % 4, "lgd": 0.55}
            for at in range(8)
        ],
    },
)

"""Credit conversion factors from the balances of defaulted facilities."""

from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units
from tailcap.estimation.ccf import inputs, outputs, schemas
from tailcap.estimation.statistics.regression import STATSMODELS_SECONDS

CCF = Calculation(
    name="estimation/ccf",
    summary="Credit conversion factors by fixed horizon, variable horizon or cohort",
    subject="dataset",
    parameters=schemas.CcfParameters,
    result=schemas.CcfResult,
    prepare=inputs.prepare,
    compute=outputs.compute,
    output_tables={"rows": column_units(amount="drawn limit ead", fraction="ccf")},
    cost=lambda prepared: 0.01 + 1e-6 * prepared.day.size + (STATSMODELS_SECONDS if prepared.covariates else 0),
    example={
        "records": [
            {"id": "1", "date": "2023-06-30", "drawn": 400, "limit": 1000, "default_date": "2024-06-30"},
            {"id": "1", "date": "2024-06-30", "drawn": 850, "limit": 1000, "default_date": "2024-06-30"},
            {"id": "2", "date": "2023-09-30", "drawn": 100, "limit": 500, "default_date": "2024-09-30"},
            {"id": "2", "date": "2024-09-30", "drawn": 300, "limit": 500, "default_date": "2024-09-30"},
        ]
    },
)

"""Back-tests of PDs and scores: discrimination, calibration and stability."""

from tailcap.core.calculation import Calculation
from tailcap.estimation.validation import inputs, outputs, schemas

VALIDATION = Calculation(
    name="estimation/validation",
    summary="Discrimination, calibration and stability of PDs, scores or grades",
    subject="dataset",
    parameters=schemas.ValidationParameters,
    result=schemas.ValidationResult,
    prepare=inputs.prepare,
    compute=outputs.compute,
    cost=lambda prepared: 0.01 + 1e-6 * prepared.defaults.size,
    example={
        "records": [
            {"rating": "1", "pd": 0.005, "obligors": 2000, "defaults": 8},
            {"rating": "2", "pd": 0.02, "obligors": 1000, "defaults": 24},
            {"rating": "3", "pd": 0.08, "obligors": 300, "defaults": 33},
        ]
    },
)

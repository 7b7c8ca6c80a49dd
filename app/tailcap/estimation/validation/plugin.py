"""Declares the calculation `estimation/validation`."""

from tailcap.core.calculation import Calculation
from tailcap.estimation.validation.inputs import prepare
from tailcap.estimation.validation.outputs import compute
from tailcap.estimation.validation.schemas import ValidationParameters, ValidationResult

VALIDATION = Calculation(
    name="estimation/validation",
    summary="Discrimination, calibration and stability of PDs, scores or grades",
    subject="dataset",
    parameters=ValidationParameters,
    result=ValidationResult,
    prepare=prepare,
    compute=compute,
    cost=lambda inputs: 0.01 + 1e-6 * inputs.defaults.size,
    example={
        "records": [
            {"rating": "1", "pd": 0.005, "obligors": 2000, "defaults": 8},
            {"rating": "2", "pd": 0.02, "obligors": 1000, "defaults": 24},
            {"rating": "3", "pd": 0.08, "obligors": 300, "defaults": 33},
        ]
    },
)

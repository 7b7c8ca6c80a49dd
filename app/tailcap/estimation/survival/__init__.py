"""Survival analysis of the time to default, with prepayment as a competing risk."""

from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units
from tailcap.estimation.survival import inputs, outputs, schemas

_CURVE_COLUMNS = "survival low high cumulative_default cumulative_prepayment"


def _estimate_seconds(prepared: inputs.SurvivalInputs) -> float:
    terms = len(prepared.covariates.terms) if prepared.covariates else 0
    groups = len(prepared.groups.keys) if prepared.groups else 0
    return 0.01 + 2e-3 * groups + prepared.lifetimes.time.size * (1e-6 + 2e-8 * groups + 5e-7 * terms + 2e-9 * terms**2)


SURVIVAL = Calculation(
    name="estimation/survival",
    title="Survival curves",
    summary="Survival curves, prepayment as a competing risk, and Cox regression",
    subject="dataset",
    parameters=schemas.SurvivalParameters,
    result=schemas.SurvivalResult,
    prepare=inputs.prepare,
    compute=outputs.compute,
    output_tables={"steps": column_units(fraction=_CURVE_COLUMNS, count="at_risk defaults prepayments", number="time")},
    cost=_estimate_seconds,
    example={
        "times": [2, 4, 6],
        "records": [{"time": time, "event": event} for time, event in enumerate((0, 1, 1, 2, 2, 0), 1)],
    },
)

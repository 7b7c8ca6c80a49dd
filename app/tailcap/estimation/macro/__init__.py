"""A model of sectors' default rates as functions of macroeconomic variables (CreditPortfolioView)."""

from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units
from tailcap.estimation.macro import inputs, outputs, schemas
from tailcap.estimation.macro.model import MACRO_MODEL, MAX_VARIABLES, MacroModel, simulate_logits, simulate_variables

__all__ = ["MACRO_FIT", "MACRO_MODEL", "MAX_VARIABLES", "MacroModel", "simulate_logits", "simulate_variables"]

_GDP_GROWTH = (2.9, 3.4, 2.6, 0.3, -3.8, 1.9, 1.7, -0.6, 0.1, 1.5, 2.2, 1.9, 2.7, 1.8, 1.6, -4.9, 4.8, 3.1)
_DEFAULTS_PER_1000 = (9, 7, 8, 17, 44, 15, 12, 22, 18, 11, 10, 13, 8, 10, 14, 39, 6, 9)

MACRO_FIT = Calculation(
    name="estimation/macro",
    title="Macroeconomic model",
    summary="Sectors' default rates as functions of the economy (CreditPortfolioView)",
    subject="dataset",
    parameters=schemas.MacroFitParameters,
    result=schemas.MacroFitResult,
    prepare=inputs.prepare,
    compute=outputs.compute,
    output_tables={"fitted": {"year": "text", **column_units(fraction="observed fitted")}},
    cost=lambda prepared: 1.5,
    example={
        "sectors": ["industry"],
        "variables": ["gdp_growth"],
        "lags": 1,
        "records": [
            {"year": 2005 + at, "gdp_growth": growth, "industry": rate / 1000}
            for at, (growth, rate) in enumerate(zip(_GDP_GROWTH, _DEFAULTS_PER_1000, strict=True))
        ],
    },
)

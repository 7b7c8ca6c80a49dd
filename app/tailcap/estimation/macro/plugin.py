"""Declares the calculation `estimation/macro`."""

from tailcap.core.calculation import Calculation
from tailcap.core.units import column_units
from tailcap.estimation.macro.inputs import prepare
from tailcap.estimation.macro.outputs import compute
from tailcap.estimation.macro.schemas import MacroFitParameters, MacroFitResult

_GDP_GROWTH = (2.9, 3.4, 2.6, 0.3, -3.8, 1.9, 1.7, -0.6, 0.1, 1.5, 2.2, 1.9, 2.7, 1.8, 1.6, -4.9, 4.8, 3.1)
_DEFAULTS_PER_1000 = (9, 7, 8, 17, 44, 15, 12, 22, 18, 11, 10, 13, 8, 10, 14, 39, 6, 9)

MACRO_FIT = Calculation(
    name="estimation/macro",
    title="Macroeconomic model",
    summary="Sectors' default rates as functions of the economy (CreditPortfolioView)",
    subject="dataset",
    parameters=MacroFitParameters,
    result=MacroFitResult,
    prepare=prepare,
    compute=compute,
    output_tables={"fitted": {"year": "text", **column_units(fraction="observed fitted")}},
    cost=lambda inputs: 1.5,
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

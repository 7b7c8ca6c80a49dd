"""Declares the CreditRisk+ calculation."""

from tailcap.core.calculation import Plugin
from tailcap.core.units import column_units
from tailcap.economic.creditriskplus import marginal, schemas
from tailcap.economic.creditriskplus.inputs import cost, prepare
from tailcap.economic.creditriskplus.outputs import compute
from tailcap.economic.measures import DISTRIBUTION_UNITS, LOSS_MEASURES, LOSS_ROW_UNITS, LossModelStress
from tailcap.economic.parts import PARTS_TABLE
from tailcap.portfolio.model import PortfolioModel
from tailcap.portfolio.protection_table import PROTECTIONS

CREDITRISKPLUS = PortfolioModel(
    name="creditriskplus",
    title="CreditRisk+",
    summary="The exact loss distribution of CreditRisk+, with VaR, ES and contributions.",
    parameters=schemas.CreditRiskPlusParameters,
    result=schemas.CreditRiskPlusResult,
    prepare=prepare,
    compute=compute,
    cost=cost,
    measures=LOSS_MEASURES,
    input_tables=(PROTECTIONS,),
    stress=LossModelStress(),
    marginal=marginal,
    output_tables={
        **dict.fromkeys(("rows", PARTS_TABLE), LOSS_ROW_UNITS | column_units(fraction="pd_volatility lgd_sd")),
        "distribution": DISTRIBUTION_UNITS,
        "defaults": column_units(count="defaults", fraction="probability"),
        "sectors": column_units(amount="expected_loss", number="expected_defaults variance common_weight"),
        "bands": column_units(count="band", number="expected_defaults"),
    },
    example={
        "exposures": [
            {"id": "mill", "ead": 2_000_000, "lgd": 0.45, "pd": 0.02, "pd_volatility": 0.01, "sector": "industry"},
            {"id": "yard", "ead": 1_500_000, "lgd": 0.4, "pd": 0.05, "pd_volatility": 0.03, "sector": "industry"},
            {"id": "shop", "ead": 800_000, "lgd": 0.6, "pd": 0.03, "pd_volatility": 0.015, "sector": "trade"},
        ],
        "confidence": [0.99, 0.999],
        "contributions": 0.999,
        "group_by": ["sector"],
    },
)

PLUGIN = Plugin(
    title="CreditRisk+",
    calculations=(CREDITRISKPLUS,),
    assumptions=(schemas.PD_VOLATILITY_CURVE, schemas.SECTOR_VARIANCES),
)

"""Declares the impairment calculation."""

from tailcap.core.calculation import Plugin
from tailcap.core.execution import calculate
from tailcap.core.units import column_units
from tailcap.impairment.inputs import EXPECTED_CASH_FLOWS, ImpairmentInputs, cost, prepare
from tailcap.impairment.outputs import compute
from tailcap.impairment.schemas import ImpairmentParameters, ImpairmentResult
from tailcap.impairment.stress import ImpairmentStress
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.model import MeasureSpec, PortfolioModel, Stages
from tailcap.portfolio.records import portfolio_from_records

_STAGES = {
    "ifrs9": Stages("stage", ("1", "2", "3"), follows_pd=True),
    "ias39": Stages("loan_category", LOAN_CATEGORIES, follows_pd=False),
}
_ROW_UNITS = column_units(
    amount="ead twelve_month_loss lifetime_loss present_value provision",
    fraction="pd lgd effective_rate lifetime_pd",
    number="stage maturity",
)
_LOAN = {"ead": 250_000, "lgd": 0.25, "amortisation": "annuity", "payment_frequency": 12, "effective_rate": 0.045}


def _warm() -> None:
    loan = _LOAN | {"pd": 0.01, "maturity": 2, "interest_rate": 0.04, "carrying_amount": 250_000}
    calculate(IMPAIRMENT, portfolio_from_records([loan]), {"standard": "ifrs9"})


IMPAIRMENT: PortfolioModel[ImpairmentParameters, ImpairmentInputs, ImpairmentResult] = PortfolioModel(
    name="impairment",
    title="Provisions",
    summary="Provisions under IFRS 9 or IAS 39",
    parameters=ImpairmentParameters,
    result=ImpairmentResult,
    prepare=prepare,
    compute=compute,
    cost=cost,
    warm=_warm,
    measures=(MeasureSpec("provision", role="loss"), MeasureSpec("ead")),
    input_tables=(EXPECTED_CASH_FLOWS,),
    output_tables={"rows": _ROW_UNITS},
    stress=ImpairmentStress(),
    stages=lambda result: _STAGES[result.standard],
    example={
        "standard": "ifrs9",
        "scenarios": [
            {"name": "base", "weight": 0.7},
            {"name": "recession", "weight": 0.3, "pd_multiplier": [2.5, 2, 1.5], "lgd_multiplier": 1.2},
        ],
        "exposures": [
            {"id": "sound", **_LOAN, "pd": 0.004, "origination_pd": 0.005, "maturity": 22},
            {"id": "weaker", **_LOAN, "pd": 0.03, "origination_pd": 0.005, "maturity": 18},
            {"id": "in arrears", **_LOAN, "days_past_due": 140},
        ],
    },
)

PLUGIN = Plugin(title="Impairment", calculations=(IMPAIRMENT,))

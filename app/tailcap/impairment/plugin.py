"""What provisions add to the service."""

from tailcap.core.calculation import Plugin
from tailcap.core.context import Context
from tailcap.core.execution import calculate
from tailcap.impairment.ias39 import CategorisedBook, categorised_book
from tailcap.impairment.ifrs9 import StagedBook, staged_book
from tailcap.impairment.parameters import ImpairmentParameters
from tailcap.impairment.recoveries import EXPECTED_CASH_FLOWS
from tailcap.impairment.results import ImpairmentResult
from tailcap.impairment.stress import ImpairmentStress
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.model import MeasureSpec, PortfolioModel, Stages
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.table import Portfolio

_SECONDS_A_ROW = 3e-7
_STAGES = {
    "ifrs9": Stages("stage", ("1", "2", "3"), follows_pd=True),
    "ias39": Stages("loan_category", LOAN_CATEGORIES, follows_pd=False),
}
_LOAN = {"ead": 250_000, "lgd": 0.25, "amortisation": "annuity", "payment_frequency": 12, "effective_rate": 0.045}


def _prepare(portfolio: Portfolio, parameters: ImpairmentParameters, context: Context) -> StagedBook | CategorisedBook:
    return (staged_book if parameters.standard == "ifrs9" else categorised_book)(portfolio, parameters, context)


def _warm() -> None:
    loan = _LOAN | {"pd": 0.01, "maturity": 2, "interest_rate": 0.04, "carrying_amount": 250_000}
    calculate(IMPAIRMENT, portfolio_from_records([loan]), {"standard": "ifrs9"})


IMPAIRMENT: PortfolioModel[ImpairmentParameters, StagedBook | CategorisedBook, ImpairmentResult] = PortfolioModel(
    name="impairment",
    title="Provisions",
    summary="Provisions under IFRS 9 or IAS 39",
    parameters=ImpairmentParameters,
    result=ImpairmentResult,
    prepare=_prepare,
    compute=lambda book, job: book.compute(job),
    cost=lambda book: book.walk.cost + book.ids.len() * _SECONDS_A_ROW,
    warm=_warm,
    measures=(MeasureSpec("provision", role="loss"), MeasureSpec("ead")),
    input_tables=(EXPECTED_CASH_FLOWS,),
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

"""Declares the impairment calculation, and how it takes the shocks of a stress test."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from tailcap.core.calculation import Plugin
from tailcap.core.context import Context
from tailcap.core.execution import calculate
from tailcap.core.measures import MeasureSpec, RatioSpec
from tailcap.core.units import column_units
from tailcap.impairment.classification import counted_as_defaulted
from tailcap.impairment.inputs import EXPECTED_CASH_FLOWS, ImpairmentInputs, amount_owed, cost, prepare
from tailcap.impairment.outputs import compute
from tailcap.impairment.schemas import ImpairmentParameters, ImpairmentResult
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.default_risk import read_default_risk
from tailcap.portfolio.model import PortfolioModel, Stages, StressTreatment
from tailcap.portfolio.protection_table import PROTECTIONS
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.table import Portfolio


class ImpairmentStress(StressTreatment[ImpairmentParameters]):
    """The stress treatment of provisions, whose PDs may come from term structures and defaults from arrears."""

    reports_default_loss = True

    def derived_columns(self, prepared_inputs: ImpairmentInputs) -> Mapping[str, Floats | pl.Series]:
        """Return each row's stage or category."""
        return prepared_inputs.class_column

    def pds(self, portfolio: Portfolio, parameters: ImpairmentParameters, rows: Bools, context: Context) -> Floats:
        """Return the first year of each row's PD term structure, with NaN where it has none."""
        known = rows & (portfolio.given("pd") | portfolio.given("rating") | (parameters.survival_curve is not None))
        return np.where(known, read_default_risk(portfolio, parameters, context, known)[1], np.nan)

    def can_default(self, portfolio: Portfolio, parameters: ImpairmentParameters) -> Bools:
        """Return the rows that the standard does not count as defaulted."""
        return ~counted_as_defaulted(portfolio, parameters)

    def claim(self, portfolio: Portfolio, rows: Bools, context: Context) -> Floats:
        """Return the amount that is owed."""
        return amount_owed(portfolio, context.diagnostics, rows)

    def default_loss(self, portfolio: Portfolio, claim: Floats, lgd: Floats) -> Floats:
        """Return the LGD of the claim, whatever its market value."""
        return claim * lgd


_STAGES = {
    "ifrs9": Stages("stage", ("1", "2", "3"), follows_pd=True),
    "ias39": Stages("loan_category", LOAN_CATEGORIES, follows_pd=False),
}
_ROW_UNITS = column_units(
    amount="ead twelve_month_loss lifetime_loss present_value provision",
    fraction="pd lgd effective_rate lifetime_pd loss_rate",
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
    ratios=(RatioSpec("coverage", "provision", "ead"),),
    input_tables=(EXPECTED_CASH_FLOWS, PROTECTIONS),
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

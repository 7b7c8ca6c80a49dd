"""Declares the CreditMetrics calculations."""

from typing import Any

import numpy as np

from tailcap.core.calculation import Calculation, Plugin, is_named
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.execution import calculate
from tailcap.core.units import column_units
from tailcap.credit.correlation import CORRELATION
from tailcap.credit.transitions import resolve_transitions
from tailcap.economic.creditmetrics import marginal
from tailcap.economic.creditmetrics.inputs import valuation
from tailcap.economic.creditmetrics.inputs.model import cost, prepare
from tailcap.economic.creditmetrics.outputs import compute
from tailcap.economic.creditmetrics.schemas import CreditMetricsParameters, CreditMetricsResult
from tailcap.economic.creditmetrics.whatif.inputs import prepare_what_if, what_if_cost
from tailcap.economic.creditmetrics.whatif.outputs import compute_what_if
from tailcap.economic.creditmetrics.whatif.schemas import WhatIfParameters, WhatIfResult
from tailcap.economic.measures import DISTRIBUTION_UNITS, LOSS_MEASURES, LOSS_ROW_UNITS, LossModelStress
from tailcap.economic.parts import PARTS_TABLE
from tailcap.portfolio.marginal import NewLoan
from tailcap.portfolio.model import PortfolioModel
from tailcap.portfolio.protection_table import PROTECTIONS
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.table import Portfolio

_ROW_UNITS = column_units(
    amount="expected_value unchanged_value standalone_sd marginal_sd var_contribution_standard_error "
    "es_contribution_standard_error sd_contribution_standard_error *",  # the last is value_<rating>
    fraction="horizon_pd",
    number="loading",
)
_EXPOSURES = [
    {"id": "1", "ead": 4_000_000, "pd": 0.004, "lgd": 0.45, "sector": "energy"},
    {"id": "2", "ead": 2_500_000, "pd": 0.012, "lgd": 0.40, "sector": "energy"},
    {"id": "3", "ead": 1_500_000, "pd": 0.030, "lgd": 0.60, "sector": "retail"},
    {"id": "4", "ead": 800_000, "pd": 0.055, "lgd": 0.45, "sector": "retail"},
]
_PARAMETERS: dict[str, Any] = {
    "confidence": [0.99, 0.999],
    "correlation": {"sectors": ["energy", "retail"], "matrix": [[1, 0.4], [0.4, 1]], "loading": 0.5},
    "contributions": 0.999,
    "group_by": ["sector"],
    "scenarios": 20_000,
}


class CreditMetricsStress(LossModelStress):
    """The stress treatment of CreditMetrics, in which `drawdown` and letters of credit have their own factors."""

    def with_conversion_factors(
        self, portfolio: Portfolio, parameters: CreditMetricsParameters, context: Context
    ) -> Portfolio:
        """Fill in `ccf` as a run does."""
        on_default = (parameters.drawdown or {}).get("D", np.nan)
        if parameters.drawdown and parameters.mode == "migration":
            transitions = resolve_transitions(parameters.transition_matrix, context.nested())
            on_default = valuation.drawdown_by_rating(parameters.drawdown, transitions)[-1]
        return valuation.with_conversion_factors(portfolio, on_default, Diagnostics())


def _warm() -> None:
    """Compile the kernels. Every run calls them with the same types, so small runs and one quote are enough."""
    small = [{"ead": 1, "pd": 0.1, "lgd": 0.5, "sector": "energy"}] * 200
    calculate(CREDITMETRICS, portfolio_from_records(small), _PARAMETERS | {"scenarios": 2048, "method": "conditional"})
    run = calculate(CREDITMETRICS, portfolio_from_records(_EXPOSURES), _PARAMETERS | {"scenarios": 100})
    one = np.ones(1)
    loan = NewLoan(ead=one, lgd=one, maturity=one, coupon=0, pd=0.004, obligor_id="1")
    marginal.marginal_capital(run, loan, 0.999, Context())


CREDITMETRICS = PortfolioModel(
    name="creditmetrics",
    title="CreditMetrics",
    summary="The loss distribution of defaults or rating migrations in a factor model, with VaR, ES and contributions.",
    parameters=CreditMetricsParameters,
    result=CreditMetricsResult,
    prepare=prepare,
    compute=compute,
    cost=cost,
    measures=LOSS_MEASURES,
    input_tables=(PROTECTIONS,),
    stress=CreditMetricsStress(),
    marginal=marginal,
    output_tables={
        **dict.fromkeys(("rows", PARTS_TABLE), LOSS_ROW_UNITS | _ROW_UNITS),
        "distribution": DISTRIBUTION_UNITS,
        "joint_outcomes": DISTRIBUTION_UNITS,
        "scenarios": DISTRIBUTION_UNITS | column_units(number="threshold_scale *"),
    },
    example={"exposures": _EXPOSURES, "method": "auto", **_PARAMETERS},
    warm=_warm,
)

WHAT_IF = Calculation(
    name="creditmetrics/what-if",
    run_parameters={"run_id": is_named("creditmetrics")},
    title="CreditMetrics what-if",
    summary="A CreditMetrics run's figures with exposures added, removed or resized, and the change in each.",
    subject=None,
    parameters=WhatIfParameters,
    result=WhatIfResult,
    prepare=prepare_what_if,
    compute=compute_what_if,
    cost=what_if_cost,
    output_tables={"changes": column_units(amount="ead_before ead_after expected_loss_before expected_loss_after")},
    example={
        "run_id": "the id of a creditmetrics run",
        "add": [{"id": "5", "ead": 1_000_000, "pd": 0.01, "lgd": 0.45, "sector": "energy"}],
        "remove": ["4"],
        "resize": [{"id": "1", "factor": 0.5}],
    },
)

PLUGIN = Plugin(title="CreditMetrics", calculations=(CREDITMETRICS, WHAT_IF), assumptions=(CORRELATION,))

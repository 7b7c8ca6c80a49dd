"""How the Solvency II model takes the shocks of a stress test."""

import numpy as np

from tailcap.core.context import Context
from tailcap.credit.ratings import WORST_STEP
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.inputs import market_value
from tailcap.portfolio.model import DefaultCost
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.solvency2.schemas import Solvency2Parameters
from tailcap.regulatory.stress import BalanceSheetStress


class Solvency2Stress(BalanceSheetStress[Solvency2Parameters]):
    """The Solvency II stress treatment, which has no provisions and marks a default by its credit quality step."""

    reads_pd = False

    def fix_inputs(
        self, portfolio: Portfolio, parameters: Solvency2Parameters, context: Context
    ) -> tuple[Portfolio, tuple[str, ...]]:
        """Fix the inputs as usual, and warn that shocks do not reach the holdings of funds."""
        fixed = super().fix_inputs(portfolio, parameters, context)
        if parameters.funds:
            message = "Shocks reach the portfolio's own rows, and not what its funds hold."
            context.diagnostics.warn("funds_not_shocked", message, severity="high")
        return fixed

    def default_values(
        self, portfolio: Portfolio, rows: Bools, cost: DefaultCost, context: Context
    ) -> dict[str, Floats | float]:
        """Return the usual values, with the market value lowered by the loss and the worst credit quality step."""
        left = np.maximum(market_value(portfolio, context.diagnostics, rows) - cost.loss, 0)
        values = super().default_values(portfolio, rows, cost, context)
        return values | {"market_value": left, "credit_quality_step": WORST_STEP}

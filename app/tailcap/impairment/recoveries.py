"""What an impaired exposure is expected to bring in."""

import numpy as np

from tailcap.core.context import Context
from tailcap.impairment.parameters import ImpairmentParameters
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.inputs import loss_given_default
from tailcap.portfolio.linked import cash_flow_spec, locate_cash_flows, read_linked_table
from tailcap.portfolio.table import Portfolio
from tailcap.tables.spec import Column

EXPECTED_CASH_FLOWS = cash_flow_spec(
    "expected_cash_flows",
    Column("amount", "number", "What comes in, or with a minus sign what is spent on getting it."),
    Column("probability", "rate", "The probability of the outcome to which the amount belongs.", absent="1"),
)


def read_loss_rate(
    portfolio: Portfolio, parameters: ImpairmentParameters, context: Context, *, in_default: Bools, needed: Bools
) -> Floats:
    """Return the LGD, or `elbe` for a defaulted row that has one. A row that is not `needed` has 0."""
    estimated = in_default & portfolio.given("elbe")
    lgd = loss_given_default(portfolio, parameters, context, needed & ~estimated)
    return np.where(needed, np.where(estimated, portfolio.numbers("elbe"), lgd), 0)


class RecoveryCashFlows:
    """The request's `expected_cash_flows` on the `impaired` rows."""

    def __init__(
        self, portfolio: Portfolio, parameters: ImpairmentParameters, context: Context, impaired: Bools
    ) -> None:
        self.rows, self.times, self.amounts = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        source = parameters.expected_cash_flows
        if source and (flows := read_linked_table(EXPECTED_CASH_FLOWS, source, portfolio, context)) is not None:
            self.rows, self.times = locate_cash_flows(flows, portfolio)
            self.amounts = flows.numbers("amount") * flows.numbers("probability", 1)
            message = "A flow needs a time or a date in the next 200 years."
            flows.error("invalid_value", message, (self.times < 0) | (self.times > 200), "time")
            flows.diagnostics.raise_errors()
        listed = np.bincount(self.rows, minlength=len(portfolio)) > 0
        message = "The row is not assessed by its cash flows, so its expected_cash_flows are not used."
        context.diagnostics.warn("cash_flows_unused", message, listed & ~impaired)
        self.assessed: Bools = listed & impaired

    def present_values(self, effective_rate: Floats) -> Floats:
        """Return the present value of each portfolio row's expected cash flows."""
        discounted = self.amounts * (1 + effective_rate[self.rows]) ** -self.times
        return totals_by(self.rows, discounted, effective_rate.size)

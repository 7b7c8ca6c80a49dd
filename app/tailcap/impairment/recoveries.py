"""What an impaired exposure is expected to bring in."""

import numpy as np
import polars as pl

from tailcap.core.arrays import Bools, Floats, totals_by
from tailcap.core.problems import InputError
from tailcap.core.scope import Scope
from tailcap.impairment.parameters import ImpairmentParameters
from tailcap.portfolio.columns.spec import Column, by_name
from tailcap.portfolio.inputs import loss_given_default, years_until
from tailcap.portfolio.records import second_table
from tailcap.portfolio.table import Portfolio
from tailcap.portfolio.validation import typed_columns, warn_of_undeclared

_PARAMETER = "expected_cash_flows"
_COLUMNS = by_name(
    (
        Column("id", "text", "The exposure."),
        Column("time", "years", "When the amount comes, from today."),
        Column("date", "date", "When the amount comes."),
        Column("amount", "number", "What comes in, or with a minus sign what is spent on getting it."),
        Column("probability", "rate", "That of the outcome to which the amount belongs.", absent="1"),
    )
)


def loss_rate(
    portfolio: Portfolio, parameters: ImpairmentParameters, scope: Scope, *, in_default: Bools, needed: Bools
) -> Floats:
    """The LGD, or in default `elbe` where there is one. A row that is not `needed` has 0."""
    estimated = in_default & portfolio.given("elbe")
    lgd = loss_given_default(portfolio, parameters, scope, needed & ~estimated)
    return np.where(needed, np.where(estimated, portfolio.numbers("elbe"), lgd), 0)


class CashFlows:
    """The request's `expected_cash_flows` on the `impaired` rows."""

    def __init__(self, portfolio: Portfolio, parameters: ImpairmentParameters, scope: Scope, impaired: Bools) -> None:
        self.rows, self.times, self.amounts = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
        if parameters.expected_cash_flows is not None:
            table = second_table(parameters.expected_cash_flows, scope).table
            warn_of_undeclared(table, _COLUMNS, scope, _PARAMETER)
            self._read(table, portfolio, scope.nested())
        listed = np.bincount(self.rows, minlength=len(portfolio)) > 0
        message = f"The row is not assessed by its cash flows, so its {_PARAMETER} are not used."
        scope.warn("cash_flows_unused", message, listed & ~impaired)
        self.assessed: Bools = listed & impaired

    def present_values(self, effective_rate: Floats) -> Floats:
        """One for each row of the portfolio."""
        discounted = self.amounts * (1 + effective_rate[self.rows]) ** -self.times
        return totals_by(self.rows, discounted, effective_rate.size)

    def _read(self, table: pl.DataFrame, portfolio: Portfolio, findings: Scope) -> None:
        if table.is_empty():
            return
        if not {"id", "amount"} <= set(table.columns):
            raise InputError.of(
                "missing_column", "This table needs id, amount, and time or date.", parameter=_PARAMETER
            )
        flows = Portfolio(typed_columns(table, _COLUMNS, findings), portfolio.terms)
        findings.check()
        findings.ids = ids = flows.table["id"]
        rows = ids.to_frame().join(portfolio.table.select("id").with_row_index(), "id", "left", maintain_order="left")
        undated = flows.given("time")
        self.times = np.where(undated, flows.numbers("time"), years_until(flows, "date", ~undated))
        self.amounts = flows.numbers("amount") * flows.numbers("probability", 1)
        outside = (self.times < 0) | (self.times > 200)
        for code, column, wrong, message in (
            ("unknown_id", "id", rows["index"].is_null().to_numpy(), "No exposure has this id."),
            ("missing_value", "time", np.isnan(self.times), "This row needs a value here."),
            ("invalid_value", "time", outside, "A flow needs a time or a date in the next 200 years."),
            ("missing_value", "amount", np.isnan(self.amounts), "This row needs a value here."),
        ):
            findings.refuse(code, message, wrong, column=column, parameter=_PARAMETER)
        findings.check()
        self.rows = rows["index"].to_numpy().astype(np.int64)

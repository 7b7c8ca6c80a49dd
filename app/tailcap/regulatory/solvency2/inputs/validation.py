"""Validates a request: its risk-free curves, its liabilities and its holdings."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from tailcap.core.context import Context
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.schema import MAX_AMOUNT
from tailcap.credit.curves import ZERO_CURVE, ZeroCurve
from tailcap.portfolio.linked import read_linked_table
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.solvency2.engine.assessment import Solvency2Assessment, assess
from tailcap.regulatory.solvency2.engine.interest import Liabilities, RateInputs
from tailcap.regulatory.solvency2.inputs.funds import ExpandedPortfolio, look_through
from tailcap.regulatory.solvency2.rules import REGIMES
from tailcap.regulatory.solvency2.schemas import Solvency2Parameters
from tailcap.tables.spec import Column, TableSpec, by_name

_COLUMNS = (
    Column("time", "years", "Years from the reporting date."),
    Column("amount", "amount", "What is paid out, in the portfolio's currency.", low=-MAX_AMOUNT),
    Column("currency", "text", "The denomination."),
)
LIABILITIES = TableSpec("liabilities", by_name(_COLUMNS), required=("time", "amount"), may_be_empty=False)
_PLAUSIBLE_RATES = (-0.1, 1)


def _read_rates(parameters: Solvency2Parameters, portfolio: Portfolio, context: Context) -> RateInputs:
    """Resolve and validate the request's risk-free curves and liabilities."""
    curves = {code: context.resolve(ZERO_CURVE, given) for code, given in parameters.risk_free_curves.items()}
    low, high = _PLAUSIBLE_RATES
    for code, curve in curves.items():
        if not low <= min(curve.rates) <= max(curve.rates) <= high:
            message, remedy = f"A risk-free rate must lie between {low:g} and {high:g}.", "Give fractions."
            context.diagnostics.error("out_of_range", message, parameter=f"risk_free_curves.{code}", remedy=remedy)
    for code in sorted(parameters.extrapolation.keys() - curves.keys()):
        message = "There is no curve to extrapolate."
        context.diagnostics.error("missing_parameter", message, parameter=f"risk_free_curves.{code}")
    context.diagnostics.raise_errors()
    return RateInputs(curves, parameters.extrapolation, _read_liabilities(parameters, portfolio, curves, context))


def _read_liabilities(
    parameters: Solvency2Parameters, portfolio: Portfolio, curves: Mapping[str, ZeroCurve], context: Context
) -> Liabilities:
    source = parameters.liabilities
    if source is None or (flows := read_linked_table(LIABILITIES, source, portfolio, context)) is None:
        return {}
    currency = flows.text("currency", portfolio.terms.currency).str.to_uppercase()
    message, no_curve = "risk_free_curves has no curve for this cash flow's currency.", ~currency.is_in(list(curves))
    flows.diagnostics.error("missing_parameter", message, no_curve.to_numpy(), column="currency", values=currency)
    flows.diagnostics.raise_errors()
    parts = {code: flows.where((currency == code).to_numpy()) for code in currency.unique()}
    return {code: (part.numbers("time"), part.numbers("amount")) for code, part in parts.items()}


@dataclass(frozen=True, kw_only=True)
class Solvency2Inputs:
    """The validated input of the calculation `solvency2`."""

    ids: pl.Series
    holdings: ExpandedPortfolio
    assessment: Solvency2Assessment
    other: Solvency2Assessment | None
    """The assessment under the regime of `compare_with`."""
    grouping: Grouping | None


def prepare(portfolio: Portfolio, parameters: Solvency2Parameters, context: Context) -> Solvency2Inputs:
    """Validate the holdings, look through funds, and place each holding in its modules."""
    groups = group_rows(portfolio.for_grouping(parameters.group_by), parameters.group_by, context)
    rates = _read_rates(parameters, portfolio, context)
    holdings = look_through(portfolio, parameters, context)
    trace = holdings.start_trace(context.diagnostics)
    assessment = assess(holdings.portfolio, parameters, rates, REGIMES[parameters.regime], trace)
    other = None
    if parameters.compare_with is not None:
        other = assess(holdings.portfolio, parameters, rates, REGIMES[parameters.compare_with], holdings.start_trace())
    return Solvency2Inputs(ids=portfolio.ids, holdings=holdings, assessment=assessment, other=other, grouping=groups)

"""The risk-free curves and the liabilities' cash flows of a request."""

from collections.abc import Mapping
from dataclasses import dataclass

from tailcap.core.context import Context
from tailcap.core.schema import MAX_AMOUNT
from tailcap.credit.curves import ZERO_CURVE, ZeroCurve
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.linked import read_linked_table
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.solvency2.parameters import RateExtrapolation, Solvency2Parameters
from tailcap.tables.spec import Column, TableSpec, by_name

Liabilities = Mapping[str, tuple[Floats, Floats]]
"""The times and the amounts of the liabilities' cash flows, by currency."""

_COLUMNS = (
    Column("time", "years", "Years from the reporting date."),
    Column("amount", "amount", "What is paid out, in the portfolio's currency.", low=-MAX_AMOUNT),
    Column("currency", "text", "The denomination."),
)
LIABILITIES = TableSpec("liabilities", by_name(_COLUMNS), required=("time", "amount"))
_PLAUSIBLE_RATES = (-0.1, 1)


@dataclass(frozen=True)
class RateInputs:
    """The risk-free curves, their extrapolation and the liabilities' cash flows, each by currency."""

    curves: Mapping[str, ZeroCurve]
    extrapolation: Mapping[str, RateExtrapolation]
    liabilities: Liabilities


def _read_rates(parameters: Solvency2Parameters, portfolio: Portfolio, context: Context) -> RateInputs:
    """Resolve and validate the request's risk-free curves and liabilities."""
    curves = {code: context.resolve(ZERO_CURVE, given) for code, given in parameters.risk_free_curves.items()}
    low, high = _PLAUSIBLE_RATES
    for code, curve in curves.items():
        if not low <= min(curve.rates) <= max(curve.rates) <= high:
            message = f"A risk-free rate must lie between {low:g} and {high:g}."
            context.diagnostics.error(
                "out_of_range", message, parameter=f"risk_free_curves.{code}", remedy="Give fractions."
            )
    for code in sorted(parameters.extrapolation.keys() - curves.keys()):
        context.diagnostics.error(
            "missing_parameter", "There is no curve to extrapolate.", parameter=f"risk_free_curves.{code}"
        )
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

"""The risk-free curves and the liabilities' cash flows of a request."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from tailcap.core.arrays import Floats
from tailcap.core.problems import InputError
from tailcap.core.schema import MAX_AMOUNT
from tailcap.core.scope import Scope
from tailcap.instruments.curves import ZERO_CURVE, ZeroCurve
from tailcap.portfolio.columns.spec import Column, by_name
from tailcap.portfolio.records import second_table
from tailcap.portfolio.validation import typed_columns, warn_of_undeclared
from tailcap.regulatory.solvency2.parameters import RateExtrapolation, Solvency2Parameters

Liabilities = Mapping[str, tuple[Floats, Floats]]
"""By currency, the times and the amounts."""

_COLUMNS = by_name(
    [
        Column("time", "years", "Years from the reporting date."),
        Column("amount", "amount", "What is paid out, in the portfolio's currency.", low=-MAX_AMOUNT),
        Column("currency", "text", "The denomination."),
    ]
)
_SOUND_RATES = (-0.1, 1)


@dataclass(frozen=True)
class Rates:
    curves: Mapping[str, ZeroCurve]
    extrapolation: Mapping[str, RateExtrapolation]
    liabilities: Liabilities


def read_rates(parameters: Solvency2Parameters, local_currency: str, scope: Scope) -> Rates:
    curves = {code: scope.assume(ZERO_CURVE, given) for code, given in parameters.risk_free_curves.items()}
    low, high = _SOUND_RATES
    for code, curve in curves.items():
        if not low <= min(curve.rates) <= max(curve.rates) <= high:
            message = f"A risk-free rate must lie between {low:g} and {high:g}."
            scope.refuse("out_of_range", message, parameter=f"risk_free_curves.{code}", remedy="Give fractions.")
    for code in sorted(parameters.extrapolation.keys() - curves.keys()):
        scope.refuse("missing_parameter", "There is no curve to extrapolate.", parameter=f"risk_free_curves.{code}")
    scope.check()
    return Rates(curves, parameters.extrapolation, _liabilities(parameters, local_currency, curves, scope))


def _liabilities(
    parameters: Solvency2Parameters, local_currency: str, curves: Mapping[str, ZeroCurve], scope: Scope
) -> Liabilities:
    if parameters.liabilities is None:
        return {}
    findings = scope.nested()
    table = typed_columns(second_table(parameters.liabilities, scope).table, _COLUMNS, findings)
    warn_of_undeclared(table, _COLUMNS, scope, "liabilities")
    for column in ("time", "amount"):
        if column not in table.columns:
            findings.refuse("missing_column", "Liabilities need this column.", column=column)
        elif not findings.problems:
            findings.refuse(
                "missing_value", "A cash flow needs this.", table[column].is_null().to_numpy(), column=column
            )
    given = pl.col("currency").str.to_uppercase() if "currency" in table.columns else pl.lit(None, pl.String)
    table = table.with_columns(currency=given.fill_null(local_currency))
    findings.refuse(
        "missing_parameter",
        "risk_free_curves has no curve for this cash flow's currency.",
        ~table["currency"].is_in(list(curves)).to_numpy(),
        column="currency",
        values=table["currency"],
    )
    if findings.problems:
        problems = [problem.model_copy(update={"parameter": "liabilities"}) for problem in findings.problems]
        raise InputError(problems, findings.problem_count)
    return {
        code: (flows["time"].to_numpy(), flows["amount"].to_numpy()) for (code,), flows in table.group_by("currency")
    }

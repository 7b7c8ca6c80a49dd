"""The RWA of one exposure in each period of its life, quickly enough for a price quote."""

from collections.abc import Mapping
from typing import Any

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.table import Terms
from tailcap.regulatory.basel.engine.assessment import assess, assess_standardised, prepare_regime
from tailcap.regulatory.basel.engine.capital import apply_floor
from tailcap.regulatory.basel.engine.classification import STANDARDISED
from tailcap.regulatory.basel.inputs.derived_columns import derive_columns, view_periods
from tailcap.regulatory.basel.inputs.plausibility import warn_of_implausible_choices, warn_of_implausible_guarantors
from tailcap.regulatory.basel.inputs.validation import assign_approaches
from tailcap.regulatory.basel.rules.rulebook import Rulebook, warn_of_ignored_options
from tailcap.regulatory.basel.schemas import BaselOptions, Basis
from tailcap.regulatory.trace import warn_of_unverified_rules


def rwa_by_period(
    exposure: Mapping[str, Any],
    terms: Terms,
    parameters: BaselOptions,
    basis: Basis,
    periods: Mapping[str, Floats],
    context: Context,
    columns_read: set[str] | None = None,
) -> Floats:
    """Return the RWA in each period, which is that of a portfolio that holds only this exposure.

    `exposure` has validated values by column, and `periods` has the columns of numbers that change. Nothing is derived
    from a rating, a seniority or a date, so give `pd`, `lgd` and `maturity`. `floored` treats the exposure as the whole
    bank, at the floor of `as_of`. Warnings and errors name no rows. The columns that the rules read are
    added to `columns_read`.
    """
    inner = context.nested()
    rulebook = Rulebook(parameters.regime, parameters, terms, inner.diagnostics, separate_rows=True)
    warn_of_ignored_options(parameters, [parameters.regime], inner.diagnostics)
    warn_of_implausible_choices(parameters, terms, inner.diagnostics)
    view = derive_columns(view_periods(exposure, periods, inner.diagnostics, columns_read))
    _forward_diagnostics(inner, context.diagnostics)
    approach = assign_approaches(view, rulebook, basis)
    if (approach != STANDARDISED).any():
        warn_of_implausible_guarantors(view)
    prepared = prepare_regime(view, rulebook, approach, None, with_floor=basis == "floored")
    _forward_diagnostics(inner, context.diagnostics)
    rwa: Floats = assess(prepared).state["rwa"]
    if (standardised := assess_standardised(prepared)) is not None:
        rwa = apply_floor(rwa, standardised.state["rwa"], rulebook)
    _forward_diagnostics(inner, context.diagnostics)
    warn_of_unverified_rules([rulebook.trace], context.diagnostics)
    return rwa


def _forward_diagnostics(inner: Context, diagnostics: Diagnostics) -> None:
    """Log each warning and error once, since the rows are periods of the same exposure, and raise the errors."""
    for notice in inner.diagnostics.warnings:
        diagnostics.warn(notice.code, notice.message, severity=notice.severity)
    for each in {(problem.column, problem.message): problem for problem in inner.diagnostics.errors}.values():
        diagnostics.error(each.code, each.message, column=each.column, remedy=each.remedy)
    diagnostics.raise_errors()

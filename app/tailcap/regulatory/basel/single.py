"""The RWA of one exposure in each period of its life, quickly enough for a price quote."""

from collections.abc import Mapping
from typing import Any, Literal

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.numerics.arrays import Floats
from tailcap.portfolio.table import Terms
from tailcap.regulatory.basel.approaches import all_standardised, approaches, modelled_approaches
from tailcap.regulatory.basel.assessment import assess, assess_standardised, draft
from tailcap.regulatory.basel.floor import floored
from tailcap.regulatory.basel.parameters import BaselOptions
from tailcap.regulatory.basel.reading import completed, periods_book
from tailcap.regulatory.basel.rulebook import Rulebook, warn_of_idle_options

Basis = Literal["irb", "standardised", "floored"]


def rwa_by_period(
    exposure: Mapping[str, Any],
    terms: Terms,
    parameters: BaselOptions,
    basis: Basis,
    periods: Mapping[str, Floats],
    context: Context,
) -> Floats:
    """`exposure` has validated values by column, and `periods` the columns of numbers that change.

    Nothing is derived from a rating, a seniority or a date: give `pd`, `lgd` and `maturity`. `floored` treats the
    exposure as if it were the whole bank, at the floor of `as_of`. Findings name no rows.
    """
    inner = context.nested()
    rulebook = Rulebook(parameters.regime, parameters, terms, inner.diagnostics, separate_rows=True)
    warn_of_idle_options(parameters.options, [parameters.regime], inner.diagnostics)
    book = completed(periods_book(exposure, periods, inner.diagnostics))
    _pass_on(inner, context.diagnostics)
    choose = modelled_approaches if basis == "irb" else approaches
    approach = all_standardised(book) if basis == "standardised" else choose(book, rulebook)
    with_floor = basis == "floored" and rulebook.rules.floor is not None
    accepted = draft(book, rulebook, approach, inner, floored=with_floor)
    _pass_on(inner, context.diagnostics)
    rwa: Floats = assess(accepted).work["rwa"]
    if (standardised := assess_standardised(accepted)) is not None:
        rwa = floored(rwa, standardised.work["rwa"], rulebook)
    _pass_on(inner, context.diagnostics)
    return rwa


def _pass_on(inner: Context, diagnostics: Diagnostics) -> None:
    """Each finding once, since the rows are periods of the same exposure."""
    for notice in inner.diagnostics.warnings:
        diagnostics.warn(notice.code, notice.message)
    for each in {(problem.column, problem.message): problem for problem in inner.diagnostics.errors}.values():
        diagnostics.error(each.code, each.message, column=each.column, remedy=each.remedy)
    diagnostics.raise_errors()

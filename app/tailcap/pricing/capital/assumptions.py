"""Warns of a new loan that is read with other assumptions than the rows of a run that it is added to."""

from collections.abc import Mapping
from typing import Any

from tailcap.core.context import Context
from tailcap.core.run import AnyRun
from tailcap.credit.ratings import RATING_SCALE, RatingScale
from tailcap.portfolio.inputs import rating_scale
from tailcap.portfolio.lgd_table import LGD_TABLE, LgdTable
from tailcap.portfolio.parameters import DefaultRiskParameters
from tailcap.portfolio.table import Portfolio
from tailcap.pricing.engine import Loans
from tailcap.pricing.schemas.policy import PricingPolicy


def warn_of_other_assumptions(
    run: AnyRun, given: Mapping[str, Any], tables: DefaultRiskParameters, context: Context, *, has_runs_pd: bool
) -> None:
    """Warn if a loan's PD or LGD is derived otherwise than the run would derive it.

    `given` is the loan's exposure, which `has_runs_pd` if it has taken its obligor's PD from this run.
    """
    parameters, differing = run.parameters, []
    if parameters.scorecard != tables.scorecard and not (has_runs_pd and tables.scorecard is None):
        differing.append("scorecard")
    elif given.get("pd") is None and tables.scorecard is None:
        theirs = run.memo(
            RatingScale, lambda: rating_scale(Portfolio.from_run(run), parameters, context.nested(repeating=run))
        )
        if theirs.pd != context.look_up(RATING_SCALE, tables.rating_scale).pd:
            differing.append("rating_scale")
    if given.get("lgd") is None:
        table = run.memo(LgdTable, lambda: context.nested(repeating=run).look_up(LGD_TABLE, parameters.lgd_table))
        if table.lgd != context.look_up(LGD_TABLE, tables.lgd_table).lgd:
            differing.append("lgd_table")
    for name in differing:
        message = f"The {run.model} run has another {name} than this quote, so it would give the loan other figures."
        context.diagnostics.warn("run_assumes_otherwise", message, severity="high")


def warn_of_other_protection(
    run: AnyRun, loan: Loans, policy: PricingPolicy, context: Context, *, is_limited: bool
) -> None:
    """Warn if a loss model's run would count a loan's protection otherwise. It matters most to a limit on capital."""
    parameters, protection = run.parameters, loan.protection
    if not parameters.recognise_protection and (protection.collateral[0] or protection.relief[0]):
        message = "The loan's protection lowers its capital, but the run lacks recognise_protection and counts none."
        context.diagnostics.warn("protection_differs", message, severity="high" if is_limited else "medium")
    elif protection.collateral[0] and parameters.collateral_discount != policy.collateral_discount:
        message = f"This quote's collateral_discount is not the run's, which is {parameters.collateral_discount:g}."
        context.diagnostics.warn("protection_differs", message, severity="high")

"""The calculations `irb` and `standardised`: one approach, for credit risk alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.context import Context
from tailcap.core.job import Job
from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.numerics.arrays import Array
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.basel import rows, totals
from tailcap.regulatory.basel.accepting import Accepted, accept
from tailcap.regulatory.basel.approaches import all_standardised, modelled_approaches
from tailcap.regulatory.basel.assessment import Assessment, assess
from tailcap.regulatory.basel.parameters import IrbParameters, StandardisedParameters
from tailcap.regulatory.basel.results import CreditGroup, IrbResult, StandardisedResult

_SECONDS_A_ROW = 4e-7
_SECONDS_A_LINK = 1e-6


@dataclass(frozen=True)
class IrbInputs:
    accepted: Accepted
    general_provisions: float


def prepare_irb(portfolio: Portfolio, parameters: IrbParameters, context: Context) -> IrbInputs:
    accepted = accept(portfolio, parameters, context, [parameters.regime], modelled_approaches)
    return IrbInputs(accepted, parameters.general_provisions)


def compute_irb(inputs: IrbInputs, job: Job) -> Output[IrbResult]:
    (draft,) = inputs.accepted.drafts
    assessment = assess(draft)
    job.progress(0.5)
    sums = totals.Totals(draft, assessment)
    result = IrbResult(
        **dict(sums.in_all()),
        regime=draft.rulebook.regime,
        classes=sums.by_class(),
        groups=_groups(inputs.accepted, assessment),
        approaches=sums.by_approach(),
        provisions=sums.against_provisions(inputs.general_provisions),
    )
    return Output(result, *run_tables(inputs.accepted, assessment, rows.ROW_COLUMNS, {}))


def prepare_standardised(portfolio: Portfolio, parameters: StandardisedParameters, context: Context) -> Accepted:
    return accept(portfolio, parameters, context, [parameters.regime], lambda book, _: all_standardised(book))


def compute_standardised(accepted: Accepted, job: Job) -> Output[StandardisedResult]:
    (draft,) = accepted.drafts
    assessment = assess(draft)
    job.progress(0.5)
    sums = totals.Totals(draft, assessment)
    result = StandardisedResult(
        **dict(sums.in_all()),
        regime=draft.rulebook.regime,
        classes=sums.by_class(),
        groups=_groups(accepted, assessment),
    )
    return Output(result, *run_tables(accepted, assessment, rows.STANDARDISED_ROW_COLUMNS, {}))


def cost(accepted: Accepted) -> float:
    return sum(
        (draft.book.size * _SECONDS_A_ROW + (draft.links.size if draft.links else 0) * _SECONDS_A_LINK)
        * (1 if draft.floor_work is None else 2)
        for draft in accepted.drafts
    )


def run_tables(
    accepted: Accepted, assessment: Assessment, names: Sequence[str], more: Mapping[str, Array]
) -> tuple[pl.DataFrame, dict[str, pl.DataFrame]]:
    """The rows and the other tables of the first regime."""
    ids, draft = accepted.ids, accepted.drafts[0]
    return rows.row_table(ids, draft, assessment, names, more), {
        "parts": rows.part_table(ids, draft, assessment),
        "protections": rows.protection_table(ids, draft, assessment, accepted.protections),
    }


def _groups(accepted: Accepted, assessment: Assessment) -> tuple[CreditGroup, ...] | None:
    if accepted.grouping is None:
        return None
    sums = {name: accepted.grouping.sums(assessment.work[name]) for name in totals.FIGURES}
    return accepted.grouping.labelled(CreditGroup, sums | {"capital": CAPITAL_RATIO * sums["rwa"]})

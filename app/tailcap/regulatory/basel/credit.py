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
from tailcap.regulatory.basel.accepting import CreditInputs, prepare_credit
from tailcap.regulatory.basel.approaches import all_standardised, assign_irb_approaches
from tailcap.regulatory.basel.assessment import CreditAssessment, assess
from tailcap.regulatory.basel.parameters import IrbParameters, StandardisedParameters
from tailcap.regulatory.basel.results import CreditGroup, IrbResult, StandardisedResult
from tailcap.regulatory.basel.rows import (
    ROW_COLUMNS,
    STANDARDISED_ROW_COLUMNS,
    build_part_table,
    build_protection_table,
    build_row_table,
)
from tailcap.regulatory.basel.totals import FIGURES, CreditTotals

_SECONDS_A_ROW = 4e-7
_SECONDS_A_LINK = 1e-6


@dataclass(frozen=True)
class IrbInputs:
    """The validated input of the calculation `irb`."""

    credit: CreditInputs
    general_provisions: float


def prepare_irb(portfolio: Portfolio, parameters: IrbParameters, context: Context) -> IrbInputs:
    """Validate the exposures and assign each an IRB approach."""
    credit = prepare_credit(portfolio, parameters, context, [parameters.regime], assign_irb_approaches)
    return IrbInputs(credit, parameters.general_provisions)


def compute_irb(inputs: IrbInputs, job: Job) -> Output[IrbResult]:
    """Calculate RWA and expected loss under the IRB approaches, and compare the loss with provisions."""
    (prepared,) = inputs.credit.regimes
    assessment = assess(prepared)
    job.progress(0.5)
    sums = CreditTotals(prepared, assessment)
    result = IrbResult(
        **dict(sums.overall()),
        regime=prepared.rulebook.regime,
        classes=sums.by_class(),
        groups=_credit_groups(inputs.credit, assessment),
        approaches=sums.by_approach(),
        provisions=sums.compare_provisions(inputs.general_provisions),
    )
    return Output(result, *_build_tables(inputs.credit, assessment, ROW_COLUMNS, {}))


def prepare_standardised(portfolio: Portfolio, parameters: StandardisedParameters, context: Context) -> CreditInputs:
    """Validate the exposures for the standardised approach."""
    return prepare_credit(portfolio, parameters, context, [parameters.regime], lambda view, _: all_standardised(view))


def compute_standardised(credit: CreditInputs, job: Job) -> Output[StandardisedResult]:
    """Calculate RWA under the standardised approach."""
    (prepared,) = credit.regimes
    assessment = assess(prepared)
    job.progress(0.5)
    sums = CreditTotals(prepared, assessment)
    result = StandardisedResult(
        **dict(sums.overall()),
        regime=prepared.rulebook.regime,
        classes=sums.by_class(),
        groups=_credit_groups(credit, assessment),
    )
    return Output(result, *_build_tables(credit, assessment, STANDARDISED_ROW_COLUMNS, {}))


def estimate_seconds(credit: CreditInputs) -> float:
    """Estimate the time that the calculation takes on one core."""
    return sum(
        (prepared.view.size * _SECONDS_A_ROW + (prepared.links.size if prepared.links else 0) * _SECONDS_A_LINK)
        * (1 if prepared.floor_state is None else 2)
        for prepared in credit.regimes
    )


def _build_tables(
    credit: CreditInputs, assessment: CreditAssessment, names: Sequence[str], more: Mapping[str, Array]
) -> tuple[pl.DataFrame, dict[str, pl.DataFrame]]:
    """Return the rows and the other tables of the first regime."""
    ids, prepared = credit.ids, credit.regimes[0]
    return build_row_table(ids, prepared, assessment, names, more), {
        "parts": build_part_table(ids, prepared, assessment),
        "protections": build_protection_table(ids, prepared, assessment, credit.protections),
    }


def _credit_groups(credit: CreditInputs, assessment: CreditAssessment) -> tuple[CreditGroup, ...] | None:
    if credit.grouping is None:
        return None
    sums = {name: credit.grouping.sums(assessment.state[name]) for name in FIGURES}
    return credit.grouping.labelled(CreditGroup, sums | {"capital": CAPITAL_RATIO * sums["rwa"]})

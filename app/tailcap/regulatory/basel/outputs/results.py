"""Computes the results of `irb` and `standardised`, and of `basel`, which adds the output floor and the ratios."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.job import Job
from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.numerics.arrays import Array, Floats
from tailcap.numerics.sums import total
from tailcap.regulatory.basel.engine.assessment import (
    CreditAssessment,
    PreparedRegime,
    assess,
    assess_standardised,
    is_floored,
)
from tailcap.regulatory.basel.engine.capital import (
    apply_floor,
    capital_ratios,
    countercyclical_rate,
    floor_factor,
    other_rwa,
)
from tailcap.regulatory.basel.inputs.validation import BaselInputs, CreditInputs, IrbInputs
from tailcap.regulatory.basel.outputs.tables import (
    ROW_COLUMNS,
    STANDARDISED_ROW_COLUMNS,
    build_part_table,
    build_protection_table,
    build_row_table,
)
from tailcap.regulatory.basel.outputs.totals import FIGURES, CreditTotals
from tailcap.regulatory.basel.schemas import (
    BaselGroup,
    BaselParameters,
    BaselResult,
    ClassComparison,
    CreditGroup,
    IrbResult,
    OtherRisks,
    OutputFloor,
    RegimeResult,
    StandardisedResult,
)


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


_BANK_ROW_COLUMNS = (*ROW_COLUMNS, "standardised_ead", "standardised_rwa", "standardised_rule", "floored_rwa")


def compute_basel(inputs: BaselInputs, job: Job) -> Output[BaselResult]:
    """Calculate RWA, the output floor and the capital ratios under each regime."""
    credit, by_regime = inputs.credit, {}
    results: list[RegimeResult] = []
    for prepared in reversed(credit.regimes):  # the first regime's workings are the ones to keep
        assessment = assess(prepared)
        job.progress((len(results) + 0.4) / len(credit.regimes))
        standardised = assess_standardised(prepared)
        job.progress((len(results) + 0.8) / len(credit.regimes))
        results.append(_regime_result(prepared, assessment, standardised, inputs.parameters))
        by_regime[f"rwa_{prepared.rulebook.regime}"] = assessment.state["rwa"]
    results.reverse()
    floor_columns = _floor_columns(assessment, standardised, results[0].output_floor, inputs.parameters.other_risks)
    row_table, tables = _build_tables(credit, assessment, _BANK_ROW_COLUMNS, floor_columns)
    several = len(results) > 1
    if several:
        columns = {"id": credit.ids, "exposure_class": row_table["exposure_class"]}
        tables["regimes"] = pl.DataFrame(columns | dict(reversed(by_regime.items())))
    result = BaselResult(
        **dict(results[0]),
        groups=_bank_groups(credit, assessment, floor_columns["floored_rwa"]),
        regimes=tuple(results) if several else None,
        comparison=_compare_classes(results) if several else None,
    )
    return Output(result, row_table, tables)


def _regime_result(
    prepared: PreparedRegime,
    assessment: CreditAssessment,
    standardised: CreditAssessment | None,
    parameters: BaselParameters,
) -> RegimeResult:
    sums = CreditTotals(prepared, assessment)
    totals, others = sums.overall(), math.fsum(other_rwa(parameters.other_risks).values())
    rwa, floor = totals.rwa + others, None
    if is_floored(prepared, parameters.other_risks):
        unmodelled = total((standardised or assessment).state["rwa"])
        unmodelled += math.fsum(other_rwa(parameters.other_risks, standardised=True).values())
        factor, modelled, rwa = (
            floor_factor(prepared.rulebook),
            rwa,
            float(apply_floor(rwa, unmodelled, prepared.rulebook)),
        )
        floor = OutputFloor(
            factor=factor,
            modelled_rwa=modelled,
            standardised_rwa=unmodelled,
            uncapped_add_on=max(factor * unmodelled - modelled, 0),
            add_on=rwa - modelled,
            binds=rwa > modelled,
        )
    provisions = sums.compare_provisions(parameters.general_provisions)
    ratios = None
    if parameters.own_funds is not None:
        buffers, rules = parameters.buffers, prepared.rulebook.rules.capital
        rate = countercyclical_rate(buffers.countercyclical, prepared.view, assessment.state["rwa"])
        ratios = capital_ratios(parameters.own_funds, provisions, rwa, buffers, rate, rules)
    return RegimeResult(
        regime=prepared.rulebook.regime,
        ead=totals.ead,
        rwa=rwa,
        expected_loss=totals.expected_loss,
        capital=CAPITAL_RATIO * rwa,
        credit_rwa=totals.rwa,
        other_rwa=others,
        output_floor=floor,
        approaches=sums.by_approach(),
        classes=sums.by_class(),
        provisions=provisions,
        ratios=ratios,
    )


def _floor_columns(
    assessment: CreditAssessment, standardised: CreditAssessment | None, floor: OutputFloor | None, risks: OtherRisks
) -> dict[str, Array]:
    """Return the rows' columns for the output floor.

    The floor applies to the total. Rows and other risks share its add-on in proportion to how far each is below its own
    floor.
    """
    rwa = assessment.state["rwa"]
    if standardised is None or floor is None:
        return {"floored_rwa": rwa}
    state = standardised.state
    columns = {
        "standardised_ead": state["ead"],
        "standardised_rwa": state["rwa"],
        "standardised_rule": state["weight_rule"],
    }
    gaps = np.maximum(floor.factor * state["rwa"] - rwa, 0)
    modelled, unmodelled = other_rwa(risks), other_rwa(risks, standardised=True)
    whole = total(gaps) + sum(max(floor.factor * unmodelled[name] - modelled[name], 0) for name in modelled)
    return columns | {"floored_rwa": rwa + gaps * (floor.add_on / whole) if floor.binds and whole > 0 else rwa}


def _bank_groups(
    credit: CreditInputs, assessment: CreditAssessment, floored_rwa: Floats
) -> tuple[BaselGroup, ...] | None:
    if credit.grouping is None:
        return None
    state = assessment.state
    columns = {
        "ead": state["ead"],
        "rwa": floored_rwa,
        "credit_rwa": state["rwa"],
        "expected_loss": state["expected_loss"],
    }
    sums = {name: credit.grouping.sums(values) for name, values in columns.items()}
    return credit.grouping.labelled(BaselGroup, sums | {"capital": CAPITAL_RATIO * sums["rwa"]})


def _compare_classes(results: list[RegimeResult]) -> tuple[ClassComparison, ...]:
    return tuple(
        ClassComparison(
            exposure_class=name,
            ead={each.regime: each.classes[name].ead for each in results},
            rwa={each.regime: each.classes[name].rwa for each in results},
        )
        for name in results[0].classes
    )

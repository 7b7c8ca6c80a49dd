"""The calculation `basel`: the whole bank, with the output floor and the ratios, under one regime or several."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.context import Context
from tailcap.core.job import Job
from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.numerics.arrays import Array, Floats
from tailcap.numerics.sums import total
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.basel import ratios, rows, totals
from tailcap.regulatory.basel.accepting import Accepted, accept
from tailcap.regulatory.basel.approaches import approaches
from tailcap.regulatory.basel.assessment import Assessment, Draft, assess, assess_standardised
from tailcap.regulatory.basel.credit import run_tables
from tailcap.regulatory.basel.floor import floor_factor, floored
from tailcap.regulatory.basel.parameters import BaselParameters, ModelledRisk, OtherRisks
from tailcap.regulatory.basel.results import BaselGroup, BaselResult, ClassComparison, OutputFloor, RegimeResult

_ROW_COLUMNS = (*rows.ROW_COLUMNS, "standardised_ead", "standardised_rwa", "standardised_rule", "floored_rwa")


@dataclass(frozen=True)
class BaselInputs:
    accepted: Accepted
    parameters: BaselParameters


def prepare_basel(portfolio: Portfolio, parameters: BaselParameters, context: Context) -> BaselInputs:
    if parameters.previous is not None:
        context.load_run(parameters.previous.run_id, ["basel"], parameter="previous")
    accepted = accept(portfolio, parameters, context, parameters.regimes, approaches, with_floor=True)
    for draft in accepted.drafts:
        if _is_floored(draft, parameters.other_risks):
            floor_factor(draft.rulebook)  # refuses a missing as_of now, and not in the worker
    if parameters.own_funds is not None and isinstance(parameters.buffers.countercyclical, Mapping):
        book = accepted.drafts[0].book
        book.require("country", ratios.private_sector(book), "The countercyclical rate depends on the country.")
    return BaselInputs(accepted, parameters)


def compute_basel(inputs: BaselInputs, job: Job) -> Output[BaselResult]:
    accepted, by_regime = inputs.accepted, {}
    results: list[RegimeResult] = []
    for draft in reversed(accepted.drafts):  # the first regime's workings are the ones to keep
        assessment = assess(draft)
        job.progress((len(results) + 0.4) / len(accepted.drafts))
        standardised = assess_standardised(draft)
        job.progress((len(results) + 0.8) / len(accepted.drafts))
        results.append(_regime_result(draft, assessment, standardised, inputs.parameters))
        by_regime[f"rwa_{draft.rulebook.regime}"] = assessment.work["rwa"]
    results.reverse()
    floor_columns = _floor_columns(assessment, standardised, results[0].output_floor, inputs.parameters.other_risks)
    row_table, tables = run_tables(accepted, assessment, _ROW_COLUMNS, floor_columns)
    several = len(results) > 1
    if several:
        columns = {"id": accepted.ids, "exposure_class": row_table["exposure_class"]}
        tables["regimes"] = pl.DataFrame(columns | dict(reversed(by_regime.items())))
    result = BaselResult(
        **dict(results[0]),
        groups=_groups(accepted, assessment, floor_columns["floored_rwa"]),
        regimes=tuple(results) if several else None,
        comparison=_comparison(results) if several else None,
    )
    return Output(result, row_table, tables)


def other_rwa(risks: OtherRisks, *, standardised: bool = False) -> dict[str, float]:
    return {
        name: (risk.standardised_rwa if standardised else risk.rwa) if isinstance(risk, ModelledRisk) else risk
        for name, risk in risks
    }


def _is_floored(draft: Draft, risks: OtherRisks) -> bool:
    modelled = draft.floor_work is not None or any(isinstance(risk, ModelledRisk) for _, risk in risks)
    return modelled and draft.rulebook.rules.floor is not None


def _regime_result(
    draft: Draft, assessment: Assessment, standardised: Assessment | None, parameters: BaselParameters
) -> RegimeResult:
    sums = totals.Totals(draft, assessment)
    credit, others = sums.in_all(), math.fsum(other_rwa(parameters.other_risks).values())
    rwa, floor = credit.rwa + others, None
    if _is_floored(draft, parameters.other_risks):
        unmodelled = total((standardised or assessment).work["rwa"])
        unmodelled += math.fsum(other_rwa(parameters.other_risks, standardised=True).values())
        factor, modelled, rwa = floor_factor(draft.rulebook), rwa, float(floored(rwa, unmodelled, draft.rulebook))
        floor = OutputFloor(
            factor=factor,
            modelled_rwa=modelled,
            standardised_rwa=unmodelled,
            uncapped_add_on=max(factor * unmodelled - modelled, 0),
            add_on=rwa - modelled,
            binds=rwa > modelled,
        )
    provisions = sums.against_provisions(parameters.general_provisions)
    capital_ratios = None
    if parameters.own_funds is not None:
        buffers, rules = parameters.buffers, draft.rulebook.rules.capital
        rate = ratios.countercyclical_rate(buffers.countercyclical, draft.book, assessment.work["rwa"])
        capital_ratios = ratios.capital_ratios(parameters.own_funds, provisions, rwa, buffers, rate, rules)
    return RegimeResult(
        regime=draft.rulebook.regime,
        ead=credit.ead,
        rwa=rwa,
        expected_loss=credit.expected_loss,
        capital=CAPITAL_RATIO * rwa,
        credit_rwa=credit.rwa,
        other_rwa=others,
        output_floor=floor,
        approaches=sums.by_approach(),
        classes=sums.by_class(),
        provisions=provisions,
        ratios=capital_ratios,
    )


def _floor_columns(
    assessment: Assessment, standardised: Assessment | None, floor: OutputFloor | None, risks: OtherRisks
) -> dict[str, Array]:
    """The floor is on the total. Rows and other risks share its add-on by how far each is below its own floor."""
    rwa = assessment.work["rwa"]
    if standardised is None or floor is None:
        return {"floored_rwa": rwa}
    work = standardised.work
    columns = {
        "standardised_ead": work["ead"],
        "standardised_rwa": work["rwa"],
        "standardised_rule": work["weight_rule"],
    }
    gaps = np.maximum(floor.factor * work["rwa"] - rwa, 0)
    modelled, unmodelled = other_rwa(risks), other_rwa(risks, standardised=True)
    whole = total(gaps) + sum(max(floor.factor * unmodelled[name] - modelled[name], 0) for name in modelled)
    return columns | {"floored_rwa": rwa + gaps * (floor.add_on / whole) if floor.binds and whole > 0 else rwa}


def _groups(accepted: Accepted, assessment: Assessment, floored_rwa: Floats) -> tuple[BaselGroup, ...] | None:
    if accepted.grouping is None:
        return None
    work = assessment.work
    columns = {
        "ead": work["ead"],
        "rwa": floored_rwa,
        "credit_rwa": work["rwa"],
        "expected_loss": work["expected_loss"],
    }
    sums = {name: accepted.grouping.sums(values) for name, values in columns.items()}
    return accepted.grouping.labelled(BaselGroup, sums | {"capital": CAPITAL_RATIO * sums["rwa"]})


def _comparison(results: list[RegimeResult]) -> tuple[ClassComparison, ...]:
    return tuple(
        ClassComparison(
            exposure_class=name,
            ead={each.regime: each.classes[name].ead for each in results},
            rwa={each.regime: each.classes[name].rwa for each in results},
        )
        for name in results[0].classes
    )

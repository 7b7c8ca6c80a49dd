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
from tailcap.regulatory.basel import ratios
from tailcap.regulatory.basel.accepting import CreditInputs, prepare_credit
from tailcap.regulatory.basel.approaches import assign_approaches
from tailcap.regulatory.basel.assessment import CreditAssessment, PreparedRegime, assess, assess_standardised
from tailcap.regulatory.basel.credit import _build_tables
from tailcap.regulatory.basel.floor import apply_floor, floor_factor
from tailcap.regulatory.basel.parameters import BaselParameters, ModelledRisk, OtherRisks
from tailcap.regulatory.basel.results import BaselGroup, BaselResult, ClassComparison, OutputFloor, RegimeResult
from tailcap.regulatory.basel.rows import ROW_COLUMNS
from tailcap.regulatory.basel.totals import CreditTotals

_BANK_ROW_COLUMNS = (*ROW_COLUMNS, "standardised_ead", "standardised_rwa", "standardised_rule", "floored_rwa")


@dataclass(frozen=True)
class BaselInputs:
    """The validated input of the calculation `basel`."""

    credit: CreditInputs
    parameters: BaselParameters


def prepare_basel(portfolio: Portfolio, parameters: BaselParameters, context: Context) -> BaselInputs:
    """Validate a whole bank's exposures under each requested regime."""
    if parameters.previous is not None:
        context.load_run(parameters.previous.run_id, ["basel"], parameter="previous")
    credit = prepare_credit(portfolio, parameters, context, parameters.regimes, assign_approaches, with_floor=True)
    for prepared in credit.regimes:
        if _is_floored(prepared, parameters.other_risks):
            floor_factor(prepared.rulebook)  # refuses a missing as_of now, and not in the worker
    if parameters.own_funds is not None and isinstance(parameters.buffers.countercyclical, Mapping):
        view = credit.regimes[0].view
        view.require("country", ratios.is_private_sector(view), "The countercyclical rate depends on the country.")
    return BaselInputs(credit, parameters)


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


def other_rwa(risks: OtherRisks, *, standardised: bool = False) -> dict[str, float]:
    """Return the RWA of each risk that is calculated elsewhere, as modelled or as the output floor counts it."""
    return {
        name: (risk.standardised_rwa if standardised else risk.rwa) if isinstance(risk, ModelledRisk) else risk
        for name, risk in risks
    }


def _is_floored(prepared: PreparedRegime, risks: OtherRisks) -> bool:
    modelled = prepared.floor_state is not None or any(isinstance(risk, ModelledRisk) for _, risk in risks)
    return modelled and prepared.rulebook.rules.floor is not None


def _regime_result(
    prepared: PreparedRegime,
    assessment: CreditAssessment,
    standardised: CreditAssessment | None,
    parameters: BaselParameters,
) -> RegimeResult:
    sums = CreditTotals(prepared, assessment)
    totals, others = sums.overall(), math.fsum(other_rwa(parameters.other_risks).values())
    rwa, floor = totals.rwa + others, None
    if _is_floored(prepared, parameters.other_risks):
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
    capital_ratios = None
    if parameters.own_funds is not None:
        buffers, rules = parameters.buffers, prepared.rulebook.rules.capital
        rate = ratios.countercyclical_rate(buffers.countercyclical, prepared.view, assessment.state["rwa"])
        capital_ratios = ratios.capital_ratios(parameters.own_funds, provisions, rwa, buffers, rate, rules)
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
        ratios=capital_ratios,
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

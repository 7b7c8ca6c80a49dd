"""Sums the exposures into the results of `irb` and `standardised`, and of `basel` with its floor and ratios."""

import math
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.calculation import Output
from tailcap.core.groups import G, Grouping
from tailcap.core.job import Job
from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total, totals_by
from tailcap.portfolio.columns.basel import EXPOSURE_CLASSES
from tailcap.regulatory.basel import schemas
from tailcap.regulatory.basel.engine import capital
from tailcap.regulatory.basel.engine.assessment import (
    CreditAssessment,
    assess,
    assess_standardised,
    is_floored,
    part_figures,
)
from tailcap.regulatory.basel.engine.classification import (
    ADVANCED,
    APPROACHES_TAKEN,
    FOUNDATION,
    SIMPLE_EQUITY,
    SLOTTING,
    STANDARDISED,
)
from tailcap.regulatory.basel.engine.intermediate import Columns
from tailcap.regulatory.basel.inputs.plausibility import warn_of_implausible_amounts, warn_of_implausible_provisions
from tailcap.regulatory.basel.inputs.validation import BaselInputs, P
from tailcap.regulatory.basel.outputs.tables import (
    BANK_ROW_COLUMNS,
    ROW_COLUMNS,
    STANDARDISED_ROW_COLUMNS,
    build_tables,
)
from tailcap.regulatory.trace import warn_of_unverified_rules

_FIGURES = ("ead", "rwa", "expected_loss")
_CELLS = (len(EXPOSURE_CLASSES), len(APPROACHES_TAKEN), 2, 2)
"""By class, approach, default, and whether a guarantee moves a part of the row to another approach."""


class _CreditTotals:
    """The totals of an assessment. One pass sums the rows into cells, and every total is a small sum of cells."""

    def __init__(self, assessment: CreditAssessment) -> None:
        self._prepared, self._assessment = assessment.prepared, assessment
        view, state, parts = assessment.prepared.view, assessment.state, assessment.parts
        self._moved = view.nowhere()
        if parts is not None:
            self._moved[parts["row"][parts["approach"] != state.get("approach", parts["row"])]] = True
        cell = view.codes("exposure_class").astype(np.int16)
        for size, codes in zip(_CELLS[1:], (state["approach"], view.flags("defaulted"), self._moved), strict=True):
            cell = cell * np.int16(size) + codes
        self._cell = cell
        self._counts = self._by_cell(None)
        self._sums = np.stack([self._by_cell(state[name]) for name in _FIGURES], axis=-1)

    def overall(self) -> schemas.CreditFigures:
        """Return the figures of the whole portfolio."""
        return _sum_cells(self._sums)

    def to_fields(self, grouping: Grouping | None) -> dict[str, Any]:
        """Return the fields of CreditResult."""
        groups = _sum_groups(grouping, schemas.CreditGroup, self._assessment)
        return dict(self.overall(), regime=self._prepared.rulebook.regime, classes=self.by_class(), groups=groups)

    def by_class(self) -> dict[str, schemas.CreditFigures]:
        """Return the figures of each exposure class that occurs."""
        return {name: _sum_cells(self._sums[at]) for at, name in enumerate(EXPOSURE_CLASSES) if self._counts[at].any()}

    def by_approach(self) -> dict[str, schemas.CreditFigures]:
        """Return the figures of each approach that occurs. A guaranteed part counts under its guarantor's."""
        sums, counts = self._sums[:, :, :, 0].sum(axis=(0, 2)), self._counts[:, :, :, 0].sum(axis=(0, 2))
        if (parts := self._assessment.parts) is not None and self._moved.any():
            at, figures = np.flatnonzero(self._moved[parts["row"]]), part_figures(self._assessment)
            index, size = parts.get("approach", at).astype(np.int64), len(APPROACHES_TAKEN)
            sums += np.stack([totals_by(index, figures[name][at], size) for name in _FIGURES], axis=-1)
            counts += np.bincount(index, minlength=size)
        return {name: _sum_cells(sums[at]) for at, name in enumerate(APPROACHES_TAKEN) if counts[at]}

    def compare_provisions(self, general: float) -> schemas.ProvisionCheck | None:
        """Compare the IRB rows' expected loss with their own and the `general` provisions, if there are such rows."""
        if self._counts[:, STANDARDISED].sum() == self._counts.sum():
            return None
        view, rules, compared = self._prepared.view, self._prepared.rulebook.irb, [FOUNDATION, ADVANCED, SLOTTING]
        held = self._by_cell(view.numbers("provisions", 0)) if view.has("provisions") else np.zeros(_CELLS)
        expected = self._sums[..., _FIGURES.index("expected_loss")]
        losses, provisions = (each[:, compared].sum(axis=(0, 1, 3)).tolist() for each in (expected, held))
        on_performing, on_defaulted = provisions[0] + general - losses[0], provisions[1] - losses[1]
        apart = max(on_defaulted, 0) if rules.defaulted_excess_apart.value else 0
        balance = on_performing + (on_defaulted - apart)
        shortfall, excess = max(0, -balance), max(balance, 0) + apart
        modelled = sum(figures.rwa for name, figures in self.by_approach().items() if name != "standardised")
        return schemas.ProvisionCheck(
            expected_loss=sum(losses),
            provisions=sum(provisions) + general,
            shortfall=shortfall,
            excess=excess,
            cet1_deduction=shortfall * rules.shortfall_from_cet1.value + expected[:, SIMPLE_EQUITY].sum(),
            tier2_deduction=shortfall * (1 - rules.shortfall_from_cet1.value),
            tier2_addition=min(excess, rules.excess_cap.value * modelled),
        )

    def _by_cell(self, values: Floats | None) -> Floats:
        """Return the sum of `values` in each cell, or without `values` the number of rows."""
        cell, sums = self._cell, np.zeros(math.prod(_CELLS))
        if cell.min() == cell.max():
            sums[cell[0]] = cell.size if values is None else total(values)
        elif values is None:
            sums += np.bincount(cell, minlength=sums.size)
        else:
            sums += totals_by(cell.astype(np.int64), values, sums.size)
        return sums.reshape(_CELLS)


def _sum_cells(cells: Floats) -> schemas.CreditFigures:
    ead, rwa, expected_loss = map(math.fsum, cells.reshape(-1, len(_FIGURES)).T.tolist())
    return schemas.CreditFigures(ead=ead, rwa=rwa, expected_loss=expected_loss, capital=CAPITAL_RATIO * rwa)


def compute_irb(inputs: BaselInputs[schemas.IrbParameters], job: Job) -> Output[schemas.IrbResult]:
    """Calculate RWA and expected loss under the IRB approaches, and compare the loss with provisions."""
    assessment = assess(inputs.regimes[0])
    job.progress(0.5)
    sums = _CreditTotals(assessment)
    provisions = sums.compare_provisions(inputs.parameters.general_provisions)
    result = schemas.IrbResult(**sums.to_fields(inputs.grouping), approaches=sums.by_approach(), provisions=provisions)
    warn_of_implausible_provisions(inputs.parameters.general_provisions, result, job.diagnostics)
    _warn_of_unverified_rules(inputs, job)
    return Output(result, *build_tables(inputs, assessment, ROW_COLUMNS, {}))


def compute_standardised(
    inputs: BaselInputs[schemas.StandardisedParameters], job: Job
) -> Output[schemas.StandardisedResult]:
    """Calculate RWA under the standardised approach."""
    assessment = assess(inputs.regimes[0])
    job.progress(0.5)
    result = schemas.StandardisedResult(**_CreditTotals(assessment).to_fields(inputs.grouping))
    _warn_of_unverified_rules(inputs, job)
    return Output(result, *build_tables(inputs, assessment, STANDARDISED_ROW_COLUMNS, {}))


def compute_basel(inputs: BaselInputs[schemas.BaselParameters], job: Job) -> Output[schemas.BaselResult]:
    """Calculate RWA, the output floor and the capital ratios under each regime."""
    by_regime = {}
    results: list[schemas.RegimeResult] = []
    for prepared in reversed(inputs.regimes):  # the first regime comes last, since the tables show its rows
        assessment = assess(prepared)
        job.progress((len(results) + 0.4) / len(inputs.regimes))
        standardised = assess_standardised(prepared)
        job.progress((len(results) + 0.8) / len(inputs.regimes))
        results.append(_regime_result(assessment, standardised, inputs.parameters))
        by_regime[f"rwa_{prepared.rulebook.regime}"] = assessment.state["rwa"]
    results.reverse()
    floor_columns = _floor_columns(assessment, standardised, results[0].output_floor, inputs.parameters.other_risks)
    row_table, tables = build_tables(inputs, assessment, BANK_ROW_COLUMNS, floor_columns)
    several = len(results) > 1
    if several:
        columns = {"id": inputs.ids, "exposure_class": row_table["exposure_class"]}
        tables["regimes"] = pl.DataFrame(columns | dict(reversed(by_regime.items())))
    both_rwa = {"credit_rwa": assessment.state["rwa"], "rwa": floor_columns["floored_rwa"]}
    result = schemas.BaselResult(
        **dict(results[0]),
        groups=_sum_groups(inputs.grouping, schemas.BaselGroup, assessment, **both_rwa),
        regimes=tuple(results) if several else None,
        comparison=_compare_classes(results) if several else None,
    )
    warn_of_implausible_provisions(inputs.parameters.general_provisions, result, job.diagnostics)
    warn_of_implausible_amounts(inputs.parameters, result, job.diagnostics)
    _warn_of_unverified_rules(inputs, job)
    return Output(result, row_table, tables)


def _warn_of_unverified_rules(inputs: BaselInputs[P], job: Job) -> None:
    warn_of_unverified_rules((prepared.rulebook.trace for prepared in inputs.regimes), job.diagnostics)


def _regime_result(
    assessment: CreditAssessment, standardised: CreditAssessment | None, parameters: schemas.BaselParameters
) -> schemas.RegimeResult:
    prepared, sums = assessment.prepared, _CreditTotals(assessment)
    totals, others = sums.overall(), math.fsum(capital.other_rwa(parameters.other_risks).values())
    rwa, floor = totals.rwa + others, None
    if is_floored(prepared, parameters.other_risks):
        unmodelled = total((standardised or assessment).state["rwa"])
        unmodelled += math.fsum(capital.other_rwa(parameters.other_risks, standardised=True).values())
        factor, modelled = capital.floor_factor(prepared.rulebook), rwa
        rwa = float(capital.apply_floor(modelled, unmodelled, prepared.rulebook))
        floor = schemas.OutputFloor(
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
        rate = capital.countercyclical_rate(buffers.countercyclical, prepared.view, assessment.state["rwa"])
        ratios = capital.capital_ratios(parameters.own_funds, provisions, rwa, buffers, rate, rules)
        capital.trace_ratio_rules(prepared.rulebook, ratios, provisions)
    return schemas.RegimeResult(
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
    assessment: CreditAssessment,
    standardised: CreditAssessment | None,
    floor: schemas.OutputFloor | None,
    risks: schemas.OtherRisks,
) -> Columns:
    """Return the rows' columns for the output floor.

    The floor applies to the total. Rows and other risks share its add-on in proportion to how far each is below its own
    floor.
    """
    rwa = assessment.state["rwa"]
    if standardised is None or floor is None:
        return {"floored_rwa": rwa}
    state = standardised.state
    columns = {"standardised_ead": state["ead"], "standardised_rwa": state["rwa"]}
    columns["standardised_rule"] = state["weight_rule"]
    gaps = np.maximum(floor.factor * state["rwa"] - rwa, 0)
    modelled, unmodelled = capital.other_rwa(risks), capital.other_rwa(risks, standardised=True)
    whole = total(gaps) + sum(max(floor.factor * unmodelled[name] - modelled[name], 0) for name in modelled)
    return columns | {"floored_rwa": rwa + gaps * (floor.add_on / whole) if floor.binds and whole > 0 else rwa}


def _sum_groups(
    grouping: Grouping | None, schema: type[G], assessment: CreditAssessment, **more: Floats
) -> tuple[G, ...] | None:
    """Return the figures of each group, or None without a grouping. `more` adds or replaces columns."""
    if grouping is None:
        return None
    columns = {name: assessment.state[name] for name in _FIGURES} | more
    sums = {name: grouping.sums(values) for name, values in columns.items()}
    return grouping.labelled(schema, sums | {"capital": CAPITAL_RATIO * sums["rwa"]})


def _compare_classes(results: list[schemas.RegimeResult]) -> tuple[schemas.ClassComparison, ...]:
    return tuple(
        schemas.ClassComparison(
            exposure_class=name,
            ead={each.regime: each.classes[name].ead for each in results},
            rwa={each.regime: each.classes[name].rwa for each in results},
        )
        for name in results[0].classes
    )

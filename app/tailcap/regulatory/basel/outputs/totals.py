"""Sums the exposures: overall, by class and by approach, and against provisions."""

import math

import numpy as np

from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total, totals_by
from tailcap.portfolio.columns.basel import EXPOSURE_CLASSES
from tailcap.regulatory.basel.engine.assessment import CreditAssessment, PreparedRegime
from tailcap.regulatory.basel.engine.classification import (
    ADVANCED,
    APPROACHES_TAKEN,
    FOUNDATION,
    SIMPLE_EQUITY,
    SLOTTING,
    STANDARDISED,
)
from tailcap.regulatory.basel.schemas import CreditFigures, ProvisionCheck

FIGURES = ("ead", "rwa", "expected_loss")
_CELLS = (len(EXPOSURE_CLASSES), len(APPROACHES_TAKEN), 2, 2)
"""By class, approach, default, and whether a guarantee moves a part of the row to another approach."""


class CreditTotals:
    """The totals of an assessment. One pass sums the rows into cells, and every total is a small sum of cells."""

    def __init__(self, prepared: PreparedRegime, assessment: CreditAssessment) -> None:
        self._prepared, self._assessment = prepared, assessment
        view, state, parts = prepared.view, assessment.state, assessment.parts
        self._moved = view.nowhere()
        if parts is not None:
            self._moved[parts["row"][parts["approach"] != state.get("approach", parts["row"])]] = True
        cell = view.codes("exposure_class").astype(np.int16)
        for size, codes in zip(_CELLS[1:], (state["approach"], view.flags("defaulted"), self._moved), strict=True):
            cell = cell * np.int16(size) + codes
        self._cell = cell
        self._counts = self._by_cell(None)
        self._sums = np.stack([self._by_cell(state[name]) for name in FIGURES], axis=-1)

    def overall(self) -> CreditFigures:
        """Return the figures of the whole portfolio."""
        return _sum_cells(self._sums)

    def by_class(self) -> dict[str, CreditFigures]:
        """Return the figures of each exposure class that occurs."""
        return {name: _sum_cells(self._sums[at]) for at, name in enumerate(EXPOSURE_CLASSES) if self._counts[at].any()}

    def by_approach(self) -> dict[str, CreditFigures]:
        """Return the figures of each approach that occurs. A guaranteed part counts under its guarantor's."""
        sums, counts = self._sums[:, :, :, 0].sum(axis=(0, 2)), self._counts[:, :, :, 0].sum(axis=(0, 2))
        if (parts := self._assessment.parts) is not None and self._moved.any():
            at, figures = np.flatnonzero(self._moved[parts["row"]]), part_figures(self._assessment)
            index, size = parts.get("approach", at).astype(np.int64), len(APPROACHES_TAKEN)
            sums += np.stack([totals_by(index, figures[name][at], size) for name in FIGURES], axis=-1)
            counts += np.bincount(index, minlength=size)
        return {name: _sum_cells(sums[at]) for at, name in enumerate(APPROACHES_TAKEN) if counts[at]}

    def compare_provisions(self, general: float) -> ProvisionCheck | None:
        """Compare the IRB rows' expected loss with their own and the `general` provisions. Return None without IRB
        rows.
        """
        if self._counts[:, STANDARDISED].sum() == self._counts.sum():
            return None
        view, rules, compared = self._prepared.view, self._prepared.rulebook.irb, [FOUNDATION, ADVANCED, SLOTTING]
        held = self._by_cell(view.numbers("provisions", 0)) if view.has("provisions") else np.zeros(_CELLS)
        expected = self._sums[..., FIGURES.index("expected_loss")]
        losses, provisions = (each[:, compared].sum(axis=(0, 1, 3)).tolist() for each in (expected, held))
        on_performing, on_defaulted = provisions[0] + general - losses[0], provisions[1] - losses[1]
        apart = max(on_defaulted, 0) if rules.defaulted_excess_apart.value else 0
        balance = on_performing + (on_defaulted - apart)
        shortfall, excess = max(0, -balance), max(balance, 0) + apart
        modelled = sum(figures.rwa for name, figures in self.by_approach().items() if name != "standardised")
        return ProvisionCheck(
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


def part_figures(assessment: CreditAssessment) -> dict[str, Floats]:
    """Return the exposure value, RWA and expected loss of each part."""
    if (parts := assessment.parts) is None:
        return {}
    factor = assessment.state.get("factor", parts["row"], 1.0)
    ead = parts["ead"]
    return {"ead": ead, "rwa": ead * parts["weight"] * factor, "expected_loss": ead * parts["loss"]}


def _sum_cells(cells: Floats) -> CreditFigures:
    ead, rwa, expected_loss = map(math.fsum, cells.reshape(-1, len(FIGURES)).T.tolist())
    return CreditFigures(ead=ead, rwa=rwa, expected_loss=expected_loss, capital=CAPITAL_RATIO * rwa)

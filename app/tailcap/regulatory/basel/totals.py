"""Adds the rows up: in all, by class, by approach, and against provisions."""

import math

import numpy as np

from tailcap.credit.irb import CAPITAL_RATIO
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total, totals_by
from tailcap.portfolio.columns.basel import EXPOSURE_CLASSES
from tailcap.regulatory.basel.approaches import (
    ADVANCED,
    APPROACHES_TAKEN,
    FOUNDATION,
    SIMPLE_EQUITY,
    SLOTTING,
    STANDARDISED,
)
from tailcap.regulatory.basel.assessment import Assessment, Draft
from tailcap.regulatory.basel.results import CreditFigures, ProvisionCheck

FIGURES = ("ead", "rwa", "expected_loss")
_CELLS = (len(EXPOSURE_CLASSES), len(APPROACHES_TAKEN), 2, 2)
"""By class, approach, default, and whether a guarantee moves a part of the row to another approach."""


class Totals:
    """One pass adds the rows up into cells, of which every total is a small sum."""

    def __init__(self, accepted: Draft, assessment: Assessment) -> None:
        self._accepted, self._assessment = accepted, assessment
        book, work, parts = accepted.book, assessment.work, assessment.parts
        self._moved = book.nowhere()
        if parts is not None:
            self._moved[parts["row"][parts["approach"] != work.get("approach", parts["row"])]] = True
        cell = book.codes("exposure_class").astype(np.int16)
        for size, codes in zip(_CELLS[1:], (work["approach"], book.flags("defaulted"), self._moved), strict=True):
            cell = cell * np.int16(size) + codes
        self._cell = cell
        self._counts = self._by_cell(None)
        self._sums = np.stack([self._by_cell(work[name]) for name in FIGURES], axis=-1)

    def in_all(self) -> CreditFigures:
        return _figures(self._sums)

    def by_class(self) -> dict[str, CreditFigures]:
        return {name: _figures(self._sums[at]) for at, name in enumerate(EXPOSURE_CLASSES) if self._counts[at].any()}

    def by_approach(self) -> dict[str, CreditFigures]:
        sums, counts = self._sums[:, :, :, 0].sum(axis=(0, 2)), self._counts[:, :, :, 0].sum(axis=(0, 2))
        if (parts := self._assessment.parts) is not None and self._moved.any():
            at, figures = np.flatnonzero(self._moved[parts["row"]]), part_figures(self._assessment)
            index, size = parts.get("approach", at).astype(np.int64), len(APPROACHES_TAKEN)
            sums += np.stack([totals_by(index, figures[name][at], size) for name in FIGURES], axis=-1)
            counts += np.bincount(index, minlength=size)
        return {name: _figures(sums[at]) for at, name in enumerate(APPROACHES_TAKEN) if counts[at]}

    def against_provisions(self, general: float) -> ProvisionCheck | None:
        if self._counts[:, STANDARDISED].sum() == self._counts.sum():
            return None
        book, rules, compared = self._accepted.book, self._accepted.rulebook.irb, [FOUNDATION, ADVANCED, SLOTTING]
        held = self._by_cell(book.numbers("provisions", 0)) if book.has("provisions") else np.zeros(_CELLS)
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
        """The sums of `values`, or the number of rows."""
        cell, sums = self._cell, np.zeros(math.prod(_CELLS))
        if cell.min() == cell.max():
            sums[cell[0]] = cell.size if values is None else total(values)
        elif values is None:
            sums += np.bincount(cell, minlength=sums.size)
        else:
            sums += totals_by(cell.astype(np.int64), values, sums.size)
        return sums.reshape(_CELLS)


def part_figures(assessment: Assessment) -> dict[str, Floats]:
    if (parts := assessment.parts) is None:
        return {}
    factor = assessment.work.get("factor", parts["row"], 1.0)
    ead = parts["ead"]
    return {"ead": ead, "rwa": ead * parts["weight"] * factor, "expected_loss": ead * parts["loss"]}


def _figures(cells: Floats) -> CreditFigures:
    ead, rwa, expected_loss = map(math.fsum, cells.reshape(-1, len(FIGURES)).T.tolist())
    return CreditFigures(ead=ead, rwa=rwa, expected_loss=expected_loss, capital=CAPITAL_RATIO * rwa)

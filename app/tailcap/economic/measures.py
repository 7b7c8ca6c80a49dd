"""The risk measures of both loss models: VaR, expected shortfall and single-name concentration.

Expected shortfall has Acerbi and Tasche's coherent form for a discrete distribution. The measures and the stress
treatment that both models declare are here too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from tailcap.core.measures import MeasureSpec
from tailcap.core.units import column_units
from tailcap.economic.schemas import LargeName, NameConcentration
from tailcap.numerics.arrays import Bools, Floats
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import total, totals_by
from tailcap.portfolio.model import StressTreatment
from tailcap.portfolio.table import Portfolio

_TIE = 1e-9
"""A tail probability this close to 1 − confidence, relative to it, counts as equal: 0.004 + 0.006 is 1 − 0.99."""

CONTRIBUTIONS = ("var_contribution", "es_contribution", "sd_contribution")
LOSS_ROW_UNITS = column_units(
    amount="ead loss_on_default expected_loss defaulted_loss var_contribution es_contribution sd_contribution "
    "economic_capital",
    fraction="pd own_pd lgd",
)
"""The units of the row columns that both loss models return."""
DISTRIBUTION_UNITS = column_units(amount="loss", fraction="probability")


@dataclass(frozen=True)
class LossTail:
    """The worst 1 − confidence of outcomes: all those above `var`, and a share of those equal to it."""

    confidence: float
    var: float
    es: float
    start: int
    """The position of the first outcome that equals `var`."""
    stop: int
    """The position of the first outcome above `var`."""
    atom_share: float
    """The share of the probability at `var` that belongs to the tail, from 0 to 1."""

    def membership(self, loss: Floats) -> Floats:
        """Return the share of each outcome that is in the tail: 1, `atom_share` or 0. `loss` may be in any order."""
        return np.where(loss == self.var, self.atom_share, loss > self.var)


def find_tails(loss: Floats, probability: Floats, confidences: Sequence[float]) -> tuple[LossTail, ...]:
    """Return the tail at each confidence level. `loss` is not empty, ascends and may repeat.

    Probabilities are summed from the largest loss down, and are not normalised. So they may be importance weights
    divided by the number of scenarios, and outcomes below the lowest VaR may be left out.
    """
    above = np.append(np.cumsum(probability[::-1])[::-1][1:], 0.0)
    return tuple(_find_tail(loss, probability, above, confidence) for confidence in confidences)


def _find_tail(loss: Floats, probability: Floats, above: Floats, confidence: float) -> LossTail:
    size = 1 - confidence
    slack = _TIE * min(size, confidence) + np.finfo(np.float64).eps
    var = float(loss[np.argmax((above <= size + slack) & (probability > 0))])
    start, stop = int(np.searchsorted(loss, var, "left")), int(np.searchsorted(loss, var, "right"))
    atom = float(probability[start:stop].sum())
    share = min(max((size - float(above[stop - 1])) / atom, 0.0), 1.0) if atom > 0 else 0.0
    excess = float(((loss[stop:] - var) * probability[stop:]).sum())
    return LossTail(confidence, var, var + excess / size, start, stop, share)


def name_concentration(portfolio: Portfolio, ead: Floats, performing: Bools, largest: int) -> NameConcentration:
    """Measure the single-name concentration of the performing rows. `ead` has a value for every row."""
    names, amounts = portfolio.group_ids().filter(pl.Series(performing)), ead[performing]
    if portfolio.given("group_id").any() or portfolio.given("obligor_id").any():
        index, count = factorise_sorted(names)
        one_row = np.empty(count, dtype=np.int64)
        one_row[index] = np.arange(index.size)
        names, amounts = names.gather(one_row), totals_by(index, amounts, count)
    whole = total(amounts)
    if whole <= 0:
        return NameConcentration(names=amounts.size, hhi=0, effective_names=0, largest=())
    hhi = total((amounts / whole) ** 2)
    listed = tuple(LargeName(id=id, ead=size, share=size / whole) for id, size in _largest(names, amounts, largest))
    return NameConcentration(names=amounts.size, hhi=hhi, effective_names=1 / hhi, largest=listed)


def _largest(names: pl.Series, amounts: Floats, count: int) -> list[tuple[str, float]]:
    count = min(count, amounts.size)
    if count == 0:
        return []
    candidates = np.flatnonzero(amounts >= np.partition(amounts, -count)[-count])
    table = pl.DataFrame({"id": names.gather(candidates), "ead": amounts[candidates]})
    return table.sort("ead", "id", descending=[True, False]).head(count).rows()


_ECONOMIC_CAPITAL = pl.col("var_contribution") - pl.col("expected_loss")
"""A row's economic capital. The measure uses this formula, since the rows of older runs lack the column."""


def with_economic_capital(rows: pl.DataFrame) -> pl.DataFrame:
    """Add the column `economic_capital` to rows that have contributions."""
    return rows.with_columns(economic_capital=_ECONOMIC_CAPITAL) if "var_contribution" in rows.columns else rows


def _tail_measure(name: str, rows: pl.Expr, error_of: str, **fields: Any) -> MeasureSpec:
    error = f"{error_of}_standard_error"
    return MeasureSpec(name, rows=rows, by_confidence=True, needs_contributions=True, standard_error=error, **fields)


LOSS_MEASURES = (
    _tail_measure("es", pl.col("es_contribution"), "es"),
    _tail_measure("var", pl.col("var_contribution"), "var"),
    _tail_measure("economic_capital", _ECONOMIC_CAPITAL, "var", role="capital"),
    MeasureSpec("expected_loss", role="loss"),
    MeasureSpec(
        "standard_deviation",
        rows=pl.col("sd_contribution"),
        needs_contributions=True,
        standard_error="standard_deviation_standard_error",
    ),
    MeasureSpec("defaulted_loss", role="loss"),
    MeasureSpec("ead", rows=pl.when(pl.col("pd") >= 1).then(0).otherwise("ead")),  # that of the performing rows
)


class LossModelStress(StressTreatment[Any]):
    """The stress treatment of a loss model: one PD and rating for each obligor, and a loss on defaulted rows."""

    one_pd_per_obligor = True
    reports_default_loss = True

"""The steps from IRB capital to economic capital, one assumption at a time."""

from itertools import pairwise

import numpy as np
import polars as pl

from tailcap.analysis.comparison.schemas import CapitalSplit
from tailcap.analysis.inner import ModelOutput
from tailcap.credit.irb import CONFIDENCE
from tailcap.credit.vasicek import conditional_pd
from tailcap.economic.creditmetrics import HIGHEST_LOADING
from tailcap.numerics.arrays import Floats
from tailcap.numerics.sums import total

_STEPS = ("rules", "confidence", "maturity", "correlation", "sector_concentration", "name_concentration")


def capital_split(irb: ModelOutput, simulated: ModelOutput, asymptotic: ModelOutput, confidence: float) -> CapitalSplit:
    """Return the steps from IRB to economic capital. `simulated` and `asymptotic` are CreditMetrics in default mode."""
    pd, loss = _column(simulated.rows, "pd", 1), _column(simulated.rows, "loss_on_default", 0)
    own = np.minimum(_column(simulated.rows, "loading", 0) ** 2, HIGHEST_LOADING**2)
    regulatory = _column(irb.rows, "correlation", np.nan)
    regulatory = np.where(np.isnan(regulatory), own, regulatory)  # slotting and equity have none
    adjusted = loss * _column(irb.rows, "maturity_adjustment", 1)
    parts = asymptotic.result.measures[0].var_parts
    levels = [
        irb.result.capital,
        total(adjusted * _unexpected(pd, regulatory, CONFIDENCE)),
        total(adjusted * _unexpected(pd, regulatory, confidence)),
        total(loss * _unexpected(pd, regulatory, confidence)),
        total(loss * _unexpected(pd, own, confidence)),
        parts.one_factor + parts.multi_factor_adjustment - asymptotic.result.expected_loss,
        simulated.result.measures[0].economic_capital,
    ]
    return CapitalSplit(
        irb_capital=levels[0],
        steps={name: after - before for name, (before, after) in zip(_STEPS, pairwise(levels), strict=True)},
        economic_capital=levels[-1],
        standard_error=simulated.standard_error("economic_capital", confidence),
        granularity_adjustment=parts.granularity_adjustment,
    )


def irb_capital_at(irb: ModelOutput, confidence: float) -> float:
    """Return IRB capital at another confidence level. A row whose capital does not come from the formula keeps it."""
    pd, correlation = _column(irb.rows, "pd", 1), _column(irb.rows, "correlation", 0)
    regulatory, requested = (np.maximum(_unexpected(pd, correlation, level), 0) for level in (CONFIDENCE, confidence))
    ratio = np.divide(requested, regulatory, out=np.ones(pd.size), where=(regulatory > 0) & (correlation > 0))
    return total(_column(irb.rows, "capital", 0) * ratio)


def _unexpected(pd: Floats, correlation: Floats, confidence: float) -> Floats:
    return conditional_pd(pd, correlation, confidence) - pd


def _column(rows: pl.DataFrame | None, name: str, absent: float) -> Floats:
    assert rows is not None, "IRB and CreditMetrics always give rows"
    return rows.get_column(name, default=pl.repeat(absent, rows.height, eager=True)).fill_null(absent).to_numpy()

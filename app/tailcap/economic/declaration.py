"""The measures and the stress treatment that both loss models declare."""

from typing import Any

import polars as pl

from tailcap.core.units import column_units
from tailcap.portfolio.model import MeasureSpec, StressTreatment


def _tail_measure(name: str, rows: pl.Expr, error_of: str, **fields: Any) -> MeasureSpec:
    error = f"{error_of}_standard_error"
    return MeasureSpec(name, rows=rows, by_confidence=True, needs_contributions=True, standard_error=error, **fields)


LOSS_MEASURES = (
    _tail_measure("es", pl.col("es_contribution"), "es"),
    _tail_measure("var", pl.col("var_contribution"), "var"),
    _tail_measure("economic_capital", pl.col("var_contribution") - pl.col("expected_loss"), "var", role="capital"),
    MeasureSpec("expected_loss", role="loss"),
    MeasureSpec(
        "standard_deviation",
        rows=pl.col("sd_contribution"),
        needs_contributions=True,
        standard_error="standard_deviation_standard_error",
    ),
    MeasureSpec("defaulted_loss", role="loss"),
    MeasureSpec("ead"),
)


class LossModelStress(StressTreatment[Any]):
    """The stress treatment of a loss model: one PD and rating for each obligor, and a loss on defaulted rows."""

    one_pd_per_obligor = True
    reports_default_loss = True


LOSS_ROW_UNITS = column_units(
    amount="ead loss_on_default expected_loss defaulted_loss var_contribution es_contribution sd_contribution",
    fraction="pd lgd",
)
"""The units of the row columns that both loss models return."""
DISTRIBUTION_UNITS = column_units(amount="loss", fraction="probability")

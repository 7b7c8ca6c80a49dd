"""The simplified approach of IFRS 9 (5.5.15 and B5.5.35): lifetime loss rates by days past due."""

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.impairment.classification import Classification, counted_as_defaulted, enum_column
from tailcap.impairment.schemas import ImpairmentParameters, ProvisionMatrix
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.inputs import require
from tailcap.portfolio.table import Portfolio


def assign_lifetime_stages(portfolio: Portfolio, parameters: ImpairmentParameters) -> Classification:
    """Put each row in stage 2, since its allowance is for its lifetime, or in stage 3 if it is credit-impaired."""
    level = 2 + counted_as_defaulted(portfolio, parameters).astype(np.int64)
    return Classification(level, enum_column(("provision_matrix",), np.zeros(level.size, dtype=np.int64)))


def read_matrix_rates(
    portfolio: Portfolio, matrix: ProvisionMatrix, diagnostics: Diagnostics, *, impaired: Bools, needed: Bools
) -> Floats:
    """Return the loss rate of each `needed` row: that of its band, or `elbe` if it is impaired and has one."""
    estimated = impaired & portfolio.given("elbe")
    banded = needed & ~estimated
    if not portfolio.has("days_past_due") and banded.any():
        require(portfolio, diagnostics, "days_past_due", banded, "provision_matrix sorts the rows by it.")
    message = "days_past_due is missing, so the row counts as not past due."
    diagnostics.warn("days_past_due_assumed", message, banded & ~portfolio.given("days_past_due"))
    band, last = np.searchsorted(matrix.days_past_due, portfolio.numbers("days_past_due", 0)), len(matrix.days_past_due)
    flagged = portfolio.in_default() | portfolio.flags("bankrupt") | portfolio.flags("impaired")
    moved = banded & (flagged | (portfolio.numbers("stage") == 3))
    message = "The row is in default, and takes the last band's rate. For a loss of its own, give elbe."
    diagnostics.warn("default_in_provision_matrix", message, moved, severity="high")
    rates = np.array(matrix.loss_rates)[np.where(moved, last, band)]
    return np.where(needed, np.where(estimated, portfolio.numbers("elbe"), rates), 0)

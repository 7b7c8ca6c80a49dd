"""The inputs that both loss models derive: the grouping of rows into obligors, and the volatility of LGD."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.economic.schemas import LossParameters
from tailcap.numerics.arrays import Array, Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted, map_text
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.inputs import validate_lgd_deviation
from tailcap.portfolio.lgd_table import LGD_TABLE
from tailcap.portfolio.table import Portfolio


@dataclass(frozen=True)
class Obligors:
    """The performing rows, grouped into obligors that default together.

    Each obligor has a number, which is its position in a model's arrays.
    """

    performing: Bools
    """The rows that are in the loss distribution."""
    index: Ints
    """The obligor of each performing row."""
    first: Ints
    """Each obligor's first row in the table."""

    def __len__(self) -> int:
        return self.first.size

    def sum_by_obligor(self, values: Floats) -> Floats:
        """Return the sum of `values` for each obligor. `values` has an entry for every row of the table."""
        if self.index.size == self.first.size:
            return values[self.first]
        return totals_by(self.index, values[self.performing], len(self))

    def common_value(self, values: Array, column: str, diagnostics: Diagnostics) -> Floats:
        """Return the value that each obligor's rows share, and log an error for rows that differ."""
        own, theirs = values[self.performing], values[self.first][self.index]
        self._report_disagreement((own != theirs) & ~(np.isnan(own) & np.isnan(theirs)), column, diagnostics)
        return values[self.first].astype(np.float64)

    def common_weights(self, weights: csr_array, diagnostics: Diagnostics) -> csr_array:
        """Return the sector weights that each obligor's rows share, and log an error for rows that differ."""
        if self.index.size > self.first.size:
            differences = abs(weights[np.flatnonzero(self.performing)] - weights[self.first[self.index]])
            self._report_disagreement(differences.sum(axis=1) > 0, "sector", diagnostics)
        return weights[self.first]

    def _report_disagreement(self, differs: Bools, column: str, diagnostics: Diagnostics) -> None:
        where = np.zeros(self.performing.size, dtype=np.bool_)
        where[self.performing] = differs
        message = f"An earlier row of this obligor has a different {column}."
        remedy = "An obligor's exposures default together, so give them one value, or give each its own obligor_id."
        diagnostics.error("obligor_disagrees", message, where, column=column, remedy=remedy)


def group_by_obligor(portfolio: Portfolio, performing: Bools) -> Obligors:
    """Group the performing rows into obligors, numbered in the order of their ids so that row order has no effect."""
    index, count = factorise_sorted(portfolio.obligor_ids().filter(performing))
    first = np.full(count, performing.size)
    np.minimum.at(first, index, np.flatnonzero(performing))
    return Obligors(performing, index, first)


def group_by_obligor_unsorted(portfolio: Portfolio, performing: Bools) -> Obligors:
    """Group the rows for a model whose sums do not depend on order, with no sort if each row is its own obligor."""
    if portfolio.given("obligor_id").any():
        return group_by_obligor(portfolio, performing)
    first = np.flatnonzero(performing)
    return Obligors(performing, np.arange(first.size), first)


def warn_of_defaults(performing: Bools, diagnostics: Diagnostics) -> None:
    """Warn of defaulted rows, which leave the distribution."""
    diagnostics.warn(
        "defaulted_excluded",
        "These rows are in default, and count only in defaulted_loss.",
        ~performing,
        severity="low",
    )


def read_lgd_sd(
    portfolio: Portfolio, parameters: LossParameters, context: Context, lgd: Floats, performing: Bools
) -> Floats:
    """Return each row's LGD standard deviation: `lgd_sd`, else its seniority's if requested, else 0."""
    diagnostics = context.diagnostics
    if parameters.stochastic_lgd == "off":
        return np.zeros(lgd.size)
    deviation = portfolio.numbers("lgd_sd", 0)
    validate_lgd_deviation(lgd, np.where(performing, deviation, 0), diagnostics)
    missing = performing & ~portfolio.given("lgd_sd")
    if parameters.stochastic_lgd != "seniority" or not missing.any():
        return deviation
    table = context.resolve(LGD_TABLE, parameters.lgd_table)
    derived, widest = map_text(portfolio.text("seniority", "senior"), table.lgd_sd.get), np.sqrt(lgd * (1 - lgd))
    remedy = "Give lgd_sd, or add the seniority to the lgd_sd of lgd_table."
    message = "A stochastic LGD needs a standard deviation."
    diagnostics.error("missing_value", message, missing & np.isnan(derived), column="lgd_sd", remedy=remedy)
    diagnostics.warn("lgd_sd_derived", "lgd_sd is missing, and comes from seniority.", missing)
    message = "The seniority's lgd_sd is cut to the most that this lgd allows."
    diagnostics.warn("lgd_sd_capped", message, missing & (derived > widest))
    return np.where(missing, np.fmin(derived, widest), deviation)

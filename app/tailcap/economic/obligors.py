"""The obligors of a loss model: the performing rows, gathered into names that default together."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from tailcap.core.diagnostics import Diagnostics
from tailcap.numerics.arrays import Array, Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.table import Portfolio


@dataclass(frozen=True)
class Obligors:
    """Each has a number, which is its place in the arrays of a model."""

    live: Bools
    """The rows that are in the distribution."""
    index: Ints
    """The obligor of each live row."""
    first: Ints
    """One row of the table for each obligor."""

    def __len__(self) -> int:
        return self.first.size

    def sums(self, values: Floats) -> Floats:
        """A figure of each row of the table, added up by obligor."""
        if self.index.size == self.first.size:
            return values[self.first]
        return totals_by(self.index, values[self.live], len(self))

    def common(self, values: Array, column: str, diagnostics: Diagnostics) -> Floats:
        """The value that each obligor's rows share. Rows that differ are refused."""
        own, theirs = values[self.live], values[self.first][self.index]
        self._refuse((own != theirs) & ~(np.isnan(own) & np.isnan(theirs)), column, diagnostics)
        return values[self.first].astype(np.float64)

    def common_weights(self, weights: csr_array, diagnostics: Diagnostics) -> csr_array:
        """The sector weights that each obligor's rows share. Rows that differ are refused."""
        if self.index.size > self.first.size:
            differences = abs(weights[np.flatnonzero(self.live)] - weights[self.first[self.index]])
            self._refuse(differences.sum(axis=1) > 0, "sector", diagnostics)
        return weights[self.first]

    def _refuse(self, differs: Bools, column: str, diagnostics: Diagnostics) -> None:
        where = np.zeros(self.live.size, dtype=np.bool_)
        where[self.live] = differs
        message = f"An earlier row of this obligor has a different {column}."
        remedy = "An obligor's exposures default together, so give them one value, or give each its own obligor_id."
        diagnostics.error("obligor_disagrees", message, where, column=column, remedy=remedy)


def obligors(portfolio: Portfolio, live: Bools) -> Obligors:
    """Numbered in the order of their ids, so that the order of the rows plays no part."""
    index, count = factorise_sorted(portfolio.obligor_ids().filter(live))
    first = np.full(count, live.size)
    np.minimum.at(first, index, np.flatnonzero(live))
    return Obligors(live, index, first)


def obligors_in_any_order(portfolio: Portfolio, live: Bools) -> Obligors:
    """For a model whose sums need no order. It saves sorting the ids where each row is an obligor."""
    if portfolio.given("obligor_id").any():
        return obligors(portfolio, live)
    first = np.flatnonzero(live)
    return Obligors(live, np.arange(first.size), first)


def warn_of_defaults(portfolio: Portfolio, live: Bools, diagnostics: Diagnostics) -> None:
    """Of the rows that are outside the distribution, and of their obligors' other rows, which stay in it."""
    diagnostics.warn("defaulted_excluded", "These rows are in default, and count only in defaulted_loss.", ~live)
    if not live.all() and portfolio.given("obligor_id").any():
        ids = portfolio.obligor_ids()
        message = "Another row of this obligor is in default, and this one still counts as performing."
        diagnostics.warn("obligor_partly_defaulted", message, live & ids.is_in(ids.filter(~live).implode()).to_numpy())

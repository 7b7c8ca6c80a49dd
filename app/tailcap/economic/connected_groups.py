"""Connected groups that default together. A loss model then treats each group as one obligor."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.economic.inputs import Obligors
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.table import Portfolio
from tailcap.tables.cells.notation import mask


@dataclass(frozen=True)
class ConnectedGroups:
    """The performing rows by group. An obligor that is in no group is a group of its own."""

    obligors: Obligors
    names: Obligors
    """The groups as obligors. The `first` row of each is that of its largest member."""
    largest: Ints
    """Each group's largest member, by loss on default, as a position in `obligors`."""
    loss: Floats
    """Each row's loss on default."""

    @property
    def leading_rows(self) -> Ints:
        """For each row, the first row of its group's largest member. For a defaulted row it is the row itself."""
        rows = np.arange(self.loss.size)
        rows[self.names.performing] = self.names.first[self.names.index]
        return rows

    def mean(self, values: Floats) -> Floats:
        """Give each performing row its group's mean of `values`, weighted by the loss on default."""
        names, means = self.names, values[self.leading_rows]
        whole, excess = (names.sum_by_obligor(self.loss * each) for each in (1, values - means))
        means[names.performing] += np.divide(excess, whole, out=np.zeros(len(names)), where=whole > 0)[names.index]
        return means

    def share_pd(self, pd: Floats, diagnostics: Diagnostics) -> Floats:
        """Give each performing row its group's PD, which keeps the group's expected loss."""
        shared = self.mean(pd)
        message = "The row takes its group's PD: the mean of its members', weighted by their loss on default."
        diagnostics.warn("group_pd_used", message, shared != pd)
        return shared

    def share_weights(self, weights: csr_array, diagnostics: Diagnostics) -> csr_array:
        """Return each group's sector weights, which are its largest member's. `weights` has a row for each obligor."""
        differs = np.zeros(self.loss.size, dtype=np.bool_)
        differences = weights[self.obligors.index] - weights[self.largest[self.names.index]]
        differs[self.names.performing] = abs(differences).sum(axis=1) > 0
        diagnostics.warn("group_sector_used", "The row takes the sector of its group's largest member.", differs)
        return weights[self.largest]


def connect_obligors(
    portfolio: Portfolio, obligors: Obligors, loss: Floats, context: Context
) -> ConnectedGroups | None:
    """Join the obligors that share a `group_id`. Return None if no two do. `loss` is each row's loss on default."""
    if not portfolio.given("group_id").any():
        return None
    context.mark_used("group_default")
    diagnostics, performing, ids = context.diagnostics, obligors.performing, portfolio.group_ids()
    message = "Another member of this group is in default, and this row still counts as performing."
    partly = performing & mask(ids.is_in(ids.filter(~performing).implode()))
    diagnostics.warn("group_partly_defaulted", message, partly, severity="high")
    index, count = factorise_sorted(ids.filter(performing))
    by_row, loss = np.zeros(performing.size), np.maximum(loss, 0)
    by_row[performing] = index
    group = obligors.common_value(by_row, "group_id", diagnostics).astype(np.int64)
    diagnostics.raise_errors()
    if count == len(obligors):
        return None
    order = np.lexsort((-totals_by(obligors.index, loss[performing], len(obligors)), group))
    largest = order[np.searchsorted(group[order], np.arange(count))]
    return ConnectedGroups(obligors, Obligors(performing, index, obligors.first[largest]), largest, loss)

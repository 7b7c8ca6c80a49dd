"""Shares protections among exposures, so that no amount is used twice and no exposure is covered twice."""

import numpy as np

from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.regulatory.basel.workings import ROUNDING, share_of, summed

_MOST_TIERS = 16
"""An exposure's further protections share its last tier."""
_MOST_ROUNDS = 50
"""What is still unplaced after these stays unused, which errs towards more capital."""


class Allocation:
    """Each exposure takes its best protection first. A protection is shared in proportion to what is uncovered.

    Sums run in the links' order, which does not depend on that of the rows.
    """

    def __init__(self, row: Ints, item: Ints, amount: Floats, rows: int) -> None:
        self.row, self.item, self.rows = row, item, rows
        self.left = np.zeros(int(item.max()) + 1)
        self.left[item] = amount
        self.shared: Bools = np.bincount(item)[item] > 1
        self.used, self.covered = np.zeros(row.size), np.zeros(row.size)
        """For each link: of the protection's amount, and of the exposure."""

    def place(self, links: Bools, worth: Floats, reach: Floats, limit: Floats, *order: Floats) -> None:
        """Place these links, lowest `order` first.

        A unit of amount covers `worth`. A link helps until `reach` of its exposure is covered by these links together,
        and itself covers at most `limit`.
        """
        at = np.flatnonzero(links & (worth > 0) & (reach > 0))
        if not at.size:
            return
        covered = np.zeros(self.rows)
        tiers = _tiers(self.row[at], [*(key[at] for key in order), self.shared[at].astype(np.float64)])
        for tier in range(int(tiers.max()) + 1):
            active = at[tiers == tier]
            for _ in range(_MOST_ROUNDS):
                active = self._offer(active, worth[active], reach[active], limit[active], covered)
                if not active.size:
                    break

    def by_row(self, links: Bools, values: Floats | None = None) -> Floats:
        """The sum over each exposure's links of what they cover, or of `values`."""
        return summed(self.row, np.where(links, self.covered if values is None else values, 0), self.rows)

    def _offer(self, at: Ints, worth: Floats, reach: Floats, limit: Floats, covered: Floats) -> Ints:
        """One round: protections offer, and exposures take what they need. Returns the links that can give more."""
        row, item = self.row[at], self.item[at]
        need = np.maximum(reach - covered[row], 0)
        wanted = np.maximum(np.minimum(need, limit - self.covered[at]), 0) / worth
        asked = summed(item, wanted, self.left.size)[item]
        offered = np.where(asked > self.left[item], self.left[item] * share_of(wanted, asked), wanted) * worth
        received = summed(row, offered, self.rows)[row]
        taken = np.where(received > need, need * share_of(offered, received), offered)
        self.covered[at] += taken
        self.used[at] += taken / worth
        covered += summed(row, taken, self.rows)
        before = self.left[item]
        self.left -= np.minimum(summed(item, taken / worth, self.left.size), self.left)
        unmet = np.minimum(reach - covered[row], limit - self.covered[at]) > ROUNDING * reach
        more: Ints = at[unmet & (self.left[item] > ROUNDING * before) & (taken > 0)]
        return more


def _tiers(row: Ints, keys: list[Floats]) -> Ints:
    """Each link's rank among its exposure's, by `keys`. Equal links share a rank."""
    tiers = np.zeros(row.size, dtype=np.int64)
    several = np.flatnonzero(np.bincount(row)[row] > 1)
    if several.size:
        order = several[np.lexsort([*(key[several] for key in reversed(keys)), row[several]])]
        first = np.diff(row[order], prepend=-1) != 0
        steps = np.cumsum(first | np.any([np.diff(key[order], prepend=0) != 0 for key in keys], axis=0))
        tiers[order] = steps - np.maximum.accumulate(np.where(first, steps, 0))
    return np.minimum(tiers, _MOST_TIERS - 1)

"""Shares protections among exposures, so that no amount is used twice and no exposure is covered twice."""

import numpy as np

from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.regulatory.basel.engine.intermediate import ROUNDING, share_of, sum_by

_MAX_TIERS = 16
"""An exposure's further protections share its last tier."""
_MAX_ROUNDS = 50
"""An amount that is still unallocated after this many rounds stays unused, which errs towards more capital."""


class ProtectionAllocator:
    """Allocates protections to exposures, each exposure taking its best protection first.

    A shared protection is divided in proportion to what is uncovered. Sums run in the order of the links, which does
    not depend on that of the rows.
    """

    def __init__(self, row: Ints, item: Ints, amount: Floats, rows: int) -> None:
        self.row, self.item, self.rows = row, item, rows
        self.left = np.zeros(int(item.max()) + 1)
        self.left[item] = amount
        self.shared: Bools = np.bincount(item)[item] > 1
        self.used, self.covered = np.zeros(row.size), np.zeros(row.size)
        """For each link, the amount of the protection that is used and the amount of the exposure that is covered."""

    def allocate(self, links: Bools, unit_cover: Floats, reach: Floats, limit: Floats, *order: Floats) -> None:
        """Allocate these links, lowest `order` first.

        One unit of a link's amount covers `unit_cover` of the exposure. A link is used until these links together cover
        `reach` of its exposure, and it covers at most `limit` itself.
        """
        at = np.flatnonzero(links & (unit_cover > 0) & (reach > 0))
        if not at.size:
            return
        covered = np.zeros(self.rows)
        tiers = _rank_links(self.row[at], [*(key[at] for key in order), self.shared[at].astype(np.float64)])
        for tier in range(int(tiers.max()) + 1):
            active = at[tiers == tier]
            for _ in range(_MAX_ROUNDS):
                active = self._run_round(active, unit_cover[active], reach[active], limit[active], covered)
                if not active.size:
                    break

    def by_row(self, links: Bools, values: Floats | None = None) -> Floats:
        """Return for each exposure the sum over its `links` of the amount covered, or of `values`."""
        return sum_by(self.row, np.where(links, self.covered if values is None else values, 0), self.rows)

    def _run_round(self, at: Ints, unit_cover: Floats, reach: Floats, limit: Floats, covered: Floats) -> Ints:
        """Let each exposure take what it needs from its links, and return the links that can still give more."""
        row, item = self.row[at], self.item[at]
        need = np.maximum(reach - covered[row], 0)
        wanted = np.maximum(np.minimum(need, limit - self.covered[at]), 0) / unit_cover
        demand = sum_by(item, wanted, self.left.size)[item]
        available = np.where(demand > self.left[item], self.left[item] * share_of(wanted, demand), wanted) * unit_cover
        received = sum_by(row, available, self.rows)[row]
        taken = np.where(received > need, need * share_of(available, received), available)
        self.covered[at] += taken
        self.used[at] += taken / unit_cover
        covered += sum_by(row, taken, self.rows)
        before = self.left[item]
        self.left -= np.minimum(sum_by(item, taken / unit_cover, self.left.size), self.left)
        unmet = np.minimum(reach - covered[row], limit - self.covered[at]) > ROUNDING * reach
        more: Ints = at[unmet & (self.left[item] > ROUNDING * before) & (taken > 0)]
        return more


def _rank_links(row: Ints, keys: list[Floats]) -> Ints:
    """Return each link's rank by `keys` among the links of its exposure. Equal links share a rank."""
    tiers = np.zeros(row.size, dtype=np.int64)
    several = np.flatnonzero(np.bincount(row)[row] > 1)
    if several.size:
        order = several[np.lexsort([*(key[several] for key in reversed(keys)), row[several]])]
        first = np.diff(row[order], prepend=-1) != 0
        steps = np.cumsum(first | np.any([np.diff(key[order], prepend=0) != 0 for key in keys], axis=0))
        tiers[order] = steps - np.maximum.accumulate(np.where(first, steps, 0))
    return np.minimum(tiers, _MAX_TIERS - 1)

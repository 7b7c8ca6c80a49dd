"""Finds an obligor in a loss model's run, so that a new loan to it is priced alike by every loss model."""

from bisect import bisect_left, bisect_right
from typing import NoReturn

import numpy as np

from tailcap.core.errors import InputError
from tailcap.core.run import AnyRun
from tailcap.economic.parts import PARTS_TABLE
from tailcap.numerics.arrays import Ints
from tailcap.numerics.sums import total
from tailcap.portfolio.marginal import KnownObligor
from tailcap.portfolio.table import Portfolio


class ObligorIndex:
    """A run's rows, or their parts if it split them, sorted by obligor."""

    def __init__(self, run: AnyRun) -> None:
        if (rows := run.tables.get(PARTS_TABLE)) is None:
            portfolio, rows = Portfolio.from_run(run), run.tables["rows"]
            ids, self.ratings = portfolio.obligor_ids(), portfolio.text("rating")
        else:
            ids, self.ratings = rows["obligor_id"], rows["rating"]
        self.order = ids.arg_sort().to_numpy().astype(np.int64)
        self.ids = ids.gather(self.order)
        self.pd, self.ead = rows["pd"].to_numpy(), rows["ead"].to_numpy()

    @staticmethod
    def of(run: AnyRun) -> "ObligorIndex":
        """Return a run's index, which is built on first use."""
        return run.memo(ObligorIndex, lambda: ObligorIndex(run))

    def find_rows(self, obligor_id: str) -> Ints:
        """Return the positions of an obligor's rows."""
        start = bisect_left(range(len(self.ids)), obligor_id, key=self.ids.item)
        return self.order[start : bisect_right(range(len(self.ids)), obligor_id, start, key=self.ids.item)]

    def find_performing_rows(self, obligor_id: str) -> Ints | None:
        """Return an obligor's performing rows, or None if it has no rows. Raise InputError if all are in default."""
        if not (rows := self.find_rows(obligor_id)).size:
            return None
        if not (performing := rows[self.pd[rows] < 1]).size:
            reject_defaulted_obligor(obligor_id)
        return performing


def known_obligor(run: AnyRun, obligor_id: str) -> KnownObligor | None:
    """Return what a run has of an obligor, or None if it has no exposure to it.

    The EAD counts all its rows. The PD and the rating are those of its performing rows, if it has any; there is no
    rating if they give several.
    """
    index = ObligorIndex.of(run)
    if not (rows := index.find_rows(obligor_id)).size:
        return None
    pd = float(index.pd[rows].min())
    ratings = {index.ratings.item(row) for row in rows[(index.pd[rows] < 1) == (pd < 1)].tolist()} - {None}
    return KnownObligor(pd, ratings.pop() if len(ratings) == 1 else None, total(index.ead[rows]))


def reject_defaulted_obligor(obligor_id: str | None) -> NoReturn:
    """Raise InputError for a new loan to an obligor that is in default."""
    message = "This obligor is in default, and so outside the run's loss distribution."
    raise InputError.of("obligor_defaulted", message, column="obligor_id", value=obligor_id)

"""Derives the columns of choices that the regulatory models read."""

import numpy as np

from tailcap.numerics.arrays import Bools
from tailcap.tables.view import TableView


def with_choice(view: TableView, name: str, choice: str, where: Bools) -> TableView:
    """Return a view in which the rows in `where` have this choice in the column `name`."""
    if not where.any():
        return view
    return view.overlay(**{name: np.where(where, np.int8(view.spec[name].choices.index(choice)), view.codes(name))})

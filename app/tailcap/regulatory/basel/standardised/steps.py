"""From agencies' ratings to credit quality steps."""

import numpy as np

from tailcap.core.rules import Rule
from tailcap.credit.ratings import LETTER_GRADES, NOTCHES, letter_grade, second_best
from tailcap.numerics.arrays import MISSING, Codes, Floats
from tailcap.tables.view import TableView

_STEP_OF_GRADE = dict(zip(LETTER_GRADES, (0, 0, 1, 2, 3, 4, 5, 5), strict=True))
_STEP_OF_NOTCH = np.array([*(_STEP_OF_GRADE[letter_grade(notch)] for notch in NOTCHES), MISSING], dtype=np.int8)


def quality_steps(view: TableView, column: str) -> Codes:
    """Return the credit quality step of a column of ratings, counted from 0, or MISSING if unrated."""
    return _STEP_OF_NOTCH.take(view.codes(column))


def own_steps(view: TableView) -> Codes:
    """Return the step of each row's own ratings: of two the worse, and of three the worse of the best two."""
    if not view.has("rating_2", "rating_3"):
        return quality_steps(view, "rating")
    assessed = (quality_steps(view, column) for column in ("rating", "rating_2", "rating_3"))
    chosen = second_best([np.where(each == MISSING, np.float32(np.nan), each) for each in assessed])
    return np.fmax(chosen, MISSING).astype(np.int8)


def by_step(table: Rule[tuple[float, ...]], step: Codes) -> Floats:
    """Return each step's weight. The unrated take the table's last, so a table without one for them is only for the
    rated.
    """
    found: Floats = np.array(table.value)[step]
    return found

"""From agencies' ratings to credit quality steps."""

import numpy as np

from tailcap.core.rules import Rule
from tailcap.credit.ratings import LETTER_GRADES, NOTCHES, letter_grade, second_best
from tailcap.numerics.arrays import MISSING, Codes, Floats
from tailcap.tables.view import TableView

_STEP_OF_GRADE = dict(zip(LETTER_GRADES, (0, 0, 1, 2, 3, 4, 5, 5), strict=True))
_STEP_OF_NOTCH = np.array([*(_STEP_OF_GRADE[letter_grade(notch)] for notch in NOTCHES), MISSING], dtype=np.int8)


def steps(book: TableView, column: str) -> Codes:
    """Counted from 0, and MISSING if unrated."""
    return _STEP_OF_NOTCH.take(book.codes(column))


def own_steps(book: TableView) -> Codes:
    """Of two ratings the worse, and of three the worse of the best two."""
    if not book.has("rating_2", "rating_3"):
        return steps(book, "rating")
    assessed = (steps(book, column) for column in ("rating", "rating_2", "rating_3"))
    chosen = second_best([np.where(each == MISSING, np.float32(np.nan), each) for each in assessed])
    return np.fmax(chosen, MISSING).astype(np.int8)


def by_step(table: Rule[tuple[float, ...]], step: Codes) -> Floats:
    """The unrated take the table's last weight, so a table with none for them is only for the rated."""
    found: Floats = np.array(table.value)[step]
    return found

"""What the labels of a transition matrix mean: which is default, their credit order, and which row is whose."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names, truncate_for_message
from tailcap.credit.ratings import (
    NOTCHES,
    agency_notch,
    are_agency_grades,
    is_unrated,
    normalise_rating,
    notch_range,
)
from tailcap.tables.cells.notation import normalise_header
from tailcap.tables.cells.units import strip_unit

EXIT_REMEDY = (
    "Put default last, and share withdrawn or closed exposures out over the row, as estimation/migration does."
)
_DEFAULT = re.compile(r"d?(in)?default(ed|s)?d?|def|dflt|ausfall|d[eé]faut")
_EXIT = re.compile(r"closed|(re|pre|fully)?paid(off|up|out)?|(pre|re)payments?|matured|redeemed|exit(ed|s)?|sold")
_LOWER_GRADE = re.compile(r".{,2}|loss|np[ale]|nonperforming|bankrupt(cy)?|(charged?|writ(t?en?))off")
"""What may follow a lender's own performing D."""
_TOTAL = re.compile(r"(row|grand)?(totals?|sum)")


def is_exit(label: str) -> bool:
    """Return whether a label stands for leaving the portfolio without a default, such as `NR` or `Closed`."""
    return is_unrated(label) or _EXIT.fullmatch(normalise_header(label)) is not None


def is_total(label: str) -> bool:
    """Return whether a label is that of a sum."""
    return _TOTAL.fullmatch(normalise_header(label)) is not None


def _says_default(label: str) -> bool:
    return _DEFAULT.fullmatch(normalise_header(strip_unit(label))) is not None


def _may_be_default(label: str) -> bool:
    """Return whether a label is default, unless it is a lender's own grade D."""
    span = notch_range(label)
    return _says_default(label) or (span is not None and NOTCHES[span.named[0]] == "D")


def credit_order(ratings: Sequence[str]) -> list[int]:
    """Return the positions of a matrix's ratings, best first and with default last.

    Only an agency's ratings have a known order. Any others stay as they are.
    """
    defaults = [at for at, rating in enumerate(ratings) if _may_be_default(rating)] or [len(ratings) - 1]
    performing = [at for at in range(len(ratings)) if at not in defaults]
    if not are_agency_grades([ratings[at] for at in performing]):
        return list(range(len(ratings)))
    best = {at: span.named[0] for at in performing if (span := notch_range(ratings[at]))}
    return [*sorted(performing, key=best.__getitem__), *defaults]


def describe_wrong_default(ratings: Sequence[str]) -> str | None:
    """Return why the last of a matrix's ratings cannot be default, or None if it can."""
    *others, last = ratings
    if _may_be_default(last):
        return None
    start = f"The last rating counts as default, and it is {truncate_for_message(last)}"
    if named := [each for each in others if _says_default(each) or (len(each) > 1 and agency_notch(each) == "D")]:
        return f"{start}, not {join_names(named)}."
    span = notch_range(last)
    performing = span is not None and are_agency_grades(ratings) and NOTCHES[span.named[0]] != "C"
    after_agency_default = are_agency_grades(others) and any(map(_may_be_default, others))
    after_agency_default &= _LOWER_GRADE.fullmatch(normalise_header(last)) is None
    return f"{start}, which is not a default." if is_exit(last) or performing or after_agency_default else None


def validate_default(ratings: Sequence[str], parameter: str) -> None:
    """Raise InputError if the last of a matrix's ratings cannot be default."""
    if message := describe_wrong_default(ratings):
        raise InputError.of("invalid_matrix", message, parameter=parameter, value=ratings[-1], remedy=EXIT_REMEDY)


def find_label(label: str, labels: Sequence[str]) -> int | None:
    """Return the position of the same state among `labels`: by its name in any case, or else in another spelling."""
    for spell in (normalise_rating, _spell_state):
        if (key := spell(label)) in (keys := list(map(spell, labels))):
            return keys.index(key)
    return None


def _spell_state(label: str) -> object:
    span = notch_range(label)
    return normalise_rating(label) if span is None else span.named


@dataclass(frozen=True)
class MatrixLayout:
    """Where each state stands in a printed matrix."""

    states: tuple[str, ...]
    """The headers that are states, best first and with default last."""
    rows: tuple[int | None, ...]
    """Each state's row, or None if the table has none."""

    @classmethod
    def of_states(cls, states: Sequence[str], labels: Sequence[str]) -> "MatrixLayout":
        """Find each state's row among `labels`. Default's may have another name, such as D under the header Default."""
        rows = [find_label(state, labels) for state in states]
        if rows[-1] is None:
            spare = [at for at, label in enumerate(labels) if at not in rows and not is_total(label)]
            named = (at for at in spare if _may_be_default(labels[at]) or at == len(labels) - 1 == len(states) - 1)
            rows[-1] = next(named, None)
        return cls(tuple(states), tuple(rows))

    @classmethod
    def detect(cls, headers: Sequence[str], labels: Sequence[str], stays: Callable[[str, int], bool]) -> "MatrixLayout":
        """Tell the states among `headers` by the rows' `labels`, and put them in order.

        `stays` says whether a header's entry in a row is the whole row, as default's own is.
        """
        row_of = {name: find_label(name, labels) for name in headers if not is_exit(name) and not is_total(name)}
        with_row = sorted(((row, name) for name, row in row_of.items() if row is not None))
        without_row = [name for name, row in row_of.items() if row is None]
        absorbing = [name for row, name in with_row if stays(name, row)]
        candidates = [
            *filter(_says_default, row_of),
            *filter(_may_be_default, [*without_row, *reversed(absorbing)]),
            *(name for _, name in with_row[-1:] if name in absorbing),
            *reversed(without_row),
            *(name for _, name in with_row[-1:]),
        ]
        if not candidates or not (performing := [name for _, name in with_row if name != candidates[0]]):
            message = "A matrix has a column of ratings, and a column for each of those ratings and for default."
            raise InputError.of("invalid_matrix", message, value=", ".join(headers))
        # An agency's rating with no row is a missing row, and not a further column.
        unlisted = [name for name in without_row if name != candidates[0] and notch_range(name)]
        states = [*performing, *unlisted, candidates[0]]
        return cls.of_states([states[at] for at in credit_order(states)], labels)

    def log_mismatches(self, labels: Sequence[str], diagnostics: Diagnostics) -> None:
        """Log an error for each row that is no state's, and for each performing state that has no row."""
        spare = np.array([at not in self.rows and not is_total(label) for at, label in enumerate(labels)])
        message, remedy = "This row repeats a rating, or has no column.", f"The ratings are: {join_names(self.states)}."
        diagnostics.error("invalid_matrix", message, spare, values=np.array(labels), remedy=remedy)
        for state, row in zip(self.states[:-1], self.rows, strict=False):
            if row is None or self.rows.count(row) > 1:
                message = "This rating needs a row of its own."
                diagnostics.error("invalid_matrix", message, column=truncate_for_message(state))

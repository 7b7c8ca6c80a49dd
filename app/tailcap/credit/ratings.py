"""The agencies' spellings of ratings, and scales that give a grade its PD."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from tailcap.core.assumptions import AssumptionKind, Preset
from tailcap.core.errors import parse
from tailcap.core.schema import Fraction, Name, Schema
from tailcap.numerics.arrays import MISSING, Floats
from tailcap.tables.assumptions import DEVIATION, read_rates_by_key

LETTER_GRADES = ("AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D")
NOTCHES = (
    *("AAA", "AA+", "AA", "AA-", "A+", "A", "A-", "BBB+", "BBB", "BBB-", "BB+", "BB", "BB-", "B+", "B", "B-"),
    *("CCC+", "CCC", "CCC-", "CC", "C", "D"),
)
"""The long-term ratings, best first, as S&P spells them."""

WORST_STEP = 6
"""The last credit quality step of Solvency II, which counts from 0."""

_MOODYS = {"AA": "AA", "A": "A", "BAA": "BBB", "BA": "BB", "B": "B", "CAA": "CCC"}
_SPELLINGS = {
    **{notch: notch for notch in NOTCHES},
    **{
        f"{theirs}{digit}": f"{ours}{sign}"
        for theirs, ours in _MOODYS.items()
        for digit, sign in (("", ""), ("1", "+"), ("2", ""), ("3", "-"))
    },
    "CA": "CC",
    "SD": "D",
    "RD": "D",
}
_SHORT_TERM = {
    **dict.fromkeys(("A-1+", "A-1", "P-1", "F1+", "F1"), "A-1"),
    **dict.fromkeys(("A-2", "P-2", "F2"), "A-2"),
    **dict.fromkeys(("A-3", "P-3", "F3"), "A-3"),
    "NP": "NP",
}
UNRATED = frozenset({"NR", "WR", "WD", "UNRATED", "NOTRATED", "NOT_RATED", "WITHDRAWN"})

_SIGNS = {
    "−": "-",
    "–": "-",
    "‑": "-",
    "_PLUS": "+",
    "_MINUS": "-",
    "(HIGH)": "+",
    "(LOW)": "-",
    "(H)": "+",
    "(L)": "-",
}
# These say how a rating was made or where it may go: provisional, structured, unsolicited, expected, on watch.
_REMARKS = re.compile(r"^\(P\)|(\(SF\)|SF|\(EXP\)|\(U\)|U|PI|/?\*[+-]?|[/(](STABLE|POSITIVE|NEGATIVE|DEVELOPING)\)?)+$")
_NATIONAL = re.compile(
    r"^(CRISIL|ICRA|\[ICRA\]|CARE|IND|BWR|ACUITE|IVR|BR|CN|MX|RU|TW|ZA|IL|KZ|TR|UA|NG)[A-D]"
    r"|\((?!LOW|EXP)[A-Z]{3}\)$|\((CE|SO)\)$|^[A-D][A-Z]*[1-3]?\.[A-Z]{2}$"
)
_LONGEST_RATING = 40


def normalise_rating(rating: str) -> str:
    """Return a rating in upper case, without spaces, and with one spelling of its plus or minus sign."""
    rating = "".join(rating.split()).upper()
    for theirs, ours in _SIGNS.items():
        rating = rating.replace(theirs, ours)
    return rating


@lru_cache(maxsize=4096)
def agency_notch(rating: str) -> str | None:
    """Return an agency's long-term global rating as one of NOTCHES, or None if it is no such rating."""
    return _SPELLINGS.get(_without_remarks(rating))


def notch_code(rating: str) -> int:
    """Return an agency's long-term rating as its position in NOTCHES, or MISSING if it is no such rating."""
    notch = agency_notch(rating)
    return MISSING if notch is None else NOTCHES.index(notch)


def second_best(assessments: Sequence[Floats]) -> Floats:
    """Return for each row the only assessment, the worse of two, or the worse of the best two.

    Lower is better, and NaN is no assessment. Basel (CRE21) and Solvency II (Article 4(4)) share this rule.
    """
    best, second = assessments[0], np.full_like(assessments[0], np.nan)
    for other in assessments[1:]:
        best, second = np.fmin(best, other), np.fmin(second, np.maximum(best, other))
    return np.where(np.isnan(second), best, second)


def short_term_spelling(rating: str) -> str | None:
    """Return a short-term rating as its agency spells it, such as `A-1+`, `P-2` or `F3`, or else None.

    `A1` is not one: it is a long-term rating of Moody's.
    """
    plain = _without_remarks(rating)
    return plain if plain in _SHORT_TERM else None


def short_term_grade(rating: str) -> str | None:
    """Return a short-term rating as `A-1`, `A-2`, `A-3` or `NP`, or else None. B, C and D count as long-term."""
    return _SHORT_TERM.get(_without_remarks(rating))


def on_national_scale(rating: str) -> bool:
    """Return whether a rating is on a national scale, such as `CRISIL AA`, `brAA`, `AA(ind)` or `Aa2.za`."""
    return _NATIONAL.search(normalise_rating(rating[:_LONGEST_RATING])) is not None


def may_be_own_grades(ratings: Iterable[str]) -> bool:
    """Return whether the ratings look like a lender's own grades.

    A, B, C and D are agencies' ratings too, but a portfolio with only those is far more likely graded by its lender.
    """
    grades = {normalise_rating(rating) for rating in ratings if agency_notch(rating)}
    return grades <= set("ABCD") and len(grades) > (1 if "C" in grades else 2)


def _without_remarks(rating: str) -> str:
    return _REMARKS.sub("", normalise_rating(rating)) if len(rating) <= _LONGEST_RATING else ""


def letter_grade(notch: str) -> str:
    """Return the one of LETTER_GRADES to which one of NOTCHES belongs."""
    return "CCC" if notch in ("CC", "C") else notch.rstrip("+-")


class RatingScale(Schema):
    """A master scale, which gives each grade its PD. `{grade: pd}` alone is short for `{pd: {grade: pd}}`."""

    pd: dict[Name, Fraction] = Field(min_length=1, max_length=1000)
    """The one-year PD of each grade."""
    pd_volatility: dict[Name, Fraction] = Field(default_factory=dict)
    """The standard deviation of each grade's yearly default rate."""
    agency: bool | None = None
    """Whether the grades are an agency's. By default they are if all are spelt so, and not all are one letter."""

    @model_validator(mode="before")
    @classmethod
    def _from_short_form(cls, given: Any) -> Any:
        return {"pd": given} if isinstance(given, dict) and not isinstance(given.get("pd"), dict) else given

    @property
    def own_grades(self) -> bool:
        """Whether these are a lender's own grades, which are not external ratings, and whose D is not a default."""
        if self.agency is not None:
            return not self.agency
        has_multi_letter_grade = any(len(grade) > 1 and grade[1].isalpha() for grade in self.pd)
        return not (has_multi_letter_grade and all(map(agency_notch, self.pd)))

    def grade_of(self, rating: str) -> str | None:
        """Return the key of `pd` for a rating, or None. A notch that the scale lacks takes its letter grade."""
        if rating in self.pd:
            return rating
        if self.own_grades:
            return {normalise_rating(grade): grade for grade in self.pd}.get(normalise_rating(rating))
        notch = agency_notch(rating)
        grades = {agency_notch(grade): grade for grade in self.pd}
        return None if notch is None else grades.get(notch) or grades.get(letter_grade(notch))


def _scale_from_table(table: pl.DataFrame) -> RatingScale:
    headers = {
        "rating": "(credit|internal|risk|masterscale)?(rating|grade|ratinggrade|ratingclass|class)",
        "pd": "(1y?|one|12m?|annual|mid|mean|ttc)?(pd|probabilityofdefault|default(probability|rate))(1y?|12m?|mid)?",
        "pd_volatility": f"(pd)?({DEVIATION})",
    }
    return parse(RatingScale, read_rates_by_key(table, headers), under="rating_scale")


RATING_SCALE: AssumptionKind[RatingScale] = AssumptionKind(
    name="rating_scale",
    description="A master scale: the PD of each grade, and its volatility.",
    schema=RatingScale,
    presets={
        "sp": Preset(
            RatingScale(
                pd={"AAA": 0, "AA": 0.0002, "A": 0.0008, "BBB": 0.0027, "BB": 0.0105, "B": 0.0532, "CCC": 0.3203},
                pd_volatility={
                    "AAA": 0,
                    "AA": 0.0008,
                    "A": 0.0012,
                    "BBB": 0.0027,
                    "BB": 0.0105,
                    "B": 0.0331,
                    "CCC": 0.1269,
                },
                agency=True,
            ),
            "One-year corporate default rates and their standard deviations, as in Vojtová (2012), table 6.5",
        )
    },
    default="sp",
    from_table=_scale_from_table,
)

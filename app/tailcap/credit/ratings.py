"""The agencies' spellings of ratings, and scales that give a grade its PD."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from tailcap.core.assumptions import AssumptionKind, Preset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import join_names, parse
from tailcap.core.schema import Fraction, Name, Schema
from tailcap.numerics.arrays import MISSING, Floats
from tailcap.tables.assumptions import DEVIATION, read_rates_by_key
from tailcap.tables.cells.notation import normalise_header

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
_UNRATED = re.compile(r"(nr|wr|wd|(not?|non|un)rat(ed|ing)|(ratings?)?withdraw(n|als?)(ratings?)?){1,2}")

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
_BETWEEN = re.compile(r"[-/—&,]|TO|AND|\.\.+")
_OPEN_RANGES = (  # each with whether it runs down the scale, and whether it includes the rating that it names
    (re.compile(r"(.+?)(?:AND|OR|&)(?:BELOW|LOWER|WORSE|UNDER)|(?:<=|≤)(.+)"), True, True),
    (re.compile(r"(?:BELOW|UNDER|(?:LOWER|WORSE)THAN|<)(.+)"), True, False),
    (re.compile(r"(.+?)(?:AND|OR|&)(?:ABOVE|HIGHER|BETTER)|(?:>=|≥)(.+)"), False, True),
    (re.compile(r"(?:ABOVE|(?:HIGHER|BETTER)THAN|>)(.+)"), False, False),
)
_DEFAULT_NOTCH = len(NOTCHES) - 1
_HIGH_INVESTMENT_GRADE_PD = 0.05
_HIGH_MEDIAN_PD = 0.25
_HIGH_LOWEST_RATE = 0.1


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


def is_unrated(rating: str) -> bool:
    """Return whether a rating says that there is none, or that it was withdrawn, such as `NR`, `N.R.` or `W/D`."""
    return _UNRATED.fullmatch(normalise_header(rating[:_LONGEST_RATING])) is not None


class NotchRange(NamedTuple):
    """The positions in NOTCHES that a grade's label stands for."""

    named: range
    """From the best to the worst notch that the label spells out."""
    covered: range
    """The same, where a letter grade such as BBB or Baa takes in its plus and its minus."""


@lru_cache(maxsize=4096)
def notch_range(label: str) -> NotchRange | None:
    """Return the notches of an agency's rating or range, such as `CCC/C`, `Ca-C`, `AAA to AA-` or `B and below`."""
    if (single := _single_notch(label)) or len(label) > _LONGEST_RATING:
        return single
    text = normalise_rating(label)
    for pattern, downwards, inclusive in _OPEN_RANGES:
        if (match := pattern.fullmatch(text)) and (end := _single_notch(match[match.lastindex or 0])):
            if inclusive:
                spans = [range(each.start, _DEFAULT_NOTCH) if downwards else range(each.stop) for each in end]
            else:
                spans = [range(end.covered.stop, _DEFAULT_NOTCH) if downwards else range(end.covered.start)] * 2
            return NotchRange(*spans) if spans[0] else None
    for mark in _BETWEEN.finditer(text):
        if (one := _single_notch(text[: mark.start()])) and (other := notch_range(text[mark.end() :])):
            ends = zip(one, other, strict=True)
            return NotchRange(*(range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in ends))
    return None


def _single_notch(label: str) -> NotchRange | None:
    if (notch := agency_notch(label)) is None:
        return None
    at = NOTCHES.index(notch)
    margin = f"{notch}+" in NOTCHES and not _without_remarks(label).endswith("2")
    return NotchRange(range(at, at + 1), range(at - margin, at + margin + 1))


class NotchAssignment(NamedTuple):
    """The grade that each notch takes, by its position in NOTCHES."""

    positions: Mapping[int, int]
    uncovered: frozenset[int]
    """The notches that take a grade whose label does not cover them. Their use needs a warning."""


@lru_cache(maxsize=256)
def assign_notches(grades: tuple[str, ...]) -> NotchAssignment:
    """Give each notch its own grade, else its letter grade, else the narrowest range that covers it.

    Failing those it takes the middle notch of its letter, and CC and C take the worst grade from CCC down. No notch
    takes a grade of another letter.
    """
    spans = {at: span for at, grade in enumerate(grades) if (span := notch_range(grade))}
    named = {notch for span in spans.values() if len(span.named) == 1 for notch in span.named}
    positions, uncovered = {}, set()
    for notch, name in enumerate(NOTCHES):
        ranks = [
            (len(span.named) > 1, notch not in span.named, len(span.named), at)
            for at, span in spans.items()
            if notch in span.covered and (name != "D" or len(span.named) == 1)
        ]
        if ranks:
            positions[notch] = min(ranks)[-1]
            # Beside BBB+, the label BBB is a notch and not a letter grade.
            span = spans[positions[notch]]
            if len(span.named) == 1 and notch not in span.named and len(named.intersection(span.covered)) > 1:
                uncovered.add(notch)
        elif name in ("CC", "C") and notch - 1 in positions:
            positions[notch] = positions[notch - 1]
            uncovered.add(notch)
        elif (middle := NOTCHES.index(letter_grade(name))) in named:
            positions[notch] = next(at for at, span in spans.items() if tuple(span.named) == (middle,))
            uncovered.add(notch)
    return NotchAssignment(positions, frozenset(uncovered))


def are_agency_grades(grades: Iterable[str]) -> bool:
    """Return whether all grades are an agency's ratings or ranges of them, and not all are one letter."""
    labels = list(grades)
    return any(len(grade) > 1 and grade[1].isalpha() for grade in labels) and all(map(notch_range, labels))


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
        return not are_agency_grades(self.pd)

    @property
    def pd_by_notch(self) -> dict[str, float]:
        """The PD of each of NOTCHES that a grade spells out, alone or within a range."""
        grades = list(self.pd)
        return {
            NOTCHES[notch]: self.pd[grades[at]]
            for notch, at in assign_notches(tuple(grades)).positions.items()
            if (span := notch_range(grades[at])) and notch in span.named
        }

    def grade_of(self, rating: str) -> str | None:
        """Return the key of `pd` for a rating, or None. `assign_notches` says which grade a notch takes."""
        if rating in self.pd:
            return rating
        if self.own_grades:
            return {normalise_rating(grade): grade for grade in self.pd}.get(normalise_rating(rating))
        grades = tuple(self.pd)
        position = assign_notches(grades).positions.get(notch_code(rating))
        return None if position is None else grades[position]


def warn_of_percent_pds(
    pds: Mapping[str, float], subject: str, diagnostics: Diagnostics, *, observed: bool = False
) -> None:
    """Warn if the one-year default rates of some grades are too high to be fractions. `subject` starts the message.

    `observed` rates are a whole history's, and so should include a grade or a sector with a modest rate.
    """
    performing = {grade: pd for grade, pd in pds.items() if pd < 1}
    high = []
    if are_agency_grades(performing):
        spans = {grade: span for grade in performing if (span := notch_range(grade))}
        investment = (grade for grade, span in spans.items() if span.named[-1] <= NOTCHES.index("BBB-"))
        high = [grade for grade in investment if performing[grade] > _HIGH_INVESTMENT_GRADE_PD]
    elif performing and np.median(list(performing.values())) > _HIGH_MEDIAN_PD:
        high = [grade for grade, pd in performing.items() if pd > _HIGH_MEDIAN_PD]
    if observed and not high and min(performing.values(), default=0) > _HIGH_LOWEST_RATE:
        high = list(performing)
    if high:
        examples = join_names(f"{pds[grade]:.0%} for {grade}" for grade in high[:3])
        message = f"{subject} may be in percent. They are read as fractions, which gives {examples}."
        diagnostics.warn("may_be_percent", message, severity="high")


def _check_scale(scale: RatingScale, diagnostics: Diagnostics) -> None:
    warn_of_percent_pds(scale.pd, "The PDs of rating_scale", diagnostics)
    others = [grade for grade in scale.pd if not notch_range(grade)]
    agency = [grade for grade in scale.pd if grade not in others]
    if scale.agency is None and 0 < len(others) < len(agency) and are_agency_grades(agency):
        message = (
            f"rating_scale counts as a lender's own grades, since it has {join_names(others)}. A rating then needs its "
            "exact grade, and is unrated where a rule needs an agency's. Take those lines out, or set agency."
        )
        diagnostics.warn("own_grades_assumed", message, severity="high")


def _scale_from_table(table: pl.DataFrame, diagnostics: Diagnostics | None = None) -> RatingScale:
    headers = {
        "rating": "(credit|internal|risk|masterscale)?(rating|grade|ratinggrade|ratingclass|class)",
        "pd": "(1y?|one|12m?|annual|mid|mean|ttc)?(pd|probabilityofdefault|default(probability|rate))(1y?|12m?|mid)?",
        "pd_volatility": f"(pd)?({DEVIATION})",
    }
    return parse(RatingScale, read_rates_by_key(table, headers, diagnostics), under="rating_scale")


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
    check=_check_scale,
)

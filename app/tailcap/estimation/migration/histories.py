"""Rating events, cleaned by stated rules and sorted into each obligor's spells."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.errors import InputError, truncate_for_message
from tailcap.credit.grades import grade_finder
from tailcap.credit.ratings import LETTER_GRADES, RatingScale, agency_notch, letter_grade, normalise_rating
from tailcap.estimation.migration.parameters import MigrationParameters
from tailcap.estimation.sample import Sample, date_of, day_of
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted, map_text


@dataclass(frozen=True, eq=False)
class Histories:
    """Events sorted by obligor and day, with at most one a day. Each holds until the obligor's next."""

    ratings: tuple[str, ...]
    obligor: Ints
    """Numbered from 0, with no gaps."""
    day: Ints
    state: Ints
    """A place in `ratings`, or one past the end for a withdrawal."""
    start: int
    end: int

    @property
    def default(self) -> int:
        return len(self.ratings) - 1

    def spells(self) -> tuple[Ints, Ints, Ints, Ints]:
        """Each performing spell's rating, its first and last day within the observation, and the state that follows."""
        goes_on = np.r_[np.diff(self.obligor) == 0, False]
        until = np.where(goes_on, np.roll(self.day, -1), self.end + 1)
        following = np.where(until <= self.end, np.roll(self.state, -1), self.state)
        first, last = np.maximum(self.day, self.start), np.minimum(until, self.end)
        kept = (last > first) & (self.state < self.default)
        return self.state[kept], first[kept], last[kept], following[kept]

    def states_on(self, day: int) -> Ints:
        """Each obligor's state at the end of a day. One that has none yet counts as withdrawn."""
        known = np.bincount(self.obligor[self.day <= day], minlength=self.obligor[-1] + 1)
        firsts = np.flatnonzero(np.diff(self.obligor, prepend=-1))
        return np.where(known > 0, self.state[firsts + known - 1], len(self.ratings))


def read_histories(sample: Sample, parameters: MigrationParameters) -> Histories:
    columns, diagnostics = parameters.columns, sample.diagnostics
    diagnostics.ids = ids = sample.labels(columns.id)
    days, labels = sample.days(columns.date), sample.labels(columns.rating)
    diagnostics.raise_errors()
    ratings = _scale(labels.unique().to_list(), parameters)
    state = _states(sample, labels, ratings, parameters)
    start, end = _window(sample, days, parameters)
    obligor, day = factorise_sorted(ids)[0], days.astype(np.int64)
    rows = _chronological(sample, obligor, day)
    if parameters.withdrawn == "keep":
        rows = rows[state[rows] < len(ratings)]
    earlier = _earlier_defaults(obligor[rows], state[rows] == len(ratings) - 1)
    ignored = parameters.after_default == "ignore"
    fate = "are left out" if ignored else "begin a new history"
    diagnostics.warn(
        "rating_after_default", f"These ratings follow a default, and {fate}.", _mask(sample, rows[earlier > 0])
    )
    if ignored:
        rows, earlier = rows[earlier == 0], earlier[earlier == 0]
    history = np.cumsum((np.diff(obligor[rows], prepend=-1) != 0) | (np.diff(earlier, prepend=0) != 0)) - 1
    replaced = (np.diff(history, append=-1) == 0) & (np.diff(day[rows], append=0) == 0)
    message = "A later row rates the obligor on the same day, and replaces this one."
    diagnostics.warn("same_day_rating", message, _mask(sample, rows[replaced]))
    rows = rows[~replaced]
    if not rows.size:
        raise InputError.of("empty", "Every row is a withdrawal.", column=columns.rating)
    return Histories(ratings, history[~replaced], day[rows], state[rows], start, end)


def _scale(labels: list[str], parameters: MigrationParameters) -> tuple[str, ...]:
    """The request's `ratings`, else the letter grades of an agency's."""
    if parameters.ratings is not None:
        return parameters.ratings
    rated = [label for label in labels if not is_withdrawal(label, parameters)]
    notches = {notch for label in rated if (notch := agency_notch(label))}
    if not notches - {"D"} or not all(map(agency_notch, rated)) or RatingScale(pd=dict.fromkeys(notches, 0)).own_grades:
        message = "These are not an agency's ratings, so their order and which of them is default are not known."
        remedy = "Give ratings, best first and with default last."
        raise InputError.of("missing_parameter", message, parameter="ratings", remedy=remedy)
    return tuple(grade for grade in LETTER_GRADES if grade in {"D", *map(letter_grade, notches)})


def is_withdrawal(label: str, parameters: MigrationParameters) -> bool:
    listed = normalise_rating(label) in map(normalise_rating, parameters.ratings or ())
    return not listed and normalise_rating(label) in map(normalise_rating, parameters.withdrawn_ratings)


def _states(sample: Sample, labels: pl.Series, ratings: tuple[str, ...], parameters: MigrationParameters) -> Ints:
    finder = grade_finder(ratings, last_is_default=True)
    states = map_text(labels, lambda label: len(ratings) if is_withdrawal(label, parameters) else finder(label))
    remedy = f"The ratings are: {truncate_for_message(', '.join(ratings))}. Add it to ratings or to withdrawn_ratings."
    message, unknown, withdrawn = "This is none of the ratings.", np.isnan(states), states == len(ratings)
    sample.diagnostics.error("unknown_rating", message, unknown, column=labels.name, values=labels, remedy=remedy)
    sample.diagnostics.raise_errors()
    merged = ~labels.is_in(ratings).to_numpy() & ~withdrawn
    sample.diagnostics.warn(
        "rating_merged", "These ratings count as their letter grade, or as another spelling.", merged
    )
    effect = {"censor": "ends the observation", "keep": "leaves the last rating in force", "default": "is a default"}
    sample.diagnostics.warn(
        "rating_withdrawn", f"The rating is withdrawn, which {effect[parameters.withdrawn]}.", withdrawn
    )
    return np.minimum(states, len(ratings) - (parameters.withdrawn == "default")).astype(np.int64)


def _window(sample: Sample, days: Floats, parameters: MigrationParameters) -> tuple[int, int]:
    start = int(days.min()) if parameters.start is None else day_of(parameters.start)
    end = int(days.max()) if parameters.end is None else day_of(parameters.end)
    if end <= start:
        message = f"The observation runs from {date_of(start)} to {date_of(end)}, and must end after it starts."
        raise InputError.of("dates_out_of_order", message, parameter="end", remedy="Give start and end.")
    if parameters.start is None or parameters.end is None:
        sample.diagnostics.warn(
            "window_derived", f"The observation is taken to run from {date_of(start)} to {date_of(end)}."
        )
    sample.diagnostics.warn("after_end", "These ratings come after the end, and play no part.", days > end)
    return start, end


def _chronological(sample: Sample, obligor: Ints, day: Ints) -> Ints:
    """The rows by obligor and day. Those of one day keep their order."""
    rows = np.argsort(obligor, kind="stable")
    backwards = (np.diff(obligor[rows]) == 0) & (np.diff(day[rows]) < 0)
    message = "These rows are dated before the obligor's row above them. Each history was sorted by date."
    sample.diagnostics.warn("dates_out_of_order", message, _mask(sample, rows[1:][backwards]))
    return np.lexsort((day, obligor)) if backwards.any() else rows


def _earlier_defaults(obligor: Ints, defaulted: Bools) -> Ints:
    before: Ints = np.cumsum(defaulted) - defaulted
    earlier: Ints = before - np.maximum.accumulate(np.where(np.diff(obligor, prepend=-1) != 0, before, 0))
    return earlier


def _mask(sample: Sample, rows: Ints) -> Bools:
    return np.bincount(rows, minlength=len(sample)) > 0

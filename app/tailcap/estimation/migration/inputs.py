"""Reads rating events as cleaned and sorted histories, or reads a matrix as an agency publishes it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.core.unused import warn_of_ignored_parameters
from tailcap.credit.grades import grade_finder, warn_of_nearest_grades
from tailcap.credit.ratings import (
    LETTER_GRADES,
    agency_notch,
    are_agency_grades,
    letter_grade,
)
from tailcap.estimation.common import datasets, roles
from tailcap.estimation.common.datasets import require_numbers, require_text, to_date, to_day
from tailcap.estimation.migration.engine import MatrixEstimate, RatingHistories
from tailcap.estimation.migration.labels import is_withdrawal, order_ratings
from tailcap.estimation.migration.published import read_published
from tailcap.estimation.migration.schemas import MigrationColumns, MigrationParameters
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted, map_text
from tailcap.tables.view import TableView

_EVENTS = datasets.declare_table(MigrationColumns, key="id")
_PUBLISHED = replace(_EVENTS, key=None)


@dataclass(frozen=True, eq=False)
class MigrationInputs:
    """The validated input of a transition matrix estimation."""

    ratings: tuple[str, ...]
    source: RatingHistories | MatrixEstimate
    boundaries: list[int]
    """The days on which periods start and end."""
    parameters: MigrationParameters


def prepare(dataset: Dataset, parameters: MigrationParameters, context: Context) -> MigrationInputs:
    """Validate the rating histories and divide them into periods, or validate a published matrix."""
    spec = _PUBLISHED if parameters.method == "published" else _EVENTS
    view = datasets.open_dataset(dataset, context.diagnostics, parameters.where, spec, parameters.columns)
    ignore = partial(warn_of_ignored_parameters, parameters, view.diagnostics, f"the method is {parameters.method}")
    if parameters.method == "published":
        ignore("start", "end", "after_default", "confidence")
        return MigrationInputs(*read_published(view, dataset.table, parameters), [], parameters)
    histories = _read_histories(view, parameters)
    roles.warn_of_unread_columns(view, dataset.table)
    boundaries = [histories.start, histories.end]
    if parameters.method == "duration":
        ignore("period_months")
    else:
        boundaries = _period_boundaries(histories.start, histories.end, parameters.period_months, view.diagnostics)
    return MigrationInputs(histories.ratings, histories, boundaries, parameters)


def _period_boundaries(start: int, end: int, months: int, diagnostics: Diagnostics) -> list[int]:
    """Return the days that divide the observation window into whole periods.

    Periods stay on month ends if they start on one. The last may lack a day, as from 1 January to 31 December.
    """
    dates = pl.date_range(to_date(start), to_date(end + 1), f"{months}mo", eager=True)
    if dates[0] == dates.dt.month_end()[0]:
        dates = dates.dt.month_end()
    dates = dates.filter(dates <= to_date(end + 1)).clip(upper_bound=to_date(end))
    if dates.len() < 2:
        message = f"The observation from {to_date(start)} to {to_date(end)} is shorter than one period."
        remedy = "Give a later end, a shorter period_months, or the method duration."
        raise InputError.of("short_history", message, parameter="end", remedy=remedy)
    if dates[-1] < to_date(end):
        diagnostics.warn("partial_period", f"The time after {dates[-1]} is less than a period, and is excluded.")
    return dates.to_physical().to_list()


def _read_histories(view: TableView, parameters: MigrationParameters) -> RatingHistories:
    ids, days, labels = require_text(view, "id"), require_numbers(view, "date"), require_text(view, "rating")
    view.diagnostics.raise_errors()
    ratings = order_ratings(
        parameters.ratings or _agency_grades(labels.unique().to_list(), parameters), view.diagnostics
    )
    state = _read_states(view, labels, ratings, parameters)
    start, end = _observation_window(view, days, parameters)
    obligor, day = factorise_sorted(ids)[0], days.astype(np.int64)
    rows = _sort_events(view, obligor, day)
    if parameters.withdrawn == "keep":
        rows = rows[state[rows] < len(ratings)]
    earlier = _count_earlier_defaults(obligor[rows], state[rows] == len(ratings) - 1)
    ignored = parameters.after_default == "ignore"
    message = f"These ratings follow a default, and {'are excluded' if ignored else 'begin a new history'}."
    view.warn("rating_after_default", message, _to_mask(view, rows[earlier > 0]))
    if ignored:
        rows, earlier = rows[earlier == 0], earlier[earlier == 0]
    history = np.cumsum((np.diff(obligor[rows], prepend=-1) != 0) | (np.diff(earlier, prepend=0) != 0)) - 1
    replaced = (np.diff(history, append=-1) == 0) & (np.diff(day[rows], append=0) == 0)
    message = "A later row rates the obligor on the same day, and replaces this one."
    view.warn("same_day_rating", message, _to_mask(view, rows[replaced]))
    rows = rows[~replaced]
    if not rows.size:
        raise InputError.of("empty", "Every row is a withdrawal.", column=view.header("rating"))
    return RatingHistories(ratings, history[~replaced], day[rows], state[rows], start, end)


def _agency_grades(labels: list[str], parameters: MigrationParameters) -> tuple[str, ...]:
    """Return the letter grades that occur, and default. Raise InputError unless the ratings are an agency's."""
    rated = [label for label in labels if not is_withdrawal(label, parameters)]
    notches = {notch for label in rated if (notch := agency_notch(label))}
    if not notches - {"D"} or not all(map(agency_notch, rated)) or not are_agency_grades(notches):
        message = "These are not an agency's ratings, so their order and which of them is default are not known."
        remedy = "Give ratings, best first and with default last."
        raise InputError.of("missing_parameter", message, parameter="ratings", remedy=remedy)
    return tuple(grade for grade in LETTER_GRADES if grade in {"D", *map(letter_grade, notches)})


def _read_states(view: TableView, labels: pl.Series, ratings: tuple[str, ...], parameters: MigrationParameters) -> Ints:
    """Return each row's position in `ratings`, or one past the end for a withdrawal."""
    finder = grade_finder(ratings, last_is_default=True)
    states = map_text(labels, lambda label: len(ratings) if is_withdrawal(label, parameters) else finder(label))
    remedy = f"The ratings are: {join_names(ratings)}. Add it to ratings or to withdrawn_ratings."
    view.error("unknown_rating", "This rating is not on the scale.", np.isnan(states), "rating", remedy)
    view.diagnostics.raise_errors()
    warn_of_nearest_grades(labels.unique().sort(), ratings, "ratings", view.diagnostics)
    withdrawn = states == len(ratings)
    merged = ~labels.is_in(ratings).to_numpy() & ~withdrawn
    view.warn(
        "rating_merged", "These ratings count as their letter grade, or as another spelling.", merged, severity="low"
    )
    effect = {"censor": "ends the observation", "keep": "leaves the last rating in force", "default": "is a default"}
    view.warn("rating_withdrawn", f"The rating is withdrawn, which {effect[parameters.withdrawn]}.", withdrawn)
    return np.minimum(states, len(ratings) - (parameters.withdrawn == "default")).astype(np.int64)


def _observation_window(view: TableView, days: Floats, parameters: MigrationParameters) -> tuple[int, int]:
    start = int(days.min()) if parameters.start is None else to_day(parameters.start)
    end = int(days.max()) if parameters.end is None else to_day(parameters.end)
    window = f"from {to_date(start)} to {to_date(end)}"
    if end <= start:
        message = f"The observation runs {window}, and must end after it starts."
        raise InputError.of("dates_out_of_order", message, parameter="end", remedy="Give start and end.")
    if parameters.start is None or parameters.end is None:
        view.diagnostics.warn("window_derived", f"The observation is assumed to run {window}.")
    view.warn(
        "after_end",
        "These ratings are dated after the end of the observation, and are ignored.",
        days > end,
        severity="low",
    )
    return start, end


def _sort_events(view: TableView, obligor: Ints, day: Ints) -> Ints:
    """Return the row positions sorted by obligor and day. Rows of one day keep their order."""
    rows = np.argsort(obligor, kind="stable")
    backwards = (np.diff(obligor[rows]) == 0) & (np.diff(day[rows]) < 0)
    message = "These rows are dated before the obligor's row above them. Each history was sorted by date."
    view.warn("dates_out_of_order", message, _to_mask(view, rows[1:][backwards]), severity="low")
    return np.lexsort((day, obligor)) if backwards.any() else rows


def _count_earlier_defaults(obligor: Ints, defaulted: Bools) -> Ints:
    before: Ints = np.cumsum(defaulted) - defaulted
    return before - np.maximum.accumulate(np.where(np.diff(obligor, prepend=-1) != 0, before, 0))


def _to_mask(view: TableView, rows: Ints) -> Bools:
    return np.bincount(rows, minlength=len(view)) > 0

"""Reads rating events as cleaned and sorted histories, or reads a matrix as an agency publishes it."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names, parse
from tailcap.credit.grades import grade_finder
from tailcap.credit.ratings import LETTER_GRADES, RatingScale, agency_notch, letter_grade, normalise_rating
from tailcap.credit.transitions import MAX_ROW_SUM_ERROR
from tailcap.estimation.common import datasets
from tailcap.estimation.common.datasets import require_numbers, require_text, to_date, to_day
from tailcap.estimation.common.fields import number_type
from tailcap.estimation.migration.engine import MatrixEstimate, RatingHistories
from tailcap.estimation.migration.schemas import MigrationColumns, MigrationParameters
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted, map_text
from tailcap.tables.backends import select_rows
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
    if parameters.method == "published":
        others = {parameters.columns.rating, *parameters.where}
        headers = [name for name in view.headers if name not in others and not _is_withdrawal(name, parameters)]
        ratings = parse(MigrationParameters, {"ratings": parameters.ratings or headers}).ratings or ()
        return MigrationInputs(ratings, _read_published(view, ratings, parameters), [], parameters)
    histories = _read_histories(view, parameters)
    boundaries = [histories.start, histories.end]
    if parameters.method != "duration":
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
    ratings = parameters.ratings or _agency_grades(labels.unique().to_list(), parameters)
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
    rated = [label for label in labels if not _is_withdrawal(label, parameters)]
    notches = {notch for label in rated if (notch := agency_notch(label))}
    if not notches - {"D"} or not all(map(agency_notch, rated)) or RatingScale(pd=dict.fromkeys(notches, 0)).own_grades:
        message = "These are not an agency's ratings, so their order and which of them is default are not known."
        remedy = "Give ratings, best first and with default last."
        raise InputError.of("missing_parameter", message, parameter="ratings", remedy=remedy)
    return tuple(grade for grade in LETTER_GRADES if grade in {"D", *map(letter_grade, notches)})


def _is_withdrawal(label: str, parameters: MigrationParameters) -> bool:
    is_rating = normalise_rating(label) in map(normalise_rating, parameters.ratings or ())
    return not is_rating and normalise_rating(label) in map(normalise_rating, parameters.withdrawn_ratings)


def _read_states(view: TableView, labels: pl.Series, ratings: tuple[str, ...], parameters: MigrationParameters) -> Ints:
    """Return each row's position in `ratings`, or one past the end for a withdrawal."""
    finder = grade_finder(ratings, last_is_default=True)
    states = map_text(labels, lambda label: len(ratings) if _is_withdrawal(label, parameters) else finder(label))
    remedy = f"The ratings are: {join_names(ratings)}. Add it to ratings or to withdrawn_ratings."
    view.error("unknown_rating", "This rating is not on the scale.", np.isnan(states), "rating", remedy)
    view.diagnostics.raise_errors()
    withdrawn = states == len(ratings)
    merged = ~labels.is_in(ratings).to_numpy() & ~withdrawn
    view.warn("rating_merged", "These ratings count as their letter grade, or as another spelling.", merged)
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
    view.warn("after_end", "These ratings are dated after the end of the observation, and are ignored.", days > end)
    return start, end


def _sort_events(view: TableView, obligor: Ints, day: Ints) -> Ints:
    """Return the row positions sorted by obligor and day. Rows of one day keep their order."""
    rows = np.argsort(obligor, kind="stable")
    backwards = (np.diff(obligor[rows]) == 0) & (np.diff(day[rows]) < 0)
    message = "These rows are dated before the obligor's row above them. Each history was sorted by date."
    view.warn("dates_out_of_order", message, _to_mask(view, rows[1:][backwards]))
    return np.lexsort((day, obligor)) if backwards.any() else rows


def _count_earlier_defaults(obligor: Ints, defaulted: Bools) -> Ints:
    before: Ints = np.cumsum(defaulted) - defaulted
    return before - np.maximum.accumulate(np.where(np.diff(obligor, prepend=-1) != 0, before, 0))


def _to_mask(view: TableView, rows: Ints) -> Bools:
    return np.bincount(rows, minlength=len(view)) > 0


def _read_published(view: TableView, ratings: tuple[str, ...], parameters: MigrationParameters) -> MatrixEstimate:
    """Read a matrix that may be in percent, and may have columns of withdrawn ratings."""
    diagnostics, size = select_rows(view.diagnostics, view.rows), len(ratings)
    headers = [*ratings, *(name for name in view.headers if _is_withdrawal(name, parameters))]
    entries = datasets.view_columns(view, headers, number_type(0, 100))
    cells = np.column_stack([require_numbers(entries, name) for name in headers])
    row_ratings = require_text(view, "rating") if "rating" in view else ratings[: len(view)]
    diagnostics.raise_errors()
    if len(view) not in (size - 1, size) or tuple(row_ratings) != ratings[: len(view)]:
        message = f"The matrix needs one row for each of these, in this order: {join_names(ratings[:-1])}."
        raise InputError.of("invalid_matrix", message, parameter="ratings")
    if (cells.sum(axis=1) > 50).all():
        diagnostics.warn("percent", "The rows add up to about 100, so they are read as percent.")
        cells = cells / 100
    sums = cells.sum(axis=1)
    gaps = np.abs(sums - 1)
    diagnostics.error("invalid_matrix", "This row does not add up to 1.", gaps > MAX_ROW_SUM_ERROR + 1e-9, values=sums)
    view.warn("rows_normalised", "These rows differ from 1 by rounding, and are scaled to add up to 1.", gaps > 1e-9)
    rows, withdrawn = cells[:, :size].copy(), cells[:, size:].sum(axis=1)
    effect = {"censor": "shared out over the row", "keep": "added to the diagonal", "default": "added to default"}
    view.warn("rating_withdrawn", f"The withdrawn ratings are {effect[parameters.withdrawn]}.", withdrawn > 0)
    if parameters.withdrawn != "censor":
        rows[np.arange(len(rows)), np.arange(len(rows)) if parameters.withdrawn == "keep" else -1] += withdrawn
    diagnostics.error("invalid_matrix", "This row holds nothing but withdrawn ratings.", rows.sum(axis=1) == 0)
    leaves_default = (np.arange(len(rows)) == size - 1) & (rows[:, :-1].sum(axis=1) > 0)
    diagnostics.error("invalid_matrix", "The last rating is default, and its row leads out of it.", leaves_default)
    diagnostics.raise_errors()
    matrix = np.eye(size)
    matrix[:-1] = (rows / rows.sum(axis=1, keepdims=True))[: size - 1]
    return MatrixEstimate(matrix=matrix, years=parameters.period_months / 12)

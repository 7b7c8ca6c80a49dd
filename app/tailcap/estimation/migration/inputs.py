"""Rating events, cleaned by stated rules and sorted into each obligor's spells."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, parse, truncate_for_message
from tailcap.credit.grades import grade_finder
from tailcap.credit.ratings import LETTER_GRADES, RatingScale, agency_notch, letter_grade, normalise_rating
from tailcap.credit.transitions import MAX_ROW_SUM_ERROR
from tailcap.estimation.common.datasets import Sample, date_of, day_of
from tailcap.estimation.migration.engine import Estimate, Histories
from tailcap.estimation.migration.schemas import MigrationParameters
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted, map_text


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


def published_ratings(sample: Sample, parameters: MigrationParameters) -> tuple[str, ...]:
    """The request's `ratings`, else the headers in their order."""
    others = {parameters.columns.rating, *parameters.where}
    headers = [name for name in sample.table.columns if name not in others and not is_withdrawal(name, parameters)]
    return parse(MigrationParameters, {"ratings": parameters.ratings or headers}).ratings or ()


def read_published(sample: Sample, ratings: tuple[str, ...], parameters: MigrationParameters) -> Estimate:
    diagnostics, size = sample.diagnostics, len(ratings)
    sample.require(*ratings)
    withdrawals = [name for name in sample.table.columns if is_withdrawal(name, parameters)]
    cells = np.column_stack([sample.numbers(name, 0, 100) for name in (*ratings, *withdrawals)])
    named = (
        sample.labels(parameters.columns.rating) if sample.has(parameters.columns.rating) else ratings[: len(sample)]
    )
    diagnostics.raise_errors()
    if len(sample) not in (size - 1, size) or tuple(named) != ratings[: len(sample)]:
        message = f"The matrix needs one row for each of these, in this order: {truncate_for_message(', '.join(ratings[:-1]))}."
        raise InputError.of("invalid_matrix", message, parameter="ratings")
    if (cells.sum(axis=1) > 50).all():
        diagnostics.warn("percent", "The rows add up to about 100, so they are read as percent.")
        cells = cells / 100
    sums = cells.sum(axis=1)
    diagnostics.error(
        "invalid_matrix", "This row does not add up to 1.", np.abs(sums - 1) > MAX_ROW_SUM_ERROR + 1e-9, values=sums
    )
    diagnostics.warn(
        "rows_normalised", "These rows miss 1 by their rounding, and are scaled to it.", np.abs(sums - 1) > 1e-9
    )
    rows, withdrawn = cells[:, :size].copy(), cells[:, size:].sum(axis=1)
    fate = {"censor": "shared out over the row", "keep": "added to the diagonal", "default": "added to default"}
    diagnostics.warn("rating_withdrawn", f"The withdrawn ratings are {fate[parameters.withdrawn]}.", withdrawn > 0)
    if parameters.withdrawn != "censor":
        rows[np.arange(len(rows)), np.arange(len(rows)) if parameters.withdrawn == "keep" else -1] += withdrawn
    diagnostics.error("invalid_matrix", "This row holds nothing but withdrawn ratings.", rows.sum(axis=1) == 0)
    leaves_default = (np.arange(len(rows)) == size - 1) & (rows[:, :-1].sum(axis=1) > 0)
    diagnostics.error("invalid_matrix", "The last rating is default, and its row leads out of it.", leaves_default)
    diagnostics.raise_errors()
    matrix = np.eye(size)
    matrix[:-1] = (rows / rows.sum(axis=1, keepdims=True))[: size - 1]
    return Estimate(matrix=matrix, years=parameters.period_months / 12)


@dataclass(frozen=True, eq=False)
class MigrationInputs:
    ratings: tuple[str, ...]
    source: Histories | Estimate
    boundaries: list[int]
    """The days on which periods start and end."""
    parameters: MigrationParameters


def prepare(dataset: Dataset, parameters: MigrationParameters, context: Context) -> MigrationInputs:
    sample = Sample.of(dataset, context.diagnostics, parameters.where, parameters.columns)
    if parameters.method == "published":
        ratings = published_ratings(sample, parameters)
        return MigrationInputs(ratings, read_published(sample, ratings, parameters), [], parameters)
    histories = read_histories(sample, parameters)
    start, end = histories.start, histories.end
    boundaries = (
        [start, end]
        if parameters.method == "duration"
        else _boundaries(start, end, parameters.period_months, context.diagnostics)
    )
    return MigrationInputs(histories.ratings, histories, boundaries, parameters)


def _boundaries(start: int, end: int, months: int, diagnostics: Diagnostics) -> list[int]:
    """Periods keep to the ends of months if they start on one. The last may lack a day: 1 January to 31 December."""
    dates = pl.date_range(date_of(start), date_of(end + 1), f"{months}mo", eager=True)
    if dates[0] == dates.dt.month_end()[0]:
        dates = dates.dt.month_end()
    dates = dates.filter(dates <= date_of(end + 1)).clip(upper_bound=date_of(end))
    if dates.len() < 2:
        message = f"The observation from {date_of(start)} to {date_of(end)} is shorter than one period."
        remedy = "Give a later end, a shorter period_months, or the method duration."
        raise InputError.of("short_history", message, parameter="end", remedy=remedy)
    if dates[-1] < date_of(end):
        diagnostics.warn("partial_period", f"The time after {dates[-1]} is less than a period, and is left out.")
    return dates.to_physical().to_list()

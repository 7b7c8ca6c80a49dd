"""Rating transition matrices: their validation and normalisation, and their conversion to other horizons."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from tailcap.core.assumptions import AssumptionKind, Preset
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Problem, join_names, parse, truncate_for_message
from tailcap.core.schema import Fraction, Name, RunReference, Schema
from tailcap.core.units import Number
from tailcap.credit.grades import grade_finder
from tailcap.credit.matrix_states import (
    EXIT_REMEDY,
    MatrixLayout,
    credit_order,
    describe_wrong_default,
    find_label,
    is_exit,
    is_total,
    validate_default,
)
from tailcap.credit.ratings import LETTER_GRADES, are_agency_grades, normalise_rating
from tailcap.numerics.arrays import Floats
from tailcap.tables.assumptions import read_number_column, warn_of_unread_columns
from tailcap.tables.cells.notation import as_text

MAX_RATINGS = 100
MAX_ROW_SUM_ERROR = 0.001
"""The most by which a row may miss 1: more than a printed table's rounding, less than its withdrawn ratings."""
_ROUNDING = 1e-9
_PARAMETER = "transition_matrix"
_PD_INVERSION = 0.005
"""A PD that is under half of a better grade's, and lower by this much, is taken for a wrong order and not noise."""


class TransitionMatrix(Schema):
    """The probability of ending in each rating (a column), from each rating (a row)."""

    ratings: tuple[Name, ...] = Field(min_length=2, max_length=MAX_RATINGS)
    """The ratings, best first. The last is default."""
    rows: tuple[Annotated[tuple[Fraction, ...], Field(max_length=MAX_RATINGS)], ...] = Field(max_length=MAX_RATINGS)
    """The rows, in the order of `ratings`. The row of default may be omitted."""
    horizon: Number = Field(1, ge=1 / 366, le=100)
    """The years that one transition takes."""

    @model_validator(mode="after")
    def _check_square(self) -> Self:
        size = len(self.ratings)
        if len(set(map(normalise_rating, self.ratings))) < size:
            raise ValueError("A rating is listed twice")
        if len(self.rows) not in (size - 1, size):
            raise ValueError(f"{size} ratings need {size} rows, or {size - 1} without that of default")
        for rating, row in zip(self.ratings, self.rows, strict=False):
            if len(row) != size:
                name = truncate_for_message(rating)
                raise ValueError(f"The row of {name} has {len(row)} entries, and there are {size} ratings")
        return self


@dataclass(frozen=True, eq=False)
class Transitions:
    """A validated transition matrix: square, with rows that sum to 1, and with default last and absorbing."""

    ratings: tuple[str, ...]
    matrix: Floats
    horizon: float = 1.0

    def over(self, years: float, diagnostics: Diagnostics) -> Floats:
        """Return the matrix for any horizon: a power for its whole periods, and the generator for the remainder."""
        from scipy.linalg import expm  # slow to import, and most models need none of it

        periods = math.floor(years / self.horizon + _ROUNDING)
        power: Floats = np.linalg.matrix_power(self.matrix, periods)
        rest = years - periods * self.horizon
        if rest > _ROUNDING:
            power = np.maximum(power @ expm(self.generator(diagnostics) * rest), 0)
        return np.minimum(power, 1)

    def generator(self, diagnostics: Diagnostics) -> Floats:
        """Return the yearly intensities: the matrix's logarithm, with negative entries moved to the diagonal."""
        from scipy.linalg import expm, logm

        eigenvalues = np.linalg.eigvals(self.matrix)
        if ((np.abs(eigenvalues.imag) < _ROUNDING) & (eigenvalues.real < _ROUNDING)).any():
            message = "This matrix has no real logarithm, so it says nothing about a part of its horizon."
            remedy = "Ask for a whole number of its periods, or give a matrix for a shorter one."
            raise InputError.of("no_generator", message, parameter=_PARAMETER, remedy=remedy)
        with warnings.catch_warnings(action="ignore"):  # the gap below measures what SciPy would warn of
            intensities: Floats = np.maximum(np.real(logm(self.matrix)), 0)
        intensities[-1] = 0
        np.fill_diagonal(intensities, 0)
        np.fill_diagonal(intensities, -intensities.sum(axis=1))
        gap = np.abs(expm(intensities) - self.matrix).max()
        if gap > _ROUNDING:
            message = f"The transition matrix has no exact generator. The one used is off by at most {gap:.2g}."
            diagnostics.warn("generator_adjusted", message)
        return intensities / self.horizon

    def survival(self, periods: int) -> Floats:
        """Return the probability of no default, for each performing rating (rows) after 0 to `periods` transitions."""
        alive, step = np.ones((len(self.ratings) - 1, 1)), self.matrix[:-1, :-1]
        while alive.shape[1] <= periods:  # each pass doubles the span
            alive, step = np.hstack([alive, step @ alive]), step @ step
        return np.minimum.accumulate(alive[:, : periods + 1], axis=1)

    def find_position(self, rating: str, own_grades: bool = False) -> int | None:
        """Return the row of a rating, or None. An agency's notch takes its letter grade or its range."""
        return grade_finder(self.ratings, own_grades, last_is_default=True)(rating)

    def performing_position(self, rating: str, own_grades: bool = False) -> int:
        """Return the row of a single obligor's rating. Raise InputError if it has none or is default."""
        position = self.find_position(rating, own_grades)
        if position is None or position == len(self.ratings) - 1:
            message = "The transition matrix has no performing row for this rating."
            raise InputError.of("unknown_rating", message, parameter="rating", value=rating, remedy=self.remedy)
        return position

    @property
    def remedy(self) -> str:
        """The remedy for an error about an unknown rating."""
        return f"Its ratings are: {join_names(self.ratings[:-1])}."


def _validate_rows(
    ratings: Sequence[str], rows: Sequence[Sequence[float]], locations: Sequence[Mapping[str, Any]]
) -> None:
    """Raise InputError for the rows that normalisation cannot correct. `locations` has fields of each Problem."""
    problems = []
    for at, (rating, row, location) in enumerate(zip(ratings, rows, locations, strict=False)):
        gap = 1 - math.fsum(row)
        if min(row) < 0:
            message, remedy = f"The row of {truncate_for_message(rating)} has a negative entry.", "Give probabilities."
        elif abs(gap) > MAX_ROW_SUM_ERROR + _ROUNDING or row[at] + gap < -_ROUNDING:
            message = f"The row of {truncate_for_message(rating)} sums to {1 - gap:.6g}, not 1."
            remedy = "Give fractions, and share any withdrawn ratings out over the row."
        elif at == len(ratings) - 1 and any(row[:-1]):
            message = f"The last rating, {truncate_for_message(rating)}, is default, and its row leads out of it."
            remedy = "List default last, and leave its row out."
        else:
            continue
        problems.append(Problem(code="invalid_matrix", message=message, remedy=remedy, **location))
    if problems:
        raise InputError(problems)


def resolve_transitions(given: TransitionMatrix | str | RunReference | None, context: Context) -> Transitions:
    """Resolve and validate a request's `transition_matrix`.

    An agency's ratings are put in credit order, and each diagonal entry is adjusted so that its row sums to 1.
    """
    source = context.resolve(TRANSITION_MATRIX, given)
    order = _usable_order(source)
    ratings, matrix = tuple(source.ratings[at] for at in order), np.eye(len(order))
    validate_default(ratings, f"{_PARAMETER}.ratings")
    matrix[: len(source.rows)] = source.rows
    if ratings != source.ratings:
        matrix = matrix[np.ix_(order, order)]
        message = f"The transition matrix's ratings are put in credit order: {join_names(ratings)}."
        context.diagnostics.warn("ratings_reordered", message, severity="low")
    _validate_rows(ratings, matrix.tolist(), [{"parameter": f"{_PARAMETER}.rows.{at}"} for at in order])
    gaps = 1 - matrix.sum(axis=1)
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal() + gaps, 0))
    if moved := [rating for rating, gap in zip(ratings, gaps, strict=True) if abs(gap) > _ROUNDING]:
        rows, gap = join_names(moved), np.abs(gaps).max()
        message = f"The transition matrix's rows {rows} miss 1 by at most {gap:.2g}, which was added to the diagonal."
        context.diagnostics.warn("transition_matrix_mended", message, severity="low")
    return Transitions(ratings, matrix, source.horizon)


def _usable_order(given: TransitionMatrix) -> list[int]:
    """Return the credit order of the ratings, or the given order if the one that has no row would not stay last."""
    order, size = credit_order(given.ratings), len(given.ratings)
    return order if len(given.rows) == size or order[-1] == size - 1 else list(range(size))


def _check(given: TransitionMatrix, diagnostics: Diagnostics) -> None:
    """Warn if the last rating is not default, or if a lender's own grades do not seem to run from best to worst."""
    ratings = [given.ratings[at] for at in _usable_order(given)]
    if message := describe_wrong_default(ratings):
        diagnostics.warn("last_not_default", f"{message} {EXIT_REMEDY}", severity="high")
    elif not are_agency_grades(ratings[:-1]):
        # A grade that no one leaves was not observed, and its PD says nothing.
        observed = [at for at, row in enumerate(given.rows[: len(ratings) - 1]) if row[at] < 1]
        pds = np.array([given.rows[at][-1] for at in observed])
        highest = np.maximum.accumulate(pds)
        if early := [ratings[observed[at]] for at in np.flatnonzero(highest - pds > np.maximum(pds, _PD_INVERSION))]:
            message = "The transition matrix's ratings may not be in credit order, best first. These have a far lower"
            diagnostics.warn(
                "ratings_out_of_order", f"{message} PD than one before: {join_names(early)}.", severity="high"
            )


def _from_table(table: pl.DataFrame, diagnostics: Diagnostics | None = None) -> TransitionMatrix:
    """Read a table with a column that names each row's rating, and a column for each rating, in any order."""
    if table.width < 3 or not 0 < table.height <= 2 * MAX_RATINGS or table.width > 2 * MAX_RATINGS:
        message = f"A matrix has a column of ratings, and then a column for each of at most {MAX_RATINGS} ratings."
        raise InputError.of("invalid_matrix", message)
    labels = max((as_text(each).fill_null("") for each in table), key=lambda each: _count_headers(each, table))
    headers, errors = [name for name in table.columns if name != labels.name], Diagnostics(labels)
    for name in filter(is_exit, headers):
        message = f"{truncate_for_message(name)} is neither a rating nor default."
        errors.error("invalid_matrix", message, column=truncate_for_message(name), remedy=EXIT_REMEDY)
    errors.raise_errors()
    layout = MatrixLayout.detect(headers, list(labels), lambda name, row: as_text(table[name])[row] in ("1", "100"))
    validate_default(layout.states, _PARAMETER)
    layout.log_mismatches(list(labels), errors)
    errors.raise_errors()
    used = [row for row in layout.rows if row is not None]
    rows = np.column_stack([read_number_column(table, name, empty=0, ids=labels)[used] for name in layout.states])
    if np.median(rows.sum(axis=1)) > 50:  # no row of fractions sums to so much
        rows = rows / 100
    others = [name for name in headers if name not in layout.states and not is_total(name)]
    note = {"value": truncate_for_message(f"without {', '.join(others)}")} if others else {}
    _validate_rows(
        layout.states, rows.tolist(), [{"row": at + 1, "id": truncate_for_message(labels[at]), **note} for at in used]
    )
    warn_of_unread_columns(others, diagnostics)
    grades = list(layout.states[:-1])
    if diagnostics and not are_agency_grades(grades) and grades != [name for name in headers if name in grades]:
        message = (
            f"Rows and columns differ in order. The rows are taken to run from best to worst: {join_names(grades)}."
        )
        diagnostics.warn("grade_order_assumed", message, severity="high")
    return parse(TransitionMatrix, {"ratings": layout.states, "rows": rows.tolist()}, under=_PARAMETER)


def _count_headers(cells: pl.Series, table: pl.DataFrame) -> int:
    """Return how many of a column's cells name another column. Only the first column may do so with numbers."""
    if cells.name != table.columns[0] and table[cells.name].dtype != pl.String:
        return 0
    return sum(find_label(cell, table.columns) is not None for cell in cells.unique())


TRANSITION_MATRIX: AssumptionKind[TransitionMatrix] = AssumptionKind(
    name=_PARAMETER,
    description="The probabilities of moving from each rating to each other, and to default.",
    schema=TransitionMatrix,
    presets={
        "sp": Preset(
            TransitionMatrix(
                ratings=LETTER_GRADES,
                rows=(
                    (0.9087, 0.0835, 0.0056, 0.0005, 0.0008, 0.0003, 0.0005, 0),
                    (0.0059, 0.9015, 0.0852, 0.0055, 0.0006, 0.0008, 0.0002, 0.0002),
                    (0.0004, 0.0199, 0.9164, 0.0564, 0.0040, 0.0018, 0.0002, 0.0008),
                    (0.0001, 0.0014, 0.0396, 0.9050, 0.0426, 0.0071, 0.0016, 0.0027),
                    (0.0002, 0.0004, 0.0019, 0.0579, 0.8397, 0.0809, 0.0084, 0.0105),
                    (0, 0.0005, 0.0016, 0.0026, 0.0621, 0.8294, 0.0506, 0.0532),
                    (0, 0, 0.0022, 0.0033, 0.0097, 0.1520, 0.5125, 0.3203),
                ),
            ),
            "One-year corporate transition rates, as in Vojtová (2012), table 6.5",
        ),
        "creditmetrics-1997": Preset(
            TransitionMatrix(
                ratings=LETTER_GRADES,
                rows=(
                    (0.9081, 0.0833, 0.0068, 0.0006, 0.0012, 0, 0, 0),
                    (0.0070, 0.9065, 0.0779, 0.0064, 0.0006, 0.0014, 0.0002, 0),
                    (0.0009, 0.0227, 0.9105, 0.0552, 0.0074, 0.0026, 0.0001, 0.0006),
                    (0.0002, 0.0033, 0.0595, 0.8693, 0.0530, 0.0117, 0.0012, 0.0018),
                    (0.0003, 0.0014, 0.0067, 0.0773, 0.8053, 0.0884, 0.0100, 0.0106),
                    (0.0001, 0.0011, 0.0024, 0.0043, 0.0648, 0.8346, 0.0407, 0.0520),
                    (0.0021, 0, 0.0022, 0.0130, 0.0238, 0.1124, 0.6486, 0.1979),
                ),
            ),
            "S&P's one-year matrix of the CreditMetrics examples, as in Bokšić, table 2.1, with 90.81 for its 91.81",
        ),
    },
    default="sp",
    from_table=_from_table,
    check=_check,
)

"""Rating transition matrices: their validation and normalisation, and their conversion to other horizons."""

import math
import warnings
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator
from scipy.linalg import expm, logm

from tailcap.core.assumptions import AssumptionKind, Preset
from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, Problem, join_names, parse, truncate_for_message
from tailcap.core.schema import Fraction, Name, RunReference, Schema
from tailcap.core.units import Number
from tailcap.credit.grades import grade_finder
from tailcap.credit.ratings import LETTER_GRADES, normalise_rating
from tailcap.numerics.arrays import Floats
from tailcap.tables.assumptions import read_number_column
from tailcap.tables.cells.notation import normalise_header

MAX_RATINGS = 100
MAX_ROW_SUM_ERROR = 0.001
"""The most by which a row may miss 1: more than a printed table's rounding, less than its withdrawn ratings."""
_ROUNDING = 1e-9
_PARAMETER = "transition_matrix"
_WITHDRAWN = ("nr", "wr", "wd", "notrated", "withdrawn")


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
        periods = math.floor(years / self.horizon + _ROUNDING)
        power: Floats = np.linalg.matrix_power(self.matrix, periods)
        rest = years - periods * self.horizon
        if rest > _ROUNDING:
            power = np.maximum(power @ expm(self.generator(diagnostics) * rest), 0)
        return np.minimum(power, 1)

    def generator(self, diagnostics: Diagnostics) -> Floats:
        """Return the yearly intensities: the matrix's logarithm, with negative entries moved to the diagonal."""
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
        """Return the row of a rating, or None. An agency's notch that the matrix lacks takes its letter grade."""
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


def _validate_rows(given: TransitionMatrix) -> None:
    """Raise InputError for the rows that normalisation cannot correct."""
    problems = []
    for at, (rating, row) in enumerate(zip(given.ratings, given.rows, strict=False)):
        gap = 1 - math.fsum(row)
        if abs(gap) > MAX_ROW_SUM_ERROR + _ROUNDING or row[at] + gap < -_ROUNDING:
            message = f"The row of {truncate_for_message(rating)} sums to {1 - gap:.6g}, not 1."
            remedy = "Give fractions, and share any withdrawn ratings out over the row."
        elif at == len(given.ratings) - 1 and any(row[:-1]):
            message = f"The last rating, {truncate_for_message(rating)}, is default, and its row leads out of it."
            remedy = "List default last, and leave its row out."
        else:
            continue
        parameter = f"{_PARAMETER}.rows.{at}"
        problems.append(Problem(code="invalid_matrix", message=message, parameter=parameter, remedy=remedy))
    if problems:
        raise InputError(problems)


def resolve_transitions(given: TransitionMatrix | str | RunReference | None, context: Context) -> Transitions:
    """Resolve and validate a request's `transition_matrix`, and adjust each diagonal entry so its row sums to 1."""
    source = context.resolve(TRANSITION_MATRIX, given)
    _validate_rows(source)
    matrix = np.eye(len(source.ratings))
    matrix[: len(source.rows)] = source.rows
    gaps = 1 - matrix.sum(axis=1)
    np.fill_diagonal(matrix, np.maximum(matrix.diagonal() + gaps, 0))
    if moved := [rating for rating, gap in zip(source.ratings, gaps, strict=True) if abs(gap) > _ROUNDING]:
        rows, gap = join_names(moved), np.abs(gaps).max()
        message = f"The transition matrix's rows {rows} miss 1 by at most {gap:.2g}, which was added to the diagonal."
        context.diagnostics.warn("transition_matrix_mended", message)
    return Transitions(source.ratings, matrix, source.horizon)


def _from_table(table: pl.DataFrame) -> TransitionMatrix:
    """Read a table whose first column names each row's rating. The other headers are the ratings, default last."""
    table = table.drop(name for name in table.columns[1:] if normalise_header(name) in ("total", "sum"))
    if table.width < 3:
        raise InputError.of("invalid_matrix", "A matrix has a column of ratings, and then a column for each rating.")
    ratings = table.columns[1:]
    labels = table.to_series().cast(pl.String).str.strip_suffix(".0").fill_null("")
    # Default's own row may have another name, such as D under the header Default. `_validate_rows` checks it.
    if list(map(normalise_rating, labels[: len(ratings) - 1])) != list(map(normalise_rating, ratings[:-1])) or any(
        normalise_header(rating) in _WITHDRAWN for rating in ratings
    ):
        message = "The first column must list the ratings of the other headers, in their order, with no NR."
        remedy = "Put default last, and share a column of withdrawn ratings out over the others."
        raise InputError.of("invalid_matrix", message, column=truncate_for_message(table.columns[0]), remedy=remedy)
    rows = np.column_stack([read_number_column(table, rating, empty=0) for rating in ratings])
    if (np.abs(rows.sum(axis=1) - 100) < 1).all():  # no row of fractions sums to 100
        rows = rows / 100
    matrix = parse(TransitionMatrix, {"ratings": ratings, "rows": rows.tolist()}, under=_PARAMETER)
    _validate_rows(matrix)
    return matrix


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
)

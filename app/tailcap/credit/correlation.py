"""The `correlation` assumption: the factors that obligors share, and their loadings on them."""

from typing import Annotated, Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, model_validator

from tailcap.core.assumptions import AssumptionKind, Preset
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, parse, truncate_for_message
from tailcap.core.schema import Name, Schema
from tailcap.core.units import Number
from tailcap.tables.assumptions import read_number_column, warn_of_unread_columns
from tailcap.tables.cells.notation import normalise_header

MAX_FACTORS = 2000
_ROUNDING = 1e-8

_Correlation = Annotated[Number, Field(ge=-1 - _ROUNDING, le=1 + _ROUNDING)]
Loading = Annotated[Number, Field(ge=-1, le=1)]
Names = Annotated[tuple[Name, ...], Field(min_length=1, max_length=MAX_FACTORS)]
_CorrelationMatrix = Annotated[
    tuple[Annotated[tuple[_Correlation, ...], Field(max_length=MAX_FACTORS)], ...], Field(max_length=MAX_FACTORS)
]


class Correlation(Schema):
    """Asset correlations: a matrix of `sectors`, a matrix of `obligors`, or with no matrix one factor for all."""

    sectors: Names | None = None
    """The factors, such as industries and countries, that `sector` and `sector_weights` name."""
    obligors: Names | None = None
    """The ids of the obligors, for a matrix of their asset returns."""
    matrix: _CorrelationMatrix | None = None
    """The correlations, in the order of `sectors` or `obligors`."""
    loading: Loading | dict[Name, Loading] | Literal["irb"] = "irb"
    """The factor loading of a row that has no `loading`: one number, one for each sector, or `irb` for the root of
    the row's IRB correlation.
    """
    volatilities: tuple[Annotated[Number, Field(ge=1e-9, le=1e9)], ...] | None = Field(None, max_length=MAX_FACTORS)
    """The volatilities of the sectors' indices. `sector_weights` then weigh the indices, and not their standardised
    returns.
    """

    @property
    def names(self) -> tuple[str, ...]:
        """The sectors or obligors of the matrix, in its order."""
        return self.sectors or self.obligors or ()

    @model_validator(mode="after")
    def _check_alternatives(self) -> Self:
        if (self.sectors and self.obligors) or (self.matrix is None) == bool(self.names):
            raise ValueError("A matrix goes with either sectors or obligors")
        if len(set(self.names)) < len(self.names):
            raise ValueError("A name is listed twice")
        if self.obligors and self.loading != "irb":
            raise ValueError("A matrix of obligors takes no loading")
        if isinstance(self.loading, dict) and not (self.sectors and set(self.loading) == set(self.sectors)):
            raise ValueError("A loading by sector has one entry for each of sectors")
        if self.volatilities is not None and not (self.sectors and len(self.volatilities) == len(self.sectors)):
            raise ValueError("volatilities has one entry for each of sectors")
        if self.matrix is not None:
            _check_matrix(self.matrix, self.names)
        return self


def _check_matrix(rows: tuple[tuple[float, ...], ...], names: tuple[str, ...]) -> None:
    if any(len(each) != len(names) for each in (rows, *rows)):
        raise ValueError(f"{len(names)} names need a matrix of {len(names)} rows and {len(names)} columns")
    matrix = np.array(rows)
    if (off := np.flatnonzero(np.abs(matrix.diagonal() - 1) > _ROUNDING)).size:
        name, entry = truncate_for_message(names[off[0]]), matrix[off[0], off[0]]
        raise ValueError(f"The diagonal must be 1, and that of {name} is {entry:g}")
    if (unequal := np.argwhere(np.abs(matrix - matrix.T) > _ROUNDING)).size:
        one, other = (truncate_for_message(names[at]) for at in unequal[0])
        raise ValueError(f"The matrix must be symmetric, and its two entries for {one} and {other} differ")


def _from_table(table: pl.DataFrame, diagnostics: Diagnostics | None = None) -> Correlation:
    """Read a square matrix or one of its triangles, in fractions or percent, with the names as headers.

    A first column may name the rows, in any order. Its header is `obligor_id` for a matrix of obligors.
    """
    names, kind, row_names, order = table.columns, "sectors", None, list(range(table.height))
    if table.width != table.height:
        row_names = table.to_series().cast(pl.String).str.strip_suffix(".0").fill_null("")
        labels = list(map(normalise_header, row_names))
        names, kind = names[1:], "obligors" if normalise_header(names[0]).startswith("obligor") else "sectors"
        others = [name for name in names if normalise_header(name) not in labels]
        names, errors = [name for name in names if name not in others], Diagnostics(row_names)
        headers, message = list(map(normalise_header, names)), "Each row must name one of the other headers, once."
        unmatched = np.array([headers.count(label) != 1 or label in labels[:at] for at, label in enumerate(labels)])
        errors.error("invalid_matrix", message, unmatched, values=row_names)
        errors.raise_errors()
        warn_of_unread_columns(others, diagnostics)
        order = list(map(labels.index, headers))
    if not names:
        raise InputError.of("invalid_matrix", "The matrix has no rows.", parameter="correlation")
    empty = table.select(names).select(pl.all().is_null()).to_numpy()[order]
    if (empty & empty.T).any():
        one, other = (truncate_for_message(names[at]) for at in np.argwhere(empty & empty.T)[0])
        raise InputError.of("invalid_matrix", f"The entry for {one} and {other} is missing.", parameter="correlation")
    matrix = np.column_stack([read_number_column(table, name, empty=0, ids=row_names)[order] for name in names])
    matrix = np.where(empty, matrix.T, matrix) / (100 if (matrix.diagonal() == 100).all() else 1)
    return parse(Correlation, {kind: names, "matrix": matrix.tolist()}, under="correlation")


CORRELATION: AssumptionKind[Correlation] = AssumptionKind(
    name="correlation",
    description="The correlations of sectors or of obligors' asset returns, for CreditMetrics.",
    schema=Correlation,
    presets={
        "irb": Preset(
            Correlation(),
            "One factor, with the IRB asset correlation of each row's class: Basel II, paragraphs 272, 273 and 328 "
            "to 330",
        )
    },
    default="irb",
    from_table=_from_table,
)

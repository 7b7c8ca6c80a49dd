"""The tables that calculations run on, and how a request refers to one."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Protocol, Self

import polars as pl
from pydantic import JsonValue, model_validator

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.schema import Name, Schema


class Columns(Protocol):
    """A table whose columns are read on demand. A Polars frame is one."""

    @property
    def columns(self) -> Sequence[str]:
        """The names of the columns."""

    def select(self, names: Sequence[str], /) -> pl.DataFrame:
        """Return these columns."""


@dataclass(frozen=True, eq=False)
class Subject:
    """The table that a calculation runs on: a portfolio or a dataset."""

    rows_field: ClassVar[str]
    """The request field that gives such a table inline."""

    table: pl.DataFrame
    columns_read: set[str] = field(default_factory=set, kw_only=True, repr=False)
    """Views of the table record here the columns that they read."""
    tables: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """The ids of the datasets that are kept with the table, by the parameter that each serves."""

    def warn_of_unused_columns(self, calculated: Collection[str], diagnostics: Diagnostics) -> None:
        """Warn of the columns that were not read. `calculated` are the names of the calculation's own figures."""


@dataclass(frozen=True, eq=False)
class Dataset(Subject):
    """Any table that is not a portfolio: a history to estimate from, or a calculation's secondary table.

    Columns are Float64, Boolean, Date or String, with null for what is missing, and never NaN.
    """

    rows_field = "records"

    currencies: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """The currency of each column to which the upload's mapping gave one."""
    named_currencies: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """The currency that the upload, a title, a header or the cells named for any other column, such as `USD` or `$`."""
    scaled: Collection[str] = field(default=(), kw_only=True)
    """The columns whose unit has been applied: that of the upload's mapping, or that in their cells, as in `1.2%`."""
    named_units: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    """The unit that a title or a header named for any other column, such as `thousands`. It has not been applied."""


class TableSource(Schema):
    """A secondary table, stored or inline."""

    dataset_id: Name | None = None
    records: list[dict[str, JsonValue]] | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.dataset_id is None) == (self.records is None):
            raise ValueError("Give either dataset_id or records")
        return self

"""`group_by`: figures added up by the values of any columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.schema import Cell, Schema
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import factorise
from tailcap.numerics.sums import totals_by


class Group(Schema):
    """The rows that share their values of `group_by`. Each model's own group adds its figures."""

    key: dict[str, Cell]


G = TypeVar("G", bound=Group)


@dataclass(frozen=True)
class Grouping:
    """The group of each row."""

    keys: list[dict[str, Any]]
    """Each group's values, sorted, with missing values last."""
    index: Ints
    """Each row's position in `keys`."""

    def groups(self, group: type[G], **figures: Floats) -> tuple[G, ...]:
        """Return the groups with the sums of `figures`, which have one value for each row."""
        return self.labelled(group, {name: self.sums(values) for name, values in figures.items()})

    def sums(self, values: Floats) -> Floats:
        """Add up one value for each row by group."""
        return totals_by(self.index, values, len(self.keys))

    def labelled(self, group: type[G], figures: Mapping[str, Floats]) -> tuple[G, ...]:
        """Return the groups with `figures` that already have one value for each group."""
        columns = {name: values.tolist() for name, values in figures.items()}
        return tuple(
            group(key=key, **{name: values[at] for name, values in columns.items()}) for at, key in enumerate(self.keys)
        )


def group_rows(table: pl.DataFrame, group_by: Sequence[str], context: Context) -> Grouping | None:
    """Group a table's rows by the values of some columns. Return None if `group_by` is empty."""
    columns = list(dict.fromkeys(group_by))
    if not columns:
        return None
    for name in columns:
        if name not in table.columns or table[name].dtype.is_nested():
            known = ", ".join(each for each, dtype in table.schema.items() if not dtype.is_nested())
            remedy = f"The columns are: {known[:500]}."
            message = "There is no such column to group by."
            raise InputError.of("unknown_column", message, parameter="group_by", value=name, remedy=remedy)
    distinct, index = index_groups(pl.DataFrame({f"key{at}": table[name] for at, name in enumerate(columns)}))
    context.limits.check("max_groups", distinct.height, parameter="group_by", remedy="Group by fewer values")
    ordered = distinct.with_row_index().sort(distinct.columns, nulls_last=True)
    keys = ordered.drop("index").with_columns(pl.selectors.temporal().cast(pl.String))
    rank = np.argsort(ordered["index"].to_numpy())
    return Grouping([dict(zip(columns, key, strict=True)) for key in keys.iter_rows()], rank[index])


def index_groups(keys: pl.DataFrame) -> tuple[pl.DataFrame, Ints]:
    """Return the distinct rows of a table, in no particular order, and each row's position among them."""
    index = np.zeros(keys.height, dtype=np.int64)
    for at, cells in enumerate(keys):
        if cells.dtype.is_nested():
            raise InputError.of("unknown_column", "This column holds several values.", column=cells.name)
        codes = factorise(cells) + 1
        index = factorise(pl.Series(index * (keys.height + 1) + codes)) if at else codes - int(not cells.has_nulls())
    example = np.empty(index.max(initial=-1) + 1, dtype=np.int64)
    example[index] = np.arange(index.size)
    return keys[example], index

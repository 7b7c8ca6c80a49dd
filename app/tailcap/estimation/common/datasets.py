"""A dataset's columns by the roles that a request gives them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset, TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.core.groups import Grouping, group_rows
from tailcap.core.schema import MAX_AMOUNT, Schema
from tailcap.estimation.common.schemas import DAY_RANGE, FIRST_DAY, LAST_DAY, Label
from tailcap.estimation.statistics.regression import Design, design
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.linked import table_context
from tailcap.portfolio.records import load_dataset
from tailcap.tables.cells.declared import parse_columns
from tailcap.tables.cells.notation import as_labels
from tailcap.tables.spec import Column, Kind

FEW_DEFAULTS = 20
"""Below this, a default rate's 95% interval is about as wide as the rate itself."""
_FLAGS = dict.fromkeys(("1", "1.0", "yes"), "true") | dict.fromkeys(("0", "0.0", "no"), "false")
_EPOCH = date(1970, 1, 1)


@dataclass(frozen=True, eq=False)
class Sample:
    """Each reader refuses in `scope` the cells that do not fit, and the `needed` rows that have none.

    `needed` is a mask, or true or false for all rows. What is missing is NaN: call `scope.check()` before arithmetic.
    """

    table: pl.DataFrame
    diagnostics: Diagnostics

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        diagnostics: Diagnostics,
        where: Mapping[str, Sequence[Label]],
        columns: Schema | None = None,
    ) -> Self:
        """The rows that `where` keeps. A role of `columns` that the request renamed must be there."""
        if dataset.table.is_empty():
            raise InputError.of("empty", "There are no records.")
        sample = cls(dataset.table, diagnostics)
        diagnostics.ids = sample.labels("id", needed=False) if sample.has("id") else None
        sample.require(*where, *(name for role, name in columns or () if name != role))
        kept = np.ones(len(sample), dtype=np.bool_)
        for name, values in where.items():
            kept &= sample.among(name, values)
        if not kept.any():
            raise InputError.of("empty", "No record has these values.", parameter="where")
        diagnostics.warn("rows_filtered", "These rows are left out by where.", ~kept)
        return sample.only(kept)

    def __len__(self) -> int:
        return self.table.height

    def only(self, kept: Bools) -> Self:
        """These rows. From here on the scope's masks are over them, and it still names rows by their first numbers."""
        if kept.all():
            return self
        diagnostics = self.diagnostics
        diagnostics.lines = (np.arange(1, len(self) + 1) if diagnostics.lines is None else diagnostics.lines)[kept]
        diagnostics.ids = None if diagnostics.ids is None else diagnostics.ids.filter(kept)
        return type(self)(self.table.filter(kept), diagnostics)

    def has(self, name: str) -> bool:
        return name in self.table.columns

    def require(self, *names: str) -> None:
        """Raise at once if any of these columns is absent."""
        for name in dict.fromkeys(names):
            if not self.has(name):
                self._present(name, needed=True)
        self.diagnostics.raise_errors()

    def layout(self, columns: Schema, roles: Sequence[str], ordinary: str) -> str:
        """Which of some rival roles is read: one that the request renamed, else the first that is there."""
        names = dict(columns)
        present = [role for role in roles if self.has(names[role])]
        if not present:
            others = " or ".join(role for role in roles if role != ordinary)
            remedy = f"Give it or {others}, or name its column in columns. {self._listed()}"
            raise InputError.of("missing_column", "This column is needed.", column=names[ordinary], remedy=remedy)
        chosen = min(present, key=lambda role: names[role] == role)
        self.ignore(
            f"{truncate_for_message(names[chosen])} is used",
            *(names[role] for role in present if names[role] != names[chosen]),
        )
        return chosen

    def ignore(self, reason: str, *names: str) -> None:
        """Warn of those of these columns that are there."""
        if present := [name for name in names if self.has(name)]:
            self.diagnostics.warn(
                "column_ignored",
                f"These columns play no part, since {reason}: {truncate_for_message(', '.join(present))}.",
            )

    def numbers(
        self, name: str, low: float = -MAX_AMOUNT, high: float = MAX_AMOUNT, *, needed: Bools | bool = True
    ) -> Floats:
        return self._read(name, "number", needed, low, high)

    def amounts(self, name: str, *, needed: Bools | bool = True) -> Floats:
        return self.numbers(name, 0, needed=needed)

    def counts(self, name: str) -> Floats:
        values = self.numbers(name, 0, 1e12)
        self.diagnostics.error(
            "invalid_value", "This must be a whole number.", values % 1 > 0, column=name, values=values
        )
        return values

    def flags(self, name: str, *, needed: Bools | bool = True) -> Bools:
        """False where it is missing."""
        flags: Bools = self._read(name, "flag", needed) == 1
        return flags

    def days(self, name: str, *, needed: Bools | bool = True) -> Floats:
        """Dates as days from 1970."""
        days = self._read(name, "date", needed)
        outside = (days < day_of(FIRST_DAY)) | (days > day_of(LAST_DAY))
        self.diagnostics.error(
            "out_of_range", DAY_RANGE, outside, column=name, values=self.table.get_column(name, default=None)
        )
        return days

    def labels(self, name: str, *, needed: Bools | bool = True) -> pl.Series:
        if not self._present(name, needed):
            return pl.repeat(None, len(self), dtype=pl.String, eager=True).alias(name)
        return as_labels(self.table[name])

    def choices(self, name: str, choices: tuple[str, ...]) -> pl.Series:
        """Null where it is missing."""
        column = Column(name, "choice", "", choices=choices)
        return parse_columns(self.labels(name, needed=False).to_frame(), {name: column}, self.diagnostics).to_series()

    def ids(self, name: str) -> pl.Series:
        """The column, with the row's number where it has no value."""
        lines = np.arange(1, len(self) + 1) if self.diagnostics.lines is None else self.diagnostics.lines
        return self.labels(name, needed=False).fill_null(pl.Series(lines).cast(pl.String)).alias("id")

    def counted_defaults(self, obligors: str, defaults: str) -> tuple[Floats, Floats]:
        """The two columns of a table whose rows each stand for many obligors."""
        sizes, bads = self.counts(obligors), self.counts(defaults)
        message = "There are more defaults than obligors."
        self.diagnostics.error("out_of_range", message, bads > sizes, column=defaults, values=bads)
        self.diagnostics.raise_errors()
        if not sizes.any():
            raise InputError.of("empty", "There are no obligors.", column=obligors)
        return sizes, bads

    def among(self, name: str, values: Sequence[Label]) -> Bools:
        labels, wanted = self.labels(name, needed=False), pl.Series(map(label_of, values), dtype=pl.String)
        found = labels.is_in(wanted.implode()).fill_null(False)
        if absent := wanted.filter(~wanted.is_in(labels.filter(found).unique().implode())).to_list():
            message = f"No row has these values of {truncate_for_message(name)}: {truncate_for_message(', '.join(absent))}. Check their spelling."
            self.diagnostics.warn("value_not_found", message)
        return found.to_numpy()

    def defaults(self, name: str, bad_values: Sequence[Label] | None) -> Floats:
        """`outcomes` as counts."""
        return self.outcomes(name, bad_values).astype(np.float64)

    def outcomes(self, name: str, bad_values: Sequence[Label] | None) -> Bools:
        """Where a column says bad: by 1 or true, or by one of `bad_values`."""
        self.require(name)
        labels = self.labels(name)
        if bad_values is not None:
            return self.among(name, bad_values)
        flags = as_flags(labels)
        self.diagnostics.error(
            "invalid_value",
            "An outcome must be 1 for bad or 0 for good.",
            ~flags.is_in(["false", "true"]).fill_null(True).to_numpy(),
            column=name,
            values=labels,
            remedy="Name the values that mean bad in bad_values.",
        )
        return (flags == "true").fill_null(False).to_numpy()

    def _read(
        self, name: str, kind: Kind, needed: Bools | bool, low: float | None = None, high: float | None = None
    ) -> Floats:
        if not self._present(name, needed) or self.table[name].null_count() == len(self):
            return np.full(len(self), np.nan)
        column = Column(name, kind, "", low=low, high=high)
        typed = parse_columns(self.table[name].to_frame(), {name: column}, self.diagnostics).to_series()
        return typed.to_physical().cast(pl.Float64).to_numpy()

    def _listed(self) -> str:
        return f"The columns are: {truncate_for_message(', '.join(self.table.columns))}."

    def _present(self, name: str, needed: Bools | bool) -> bool:
        if not self.has(name):
            if np.any(needed):
                self.diagnostics.error("missing_column", "This column is needed.", column=name, remedy=self._listed())
            return False
        if self.table[name].dtype.is_nested():
            raise InputError.of("invalid_value", "This column must hold single values.", column=name)
        missing = self.table[name].is_null().to_numpy() & needed
        self.diagnostics.error("missing_value", "This row needs a value here.", missing, column=name)
        return True


@contextmanager
def second_sample(
    source: TableSource, parameter: str, context: Context, columns: Schema | None = None
) -> Iterator[Sample]:
    """A second table. What is refused or warned of while it is read carries the name of its parameter."""
    with table_context(parameter, context) as inner:
        yield Sample.of(load_dataset(source, inner), inner.diagnostics, {}, columns)


def as_flags(labels: pl.Series) -> pl.Series:
    """Each spelling of a flag as `true` or `false`, and other text in lower case."""
    return labels.str.to_lowercase().replace(_FLAGS)


def label_of(value: Label) -> str:
    return str(as_labels(pl.Series([value])).item())


def day_of(when: date) -> int:
    return (when - _EPOCH).days


def date_of(day: float) -> date:
    return date.fromordinal(_EPOCH.toordinal() + math.floor(day))


def warn_of_few_defaults(diagnostics: Diagnostics, defaults: float) -> None:
    if defaults < FEW_DEFAULTS:
        diagnostics.warn(
            "too_few_defaults", f"Only {defaults:g} defaults are behind these estimates: read their intervals."
        )


def read_covariates(sample: Sample, names: Sequence[str]) -> Design | None:
    """None if there are none. A row that lacks one stays out of the regression, and of nothing else."""
    if not names:
        return None
    sample.require(*names)
    table = pl.DataFrame(
        pl.Series(name, sample.numbers(name, needed=False), nan_to_null=True)
        if sample.table[name].dtype.is_numeric()
        else sample.labels(name, needed=False)
        for name in dict.fromkeys(names)
    )
    sample.diagnostics.raise_errors()
    found = design(table)
    sample.diagnostics.warn(
        "missing_covariate", "These rows lack a covariate, and stay out of the regression.", ~found.rows
    )
    return found


MAX_SEGMENTS = 200


def segments(sample: Sample, group_by: Sequence[str], context: Context) -> Grouping | None:
    groups = group_rows(sample.table, group_by, context)
    if groups is not None and len(groups.keys) > MAX_SEGMENTS:
        message = f"An estimation takes at most {MAX_SEGMENTS} groups, and there are {len(groups.keys):,}."
        raise InputError.of("limit_exceeded", message, parameter="group_by", remedy="Group by fewer values.")
    return groups


def members(groups: Grouping) -> list[Ints]:
    """The rows of each group."""
    sizes = np.bincount(groups.index, minlength=len(groups.keys))
    return np.split(np.argsort(groups.index.astype(np.int16), kind="stable"), sizes.cumsum()[:-1])

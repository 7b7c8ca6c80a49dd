"""Finds a column by its name among tables that have the same rows, such as a portfolio and the rows of its runs."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from tailcap.core.dataset import Columns
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names

PORTFOLIO = "portfolio"
_DEFAULT_IDS = {"obligor_id": ("obligor_id", "id"), "group_id": ("group_id", "obligor_id", "id")}


@dataclass(frozen=True)
class JoinedColumns:
    """Tables with the same rows in the same order, by name. `basel.pd` is the column `pd` of the table `basel`."""

    tables: Mapping[str, Columns]
    diagnostics: Diagnostics

    def read(self, name: str, parameter: str) -> pl.Series:
        """Return a column that a request's `parameter` names, or raise InputError.

        A plain name is that of the first table's column, with a warning if another table differs in it. If the first
        lacks it, all that have it must agree.
        """
        found = {table: cells for table in self.tables if (cells := self._find(table, name)) is not None}
        if not found:
            table, _, own = name.partition(".")
            if table in self.tables and (cells := self._find(table, own)) is not None:
                return cells.alias(name)
            known = " ".join(f"{table} has: {join_names(each.columns)}." for table, each in self.tables.items())
            raise InputError.of(
                "unknown_column", "There is no such column.", parameter=parameter, value=name, remedy=known
            )
        (first, cells), *others = found.items()
        if differing := [f"{table}.{name}" for table, other in others if not cells.equals(other)]:
            remedy = f"Write {first}.{name}, or {' or '.join(differing)}."
            if first != next(iter(self.tables)):
                message = "Several runs have this column, with different values."
                raise InputError.of("ambiguous_column", message, parameter=parameter, value=name, remedy=remedy)
            message = f"{name} is taken from {first}, and has other values elsewhere. {remedy}"
            self.diagnostics.warn("ambiguous_column", message)
        return cells

    def _find(self, table: str, name: str) -> pl.Series | None:
        """Return a table's column. A portfolio's missing ids of obligors and groups are filled in."""
        wanted = _DEFAULT_IDS.get(name, (name,)) if table == PORTFOLIO else (name,)
        if not (present := [each for each in wanted if each in self.tables[table].columns]):
            return None
        found = self.tables[table].select(present)
        return (found.select(pl.coalesce(present)) if len(present) > 1 else found).to_series().alias(name)

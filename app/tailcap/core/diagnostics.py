"""Collects the warnings and errors of one request, with the rows that they concern."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, get_args

import numpy as np
import polars as pl
from numpy.typing import NDArray

from tailcap.core.errors import InputError, Notice, Problem, Severity, truncate_for_message
from tailcap.numerics.arrays import Bools, Ints

_WARNING_EXAMPLES = 5
_ERROR_EXAMPLES = 50
_SEVERITIES = get_args(Severity)


@dataclass
class _Log:
    warnings: list[Notice] = field(default_factory=list)
    errors: list[Problem] = field(default_factory=list)
    error_count: int = 0


class Diagnostics:
    """A log of warnings and errors about the rows of one table.

    `ids` and `lines` identify the table's rows; without `lines`, rows count from 1. `where` is always a mask over the
    whole table, and nothing is logged for a mask that selects no row.
    """

    def __init__(self, ids: pl.Series | None = None, lines: Ints | None = None) -> None:
        self._ids, self._lines = ids, lines
        self._parameter: str | None = None
        self._has_parts = False
        self._log = _Log()

    @property
    def ids(self) -> pl.Series | None:
        """The id of each row."""
        return self._ids

    @property
    def lines(self) -> Ints | None:
        """The line of the file that each row came from."""
        return self._lines

    @property
    def warnings(self) -> tuple[Notice, ...]:
        """The warnings so far, each once, with the most severe first."""
        return tuple(sorted(self._log.warnings, key=lambda notice: _SEVERITIES.index(notice.severity)))

    @property
    def errors(self) -> tuple[Problem, ...]:
        """Examples of each error so far."""
        return tuple(self._log.errors)

    @property
    def error_count(self) -> int:
        """The number of errors so far, which may be more than `errors` lists."""
        return self._log.error_count

    def for_rows(self, ids: pl.Series | None, lines: Ints | None = None) -> Self:
        """Return diagnostics that write to the same log, about rows with these ids and line numbers."""
        other = copy(self)
        other._ids, other._lines, other._has_parts = ids, lines, False
        return other

    def for_parts(self, rows: Ints) -> Self:
        """Return diagnostics whose masks cover parts of these rows. A row with several parts is reported once."""
        other = self.for_rows(
            None if self.ids is None else self.ids.gather(rows), rows + 1 if self.lines is None else self.lines[rows]
        )
        other._has_parts = True
        return other

    def for_table(self, parameter: str) -> Self:
        """Return diagnostics that write to the same log about a secondary table, and name its request parameter."""
        other = self.for_rows(None)
        other._parameter = parameter
        return other

    def warn(
        self,
        code: str,
        message: str,
        where: Bools | None = None,
        *,
        severity: Severity = "medium",
        columns: Iterable[str] = (),
        name_rows: bool = True,
    ) -> None:
        """Log a warning about the request, or about the rows in `where`. `columns` are those that were not used.

        If `name_rows` is false, the warning does not list its rows.
        """
        if where is None or np.count_nonzero(where):
            fields = {"code": code, "severity": severity, "message": message, "columns": tuple(columns)}
            self._add_warning(fields, None if where is None else self._select(where), name_rows)

    def add_warnings(self, warnings: Iterable[Notice], origin: str | None = None) -> None:
        """Log warnings that were made elsewhere, with `origin` and a colon before each message."""
        prefix = "".join(f"{part}: " for part in (self._parameter and f"In {self._parameter}", origin) if part)
        for notice in warnings:
            self._add_notice(notice.model_copy(update={"message": prefix + notice.message}) if prefix else notice)

    def error(
        self,
        code: str,
        message: str,
        where: Bools | None = None,
        *,
        column: str | None = None,
        parameter: str | None = None,
        value: object = None,
        values: pl.Series | NDArray[Any] | None = None,
        remedy: str | None = None,
    ) -> None:
        """Log an error about the request and its `value`, or about the rows in `where` and their `values`.

        It does not raise, so that the caller learns of many errors at once. `raise_errors` raises them.
        """
        if where is not None and not np.count_nonzero(where):
            return
        fields = {"column": column, "parameter": parameter or self._parameter}
        problem = Problem(code=code, message=message, value=truncate_for_message(value), remedy=remedy, **fields)
        if where is None:
            self._log.errors.append(problem)
            self._log.error_count += 1
            return
        rows = self._select(where)
        self._log.error_count += rows.size
        for row in rows[:_ERROR_EXAMPLES].tolist():
            cell = None if values is None else truncate_for_message(values[row])
            update = {"row": self._line(row), "id": self._id(row), "value": cell}
            self._log.errors.append(problem.model_copy(update=update))

    def raise_errors(self) -> None:
        """Raise InputError if any error was logged. Call it before arithmetic that needs valid input."""
        if self._log.errors:
            raise InputError(self._log.errors, self._log.error_count)

    def _add_warning(self, fields: dict[str, Any], rows: Ints | None, name_rows: bool) -> None:
        if rows is not None and name_rows:
            first = rows[:_WARNING_EXAMPLES].tolist()
            ids = tuple(name for name in map(self._id, first) if name is not None)
            fields = fields | {"count": rows.size, "rows": tuple(map(self._line, first)), "ids": ids}
        self.add_warnings([Notice(**fields)])

    def _add_notice(self, notice: Notice) -> None:
        if notice not in self._log.warnings:
            self._log.warnings.append(notice)

    def _select(self, where: Bools) -> Ints:
        rows = np.flatnonzero(where)
        if self._has_parts and self.lines is not None:
            return rows[np.unique(self.lines[rows], return_index=True)[1]]
        return rows

    def _line(self, row: int) -> int:
        return row + 1 if self.lines is None else int(self.lines[row])

    def _id(self, row: int) -> str | None:
        return None if self.ids is None else truncate_for_message(self.ids[row])


class PendingWarning(NamedTuple):
    """A warning that is not yet logged: the fields of its Notice, and all its rows, or None if it concerns all."""

    fields: dict[str, Any]
    rows: Ints | None
    name_rows: bool


class DeferredDiagnostics(Diagnostics):
    """Holds back the warnings about a table whose rows belong to several requests. Errors are logged as usual."""

    def __init__(self) -> None:
        super().__init__()
        self.pending: list[PendingWarning] = []

    def distribute(self, logs: Sequence[Diagnostics]) -> None:
        """Give each row's warnings to its own log, as if it had been the only row of a table."""
        only_row = np.zeros(1, dtype=np.int64)
        for fields, rows, name_rows in self.pending:
            shared = None if rows is not None and name_rows else Notice(**fields)
            for log in logs if rows is None else map(logs.__getitem__, rows.tolist()):
                if shared:
                    log._add_notice(shared)
                else:
                    log._add_warning(fields, only_row, name_rows)

    def _add_warning(self, fields: dict[str, Any], rows: Ints | None, name_rows: bool) -> None:
        self.pending.append(PendingWarning(fields, rows, name_rows))

    def _add_notice(self, notice: Notice) -> None:
        self._add_warning(dict(notice), None, name_rows=False)

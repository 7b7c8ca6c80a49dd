"""A regulatory return as data, from which JSON and workbooks are made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from tailcap.core.run import AnyRun
from tailcap.core.schema import Schema
from tailcap.core.sources import Sources
from tailcap.core.units import Unit


class SheetColumn(Schema):
    """The heading of a column of a return."""

    code: str
    label: str
    unit: Unit = "amount"


class SheetRow(Schema):
    """A row of a return, with its values."""

    code: str
    label: str
    cells: dict[str, float | str]
    """The values by column code. A cell that does not apply is absent."""


class Sheet(Schema):
    """A filled sheet of a return."""

    name: str
    columns: tuple[SheetColumn, ...]
    rows: tuple[SheetRow, ...]


@dataclass(frozen=True, kw_only=True)
class Template:
    """A regulatory return of a run, served at `GET /v1/runs/{id}/templates/{name}`."""

    name: str
    title: str
    layout: str
    """The version of the layout that the codes follow."""
    fill: Callable[[AnyRun, Sources], list[Sheet]]
    """Returns the sheets of a run."""
    cell_rows: Callable[[AnyRun, Sources, str, str, str], pl.DataFrame] | None = None
    """Returns the rows behind a cell, given its sheet's name, its row code and its column code."""
    applies: Callable[[Mapping[str, Any]], bool] = lambda result: True
    """Returns whether a run with this result, as JSON, has the return."""

"""A regulatory return as data, from which JSON and workbooks are made."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from tailcap.core.run import AnyRun
from tailcap.core.schema import Schema
from tailcap.core.sources import Sources
from tailcap.core.units import Unit


class SheetColumn(Schema):
    code: str
    label: str
    unit: Unit = "amount"


class SheetRow(Schema):
    code: str
    label: str
    cells: dict[str, float | str]
    """By column code. A cell that does not apply is absent."""


class Sheet(Schema):
    name: str
    columns: tuple[SheetColumn, ...]
    rows: tuple[SheetRow, ...]


@dataclass(frozen=True, kw_only=True)
class Template:
    """Served at `GET /v1/runs/{id}/templates/{name}`."""

    name: str
    title: str
    layout: str
    """The version of the layout that the codes follow."""
    fill: Callable[[AnyRun, Sources], list[Sheet]]
    cell_rows: Callable[[AnyRun, Sources, str, str, str], pl.DataFrame] | None = None
    """The rows behind the cell at (sheet name, row code, column code)."""

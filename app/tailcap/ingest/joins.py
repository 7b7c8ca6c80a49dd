"""Adds the columns of a second table to the file's rows."""

from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError
from tailcap.ingest.column_builder import ColumnBuilder
from tailcap.ingest.column_plan import joined_header, require_header
from tailcap.ingest.files.table import FileTable, parse_grid
from tailcap.ingest.mapping import FileMapping, TableJoin
from tailcap.numerics.arrays import Bools
from tailcap.numerics.factorise import factorise_sorted
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.records import load_dataset
from tailcap.tables.cells.notation import as_text, mask, normalise_header, nullify
from tailcap.tables.cells.undeclared import parse_as

_KEY = "\tkey"


def apply_join(
    join: TableJoin, cells: pl.DataFrame, table: FileTable, builder: ColumnBuilder, context: Context
) -> tuple[pl.DataFrame, Bools]:
    """Return `cells` with the join's columns added, and a mask of the rows whose key the second table lacks."""
    on = {join.on: join.on} if isinstance(join.on, str) else join.on
    other, diagnostics = _load_joined_table(join, table, context), context.diagnostics
    wanted = (*on.values(), *join.columns.values())
    headers = {given: require_header(given, other.columns, "joins", diagnostics) for given in wanted}
    if not set(headers.values()) <= set(other.columns):
        diagnostics.raise_errors()
    keys = _build_key([resolve_column(name, cells, builder, "joins.on", diagnostics) for name in on], builder)
    other_keys = _build_key([other[headers[given]] for given in on.values()], builder)
    taken = pl.DataFrame(other[headers[given]].alias(name) for name, given in join.columns.items())
    taken = taken.with_columns(other_keys).drop_nulls(_KEY)
    if join.repeated == "sum":
        taken = _sum_by_key(taken, builder)
    taken = taken.unique(maintain_order=True)
    if (repeated := taken[_KEY].filter(taken[_KEY].is_duplicated())).len():
        message = "Rows of the second table have this key and differ in what is taken from them."
        remedy = 'Make them agree, join on more columns, or add amounts up with "repeated": "sum".'
        raise InputError.of("repeated_key", message, parameter="mapping.joins", value=repeated[0], remedy=remedy)
    positions = pl.int_range(taken.height, eager=True)
    indices = keys.replace_strict(taken[_KEY], positions, default=None, return_dtype=pl.Int64)
    added = [taken[name].gather(indices).alias(joined_header(name)) for name in join.columns]
    return cells.with_columns(added), mask(indices.is_null())


def resolve_column(
    name: str, cells: pl.DataFrame, builder: ColumnBuilder, parameter: str, diagnostics: Diagnostics
) -> pl.Series:
    """Return the file's cells under the header `name`, else the column of that name that the mapping builds."""
    plan = builder.plan
    built = name in plan.sources and all(header in cells.columns for header in plan.sources[name].values())
    if built and name not in plan.headers:
        return builder.build(cells, Diagnostics(), [name])[name]
    header = require_header(name, plan.headers, parameter, diagnostics)
    if header not in plan.headers:
        diagnostics.raise_errors()
    return cells[header]


def _load_joined_table(join: TableJoin, table: FileTable, context: Context) -> pl.DataFrame:
    """Return the second table, from a dataset, inline records or another sheet."""
    if join.sheet is None:
        return load_dataset(TableSource(dataset_id=join.dataset_id, records=join.records), context).table
    if table.workbook is None:
        raise InputError.of("invalid_parameter", "This file has no sheets.", parameter="mapping.joins.sheet")
    wanted = {normalise_header(header) for header in join.columns.values()}
    grid = table.workbook.read_grid(table.workbook.find_sheet(join.sheet, "mapping.joins.sheet"))
    sheet = parse_grid(grid, table.format, FileMapping(), lambda cell: normalise_header(cell) in wanted, Diagnostics())
    return sheet.cells.filter(sheet.data)


def _build_key(parts: list[pl.Series], builder: ColumnBuilder) -> pl.Series:
    """Return each row's key as text. It is null if a part is missing, so that empty cells never match."""
    if any(part.dtype.is_nested() for part in parts):
        raise InputError.of("invalid_parameter", "Weights cannot be a key.", parameter="mapping.joins.on")
    texts = [builder.notation.clear_missing(as_text(part), text=True) for part in parts]
    return pl.select(pl.concat_str(texts, separator=" | ").alias(_KEY)).to_series()


def _sum_by_key(taken: pl.DataFrame, builder: ColumnBuilder) -> pl.DataFrame:
    """Replace each amount by the sum for its key. An undeclared column is an amount if it holds numbers."""
    index, key_count = factorise_sorted(taken[_KEY])
    for given in taken.drop(_KEY).get_columns():
        column = builder.plan.declared.get(given.name)
        if column.kind == "amount" if column else given.dtype.is_numeric():
            diagnostics = Diagnostics(taken[_KEY])
            values = parse_as(given, "number", diagnostics, replace(builder.notation, factors={}))
            diagnostics.raise_errors()
            sums = totals_by(index, values.fill_null(0).clip(-1e30, 1e30).to_numpy(), key_count)[index]
            counts = np.bincount(index, weights=values.is_not_null().to_numpy())[index]
            taken = taken.with_columns(nullify(pl.Series(given.name, sums), counts == 0))
    return taken

"""Gives an inner calculation changed copies of the secondary tables that its parameters name."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset, TableSource
from tailcap.core.sources import MemorySources
from tailcap.portfolio.linked import with_key_names
from tailcap.portfolio.records import load_dataset
from tailcap.tables.cells.notation import as_labels
from tailcap.tables.spec import TableSpec


def with_changed_tables(
    parameters: Mapping[str, Any],
    specs: Iterable[TableSpec],
    change: Callable[[TableSpec, pl.DataFrame], pl.DataFrame],
    context: Context,
) -> tuple[dict[str, Any], Context]:
    """Return the parameters with each of these tables changed, and a context whose sources hold the copies."""
    changed, copies = dict(parameters), {}
    for spec in specs:
        if changed.get(spec.name) is not None:
            table = load_dataset(TableSource.model_validate(changed[spec.name]), context).table
            copies[spec.name] = Dataset(change(spec, with_key_names(spec, table)))
            changed[spec.name] = None if copies[spec.name].table.is_empty() else {"dataset_id": spec.name}
    return changed, context.with_sources(MemorySources(datasets=copies, fallback=context.sources))


def key_values(table: pl.DataFrame, column: str) -> pl.Series:
    """Return a secondary table's column of ids as text, all null if it is absent."""
    if column not in table.columns:
        return pl.repeat(None, table.height, dtype=pl.String, eager=True)
    return as_labels(table[column])

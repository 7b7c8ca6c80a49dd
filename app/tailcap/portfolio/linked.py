"""Secondary tables that a request gives beside its portfolio, such as cash flows and protections."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import TableSource
from tailcap.core.errors import InputError
from tailcap.numerics.arrays import Floats, Ints
from tailcap.numerics.factorise import find_positions
from tailcap.portfolio.inputs import require, years_until
from tailcap.portfolio.records import load_dataset
from tailcap.portfolio.table import Portfolio
from tailcap.portfolio.validation import validate_column
from tailcap.tables.backends import FrameBackend
from tailcap.tables.cells.notation import as_text
from tailcap.tables.spec import Column, TableSpec, by_name
from tailcap.tables.view import TableView


def cash_flow_spec(name: str, *columns: Column) -> TableSpec:
    """Declare a table of exposures' cash flows. `columns` are its `amount` and any others."""
    common = (
        Column("id", "text", "The exposure.", aliases=("exposure_id",)),
        Column("time", "years", "The years from the reporting date until the payment."),
        Column("date", "date", "The date of the payment."),
    )
    return TableSpec(name, by_name(common, columns), required=("id", "amount"), key="id", foreign_keys={"id": "id"})


@contextmanager
def table_context(parameter: str, context: Context) -> Iterator[Context]:
    """Yield a context for reading a secondary table. Its warnings and errors name the request's `parameter`."""
    context.diagnostics.raise_errors()
    try:
        yield context.with_diagnostics(context.diagnostics.for_table(parameter))
        context.diagnostics.raise_errors()
    except InputError as error:
        problems = [each.model_copy(update={"parameter": each.parameter or parameter}) for each in error.problems]
        raise type(error)(problems, error.count) from None


def read_linked_table(spec: TableSpec, source: TableSource, portfolio: Portfolio, context: Context) -> TableView | None:
    """Validate a secondary table and return a view of it, or None if it is empty.

    Each cell must fit its column, each required column must be filled, and each foreign key must match an exposure.
    A column that `spec` does not declare gets a warning.
    """
    with table_context(spec.name, context) as inner:
        table, diagnostics = rename_key_aliases(spec, load_dataset(source, inner).table), inner.diagnostics
        if table.is_empty():
            for name in () if spec.may_be_empty else spec.required:
                remedy = f"Give its rows, or leave {spec.name} out."
                diagnostics.error("missing_column", "The table is empty.", column=name, remedy=remedy)
            return None
        for name in table.columns:
            if name not in spec.columns:
                diagnostics.warn("unknown_column", f"The column {name} is not read.")
        diagnostics = diagnostics.for_rows(as_text(table[spec.key]) if spec.key and spec.key in table.columns else None)
        table = table.with_columns(
            validate_column(cells, spec[cells.name], diagnostics) for cells in table if cells.name in spec.columns
        )
        diagnostics.raise_errors()
        view = TableView(spec, FrameBackend(table), diagnostics, context.track_columns(spec.name))
        for name in spec.required:
            require(view, diagnostics, name, ~view.given(name))
        for name, target in spec.foreign_keys.items():
            if view.has(name):
                known = view.text(name).is_in(portfolio.for_grouping([target])[target].implode()).fill_null(True)
                view.error("unknown_id", f"No exposure has this {target}.", ~known.to_numpy(), name)
    return view


def rename_key_aliases(spec: TableSpec, table: pl.DataFrame) -> pl.DataFrame:
    """Return the table with each foreign key that has an alias as its header renamed to its declared name."""
    absent = [name for name in spec.foreign_keys if name not in table.columns]
    return table.rename({alias: name for name in absent for alias in spec[name].aliases}, strict=False)


def locate_cash_flows(flows: TableView, portfolio: Portfolio) -> tuple[Ints, Floats]:
    """Return the portfolio row of each cash flow, and its years from the reporting date."""
    timed = flows.given("time")
    require(flows, flows.diagnostics, "time", ~(timed | flows.given("date")), "Give time or date.")
    flows.diagnostics.raise_errors()
    times = np.where(timed, flows.numbers("time"), years_until(flows, "date", portfolio.terms.as_of, ~timed))
    return find_positions(flows.text("id"), portfolio.ids), times

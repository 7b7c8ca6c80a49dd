"""Opens a dataset as a TableView, and reads the columns that several estimators share.

The view's columns are roles, such as `ead`, which the request's `columns` binds to the dataset's headers. Cells are
validated when they are first read, and errors are logged, so call `raise_errors` before arithmetic.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset, Subject, TableSource
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names, truncate_for_message
from tailcap.core.groups import G, Grouping, group_rows
from tailcap.core.schema import Schema
from tailcap.estimation.common.fields import TEXT_TYPE, Label, number_type
from tailcap.estimation.common.roles import (
    find_header,
    match_roles,
    warn_of_ignored_columns,
    warn_of_percent_headers,
    warn_of_repeated_rows,
    warn_of_unread_columns,
)
from tailcap.estimation.statistics.regression import DesignMatrix, build_design_matrix
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.portfolio.linked import table_context
from tailcap.portfolio.records import load_dataset
from tailcap.tables.backends import EPOCH, RawBackend
from tailcap.tables.cells.declared import FLAGS
from tailcap.tables.cells.notation import as_text
from tailcap.tables.spec import Column, TableSpec, by_name
from tailcap.tables.view import TableView

FEW_DEFAULTS = 20
"""With fewer defaults than this, a default rate's 95% interval is about as wide as the rate itself."""
MAX_GROUPS = 200
RECORDS = TableSpec(Dataset.rows_field, {"id": replace(TEXT_TYPE, name="id")})
"""A dataset with no roles but an optional `id`. The request names all its other columns."""
_FLAG_SPELLINGS = {text: str(flag).lower() for text, flag in FLAGS.items()}


def declare_table(roles: type[Schema], name: str = RECORDS.name, *, key: str | None = None) -> TableSpec:
    """Return the spec of a table from the schema of its `columns` parameter, whose fields carry their column types.

    Every table has the role `id`.
    """
    columns = (
        replace(column, name=role, meaning=field.description or "")
        for role, field in roles.model_fields.items()
        for column in field.metadata
        if isinstance(column, Column)
    )
    return TableSpec(name, {**RECORDS.columns, **by_name(columns)}, key=key)


def view_subject(subject: Subject, diagnostics: Diagnostics, spec: TableSpec = RECORDS) -> TableView:
    """Return a view of all rows of a dataset or portfolio, which records what it reads in `subject.columns_read`."""
    return TableView(spec, RawBackend(subject.table, diagnostics), diagnostics, subject.columns_read).bind(spec)


def open_dataset(
    dataset: Dataset,
    diagnostics: Diagnostics,
    where: Mapping[str, Sequence[Label]],
    spec: TableSpec = RECORDS,
    columns: Schema | None = None,
) -> TableView:
    """Return a view of the rows that the filter `where` selects, with the roles of `spec` bound through `columns`.

    A role matches its header in any case, spacing and punctuation. One that the request renames must be present, even
    if it is optional. Warnings and errors identify rows by the spec's key, or else by the column `id`.
    """
    if dataset.table.is_empty():
        raise InputError.of("empty", "There are no records.")
    requested = {"id": "id"} | dict(columns or ())
    headers = match_roles(requested, dataset.table.columns)

    def identify_rows(header: str) -> TableView:
        ids = view_subject(dataset, diagnostics).bind(RECORDS, {"id": header})
        return view_subject(dataset, diagnostics.for_rows(ids.text("id") if "id" in ids else None))

    view = identify_rows(headers["id"] if requested["id"] == "id" else "id")
    wanted = [(find_header(name, dataset.table.columns), values) for name, values in where.items()]
    require_headers(view, *dict(wanted), *(headers[role] for role, name in requested.items() if name != role))
    filters, selected = view_columns(view, dict(wanted)), ~view.nowhere()
    for name, values in wanted:
        selected &= match_labels(filters, name, values)
    if not selected.any():
        raise InputError.of("empty", "No record has these values.", parameter="where")
    view.warn(
        "rows_filtered", "These rows do not match the filter `where`, and are excluded.", ~selected, severity="low"
    )
    if spec.key is not None and requested[spec.key] != "id":
        view = identify_rows(headers[spec.key])
    view = view.bind(spec, headers)
    warn_of_percent_headers(view)
    return view.where(selected)


@contextmanager
def open_secondary_table(
    source: TableSource, spec: TableSpec, context: Context, columns: Schema | None = None, *, summed: bool = False
) -> Iterator[TableView]:
    """Give a view of the table in the request parameter `spec.name`. Its warnings and errors name that parameter.

    Unread columns are reported afterwards, and so are repeated rows if the rows are `summed`.
    """
    with table_context(spec.name, context) as inner:
        dataset = replace(load_dataset(source, inner), columns_read=context.track_columns(spec.name))
        view = open_dataset(dataset, inner.diagnostics, {}, spec, columns)
        yield view
        warn_of_unread_columns(view, dataset.table)
        if summed:
            warn_of_repeated_rows(view, dataset.table)


def view_columns(view: TableView, headers: Iterable[str], column_type: Column = TEXT_TYPE) -> TableView:
    """Return a view of the same rows with the columns that a request names. Raise InputError if any is absent.

    These columns get a spec of their own, because a header may be spelt like a role and still be another column.
    """
    columns = {header: replace(column_type, name=header) for header in headers}
    require_headers(view, *columns)
    return view.bind(TableSpec(view.spec.name, columns))


def require_headers(view: TableView, *headers: str) -> None:
    """Raise InputError if the table lacks any of these headers, or if an earlier error was logged."""
    present = set(view.headers)
    for header in dict.fromkeys(headers):
        if header not in present:
            _log_missing_column(view, header)
    view.diagnostics.raise_errors()


def require_numbers(view: TableView, name: str, needed: Bools | bool = True) -> Floats:
    """Return a column of numbers or dates, and log an error for each `needed` row that has no value."""
    _require_values(view, name, needed)
    return view.numbers(name)


def require_text(view: TableView, name: str) -> pl.Series:
    """Return a column as text, and log an error for each row that has no value."""
    _require_values(view, name, True)
    return view.text(name)


def _require_values(view: TableView, name: str, needed: Bools | bool) -> None:
    if name in view:
        view.require(name, view.nowhere() | needed, "This row needs a value here.")
    elif np.any(needed):
        _log_missing_column(view, view.header(name))


def _log_missing_column(view: TableView, header: str, advice: str = "") -> None:
    remedy = advice + _list_headers(view)
    view.diagnostics.error("missing_column", "This column is needed.", column=header, remedy=remedy)


def _list_headers(view: TableView) -> str:
    return f"The columns are: {join_names(view.headers)}."


def choose_layout(view: TableView, columns: Schema, roles: Sequence[str], usual: str) -> str:
    """Return which of some alternative roles to read: one that the request renamed, or else the first that is present.

    If none is present, raise InputError about the `usual` one.
    """
    present = [role for role in roles if role in view]
    if not present:
        others = " or ".join(role for role in roles if role != usual)
        _log_missing_column(view, view.header(usual), f"Give it or {others}, or name its column in columns. ")
        view.diagnostics.raise_errors()
    chosen = min(present, key=lambda role: (getattr(columns, role) == role, view.header(role) != role))
    unused = [role for role in present if view.header(role) != view.header(chosen)]
    warn_of_ignored_columns(view, f"{truncate_for_message(view.header(chosen))} is used", *unused)
    return chosen


def read_ids(view: TableView) -> pl.Series:
    """Return the column `id`, with the row's number where it has no value."""
    numbers = (np.arange(len(view)) if view.rows is None else view.rows) + 1
    return view.text("id").fill_null(pl.Series(numbers).cast(pl.String)).alias("id")


def read_counts(view: TableView, name: str) -> Floats:
    """Return a required column of whole numbers."""
    counts = require_numbers(view, name)
    view.error("invalid_value", "This must be a whole number.", counts % 1 > 0, name)
    return counts


def read_default_counts(view: TableView) -> tuple[Floats, Floats]:
    """Return the columns `obligors` and `defaults` of a table whose rows each stand for many obligors."""
    obligors, defaults = read_counts(view, "obligors"), read_counts(view, "defaults")
    view.error("out_of_range", "There are more defaults than obligors.", defaults > obligors, "defaults")
    view.diagnostics.raise_errors()
    if not obligors.any():
        raise InputError.of("empty", "There are no obligors.", column=view.header("obligors"))
    return obligors, defaults


def read_outcomes(view: TableView, name: str, bad_values: Sequence[Label] | None) -> Bools:
    """Return where a required column of outcomes is bad: one of `bad_values` if there are any, or else 1 or true."""
    require_headers(view, view.header(name))
    labels = require_text(view, name)
    if bad_values is not None:
        return match_labels(view, name, bad_values)
    flags = normalise_flags(labels)
    invalid = ~flags.is_in(["false", "true"]).fill_null(True).to_numpy()
    remedy = "Name the values that mean bad in bad_values."
    view.error("invalid_value", "An outcome must be 1 or yes for bad, and 0 or no for good.", invalid, name, remedy)
    return (flags == "true").fill_null(False).to_numpy()


def match_labels(view: TableView, name: str, values: Sequence[Label]) -> Bools:
    """Return where a column has one of these values, and warn of any value that no row has."""
    labels, wanted = view.text(name), pl.Series(map(to_label, values), dtype=pl.String)
    matches = labels.is_in(wanted.implode()).fill_null(False)
    if absent := wanted.filter(~wanted.is_in(labels.filter(matches).unique().implode())).to_list():
        message = f"No row has these values of {truncate_for_message(view.header(name))}: {join_names(absent)}."
        view.diagnostics.warn("value_not_found", f"{message} Check their spelling.", severity="high")
    return matches.to_numpy()


def find_duplicates(values: pl.Series | Ints) -> Bools:
    """Return where a value equals an earlier one."""
    return ~pl.Series(values).is_first_distinct().to_numpy()


def read_covariates(view: TableView, names: Sequence[str], **derived: pl.Series) -> DesignMatrix | None:
    """Return the design matrix of these columns, or None if there are none. `derived` adds columns to choose from.

    A row that lacks a covariate is excluded from the regression only.
    """
    if not names:
        return None
    named, columns = view_columns(view, [name for name in names if name not in derived], number_type()), dict(derived)
    for name in named.spec.columns:
        numeric = named.series(name).dtype.is_numeric()
        columns[name] = pl.Series(named.numbers(name), nan_to_null=True) if numeric else named.text(name)
    view.diagnostics.raise_errors()
    design = build_design_matrix(pl.DataFrame({name: columns[name] for name in names}))
    view.warn("missing_covariate", "These rows lack a covariate, and are excluded from the regression.", ~design.rows)
    return design


def read_groups(view: TableView, group_by: Sequence[str], context: Context, **derived: pl.Series) -> Grouping | None:
    """Return the groups of rows that each get an estimate of their own, or None without `group_by`."""
    for name in group_by:
        if name not in view.headers and name not in derived:
            message, remedy = "There is no such column to group by.", _list_headers(view)
            raise InputError.of("unknown_column", message, parameter="group_by", value=name, remedy=remedy)
    named = view_columns(view, [name for name in group_by if name not in derived]) if group_by else view
    keys = pl.DataFrame({name: derived[name] if name in derived else named.series(name) for name in group_by})
    groups = group_rows(keys, group_by, context)
    if groups is not None and len(groups.keys) > MAX_GROUPS:
        message = f"An estimation takes at most {MAX_GROUPS} groups, and there are {len(groups.keys):,}."
        raise InputError.of("limit_exceeded", message, parameter="group_by", remedy="Group by fewer values.")
    return groups


def rows_by_group(groups: Grouping) -> list[Ints]:
    """Return the positions of each group's rows."""
    sizes = np.bincount(groups.index, minlength=len(groups.keys))
    return np.split(np.argsort(groups.index.astype(np.int16), kind="stable"), sizes.cumsum()[:-1])


def report_groups(groups: Grouping | None, group: type[G], report: Callable[[Ints], Schema]) -> tuple[G, ...] | None:
    """Return each group with the figures that `report` gives for its rows, or None if there are no groups."""
    keyed = zip(groups.keys, rows_by_group(groups), strict=True) if groups else ()
    return tuple(group(key=key, **dict(report(rows))) for key, rows in keyed) or None


def normalise_flags(labels: pl.Series) -> pl.Series:
    """Return each spelling of a flag as `true` or `false`, and any other text in lower case."""
    return labels.str.strip_chars().str.to_lowercase().replace(_FLAG_SPELLINGS)


def to_label(value: Label) -> str:
    """Return a request's value as the text that a view gives for an equal cell."""
    return str(as_text(pl.Series([value])).item())


def to_day(when: date) -> int:
    """Return a date as days from 1970, which is how a view gives dates."""
    return (when - EPOCH).days


def to_date(day: float) -> date:
    """Return the date that is this many days from 1970."""
    return EPOCH + timedelta(math.floor(day))


def to_dates(days: Floats) -> pl.Series:
    """Return days from 1970 as a column of dates, with null for NaN."""
    return pl.Series(days, nan_to_null=True).cast(pl.Int32).cast(pl.Date)


def warn_of_few_defaults(diagnostics: Diagnostics, defaults: float) -> None:
    """Warn if the estimates rest on fewer than FEW_DEFAULTS defaults."""
    if defaults < FEW_DEFAULTS:
        message = f"These estimates rest on only {defaults:g} defaults. Check their confidence intervals."
        diagnostics.warn("too_few_defaults", message)

"""Reads a transition matrix as an agency publishes it."""

import numpy as np
import polars as pl

from tailcap.core.errors import InputError, join_names, parse
from tailcap.credit.matrix_states import MatrixLayout, find_label, is_exit, is_total
from tailcap.credit.transitions import MAX_RATINGS, MAX_ROW_SUM_ERROR
from tailcap.estimation.common import datasets
from tailcap.estimation.common.datasets import require_numbers, require_text
from tailcap.estimation.common.fields import number_type
from tailcap.estimation.migration.engine import MatrixEstimate
from tailcap.estimation.migration.labels import is_withdrawal, order_ratings
from tailcap.estimation.migration.schemas import MigrationParameters
from tailcap.tables.assumptions import warn_of_unread_columns
from tailcap.tables.backends import select_rows
from tailcap.tables.view import TableView


def _find_layout(
    view: TableView, table: pl.DataFrame, parameters: MigrationParameters
) -> tuple[MatrixLayout, list[str]]:
    """Return where each rating stands in a published matrix, and its rows' labels.

    Without a column of labels, the rows are in the order of the ratings.
    """
    first = table.to_series()
    if "rating" not in view and first.dtype == pl.String and first.name not in parameters.where:
        view = view.bind(view.spec, {"rating": first.name})
    others = {view.header("rating"), *parameters.where}
    headers = [name for name in view.headers if name not in others and not is_withdrawal(name, parameters)]
    if parameters.ratings is None and (exits := list(filter(is_exit, headers))):
        message, remedy = f"{join_names(exits)} is neither a rating nor default.", "Add it to withdrawn_ratings."
        raise InputError.of("invalid_matrix", message, column=exits[0], remedy=remedy)
    if max(len(headers), len(view)) > 2 * MAX_RATINGS:
        raise InputError.of("invalid_matrix", f"A matrix has a row and a column for at most {MAX_RATINGS} ratings.")
    listed = parameters.ratings or tuple(name for name in headers if not is_total(name))
    labels = require_text(view, "rating").to_list() if "rating" in view else [*listed, *[""] * len(view)][: len(view)]
    view.diagnostics.raise_errors()
    if parameters.ratings is None and "rating" in view:
        cells = table if view.rows is None else table[view.rows]
        listed = MatrixLayout.detect(headers, labels, lambda name, row: cells[row, name] in (1, 100)).states
    ratings = order_ratings(parse(MigrationParameters, {"ratings": listed}).ratings or (), view.diagnostics)
    return MatrixLayout.of_states(ratings, labels), labels


def read_published(
    view: TableView, table: pl.DataFrame, parameters: MigrationParameters
) -> tuple[tuple[str, ...], MatrixEstimate]:
    """Read a matrix that may be in percent and in any order, and may have columns of withdrawn ratings."""
    layout, labels = _find_layout(view, table, parameters)
    ids = pl.Series([None] * table.height, dtype=pl.String).scatter(
        range(len(view)) if view.rows is None else view.rows, labels
    )
    view = view.with_diagnostics(view.diagnostics.for_rows(ids))
    layout.log_mismatches(labels, select_rows(view.diagnostics, view.rows))
    view.diagnostics.raise_errors()
    ratings, size, columns = layout.states, len(layout.states), list(view.headers)
    view = view.take(np.array([row for row in layout.rows if row is not None]))
    diagnostics = select_rows(view.diagnostics, view.rows)
    headers = [rating if (at := find_label(rating, columns)) is None else columns[at] for rating in ratings]
    headers += [name for name in columns if is_withdrawal(name, parameters)]
    entries = datasets.view_columns(view, headers, number_type(0, 100))
    cells = np.column_stack([require_numbers(entries, name) for name in headers])
    diagnostics.raise_errors()
    unread = [name for name in columns if name not in view.columns_read and name not in headers and not is_total(name)]
    warn_of_unread_columns(unread, diagnostics)
    if np.median(cells.sum(axis=1)) > 50:
        diagnostics.warn("percent", "The rows add up to about 100, so they are read as percent.", severity="low")
        cells = cells / 100
    sums = cells.sum(axis=1)
    gaps = np.abs(sums - 1)
    remedy = f"These columns are not read: {join_names(unread)}. See ratings and withdrawn_ratings." if unread else None
    message = "This row does not add up to 1."
    diagnostics.error("invalid_matrix", message, gaps > MAX_ROW_SUM_ERROR + 1e-9, values=sums, remedy=remedy)
    view.warn(
        "rows_normalised",
        "These rows differ from 1 by rounding, and are scaled to add up to 1.",
        gaps > 1e-9,
        severity="low",
    )
    rows, withdrawn = cells[:, :size].copy(), cells[:, size:].sum(axis=1)
    effect = {"censor": "shared out over the row", "keep": "added to the diagonal", "default": "added to default"}
    view.warn("rating_withdrawn", f"The withdrawn ratings are {effect[parameters.withdrawn]}.", withdrawn > 0)
    if parameters.withdrawn != "censor":
        rows[np.arange(len(rows)), np.arange(len(rows)) if parameters.withdrawn == "keep" else -1] += withdrawn
    diagnostics.error("invalid_matrix", "This row holds nothing but withdrawn ratings.", rows.sum(axis=1) == 0)
    leaves_default = (np.arange(len(rows)) == size - 1) & (rows[:, :-1].sum(axis=1) > 0)
    diagnostics.error("invalid_matrix", "The last rating is default, and its row leads out of it.", leaves_default)
    diagnostics.raise_errors()
    matrix = np.eye(size)
    matrix[:-1] = (rows / rows.sum(axis=1, keepdims=True))[: size - 1]
    return ratings, MatrixEstimate(matrix=matrix, years=parameters.period_months / 12)

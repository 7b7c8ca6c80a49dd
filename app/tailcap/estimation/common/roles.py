"""Matches a dataset's headers to an estimator's roles, and reports the columns and rows that may have been misread."""

import difflib
import re
from collections.abc import Collection, Mapping

import polars as pl

from tailcap.core.errors import InputError, join_names, truncate_for_message
from tailcap.numerics.arrays import Bools
from tailcap.tables.cells.notation import mask, normalise_header
from tailcap.tables.cells.units import find_rate_scale, strip_unit
from tailcap.tables.spec import Column
from tailcap.tables.view import TableView

_SYNONYMS = {"grade": "rating", "cohort": "year", "expense": "cost", "fee": "cost", "prepayment": "prepaid"}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_SIMILARITY = 0.85


def find_header(name: str, headers: Collection[str]) -> str:
    """Return the header that is `name`, or else that in another case, spacing or punctuation, or else `name`.

    Raise InputError if several could be it.
    """
    if name in headers or not (key := normalise_header(name)):
        return name
    found = [header for header in headers if normalise_header(header) == key]
    if len(found) > 1:
        message, remedy = f"Any of these could be this column: {join_names(found)}.", "Name one in the request."
        raise InputError.of("ambiguous_header", message, column=truncate_for_message(name), remedy=remedy)
    return found[0] if found else name


def match_roles(requested: Mapping[str, str], headers: Collection[str]) -> dict[str, str]:
    """Return each role's header. A column that the request gives to one role is not matched loosely to another."""
    taken = {name for role, name in requested.items() if name != role}
    free = [header for header in headers if header not in taken]
    return {role: name if name in headers else find_header(name, free) for role, name in requested.items()}


def warn_of_percent_headers(view: TableView) -> None:
    """Warn of each number's role whose header names percent or basis points. A price is per 100 as it stands."""
    for role, column in view.spec.columns.items():
        if column.kind == "number" and role != "price" and role in view:
            header = view.header(role)
            if unit := find_rate_scale(header):
                message = (
                    f"{truncate_for_message(header)} mentions {unit.replace('_', ' ')}, and its values are read as "
                    f"{role} with no conversion. A rate must be stored as a fraction, and an amount as an amount."
                )
                view.diagnostics.warn("unit_not_applied", message, severity="high")


def warn_of_ignored_columns(view: TableView, reason: str, *roles: str) -> None:
    """Warn of the unread columns of these roles. They then count as read, so that they are named only once."""
    if unread := [view.header(role) for role in roles if role in view and view.header(role) not in view.columns_read]:
        message = f"These columns are ignored, since {reason}: {join_names(unread)}."
        view.diagnostics.warn("column_ignored", message, severity="high")
        view.columns_read.update(unread)


def warn_of_unread_columns(view: TableView, table: pl.DataFrame) -> None:
    """Warn of each column that the view's record lacks, and that has a role or resembles one that no column fills.

    Call it once the estimator has read all that it needs.
    """
    unread = [each for each in table if each.name not in view.columns_read and each.null_count() < len(each)]
    roles = {view.header(role): role for role in view.spec.columns if role in view}
    if idle := [each.name for each in unread if roles.get(each.name, "id") != "id"]:
        view.diagnostics.warn("column_ignored", f"This method does not use these columns: {join_names(idle)}.")
    taken = {normalise_header(header): header for header in roles}
    unfilled = [column for role, column in view.spec.columns.items() if role not in view and role != "id"]
    for cells in (each for each in unread if each.name not in roles):
        start = f"The column {truncate_for_message(cells.name)} is not read"
        if twin := taken.get(normalise_header(cells.name)):
            view.diagnostics.warn("unknown_column", f"{start}, and {truncate_for_message(twin)} is.", severity="high")
        elif alike := [column.name for column in unfilled if _resembles(cells, column)]:
            message = f"{start}. If it means {' or '.join(alike)}, name it in columns."
            view.diagnostics.warn("unknown_column", message, severity="high")


def _resembles(cells: pl.Series, role: Column) -> bool:
    """Return whether a column could fill a role by its type, and has its name among its words or nearly as a whole."""
    if (role.numeric and cells.dtype == pl.Date) or (role.kind == "date" and cells.dtype.is_numeric()):
        return False
    header = strip_unit(cells.name) if role.name != "year" else cells.name
    words = {
        _SYNONYMS.get(word, word)
        for each in _WORD.findall(header)
        for word in (each.lower(), each.lower().removesuffix("s"))
    }
    if words >= set(role.name.split("_")):
        return True
    return difflib.SequenceMatcher(None, normalise_header(header), normalise_header(role.name)).ratio() >= _SIMILARITY


def warn_of_repeated_ids(view: TableView, *roles: str) -> None:
    """Warn of the rows that have an earlier row's `id`, and its values of these further roles."""
    if view.has("id"):
        keys = [role for role in ("id", *roles) if view.has(role)]
        repeated = _find_repeats(pl.DataFrame({role: view.series(role) for role in keys})) & view.given("id")
        message = f"An earlier row has this {' and '.join(map(view.header, keys))}, and both are counted."
        view.warn("repeated_id", message, repeated, severity="high")


def warn_of_repeated_rows(view: TableView, table: pl.DataFrame, *figures: str) -> None:
    """Warn of the rows that differ from an earlier one in no column, or only in the roles `figures`."""
    keys = table.drop(map(view.header, figures), strict=False)
    keys = keys if keys.width else table
    but = f" but {' and '.join(map(view.header, figures))}" if keys.width < table.width else ""
    message = f"An earlier row has the same value in every column{but}, and both are counted."
    view.warn("repeated_row", message, _find_repeats(keys if view.rows is None else keys[view.rows]), severity="high")


def _find_repeats(keys: pl.DataFrame) -> Bools:
    return mask(~keys.to_struct().is_first_distinct() if keys.width > 1 else ~keys.to_series().is_first_distinct())

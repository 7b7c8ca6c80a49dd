"""Amendments: corrections to some rows of a portfolio, which give a new portfolio."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import polars as pl
from pydantic import Field, JsonValue, model_validator

from tailcap.core.context import Context
from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, join_names
from tailcap.core.schema import Name, Note, Schema
from tailcap.ingest.mapped_changes import warn_of_currencies, warn_of_excluded_rows, warn_of_mapped_change
from tailcap.ingest.mapping import FileMapping
from tailcap.ingest.reconciliation import Exclusion, Reconciliation, Tally, exposure_amounts
from tailcap.numerics.arrays import Bools, Ints
from tailcap.numerics.factorise import find_positions
from tailcap.numerics.sums import total
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.headers import to_british_keys
from tailcap.portfolio.linked import table_context
from tailcap.portfolio.records import convert_records
from tailcap.portfolio.selection import OTHER_UNIT, OUTRANKED
from tailcap.portfolio.table import Portfolio
from tailcap.portfolio.unused_columns import find_signs_of_default
from tailcap.portfolio.validation import validate_portfolio
from tailcap.tables.cells.bulk import find_odd_cells
from tailcap.tables.cells.notation import mask
from tailcap.tables.cells.undeclared import CellType, parse_as

_OUTRANKED = OUTRANKED | {"maturity": "effective_maturity", "nominal": "ead", "market_value": "ead"}
"""For a column, the one that at least one model reads in its place where a row has both."""
_CELL_TYPES: dict[type[pl.DataType], CellType] = {pl.String: "text", pl.Boolean: "flag", pl.Date: "date"}


class Amendment(Schema):
    """Changes to some rows of a stored portfolio."""

    upsert: tuple[dict[str, JsonValue], ...] = ()
    """Rows to change or add, each with its `id`. A row changes only the columns that it gives, and null empties one.

    Amounts are in the portfolio's currency and rates are fractions, whatever the uploaded file had.
    """
    remove: tuple[Name, ...] = ()
    """The ids of the rows to take out."""
    tables: dict[Name, Name | None] = Field(default_factory=dict, max_length=20)
    """Linked tables to replace, such as `{"protections": dataset id}`. Null drops one."""
    reason: Note
    """Why the portfolio is amended."""

    @model_validator(mode="after")
    def _check_not_empty(self) -> Self:
        if not (self.upsert or self.remove or self.tables):
            raise ValueError("Give upsert, remove or tables")
        return self


@dataclass(frozen=True)
class AmendedPortfolio:
    """A portfolio after an amendment."""

    portfolio: Portfolio
    reconciliation: Reconciliation
    """The removed rows count as read and excluded."""
    removed_rows: pl.DataFrame
    changed: int
    added: int


def amend_portfolio(
    parent: Portfolio, mapping: FileMapping, amendment: Amendment, context: Context
) -> AmendedPortfolio:
    """Amend a portfolio that was read with `mapping`, or raise InputError. New rows come last."""
    table, positions = parent.table, np.zeros(0, dtype=np.int64)
    if amendment.upsert:
        with table_context("upsert", context) as inner:
            records = [to_british_keys(_trim(row)) for row in amendment.upsert]
            table, positions = _upsert(parent, mapping, records, inner)
    removed = _find_removed(amendment.remove, table["id"], positions, context.diagnostics.for_table("remove"))
    context.limits.check("max_rows", table.height, remedy="Split the table")
    tables = {name: id for name, id in {**parent.tables, **amendment.tables}.items() if id is not None}
    portfolio = replace(parent, table=table.filter(~removed), tables=tables)
    added = table.height - len(parent)
    return AmendedPortfolio(portfolio, *_reconcile(table, removed), positions.size - added, added)


def _trim(row: Mapping[str, JsonValue]) -> dict[str, JsonValue]:
    """Return a row without spaces around its texts, as an upload would read them."""
    return {name: value.strip() if isinstance(value, str) else value for name, value in row.items()}


def _upsert(
    parent: Portfolio, mapping: FileMapping, records: Sequence[Mapping[str, Any]], context: Context
) -> tuple[pl.DataFrame, Ints]:
    """Return the table with the records applied, and the position of each record in it."""
    changes = _validate_records(parent, records, context)
    diagnostics = context.diagnostics.for_rows(changes["id"])
    positions = find_positions(changes["id"], parent.ids)
    new = positions < 0
    positions = np.where(new, len(parent) + np.cumsum(new) - 1, positions)
    before = pl.concat([parent.table, changes.clear(), changes.filter(new)], how="diagonal_relaxed")
    given = {name: np.array([name in record for record in records]) for name in changes.columns if name != "id"}
    after = before.with_columns(
        _overwrite(before[name], positions[where], changes[name].filter(where)) for name, where in given.items()
    )
    rows, old_rows = after[positions], before[positions]
    sent, now, earlier = (replace(parent, table=each) for each in (changes, rows, old_rows))
    changed = {name: mask(rows[name].ne_missing(old_rows[name])) for name in given}
    _check_new_rows(parent, rows, new, diagnostics)
    for name, where in given.items():
        _warn_of_doubtful_values(after[name], before[name], positions, where, diagnostics)
        warn_of_mapped_change(rows[name], changed[name] | (new & where), given, mapping, diagnostics)
        if (first := _OUTRANKED.get(name)) in rows.columns:
            message = f"{name} is changed, but the row keeps its {first}, which can come first. Change or empty that."
            outranked = where & ~given.get(first, np.False_) & mask(rows[first].is_not_null())
            diagnostics.warn("change_outranked", message, outranked, severity="high")
    warn_of_currencies(now, mapping, given, changed, diagnostics)
    warn_of_excluded_rows(now, mapping, diagnostics)
    _warn_of_incomplete_cures(sent, now, earlier, given, diagnostics)
    diagnostics.warn("row_unchanged", "The row already has these values.", ~np.any([new, *changed.values()], axis=0))
    return after, positions


def _warn_of_incomplete_cures(
    changes: Portfolio, after: Portfolio, before: Portfolio, given: Mapping[str, Bools], diagnostics: Diagnostics
) -> None:
    """Warn of rows that are given a performing value, while another of their columns still shows a default."""
    cured = np.any([given.get(name, after.nowhere()) for name in ("pd", "rating", "defaulted")], axis=0)
    stays = after.in_default() | (before.in_default() & find_signs_of_default(after))
    message = "Another column, such as defaulted, pd, rating or stage, still shows a default. To cure it, change each."
    diagnostics.warn("change_outranked", message, cured & ~changes.in_default() & stays, severity="high")


def _validate_records(parent: Portfolio, records: Sequence[Mapping[str, Any]], context: Context) -> pl.DataFrame:
    """Return the records as a table. A column that no model knows must be the portfolio's, and takes its type."""
    diagnostics, schema, columns = context.diagnostics, parent.table.schema, []
    unnamed = np.array([record.get("id") in (None, "") for record in records])
    diagnostics.error("missing_value", "Each row needs the id of its exposure.", unnamed, column="id")
    for cells in convert_records(records, context):
        if cells.name in COLUMNS:
            columns.append(cells)
        elif cells.name in schema:
            typed = parse_as(cells, _CELL_TYPES.get(schema[cells.name].base_type(), "number"), diagnostics, None)
            is_whole = (
                schema[cells.name].is_integer() and (typed.cast(pl.Int64, strict=False) == typed).sum() == typed.count()
            )
            columns.append(typed.cast(pl.Int64) if is_whole else typed)
        else:
            message, remedy = "The portfolio has no such column.", f"It has: {join_names(schema)}."
            diagnostics.error("unknown_column", message, column=cells.name, remedy=remedy)
    diagnostics.raise_errors()
    return validate_portfolio(pl.DataFrame(columns), parent.terms, parent.rating_scale, diagnostics).table


def _overwrite(cells: pl.Series, positions: Ints, values: pl.Series) -> pl.Series:
    source = np.arange(len(cells))
    source[positions] = len(cells) + np.arange(positions.size)
    return pl.concat([cells.to_frame(), values.to_frame()], how="vertical_relaxed").to_series().gather(source)


def _check_new_rows(parent: Portfolio, rows: pl.DataFrame, new: Bools, diagnostics: Diagnostics) -> None:
    """Report rows with no amount, and new rows that may be corrections with a mistyped id."""
    no_amount, remedy = np.isnan(exposure_amounts(rows)), "Give ead, drawn, market_value or nominal."
    diagnostics.error("missing_value", "The row is left with no amount.", no_amount & ~new, column="ead", remedy=remedy)
    if not new.any():
        return
    message = "No exposure has this id, and a new one needs an amount."
    diagnostics.error("unknown_id", message, no_amount & new, column="id", values=rows["id"], remedy=remedy)
    ours, theirs = (ids.str.to_lowercase().str.strip_chars_start("0") for ids in (parent.ids, rows["id"]))
    message = "No exposure has this id, but one differs from it only in case or leading zeros."
    diagnostics.error("unknown_id", message, new & mask(theirs.is_in(ours.implode())), column="id", values=rows["id"])
    diagnostics.warn("rows_added", "No exposure has this id, so the row is added.", new)
    for name in (each.name for each in parent.table if not each.has_nulls()):
        message = f"This new row has no {name}, which every other row has. If it is a correction, check its id."
        diagnostics.warn("column_has_gaps", message, new & mask(rows[name].is_null()), severity="high")


def _warn_of_doubtful_values(
    after: pl.Series, before: pl.Series, positions: Ints, given: Bools, diagnostics: Diagnostics
) -> None:
    """Warn of new values that are far from the rest of their column or from the row's old one, unless in default."""
    if (column := COLUMNS.get(after.name)) is not None and column.numeric:
        new, old = after.gather(positions), before.gather(positions)
        moved = mask((new > 0) & (old > 0) & (new != 1) & ((new / old).log().abs() > np.log(OTHER_UNIT)))
        usual = after.filter(before.is_not_null() & (after > 0)).to_numpy()
        if usual.size:  # a cell that was empty has only its column to go by
            moved = moved | mask(
                old.is_null() & (new > 0) & ((new < usual.min() / OTHER_UNIT) | (new > usual.max() * OTHER_UNIT))
            )
        odd = given & (moved | find_odd_cells(column, after.to_numpy())[positions])
        message = f"{after.name} is far from its old value or from the rest of its column, as if in another unit."
        diagnostics.warn("odd_value", message, odd, severity="high")


def _find_removed(requested: Sequence[str], ids: pl.Series, upserted: Ints, diagnostics: Diagnostics) -> Bools:
    wanted = pl.Series(requested, dtype=pl.String)
    positions = find_positions(wanted, ids)
    diagnostics.error("unknown_id", "No exposure has this id.", positions < 0, values=wanted)
    diagnostics.error("conflicting_values", "This id is also in upsert.", np.isin(positions, upserted), values=wanted)
    diagnostics.raise_errors()
    removed = np.zeros(len(ids), dtype=np.bool_)
    removed[positions] = True
    if removed.all():
        raise InputError.of("empty", "No exposure would be left.", parameter="remove")
    return removed


def _reconcile(table: pl.DataFrame, removed: Bools) -> tuple[Reconciliation, pl.DataFrame]:
    """Return the reconciliation, and the removed rows in the form of an upload's excluded rows."""
    amounts = np.nan_to_num(exposure_amounts(table))
    read, kept, gone = (
        Tally(rows=each.size, amount=total(each)) for each in (amounts, amounts[~removed], amounts[removed])
    )
    rows = np.flatnonzero(removed) + 1
    first = tuple(rows[:5].tolist())
    exclusion = Exclusion(**dict(gone), reason="removed", message="the amendment removes the row.", first_rows=first)
    own = pl.DataFrame(
        {"row": rows, "reason": pl.Series(["removed"] * rows.size, dtype=pl.String), "amount": amounts[removed]}
    )
    cells = table.filter(removed).rename({name: f"{name}_in_portfolio" for name in own.columns}, strict=False)
    return Reconciliation(read=read, accepted=kept, excluded=(exclusion,) if gone.rows else ()), own.hstack(cells)

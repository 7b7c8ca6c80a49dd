"""Finds the same positions in two portfolios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import InputError, truncate_for_message
from tailcap.numerics.arrays import Bools, Ints
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.table import Portfolio
from tailcap.tables.cells.notation import as_text


@dataclass(frozen=True, eq=False)
class MatchedPortfolio:
    """One portfolio's rows, matched to positions and to the other portfolio's rows."""

    portfolio: Portfolio
    position: Ints
    """Each row's index among the keys of both portfolios."""
    partner: Ints
    """The other portfolio's row for each row, or −1. Rows that share a key are paired by rank."""

    @property
    def matched(self) -> Bools:
        """Where a row's key is in both portfolios."""
        return self.partner >= 0


@dataclass(frozen=True, eq=False)
class Matching:
    """The positions of two portfolios. A position is all the rows that share a key."""

    keys: pl.DataFrame
    """One row for each position, sorted."""
    earlier: MatchedPortfolio
    later: MatchedPortfolio

    def present(self, side: MatchedPortfolio) -> Bools:
        """Return where one of the portfolios has each position."""
        return np.bincount(side.position, minlength=self.keys.height) > 0

    def ids(self) -> pl.Series:
        """Return for each position an exposure id from the later portfolio, or else from the earlier one."""
        sides = (self.later, self.earlier)
        _, first = np.unique(np.concatenate([side.position for side in sides]), return_index=True)
        return pl.concat([side.portfolio.ids for side in sides]).gather(first)


def match_positions(earlier: Portfolio, later: Portfolio, columns: Sequence[str], diagnostics: Diagnostics) -> Matching:
    """Match the rows of two portfolios by the values of `columns`.

    Rows that share a key are sorted by their other columns and paired by rank. If the earlier portfolio has four such
    rows and the later two, the first two earlier rows pair with the first later row.
    """
    _check_keys(earlier, later, columns)
    keys = stack_columns(earlier, later, columns)
    blank = np.logical_and.reduce([column.is_null().to_numpy() for column in keys])
    if blank.any():
        diagnostics.warn(
            "no_key", f"{blank.sum():,} rows have no value in match_on, and count as new or gone.", severity="high"
        )
    position = _ranks([*keys, pl.Series(np.cumsum(blank) * blank)] if blank.any() else keys.get_columns())
    _, first = np.unique(position, return_index=True)
    old, new = np.split(position, [len(earlier)])
    old_counts, new_counts = (np.bincount(each, minlength=first.size) for each in (old, new))
    repeated = first[(old_counts > 1) | (new_counts > 1)]
    if shared := repeated.size:
        example = truncate_for_message(" | ".join(map(str, keys.row(repeated[0]))))
        message = f"Rows that share a key are summed into one position: {shared:,} in all, such as {example}."
        diagnostics.warn("shared_key", message, severity="low")
    if not (old_counts * new_counts).any():
        diagnostics.warn(
            "nothing_matched", "No key is in both portfolios, so all is new or gone. Check match_on.", severity="high"
        )
    sort_columns = _sort_columns(earlier, later) if shared else []
    old_order, new_order = _sort_order(earlier, old, sort_columns), _sort_order(later, new, sort_columns)
    return Matching(
        keys[first],
        MatchedPortfolio(earlier, old, _pair_rows(old, old_order, old_counts, new_order, new_counts)),
        MatchedPortfolio(later, new, _pair_rows(new, new_order, new_counts, old_order, old_counts)),
    )


def stack_columns(earlier: Portfolio, later: Portfolio, columns: Sequence[str]) -> pl.DataFrame:
    """Return those of `columns` that either portfolio has, with the earlier rows first; as text if types differ."""
    tables = [each.for_grouping(columns) for each in (earlier, later)]
    joined = []
    for name in dict.fromkeys(columns):
        types = {table[name].dtype for table in tables if name in table.columns}
        if types and not any(each.is_nested() for each in types):
            dtype = types.pop() if len(types) == 1 else pl.String()
            joined.append(pl.concat([_column_as(table, name, dtype) for table in tables]))
    return pl.DataFrame(joined)


def _column_as(table: pl.DataFrame, name: str, dtype: pl.DataType) -> pl.Series:
    if name not in table.columns:
        return pl.repeat(None, table.height, dtype=dtype, eager=True).alias(name)
    return as_text(table[name]) if dtype == pl.String else table[name]


def _check_keys(earlier: Portfolio, later: Portfolio, columns: Sequence[str]) -> None:
    tables = [each.for_grouping(columns) for each in (earlier, later)]
    common = [name for name, dtype in tables[0].schema.items() if name in tables[1].columns and not dtype.is_nested()]
    remedy = f"Give match_on from the columns that both have: {', '.join(n for n in common if n != 'id')[:500]}."
    for name in columns:
        if name not in common:
            message = "The two portfolios do not both have this column."
            raise InputError.of("unknown_column", message, parameter="match_on", value=name, remedy=remedy)
        if any(_is_row_number(each, name) for each in (earlier, later)) and not earlier.table.equals(later.table):
            message = "These ids are only row numbers, so they cannot match rows between two portfolios."
            raise InputError.of("match_on_needed", message, parameter="match_on", value=name, remedy=remedy)


def _is_row_number(portfolio: Portfolio, name: str) -> bool:
    """Return whether a column only numbers the rows. `obligor_id` and `group_id` default to the id."""
    defaults = {"id": (), "obligor_id": ("obligor_id",), "group_id": ("group_id", "obligor_id")}
    return portfolio.numbered and name in defaults and set(defaults[name]).isdisjoint(portfolio.table.columns)


def _ranks(columns: Sequence[pl.Series]) -> Ints:
    """Return each row's index among the sorted distinct rows."""
    index = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        rank = column.rank("dense").fill_null(0).to_numpy().astype(np.int64)
        index = np.unique(index * (rank.max() + 1) + rank, return_inverse=True)[1]
    return index


def _sort_columns(earlier: Portfolio, later: Portfolio) -> list[str]:
    """Return the columns that order the rows of one key: those that seldom change first, and the amounts last."""
    names = [name for name in COLUMNS if all(name in each.table.columns for each in (earlier, later))]
    if earlier.numbered or later.numbered:
        names.remove("id")
    order = {"text": 0, "date": 1, "amount": 3}
    return sorted((n for n in names if COLUMNS[n].kind != "weights"), key=lambda n: order.get(COLUMNS[n].kind, 2))


def _sort_order(portfolio: Portfolio, position: Ints, sort_columns: Sequence[str]) -> Ints:
    table = portfolio.table.select(*sort_columns, **{"by position": pl.Series(position)})
    return table.select(pl.arg_sort_by("by position", *sort_columns)).to_series().to_numpy().astype(np.int64)


def _pair_rows(position: Ints, order: Ints, counts: Ints, their_order: Ints, their_counts: Ints) -> Ints:
    sorted_index = np.empty_like(order)
    sorted_index[order] = np.arange(order.size)
    rank = sorted_index - (np.cumsum(counts) - counts)[position]
    theirs = (np.cumsum(their_counts) - their_counts)[position] + rank * their_counts[position] // counts[position]
    return np.where(their_counts[position] > 0, their_order[np.minimum(theirs, their_order.size - 1)], -1)

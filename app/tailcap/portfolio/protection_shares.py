"""Divides the table of protections among the exposures, as one item of collateral and one guarantee for each row.

A link joins a protection (`item`) to an exposure (`row`). Its `amount` is that of the whole protection, and `end` is
the years for which that lasts. The protection in a row's own columns is one more link.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.protection_table import ProtectionTable
from tailcap.portfolio.table import Portfolio
from tailcap.tables.view import TableView

_COLLATERAL = ("collateral_value", "collateral_pledge_maturity")
_GUARANTEE = ("guarantee_amount", "guarantee_maturity")
_OF_THE_GUARANTOR = ("guarantor_pd", "guarantor_rating", "guarantor_sector", "guarantor_class", "guarantor_turnover")
_GUARANTOR_TERMS = ("guarantor_id", "guarantor_lgd", *_OF_THE_GUARANTOR)
_MAX_ROUNDS = 50
_ROUNDING = 1e-12


def merge_collateral(portfolio: Portfolio, table: ProtectionTable, need: Floats, diagnostics: Diagnostics) -> Portfolio:
    """Add each row's share of the table's collateral to its own. `need` is the value that would cover it in full."""
    if (links := _read_links(portfolio, table, _COLLATERAL, diagnostics)) is None:
        return portfolio
    return _with_shares(portfolio, links, _COLLATERAL, need, diagnostics)


def merge_guarantees(portfolio: Portfolio, table: ProtectionTable, need: Floats, diagnostics: Diagnostics) -> Portfolio:
    """Give each row its share of the guarantees of one guarantor. `need` is what collateral leaves uncovered."""
    if (links := _read_links(portfolio, table, (*_GUARANTEE, *_GUARANTOR_TERMS), diagnostics)) is None:
        return portfolio
    named, shared = pl.col("guarantor_id"), pl.Series(_is_shared(links["item"].to_numpy()))
    links = links.with_columns(named.fill_null(pl.when(shared).then("guarantor of protection " + pl.col("name"))))
    stated = [name for name in _OF_THE_GUARANTOR if 0 < links[name].count() < links.height]
    links = links.with_columns(
        pl.col(name).fill_null(pl.when(named.is_not_null()).then(pl.col(name).max().over("row", "guarantor_id")))
        for name in stated
    )
    row, item, amount = (links[name].to_numpy() for name in ("row", "item", "amount"))
    guarantor = links.with_row_index().select(pl.min("index").over("row", *_GUARANTOR_TERMS)).to_series().to_numpy()
    size = _totals(guarantor, amount * _ratio(need[row], _totals(item, need[row])))
    order = np.lexsort((item, -size, row))
    rows, first = np.unique(row[order], return_index=True)
    chosen = np.zeros(len(portfolio), dtype=np.int64)
    chosen[rows] = guarantor[order[first]]
    kept = guarantor == chosen[row]
    message = "A row can have one guarantor here. The one with the largest amount counts, and the others are left out."
    diagnostics.warn("several_guarantors", message, _any_by_row(portfolio, row[~kept]), severity="high")
    terms = {
        name: links[name].gather(chosen).zip_with(pl.Series(_any_by_row(portfolio, row)), _cells(portfolio, name))
        for name in _GUARANTOR_TERMS
        if links[name].count() or portfolio.has(name)
    }
    return _with_shares(portfolio.with_columns(terms), links.filter(kept), _GUARANTEE, need, diagnostics)


def _read_links(
    portfolio: Portfolio, table: ProtectionTable, columns: Sequence[str], diagnostics: Diagnostics
) -> pl.DataFrame | None:
    """Return the links of the rows to which the table gives an amount, or None. `columns` start with amount and end."""
    amount, end = columns[:2]
    table = table.where(table.records.numbers(amount)[table.record] > 0)
    if not table.row.size:
        return None
    both = _any_by_row(portfolio, table.row) & (portfolio.numbers(amount) > 0)
    message = f"The row has its own {amount} and some in protections. They count as separate protections."
    diagnostics.warn("protection_in_both", message, both)
    own, records = np.flatnonzero(both), table.records
    given = pl.DataFrame([_cells(records, name) for name in columns]).with_columns(name=records.text("protection_id"))
    in_rows = pl.DataFrame([_cells(portfolio, name) for name in columns])
    links = pl.concat([given[table.record], in_rows[own]], how="diagonal").rename({amount: "amount", end: "end"})
    return links.with_columns(row=np.append(table.row, own), item=np.append(table.item, len(records) + own))


def _cells(view: TableView, name: str) -> pl.Series:
    """Return a column with one type in any table. A portfolio's counts as read only once a model uses it."""
    view = replace(view, columns_read=set()) if isinstance(view, Portfolio) else view
    return pl.Series(name, view.numbers(name), nan_to_null=True) if COLUMNS[name].numeric else view.text(name)


def _with_shares(
    portfolio: Portfolio, links: pl.DataFrame, columns: tuple[str, str], need: Floats, diagnostics: Diagnostics
) -> Portfolio:
    """Write each linked row's total amount and earliest end into `columns`."""
    (amount, end), row, ends = columns, links["row"].to_numpy(), links["end"].fill_null(np.inf).to_numpy()
    taken = _divide(row, links["item"].to_numpy(), links["amount"].to_numpy(), need)
    earliest, linked = np.full(need.size, np.inf), _any_by_row(portfolio, row)
    np.minimum.at(earliest, row[taken > 0], ends[taken > 0])
    message = f"The row's protections differ in {end}, and all are taken to end with the first."
    diagnostics.warn(
        "protection_ends_differ", message, _any_by_row(portfolio, row[(taken > 0) & (ends > earliest[row])])
    )
    values = {amount: totals_by(row, taken, need.size), end: np.where(np.isinf(earliest), np.nan, earliest)}
    return portfolio.with_columns({name: np.where(linked, values[name], portfolio.numbers(name)) for name in columns})


def _divide(row: Ints, item: Ints, amount: Floats, need: Floats) -> Floats:
    """Return the amount that each link's row takes. The links of one protection take at most its amount in all.

    A row takes the whole of a protection that it does not share. A shared one is offered in proportion to what its
    rows still lack, and what a row does not need is offered again to the others.
    """
    taken = np.where(_is_shared(item), 0, amount)
    for _ in range(_MAX_ROUNDS):
        lacking = need[row] - _totals(row, taken)
        lacking[lacking < _ROUNDING * need[row]] = 0
        offer = np.maximum(amount - _totals(item, taken), 0) * _ratio(lacking, _totals(item, lacking))
        offered = _totals(row, offer)
        taken += offer * _ratio(np.minimum(lacking, offered), offered)
        if (offered <= lacking).all():
            break
    return taken


def _is_shared(item: Ints) -> Bools:
    shared: Bools = np.bincount(item)[item] > 1
    return shared


def _any_by_row(portfolio: Portfolio, rows: Ints) -> Bools:
    return np.bincount(rows, minlength=len(portfolio)) > 0


def _totals(group: Ints, values: Floats) -> Floats:
    """Return, for each link, the sum of `values` over the links of its group."""
    return totals_by(group, values, int(group.max()) + 1)[group]


def _ratio(part: Floats, whole: Floats) -> Floats:
    ratio: Floats = np.divide(part, whole, out=np.zeros(part.size), where=whole > 0)
    return ratio

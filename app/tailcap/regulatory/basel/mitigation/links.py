"""All protections, from the exposures' own rows and from the second table, as one list of links.

A link joins a protection (`item`) to an exposure (`row`). Its other columns are:

- `kind`, a place in PROTECTION_TYPES; `amount`, the whole protection's; `record`, its place in the second table;
- `haircut`, `currency_haircut`, `exposure_haircut` and `maturity_factor`;
- `simple`, and the provider's `weight` and `standardised_class`;
- an IRB guarantor's `pd`, `lgd`, `maturity`, `correlation`, `irb_approach`, `irb_class`, `sovereign`
  and `double_default_maturity`;
- `basket_rank` and `lower_ranks_covered`.
"""

from collections.abc import Iterator

import numpy as np

from tailcap.core.context import Context
from tailcap.numerics.arrays import MISSING, Array, Bools
from tailcap.portfolio.columns.basel import COLLATERAL_TYPES, GUARANTEE_TYPES
from tailcap.regulatory.basel.approaches import takes_formula
from tailcap.regulatory.basel.mitigation.collateral import value_collateral
from tailcap.regulatory.basel.mitigation.guarantees import value_guarantees
from tailcap.regulatory.basel.obligors import CLASS
from tailcap.regulatory.basel.rulebook import Rulebook
from tailcap.regulatory.basel.tables import ProtectionTable
from tailcap.regulatory.basel.workings import Workings, joined
from tailcap.tables.view import TableView

PROTECTION_TYPES = COLLATERAL_TYPES + GUARANTEE_TYPES
_PROPERTY = COLLATERAL_TYPES.index("property")
Columns = dict[str, Array]


def link_protections(
    book: TableView,
    rulebook: Rulebook,
    work: Workings,
    standardised: Bools,
    table: ProtectionTable | None,
    context: Context,
) -> Workings | None:
    """None if nothing is protected. `standardised` are the rows that need a standardised figure."""
    batches = list(_own_protections(book, rulebook, work, standardised))
    count = 0
    if table is not None:
        batches += _table_protections(book, rulebook, work, standardised, table, context)
        count = int(table.item.max()) + 1
    if book.has("property_value"):
        batches += _mortgages(book, rulebook, work, batches)
    for batch in batches:
        if "item" not in batch:
            batch["item"] = count + np.arange(batch["row"].size)
            count += batch["row"].size
    return joined(batches) if batches else None


def _own_protections(book: TableView, rulebook: Rulebook, work: Workings, standardised: Bools) -> Iterator[Columns]:
    if book.has("collateral_type", "collateral_value"):
        valued_elsewhere = book.among("collateral_type", "property") & book.given("property_value")
        book.require("collateral_value", book.given("collateral_type") & ~valued_elsewhere, "Collateral needs a value.")
        if (rows := np.flatnonzero(book.numbers("collateral_value") > 0)).size:
            items = book.take(rows)
            yield value_collateral(items, items, rulebook, standardised[rows]) | {"row": rows}
    if book.has("guarantor_rating", "guarantor_pd"):
        unsized = ((book.codes("guarantor_rating") != MISSING) | book.given("guarantor_pd")) & ~book.given(
            "guarantee_amount"
        )
        book.warn("guarantee_ignored", "guarantee_amount is missing, so the guarantor is left out.", unsized)
    if book.has("guarantee_amount", "guarantor_class"):
        book.require("guarantee_amount", book.given("guarantor_class"), "A guarantee needs an amount.")
        if (rows := np.flatnonzero(book.numbers("guarantee_amount") > 0)).size:
            items = book.take(rows)
            yield value_guarantees(items, items, rulebook, standardised[rows], work, rows) | {"row": rows}


def _mortgages(book: TableView, rulebook: Rulebook, work: Workings, stated: list[Columns]) -> list[Columns]:
    """`property_value` as IRB collateral, unless the row has property among its collateral, which may be the same.

    A retail mortgage's own LGD and its floor already reflect the property.
    """
    classes = work["reporting_class"]
    secured = (book.numbers("property_value") > 0) & book.flags("property_qualifies", absent=True)
    secured &= takes_formula(work["approach"])
    secured &= (classes != CLASS["retail_mortgage"]) & (classes != CLASS["retail_mortgage_sme"])
    for batch in stated:
        secured[batch["row"][batch["kind"] == _PROPERTY]] = False
    if not secured.any():
        return []
    rows = np.flatnonzero(secured)
    mortgages = book.take(rows)
    value = np.maximum(mortgages.numbers("property_value") - mortgages.numbers("prior_liens", 0), 0)
    kind = np.full(rows.size, _PROPERTY, dtype=np.int8)
    items = mortgages.rename({}).overlay(collateral_type=kind, collateral_value=value)
    return [value_collateral(items, mortgages, rulebook, mortgages.nowhere()) | {"row": rows}]


def _table_protections(
    book: TableView,
    rulebook: Rulebook,
    work: Workings,
    standardised: Bools,
    table: ProtectionTable,
    context: Context,
) -> list[Columns]:
    batches = []
    records = table.records
    is_collateral = records.given("collateral_value")[table.record]
    for collateral in (True, False):
        at = np.flatnonzero(is_collateral == collateral)
        if not at.size:
            continue
        record, rows = table.record[at], table.row[at]
        valued = (records.take(record), book.take(rows), rulebook, standardised[rows])
        batch = value_collateral(*valued) if collateral else value_guarantees(*valued, work, rows)
        batch |= {"row": rows, "item": table.item[at], "record": record}
        if records.has("basket_rank"):
            batch["basket_rank"] = records.numbers("basket_rank")[record]
            batch["lower_ranks_covered"] = records.flags("lower_ranks_covered")[record]
        batches.append(batch)
    return batches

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
from dataclasses import dataclass

import numpy as np

from tailcap.numerics.arrays import MISSING, Array, Bools, Ints
from tailcap.portfolio.columns.basel import COLLATERAL_TYPES, GUARANTEE_TYPES
from tailcap.regulatory.basel.engine.classification import CLASS, uses_irb_formula
from tailcap.regulatory.basel.engine.intermediate import IntermediateColumns, concat_batches
from tailcap.regulatory.basel.engine.mitigation.valuation import value_collateral, value_guarantees
from tailcap.regulatory.basel.rules.rulebook import Rulebook
from tailcap.tables.view import TableView


@dataclass(frozen=True)
class ProtectionTable:
    """One entry for each pair of a protection and an exposure, sorted by both ids so that no order of rows counts."""

    records: TableView
    """The table as given, with each protection's terms copied to all of its records."""
    record: Ints
    row: Ints
    item: Ints
    """The number of each pair's protection, from 0."""


PROTECTION_TYPES = COLLATERAL_TYPES + GUARANTEE_TYPES
_PROPERTY = COLLATERAL_TYPES.index("property")
Columns = dict[str, Array]


def link_protections(
    view: TableView, rulebook: Rulebook, state: IntermediateColumns, standardised: Bools, table: ProtectionTable | None
) -> IntermediateColumns | None:
    """Return the links, or None if nothing is protected. `standardised` marks the rows that need a standardised
    figure.
    """
    batches = list(_row_links(view, rulebook, state, standardised))
    count = 0
    if table is not None:
        batches += _table_links(view, rulebook, state, standardised, table)
        count = int(table.item.max()) + 1
    if view.has("property_value"):
        batches += _mortgage_links(view, rulebook, state, batches)
    for batch in batches:
        if "item" not in batch:
            batch["item"] = count + np.arange(batch["row"].size)
            count += batch["row"].size
    return concat_batches(batches) if batches else None


def _row_links(
    view: TableView, rulebook: Rulebook, state: IntermediateColumns, standardised: Bools
) -> Iterator[Columns]:
    if view.has("collateral_type", "collateral_value"):
        valued_elsewhere = view.among("collateral_type", "property") & view.given("property_value")
        view.require("collateral_value", view.given("collateral_type") & ~valued_elsewhere, "Collateral needs a value.")
        if (rows := np.flatnonzero(view.numbers("collateral_value") > 0)).size:
            items = view.take(rows)
            yield value_collateral(items, items, rulebook, standardised[rows]) | {"row": rows}
    if view.has("guarantor_rating", "guarantor_pd"):
        unsized = ((view.codes("guarantor_rating") != MISSING) | view.given("guarantor_pd")) & ~view.given(
            "guarantee_amount"
        )
        view.warn("guarantee_ignored", "guarantee_amount is missing, so the guarantor is left out.", unsized)
    if view.has("guarantee_amount", "guarantor_class"):
        view.require("guarantee_amount", view.given("guarantor_class"), "A guarantee needs an amount.")
        if (rows := np.flatnonzero(view.numbers("guarantee_amount") > 0)).size:
            items = view.take(rows)
            yield value_guarantees(items, items, rulebook, standardised[rows], state, rows) | {"row": rows}


def _mortgage_links(
    view: TableView, rulebook: Rulebook, state: IntermediateColumns, stated: list[Columns]
) -> list[Columns]:
    """Return `property_value` as IRB collateral, unless the row has property as collateral, which may be the same.

    A retail mortgage's own LGD and its floor already reflect the property.
    """
    classes = state["reporting_class"]
    secured = (view.numbers("property_value") > 0) & view.flags("property_qualifies", absent=True)
    secured &= uses_irb_formula(state["approach"])
    secured &= (classes != CLASS["retail_mortgage"]) & (classes != CLASS["retail_mortgage_sme"])
    for batch in stated:
        secured[batch["row"][batch["kind"] == _PROPERTY]] = False
    if not secured.any():
        return []
    rows = np.flatnonzero(secured)
    mortgages = view.take(rows)
    value = np.maximum(mortgages.numbers("property_value") - mortgages.numbers("prior_liens", 0), 0)
    kind = np.full(rows.size, _PROPERTY, dtype=np.int8)
    items = mortgages.rename({}).overlay(collateral_type=kind, collateral_value=value)
    return [value_collateral(items, mortgages, rulebook, mortgages.nowhere()) | {"row": rows}]


def _table_links(
    view: TableView, rulebook: Rulebook, state: IntermediateColumns, standardised: Bools, table: ProtectionTable
) -> list[Columns]:
    batches = []
    records = table.records
    is_collateral = records.given("collateral_value")[table.record]
    for collateral in (True, False):
        at = np.flatnonzero(is_collateral == collateral)
        if not at.size:
            continue
        record, rows = table.record[at], table.row[at]
        valued = (records.take(record), view.take(rows), rulebook, standardised[rows])
        batch = value_collateral(*valued) if collateral else value_guarantees(*valued, state, rows)
        batch |= {"row": rows, "item": table.item[at], "record": record}
        if records.has("basket_rank"):
            batch["basket_rank"] = records.numbers("basket_rank")[record]
            batch["lower_ranks_covered"] = records.flags("lower_ranks_covered")[record]
        batches.append(batch)
    return batches

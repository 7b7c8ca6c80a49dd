"""The second tables of a request, and the provisions of an earlier run, matched to the portfolio's rows."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from tailcap.core.arrays import Floats, Ints, totals_by
from tailcap.core.dataset import TableSource
from tailcap.core.problems import InputError
from tailcap.core.schema import RunReference
from tailcap.core.scope import Scope
from tailcap.portfolio.columns.basel import COLLATERAL, GUARANTEE
from tailcap.portfolio.columns.spec import Column, by_name
from tailcap.portfolio.inputs import name_index, require, years_until
from tailcap.portfolio.records import second_table
from tailcap.portfolio.table import Portfolio
from tailcap.portfolio.validation import typed_columns, validate, warn_of_undeclared
from tailcap.regulatory.basel.workings import share_of

_BASKET = (
    Column("basket_rank", "number", "The n of an n-th-to-default contract.", low=1, high=10_000),
    Column("lower_ranks_covered", "flag", "Whether protection is also held for defaults 1 to n − 1."),
)
_LINK = by_name(_BASKET, [Column(name, "text", "An id.") for name in ("protection_id", "exposure_id", "obligor_id")])
_TERMS = by_name(COLLATERAL, GUARANTEE, _BASKET)
_FLOW = by_name(
    [
        Column("id", "text", "The exposure."),
        Column("time", "years", "When it is due."),
        Column("date", "date", "When it is due."),
        Column("amount", "amount", "Principal, interest and fees."),
    ]
)


@dataclass(frozen=True)
class ProtectionTable:
    """One entry for each pair of a protection and an exposure, sorted by both ids so that no order of rows counts."""

    records: Portfolio
    """As given, with each protection's terms on all of its records."""
    record: Ints
    row: Ints
    item: Ints
    """The protection, numbered from 0."""


@contextmanager
def about(parameter: str, scope: Scope) -> Iterator[Scope]:
    """A scope for a second table. Its findings name the parameter, and count the rows of that table."""
    inner = scope.nested()
    try:
        yield inner
        inner.check()
    except InputError as error:
        problems = [each.model_copy(update={"parameter": each.parameter or parameter}) for each in error.problems]
        raise type(error)(problems, error.count) from None
    notices = (each.model_copy(update={"message": f"In {parameter}: {each.message}"}) for each in inner.notices)
    scope.notices += [each for each in notices if each not in scope.notices]


def protection_table(source: TableSource, portfolio: Portfolio, scope: Scope) -> ProtectionTable | None:
    with about("protections", scope) as findings:
        table = second_table(source, findings).table
        if table.is_empty():
            return None
        for name in table.columns:
            if name not in _LINK and name not in _TERMS:
                findings.warn("unknown_column", f"The column {name} is not read.")
        table = typed_columns(table.select(pl.selectors.by_name(*_LINK | _TERMS, require_all=False)), _LINK, findings)
        records = validate(table, portfolio.terms, None, findings) if table.width else Portfolio(table, portfolio.terms)
        require(records, findings, "protection_id", ~records.given("protection_id"))
        findings.check()
        findings.ids = records.table["protection_id"]
        item, _ = name_index(findings.ids)
        records = _with_common_terms(records, item, findings)
        _check_kinds(records, findings)
        record, row = _pairs(records, item, portfolio, findings)
        return ProtectionTable(records, record, row, item[record])


def measured_maturities(source: TableSource, portfolio: Portfolio, scope: Scope) -> Floats:
    """Σ t·CF / Σ CF for each exposure that has cash flows, and else its `effective_maturity`."""
    with about("cash_flows", scope) as findings:
        table = second_table(source, findings).table
        if table.is_empty():
            return portfolio.numbers("effective_maturity")
        table = table if "id" in table.columns else table.rename({"exposure_id": "id"}, strict=False)
        warn_of_undeclared(table, _FLOW, scope, "cash_flows")
        flows = Portfolio(typed_columns(table, _FLOW, findings), portfolio.terms)
        findings.check()
        require(flows, findings, "id", ~flows.given("id"))
        require(flows, findings, "amount", ~flows.given("amount"))
        require(flows, findings, "time", ~(flows.given("time") | flows.given("date")), "Give time or date.")
        findings.check()
        findings.ids = ids = flows.table["id"]
        times = np.where(flows.given("time"), flows.numbers("time"), years_until(flows, "date", ~flows.given("time")))
        findings.warn("past_cash_flow", "A payment before as_of is left out.", times < 0)
        rows = _places(ids, portfolio.table["id"])
        findings.refuse("unknown_id", "No exposure has this id.", rows < 0, column="id", values=ids)
    amounts = np.where(times < 0, 0, flows.numbers("amount"))
    weighted, whole = (totals_by(rows, each, len(portfolio)) for each in (amounts * times, amounts))
    return share_of(weighted, whole, portfolio.numbers("effective_maturity"))


def run_provisions(reference: RunReference, portfolio: Portfolio, scope: Scope) -> Floats:
    provided = scope.run(reference.run_id, ["impairment"], parameter="provisions").tables["rows"]
    rows = _places(portfolio.table["id"], provided["id"])
    message = "The impairment run has no exposure with this id."
    scope.refuse("unknown_id", message, rows < 0, column="id", parameter="provisions")
    message = "provisions is ignored: the impairment run's are taken."
    scope.warn("provisions_replaced", message, portfolio.numbers("provisions") > 0)
    provisions: Floats = provided["provision"].fill_null(0).to_numpy()[rows]
    return provisions


def _places(ids: pl.Series, among: pl.Series) -> Ints:
    """Each id's place in `among`, or −1."""
    found = ids.to_frame("id").join(among.to_frame("id").with_row_index(), "id", "left", maintain_order="left")
    return found["index"].cast(pl.Int64).fill_null(-1).to_numpy()


def _with_common_terms(records: Portfolio, item: Ints, findings: Scope) -> Portfolio:
    """A protection's terms may stand on any of its records, and must not differ between them."""
    if item.max() + 1 == item.size:
        return records
    common: dict[str, pl.Series] = {}
    for name in _TERMS.keys() & records.table.columns:
        values, stated = records.table[name], np.flatnonzero(records.given(name))
        donor = np.full(item.size, item.size)
        np.minimum.at(donor, item[stated], stated)
        common[name] = values.clone().extend_constant(None, 1).gather(donor[item])
    for name in sorted(common):
        values = records.table[name]
        differs = (values != common[name]).fill_null(False).to_numpy()
        message = "An earlier record of this protection gives another value."
        findings.refuse("conflicting_values", message, differs, column=name, values=values)
    return replace(records, table=records.table.with_columns(**common))


def _check_kinds(records: Portfolio, findings: Scope) -> None:
    collateral, guarantee = records.given("collateral_value"), records.given("guarantee_amount")
    message = "A protection has either collateral_value or guarantee_amount."
    findings.refuse("invalid_value", message, collateral == guarantee, column="collateral_value")
    rank = records.numbers("basket_rank")
    findings.refuse("invalid_value", "This must be a whole number.", rank % 1 > 0, column="basket_rank", values=rank)
    findings.refuse("invalid_value", "Collateral has no rank.", collateral & (rank > 0), column="basket_rank")


def _pairs(records: Portfolio, item: Ints, portfolio: Portfolio, findings: Scope) -> tuple[Ints, Ints]:
    """The record and the row of each pair."""
    message = "A record has either exposure_id or obligor_id."
    both_or_none = records.given("exposure_id") == records.given("obligor_id")
    findings.refuse("invalid_value", message, both_or_none, column="exposure_id")
    findings.check()
    keys: Mapping[str, pl.Series] = {"exposure_id": portfolio.table["id"], "obligor_id": portfolio.obligor_ids()}
    found = []
    for name in (name for name in keys if records.given(name).any()):
        asked = pl.DataFrame({"key": records.table[name], "item": item}).with_row_index("record").drop_nulls()
        offered = pl.DataFrame({"key": keys[name], "id": portfolio.table["id"]}).with_row_index("row")
        count = asked.join(offered.group_by("key").len(), "key")["len"].cast(pl.Int64).sum()
        findings.limits.check("max_rows", int(count), remedy="Link the protections to fewer exposures")
        found.append(asked.join(offered, "key"))
        unknown = records.given(name).copy()
        unknown[found[-1]["record"].to_numpy()] = False
        findings.refuse("unknown_id", "No exposure has this id.", unknown, column=name, values=records.table[name])
    pairs = pl.concat(found).sort("item", "id", "record").unique(["item", "row"], keep="first", maintain_order=True)
    return pairs["record"].cast(pl.Int64).to_numpy(), pairs["row"].cast(pl.Int64).to_numpy()

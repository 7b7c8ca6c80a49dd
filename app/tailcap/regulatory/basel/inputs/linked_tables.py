"""Reads a request's protections and cash flows, and the runs that it names, and matches them to the exposures."""

import numpy as np
import polars as pl

from tailcap.core.context import Context
from tailcap.core.dataset import TableSource
from tailcap.core.limits import Limits
from tailcap.core.schema import RunReference
from tailcap.numerics.arrays import Bools, Floats, Ints
from tailcap.numerics.factorise import factorise_sorted, find_positions
from tailcap.numerics.sums import totals_by
from tailcap.portfolio.columns import COLUMNS
from tailcap.portfolio.columns.basel import COLLATERAL, GUARANTEE
from tailcap.portfolio.columns.impairment import LOAN_CATEGORIES
from tailcap.portfolio.linked import cash_flow_spec, locate_cash_flows, read_linked_table, table_context
from tailcap.portfolio.related_runs import check_earlier_portfolio, check_same_portfolio
from tailcap.portfolio.table import Portfolio
from tailcap.regulatory.basel.engine.intermediate import exceeds, share_of
from tailcap.regulatory.basel.engine.mitigation.links import ProtectionTable
from tailcap.regulatory.basel.inputs.derived_columns import find_defaults, view_portfolio
from tailcap.tables.backends import FrameBackend
from tailcap.tables.cells.notation import mask
from tailcap.tables.spec import Column, TableSpec, by_name
from tailcap.tables.view import TableView

_IMPAIRED = {"stage": ("3",), "loan_category": LOAN_CATEGORIES[LOAN_CATEGORIES.index("watch") + 1 :]}
_BASKET = (
    Column("basket_rank", "number", "The n of an n-th-to-default contract.", low=1, high=10_000),
    Column("lower_ranks_covered", "flag", "Whether protection is also held for defaults 1 to n − 1."),
)
_LINKS = [Column(name, "text", "An id.") for name in ("protection_id", "exposure_id", "obligor_id")]
_TERMS = by_name((COLUMNS[column.name] for column in (*COLLATERAL, *GUARANTEE)), _BASKET)
PROTECTIONS = TableSpec(
    "protections",
    by_name(_LINKS, _TERMS.values()),
    required=("protection_id",),
    key="protection_id",
    foreign_keys={"exposure_id": "id", "obligor_id": "obligor_id"},
)
CASH_FLOWS = cash_flow_spec("cash_flows", Column("amount", "amount", "Principal, interest and fees."))


def read_protections(source: TableSource, portfolio: Portfolio, context: Context) -> ProtectionTable | None:
    """Validate the table of protections and link it to the exposures. Return None if it is empty."""
    if (records := read_linked_table(PROTECTIONS, source, portfolio, context)) is None:
        return None
    item, _ = factorise_sorted(records.text("protection_id"))
    records = _with_common_terms(records, item)
    _validate_kinds(records)
    with table_context(PROTECTIONS.name, context):
        record, row = _match_exposures(records, item, portfolio, context.limits)
    return ProtectionTable(records, record, row, item[record])


def read_effective_maturities(source: TableSource, portfolio: Portfolio, context: Context) -> Floats:
    """Return Σ t·CF / Σ CF for each exposure that has cash flows, and else its `effective_maturity`."""
    if (flows := read_linked_table(CASH_FLOWS, source, portfolio, context)) is None:
        return portfolio.numbers("effective_maturity")
    rows, times = locate_cash_flows(flows, portfolio)
    flows.warn("past_cash_flow", "A payment before as_of is left out.", times < 0, severity="low")
    amounts = np.where(times < 0, 0, flows.numbers("amount"))
    weighted, whole = (totals_by(rows, each, len(portfolio)) for each in (amounts * times, amounts))
    return share_of(weighted, whole, portfolio.numbers("effective_maturity"))


def run_provisions(reference: RunReference, portfolio: Portfolio, context: Context) -> Floats:
    """Return each exposure's provision from an impairment run, and log an error for exposures that the run lacks."""
    run = context.load_run(reference.run_id, ["impairment"], parameter="provisions")
    theirs, provided = Portfolio.from_run(run), run.tables["rows"]
    check_same_portfolio(theirs, portfolio, "provisions", context.diagnostics)
    rows = find_positions(portfolio.ids, provided["id"])
    message = "The impairment run has no exposure with this id."
    context.diagnostics.error("unknown_id", message, rows < 0, column="id", parameter="provisions")
    message = "provisions is ignored: the impairment run's are taken."
    context.diagnostics.warn("provisions_replaced", message, portfolio.numbers("provisions") > 0)
    provisions: Floats = provided["provision"].fill_null(0).to_numpy()[rows]
    _warn_of_other_balances(theirs, portfolio, context)
    if (impaired := _find_impaired(provided)[rows] & (rows >= 0)).any():
        performing = ~find_defaults(view_portfolio(portfolio, context.diagnostics))
        message = "The run in provisions has this row as credit-impaired, but here it is performing. Set defaulted."
        context.diagnostics.warn("may_be_in_default", message, impaired & performing, severity="high")
    return provisions


def _find_impaired(provided: pl.DataFrame) -> Bools:
    """Return the rows of an impairment run that are in stage 3, or in a category below `watch`."""
    found = np.zeros(provided.height, dtype=np.bool_)
    for name in _IMPAIRED.keys() & provided.columns:
        found |= mask(provided[name].cast(pl.String).is_in(_IMPAIRED[name]))
    return found


def check_previous_run(reference: RunReference, portfolio: Portfolio, regime: str, context: Context) -> None:
    """Warn unless the `previous` run is of an earlier date, of the same exposures and under the same regime."""
    run, diagnostics = context.load_run(reference.run_id, ["basel"], parameter="previous"), context.diagnostics
    earlier = Portfolio.from_run(run)
    check_earlier_portfolio(earlier, portfolio, "previous", diagnostics)
    if (as_of := portfolio.terms.as_of) is not None and as_of == earlier.terms.as_of:
        message = f"The run in previous is of {as_of} too, and not of the period before."
        diagnostics.warn("run_of_same_date", message, severity="high")
    if not (earlier.numbered or portfolio.numbered or (find_positions(portfolio.ids, earlier.ids) >= 0).any()):
        message = "The run in previous has none of this portfolio's ids, so it may be of another portfolio."
        diagnostics.warn("run_of_other_portfolio", message, severity="high")
    if run.result.regime != regime:
        message = f"The run in previous is under {run.result.regime}, so OV1 sets two regimes side by side."
        diagnostics.warn("run_of_other_regime", message)


def _warn_of_other_balances(theirs: Portfolio, ours: Portfolio, context: Context) -> None:
    """Where one portfolio gives `ead` and the other `drawn`, warn if the first cannot follow from the second."""
    rows = find_positions(ours.ids, theirs.ids)
    matched = theirs.take(np.maximum(rows, 0))
    for whole, split in ((ours, matched), (matched, ours)):
        if whole.has("ead") and split.has("drawn"):
            ead, drawn = whole.numbers("ead"), split.numbers("drawn")
            outside = exceeds(drawn, ead) | exceeds(ead, drawn + split.numbers("undrawn", 0))
            outside &= (rows >= 0) & ~whole.given("drawn") & ~split.given("ead")
            message = "The run in provisions has another balance for this id, so it may be of another portfolio."
            context.diagnostics.warn("run_of_other_portfolio", message, outside, severity="high")


def _with_common_terms(records: TableView, item: Ints) -> TableView:
    """Copy each protection's terms to all of its records. They may stand on any record, and must not differ."""
    if item.max() + 1 == item.size:
        return records
    columns = {column.name: records.series(column.name) for column in _LINKS if column.name in records}
    for name in sorted(filter(records.has, _TERMS)):
        values, given = records.series(name), np.flatnonzero(records.given(name))
        donor = np.full(item.size, item.size)
        np.minimum.at(donor, item[given], given)
        columns[name] = values.clone().extend_constant(None, 1).gather(donor[item])
        differs = (values != columns[name]).fill_null(False).to_numpy()
        records.error("conflicting_values", "An earlier record of this protection gives another value.", differs, name)
    return TableView(PROTECTIONS, FrameBackend(pl.DataFrame(columns)), records.diagnostics, records.columns_read)


def _validate_kinds(records: TableView) -> None:
    collateral, guarantee = records.given("collateral_value"), records.given("guarantee_amount")
    message = "A protection has either collateral_value or guarantee_amount."
    records.error("invalid_value", message, collateral == guarantee, "collateral_value")
    rank = records.numbers("basket_rank")
    records.error("invalid_value", "This must be a whole number.", rank % 1 > 0, "basket_rank")
    records.error("invalid_value", "Collateral has no rank.", collateral & (rank > 0), "basket_rank")
    both_or_none = records.given("exposure_id") == records.given("obligor_id")
    records.error("invalid_value", "A record has either exposure_id or obligor_id.", both_or_none, "exposure_id")


def _match_exposures(records: TableView, item: Ints, portfolio: Portfolio, limits: Limits) -> tuple[Ints, Ints]:
    """Return the record and the portfolio row of each pair of a protection and an exposure."""
    keys = {"exposure_id": portfolio.ids, "obligor_id": portfolio.obligor_ids()}
    found = []
    for name in filter(records.has, keys):
        requested = pl.DataFrame({"key": records.text(name), "item": item}).with_row_index("record").drop_nulls()
        available = pl.DataFrame({"key": keys[name], "id": portfolio.ids}).with_row_index("row")
        count = requested.join(available.group_by("key").len(), "key")["len"].cast(pl.Int64).sum()
        limits.check("max_rows", int(count), remedy="Link the protections to fewer exposures")
        found.append(requested.join(available, "key"))
    pairs = pl.concat(found).sort("item", "id", "record").unique(["item", "row"], keep="first", maintain_order=True)
    return pairs["record"].cast(pl.Int64).to_numpy(), pairs["row"].cast(pl.Int64).to_numpy()

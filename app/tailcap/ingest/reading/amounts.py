"""A row's amount for the reconciliation, and the rules for zero, negative and matured rows."""

import numpy as np
import polars as pl

from tailcap.core.diagnostics import Diagnostics
from tailcap.core.errors import Problem
from tailcap.ingest.mapping import FileMapping
from tailcap.ingest.reading.assembly import Assembly
from tailcap.ingest.reconciliation import Ledger, check_control_total
from tailcap.numerics.arrays import Bools, Floats
from tailcap.portfolio.columns import COLUMNS
from tailcap.tables.cells.declared import parse_column
from tailcap.tables.cells.notation import mask

AMOUNTS = ("ead", "drawn", "undrawn", "market_value", "nominal")
_LARGEST = 1e30  # past any bound, yet safe to add up


def amounts_of(table: pl.DataFrame) -> Floats:
    """`ead`, else drawn + ccf × undrawn, else the market value, else the nominal. With no `ccf`, only what is drawn."""
    amount = _numbers(table, "ead")
    if np.isnan(amount).any():
        drawn, undrawn = _numbers(table, "drawn"), _numbers(table, "undrawn")
        facility = np.nan_to_num(drawn) + np.nan_to_num(_numbers(table, "ccf") * undrawn)
        facility[np.isnan(drawn) & np.isnan(undrawn)] = np.nan
        for other in (facility, _numbers(table, "market_value"), _numbers(table, "nominal")):
            amount = np.where(np.isnan(amount), other, amount)
    return amount


def apply_rules(cells: pl.DataFrame, assembly: Assembly, mapping: FileMapping, ledger: Ledger) -> pl.DataFrame:
    """On every line, before validation: a row that is excluded need not be sound.

    Returns the columns of amounts, unless there was something to say of them, so that they need not be read again.
    """
    trial = Diagnostics()
    table = assembly.table(cells, trial, [*AMOUNTS, "ccf"])
    if table.is_empty():  # no column holds an amount, which is refused already
        return table
    ledger.amounts = amount = amounts_of(table)
    unused = ~(_numbers(table, "undrawn") > 0)
    # A market value alone may be negative, as a swap's or an overdrawn account's is.
    held = [_numbers(table, name) < 0 for name in ("ead", "drawn", "nominal")]
    if (mapping.negative or ("exclude" if ledger.table.document is None else "refuse")) == "exclude":
        ledger.exclude("negative", "the exposure is negative.", (amount < 0) & np.any(held, axis=0) & unused)
    _apply("zero", mapping.zero, "the exposure is zero", (amount == 0) & unused, ledger)
    _apply("matured", mapping.matured, "the maturity has passed", _matured(cells, assembly, mapping, ledger), ledger)
    return pl.DataFrame() if trial.errors or trial.warnings else table


def check_amounts(accepted: pl.DataFrame, mapping: FileMapping, ledger: Ledger) -> None:
    """Every accepted row needs an amount, and together they must meet the control total."""
    diagnostics, amounts = ledger.diagnostics, amounts_of(accepted)
    if ledger.amounts is not None:
        ledger.amounts[ledger.kept] = amounts
    if any(_spoils_amounts(problem) for problem in diagnostics.errors):
        return  # an amount that cannot be read is not missing as well
    remedy = 'Give one, or leave such rows out with the mapping\'s keep and the test "present".'
    column = next(name for name in AMOUNTS if name in accepted.columns)
    diagnostics.error("missing_value", "This row has no amount.", np.isnan(amounts), column=column, remedy=remedy)
    if mapping.control_total is not None and all(problem.code != "ragged_row" for problem in diagnostics.errors):
        check_control_total(ledger.reconciliation(mapping), mapping, diagnostics)


def _spoils_amounts(problem: Problem) -> bool:
    return problem.column in (*AMOUNTS, "ccf", "currency") or (problem.parameter or "").startswith("mapping")


def _apply(reason: str, rule: str, fact: str, where: Bools, ledger: Ledger) -> None:
    if rule == "exclude":
        ledger.exclude(reason, f"{fact}.", where)
    elif rule == "refuse":
        ledger.diagnostics.error(reason, f"In this row {fact}, which the mapping refuses.", where & ledger.kept)
    else:
        message = f'These rows are kept, though {fact}. To leave them out, give "{reason}": "exclude" in the mapping.'
        ledger.diagnostics.warn(f"{reason}_kept", message, where & ledger.kept)


def _matured(cells: pl.DataFrame, assembly: Assembly, mapping: FileMapping, ledger: Ledger) -> Bools:
    as_of, matured = assembly.notation.as_of, np.zeros(cells.height, dtype=np.bool_)
    if mapping.matured != "keep" and "maturity" in assembly.plan.sources:
        matured |= _numbers(assembly.table(cells, Diagnostics(), ["maturity"]), "maturity") < 0
    if "maturity_date" in assembly.plan.sources:
        if as_of is not None:
            given = assembly.table(cells, Diagnostics(), ["maturity_date"]).to_series()
            matured |= mask(parse_column(given, COLUMNS["maturity_date"], Diagnostics(), assembly.notation) < as_of)
        elif mapping.matured != "keep":
            ledger.diagnostics.error(
                "missing_parameter", "The rule for matured rows needs the reporting date.", parameter="as_of"
            )
    return matured


def _numbers(table: pl.DataFrame, name: str) -> Floats:
    if name not in table.columns:
        return np.broadcast_to(np.nan, table.height)
    return table[name].to_numpy().clip(-_LARGEST, _LARGEST)

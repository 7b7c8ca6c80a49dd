"""The table view, against the same reads done row by row in plain Python."""

import math
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.core.diagnostics import Diagnostics
from tailcap.tables.backends import FrameBackend, RecordBackend
from tailcap.tables.spec import Column, TableSpec, UndeclaredColumnError, by_name
from tailcap.tables.view import TableView

COLOURS = ("red", "green", "blue")
COLUMNS = (
    Column("size", "amount", ""),
    Column("change", "number", ""),
    Column("open", "flag", ""),
    Column("colour", "choice", "", choices=COLOURS),
    Column("due", "date", ""),
    Column("owner", "text", ""),
)
SPEC = TableSpec("things", by_name(COLUMNS))
TYPES = (pl.Float64, pl.Float64, pl.Boolean, pl.String, pl.Date, pl.String)
VALUES = (
    st.floats(0, 1e9),
    st.floats(-1e9, 1e9),
    st.booleans(),
    st.sampled_from(COLOURS),
    st.dates(date(1900, 1, 1), date(2200, 1, 1)),
    st.sampled_from(["ann", "bo"]),
)
RECORD = st.fixed_dictionaries({}, optional=dict(zip(SPEC.columns, VALUES, strict=True)))


def view_of(records, diagnostics=None):
    table = pl.DataFrame(records, schema=dict(zip(SPEC.columns, TYPES, strict=True)))
    return TableView(SPEC, FrameBackend(table), diagnostics)


def read_all(view):
    reads = {
        "size": view.numbers("size", 0),
        "change": view.numbers("change", 0),
        "change or 7": view.numbers("change", 7),
        "open": view.flags("open", True),
        "colour": view.codes("colour", "blue"),
        "cold": view.among("colour", "green", "blue"),
        "warmth": view.lookup("colour", {"red": 2}, 1),
        "due": view.numbers("due", math.inf),
        "owner": view.text("owner", "nobody").to_numpy(),
        "given": np.array([view.given(name) for name in SPEC.columns]).T,
    }
    return [dict(zip(reads, row, strict=True)) for row in zip(*(each.tolist() for each in reads.values()), strict=True)]


def read_by_hand(record):
    return {
        "size": record.get("size", 0),
        "change": record.get("change", 0),
        "change or 7": record.get("change", 7),
        "open": record.get("open", True),
        "colour": COLOURS.index(record.get("colour", "blue")),
        "cold": record.get("colour") in ("green", "blue"),
        "warmth": 2 if record.get("colour") == "red" else 1,
        "due": (record["due"] - date(1970, 1, 1)).days if "due" in record else math.inf,
        "owner": record.get("owner", "nobody"),
        "given": [name in record for name in SPEC.columns],
    }


@given(st.lists(RECORD, min_size=1, max_size=12), st.data())
def test_any_subset_of_a_subset_reads_its_own_rows(records, data):
    view, expected = view_of(records), list(map(read_by_hand, records))
    for _ in range(3):
        rows = data.draw(st.lists(st.integers(0, len(expected) - 1), min_size=1, max_size=12))
        view, expected = view.take(np.array(rows)), [expected[row] for row in rows]
        assert read_all(view) == expected


@given(RECORD)
def test_one_record_reads_as_a_table_of_it_does(record):
    assert read_all(TableView(SPEC, RecordBackend(record, 2))) == read_all(view_of([record] * 2))
    assert read_all(TableView(SPEC, RecordBackend(record))) == [read_by_hand(record)]


def test_a_large_table_reads_as_a_small_one_does():
    records = [{"colour": "green", "change": -1.0}, {}, {"colour": "red"}] * 400
    assert read_all(view_of(records)) == list(map(read_by_hand, records))


@pytest.mark.parametrize("method", ["has", "given", "numbers", "flags", "codes", "text", "series", "__contains__"])
def test_an_undeclared_column_is_an_error_even_if_the_table_has_it(method):
    view = TableView(SPEC, FrameBackend(pl.DataFrame({"szie": [1.0]})))
    with pytest.raises(UndeclaredColumnError, match="szie"):
        getattr(view, method)("szie")


def test_an_undeclared_choice_is_an_error():
    with pytest.raises(ValueError, match="not in"):
        view_of([{}]).among("colour", "gren")


def test_derived_views_report_the_tables_own_rows_and_columns():
    diagnostics = Diagnostics(pl.Series(["a", "b", "c", "d"]), np.array([11, 12, 14, 15]))
    view = view_of([{"change": float(value)} for value in (1, -2, 3, -4)], diagnostics)
    part = view.take(np.array([3, 2, 0])).rename({"size": "change"}).with_prefix("Here: ")
    part = part.where(part.numbers("size") != 1)
    part.error("out_of_range", "Negative.", part.numbers("size") < 0, "size")
    part.muted().warn("dropped", "Never seen.", ~part.nowhere())
    (error,) = diagnostics.errors
    assert (error.row, error.id, error.column, error.value) == (15, "d", "change", "-4.0")
    assert (error.message, diagnostics.warnings) == ("Here: Negative.", ())


def test_an_error_quotes_a_label_as_the_view_reads_it():
    diagnostics = Diagnostics()
    view = TableView(SPEC, FrameBackend(pl.DataFrame({"owner": [-1.0]})), diagnostics).bind(SPEC)
    view.error("unknown_owner", "Unknown.", np.array([True]), "owner")
    assert [error.value for error in diagnostics.errors] == view.text("owner").to_list() == ["-1"]


def test_a_view_with_no_diagnostics_cannot_lose_a_warning():
    with pytest.raises(RuntimeError, match="no diagnostics"):
        view_of([{}]).warn("lost", "Nobody would see this.", np.array([True]))


def test_only_the_columns_that_are_read_from_the_table_are_recorded():
    view = view_of([{"size": 1.0, "change": 2.0, "open": True, "colour": "red", "owner": "ann"}])
    assert view.has("colour")
    changed = view.overlay(size=np.array([5.0]), due=lambda: view.numbers("change"))
    assert (changed.numbers("size").tolist(), view.columns_read) == ([5], set())
    assert (changed.numbers("due").tolist(), view.columns_read) == ([2], {"change"})
    view.rename({"colour": "owner"}).text("colour")
    assert view.columns_read == {"change", "owner"}


def test_a_figure_across_the_table_sees_every_row():
    part = view_of([{"size": 1.0}, {"size": 3.0}]).take(np.array([1]))
    assert part.across_table("share", lambda whole: whole.numbers("size") / whole.numbers("size").sum()) == [0.75]

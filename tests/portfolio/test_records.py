"""Inline records are taken as they are or rejected by row and column. Expected values are the inputs themselves."""

import json
from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import strategies as st

from tailcap.core.context import Context
from tailcap.core.errors import InputError
from tailcap.core.limits import Limits
from tailcap.credit.ratings import RatingScale
from tailcap.portfolio.records import dataset_from_records, portfolio_from_records
from tailcap.portfolio.single import validate_record
from tailcap.portfolio.table import Terms
from tests.support import given_and_accepted, problems_of


def places(records, **keywords):
    return {(problem.row, problem.column) for problem in problems_of(portfolio_from_records, records, **keywords)}


@pytest.mark.parametrize(
    "column, value",
    [
        *(("ead", value) for value in (float("nan"), float("inf"), "NaN", True, -1, [1], {"a": 1}, "1,234", 10**400)),
        *(("pd", value) for value in (2, -0.1, "5%", "low", False)),
        *(("defaulted", value) for value in (2, "maybe", [True])),
        *(("maturity_date", value) for value in ("03/04/2026", "2026-02-30", "26-01-02", 20260101)),
        *(("id", value) for value in (True, ["a"], float("nan"), "a\0", "\ud800")),
        *(("sector_weights", value) for value in (1, "x", {"a": "1"}, {"a": True}, {"a": float("nan")}, {"": 1}, [1])),
        ("seniority", "top"),
        ("rating", "E"),
        ("rating", 1),
        ("anything", float("nan")),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_bad_cell_is_named_alone_or_among_good_ones(column, value):
    good = {"ead": 1.5, "pd": 0.1, "defaulted": False, "maturity_date": "2030-01-01", "id": "a", "anything": 1.5}
    good |= {"sector_weights": {"a": 1}, "seniority": "senior", "rating": "A"}
    assert places([{column: value}]) == {(1, column)}
    assert places([{column: good[column]}, {column: value}]) == {(2, column)}


def test_many_errors_come_at_once():
    records = [{"id": "a", "ead": -1, "pd": 5}, {"id": "a", "ead": "x", "rating": "Z"}]
    assert places(records) == {(1, "ead"), (1, "pd"), (2, "id"), (2, "ead"), (2, "rating")}


def test_ids_are_text_with_every_digit():
    ids = ["007", 7, 8.0, 123456789012345678901, "NA"]
    table = portfolio_from_records([{"id": each} for each in ids]).table
    assert table["id"].to_list() == ["007", "7", "8", "123456789012345678901", "NA"]


def test_a_missing_id_never_takes_that_of_another_row():
    assert portfolio_from_records([{"id": "2"}, {"ead": 1}, {"ead": 1}]).table["id"].to_list() == ["2", "row 2", "3"]


def test_columns_take_their_kind():
    records = [
        {"ead": 1, "seniority": "Senior Unsecured", "defaulted": 1, "maturity_date": "2030-01-02", "country": "de"},
        {"ead": "2.5", "defaulted": False, "maturity_date": date(2031, 1, 1), "rating": "NR", "pd": np.float64(0.5)},
    ]
    assert portfolio_from_records(records).table.to_dict(as_series=False) == {
        "id": ["1", "2"],
        "ead": [1.0, 2.5],
        "seniority": ["senior", None],
        "defaulted": [True, False],
        "maturity_date": [date(2030, 1, 2), date(2031, 1, 1)],
        "country": ["DE", None],
        "rating": [None, None],
        "pd": [None, 0.5],
    }


def test_weights_keep_every_sector_of_every_row():
    weights = [{"a": 1}, {"b": 0.25, "a": 0.5}, {}, None]
    column = portfolio_from_records([{"sector_weights": each} for each in weights]).table["sector_weights"]
    assert column.to_list() == [{"a": 1, "b": None}, {"a": 0.5, "b": 0.25}, None, None]


@pytest.mark.parametrize("name, meant", [("EAD", "ead"), ("ldg", "lgd"), ("maturty", "maturity"), ("ccy", "currency")])
def test_a_misspelt_column_is_warned_of(name, meant):
    context = Context()
    portfolio_from_records([{name: 1, "region": "north", "desk": "a"}], context=context)
    assert [(notice.code, f"means {meant}," in notice.message) for notice in context.diagnostics.warnings] == [
        ("unknown_column", True)
    ]


@pytest.mark.parametrize("rating", ["BBB+ *-", "A (sf)", "Baa2", "(P)Aa1", "bbb_minus", "AA (low)", "A-1+", "Au"])
def test_an_agency_spelling_is_accepted_as_written(rating):
    assert portfolio_from_records([{"rating": rating}]).table["rating"].to_list() == [rating]


@pytest.mark.parametrize("rating", ["CRISIL AA-", "AA(CE)", "brAAA", "AA+(ind)", "Aa2.za"])
def test_a_national_rating_needs_a_scale(rating):
    (problem,) = problems_of(portfolio_from_records, [{"rating": rating}])
    assert "national scale" in problem.message
    assert portfolio_from_records([{"rating": rating}], scale=RatingScale(pd={rating: 0.01})).own_grades


@pytest.mark.parametrize("limits", [Limits(max_rows=2), Limits(max_columns=2), Limits(max_unpacked_bytes=100)])
def test_limits_apply(limits):
    (problem,) = problems_of(portfolio_from_records, [{"a": 1}, {"b": 1}, {"c": 1}], context=Context(limits=limits))
    assert problem.code == "limit_exceeded"


def test_a_dataset_keeps_what_is_no_number_as_text():
    context = Context()
    records = [{"id": 1, "n": 1, "d": "2020-01-31", "x": 1, "big": 10**18 + 1}, {"n": 2, "x": "a", "b": True}]
    table = dataset_from_records(records, context).table
    assert table.dtypes == [pl.String, pl.Float64, pl.Date, pl.String, pl.String, pl.Boolean]
    assert table.row(0) == ("1", 1, date(2020, 1, 31), "1", "1000000000000000001", None)
    assert [notice.code for notice in context.diagnostics.warnings] == ["kept_as_text"] * 2


_SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5)
_VALUES = _SCALARS | st.lists(_SCALARS, max_size=2) | st.dictionaries(st.text(max_size=2), _SCALARS, max_size=2)
_NAMES = st.sampled_from(
    ["id", "ead", "pd", "rating", "defaulted", "maturity_date", "seniority", "sector_weights", "country", "x", "^.*$"]
)


@pytest.mark.parametrize("read", [portfolio_from_records, dataset_from_records])
@given_and_accepted(0.03, examples=300, records=st.lists(st.dictionaries(_NAMES, _VALUES, max_size=3), max_size=3))
def test_any_json_gives_a_finite_table_or_an_error(read, records):
    try:
        table = read(records).table
    except InputError as error:
        assert error.problems
        return False
    json.dumps(table.to_dicts(), allow_nan=False, default=str)
    assert table.height == len(records) or not table.width
    return True


@given_and_accepted(
    0.05,
    examples=200,
    record=st.dictionaries(
        _NAMES, _VALUES | st.sampled_from([0.5, 1, "AA", "senior", "DE", "de"]), min_size=1, max_size=3
    ),
)
def test_one_record_is_validated_as_a_table_is(record):
    contexts = Context(), Context()
    try:
        portfolio = portfolio_from_records([record], context=contexts[0])
    except InputError as error:
        assert problems_of(validate_record, record, Terms(), None, contexts[1]) == error.problems
        return False
    row = {name: value for name, value in portfolio.table.row(0, named=True).items() if value is not None}
    assert {"id": "1"} | validate_record(record, Terms(), None, contexts[1]) == row
    assert contexts[0].diagnostics.warnings == contexts[1].diagnostics.warnings
    return True

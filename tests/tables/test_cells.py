"""Numbers and dates are written here by Python's own formatting, and must be read back exactly."""

from datetime import date
from decimal import Decimal

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.tables.cells.dates import parse_dates
from tailcap.tables.cells.notation import Notation
from tailcap.tables.cells.numbers import apply_factor, parse_numbers

STYLES = [(".", ""), (".", ","), (".", " "), (".", "'"), (",", ""), (",", "."), (",", "\u00a0"), (",", "\u202f")]
NEGATIVES = ["-{}", "({})", "{}-", "−{}", "-€ {}", "€-{}"]
AMOUNTS = st.integers(0, 4).flatmap(lambda places: st.decimals(-(10**12), 10**12, places=places)) | st.decimals(
    -999, 999, places=3
)


def written(value, decimal, thousands, negative):
    digits = f"{abs(value):,f}".translate({ord(","): thousands, ord("."): decimal})
    return negative.format(digits) if value < 0 else digits


@given(st.lists(AMOUNTS, min_size=1, max_size=6), st.sampled_from(STYLES), st.sampled_from(NEGATIVES))
def test_a_number_is_read_exactly_or_called_ambiguous(values, style, negative):
    cells = pl.Series([written(value, *style, negative) for value in values])
    assert parse_numbers(cells, Notation(decimal=style[0])).values.to_list() == list(map(float, values))
    read = parse_numbers(cells, Notation(point_by_default=False))
    for at, value in enumerate(values):
        assert read.values[at] == float(value) or (read.values[at] is None and read.ambiguous[at])


@pytest.mark.parametrize("decimal", [".", ","])
@pytest.mark.parametrize(
    "text", ["1,23,4", "1.2.3", "12 34", "1-2", "(5", "--5", "1e", "5 apples", "€5$", "0,123.4", ""]
)
def test_a_malformed_number_is_never_read(text, decimal):
    assert parse_numbers(pl.Series([text]), Notation(decimal=decimal)).values.to_list() == [None]


def test_a_column_has_one_decimal_mark():
    assert parse_numbers(pl.Series(["1,5", "2,5", "1.234", "3.5"]), Notation()).values.to_list() == [
        1.5,
        2.5,
        1234,
        None,
    ]
    assert parse_numbers(pl.Series(["12,34,567.50", "1,234"]), Notation()).values.to_list() == [1234567.5, 1234]


@given(st.decimals(0, 100, places=5))
def test_a_percentage_is_the_number_that_its_fraction_is(value):
    assert apply_factor(pl.Series([float(value)]), 0.01).item() == float(value / Decimal(100))


@given(st.lists(st.text("0123456789.,-+() e%/:€JanT", max_size=12), min_size=1, max_size=5))
def test_any_text_is_read_or_left_empty(texts):
    cells = pl.Series(texts)
    assert len(parse_numbers(cells, Notation()).values) == len(parse_dates(cells, Notation()).values) == len(texts)


DAYS = st.lists(st.dates(date(2025, 1, 1), date(2124, 12, 31)), min_size=1, max_size=4)
CLEAR = ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d.%m.%Y", "%d.%m.%y", "%d-%b-%y", "%b %d, %Y", "%d %B %Y", "%d%b%Y"]
TIMES = ["", " 00:00:00", "T23:59:59.000Z", " 1:05 PM"]


@given(DAYS, st.sampled_from(CLEAR), st.sampled_from(TIMES))
def test_a_clear_date_is_read(days, pattern, time):
    cells = pl.Series("maturity_date", [day.strftime(pattern) + time for day in days])
    assert parse_dates(cells, Notation()).values.to_list() == days


@given(DAYS, st.sampled_from([("%d/%m/%Y", "DMY"), ("%m/%d/%Y", "MDY"), ("%m/%d/%y", "MDY"), ("%y-%m-%d", "YMD")]))
def test_a_date_is_never_read_in_the_wrong_order(days, style):
    cells = pl.Series("maturity_date", [day.strftime(style[0]) for day in days])
    for date_format in style:
        assert parse_dates(cells, Notation(date_formats={"*": date_format})).values.to_list() == days
    read = parse_dates(cells, Notation())
    for at, day in enumerate(days):
        assert read.values[at] == day or (read.values[at] is None and read.ambiguous[at])


def test_other_spellings_of_dates():
    cells = pl.Series(["46387", "Dec-2015", "3. März 2027", "1st Feb 2030", "2026-02-30", "Dec-15", "31 Foo 2026"])
    expected = [date(2026, 12, 31), date(2015, 12, 1), date(2027, 3, 3), date(2030, 2, 1), None, None, None]
    assert parse_dates(cells, Notation()).values.to_list() == expected

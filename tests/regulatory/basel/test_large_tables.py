"""The quick conversions of large tables agree with the obvious ones."""

import numpy as np
import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from tailcap.core.execution import calculate
from tailcap.numerics.factorise import factorise
from tailcap.portfolio.records import portfolio_from_records
from tailcap.portfolio.table import Portfolio, Terms
from tailcap.regulatory.basel.plugin import STANDARDISED
from tests.regulatory.basel.helpers import corporate


@given(st.lists(st.none() | st.text("abc", max_size=4), min_size=1, max_size=60))
def test_the_same_id_has_the_same_number(ids):
    numbers = factorise(pl.Series(ids, dtype=pl.String)).tolist()
    assert len(set(zip(ids, numbers, strict=True))) == len(set(ids)) == len(set(numbers))
    assert [number == -1 for number in numbers] == [each is None for each in ids]


def test_a_value_that_first_appears_late_in_a_large_table():
    kinds = [corporate(rating="AA"), corporate(rating="B"), corporate(exposure_class="insurer", rating="A")]
    table = portfolio_from_records(kinds).table[np.repeat([0, 1, 2], [6000, 1, 1])]
    result = calculate(STANDARDISED, Portfolio(table, Terms()), {"regime": "crr"}).result_json
    assert result["rwa"] == 6000 * 200 + 1500 + 500

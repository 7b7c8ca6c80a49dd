import numpy as np
import polars as pl
import pytest

from tailcap.economic.measures import name_concentration
from tailcap.portfolio.table import Portfolio, Terms


def concentration(ead, live=None, largest=10, **columns):
    portfolio = Portfolio(pl.DataFrame({"id": list("dcba")[: len(ead)], **columns}), Terms())
    return name_concentration(portfolio, np.array(ead, dtype=float), np.array(live or [True] * len(ead)), largest)


def test_equal_names_are_listed_by_id():
    found = concentration([5, 5, 5, 5], largest=2)
    assert (found.names, found.hhi, found.effective_names) == (4, 0.25, 4)
    assert [name.id for name in found.largest] == ["a", "b"]


def test_a_group_is_one_name_and_a_defaulted_row_is_none():
    found = concentration([30, 30, 40, 900], [True, True, True, False], group_id=["G", "G", None, None])
    assert found.hhi == pytest.approx(0.6**2 + 0.4**2)
    assert [(name.id, name.ead, name.share) for name in found.largest] == [("G", 60, 0.6), ("b", 40, 0.4)]


def test_no_exposure_is_no_concentration():
    assert concentration([0, 0]).hhi == 0
    assert concentration([1, 1], [False, False], obligor_id=["x", "y"]).names == 0

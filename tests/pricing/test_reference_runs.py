"""A quote and the run that gives its capital must belong together."""

import pytest

from tailcap.core.sources import MemorySources
from tests.pricing.helpers import BANK, LOAN, codes, quote
from tests.support import run, warning_codes

MATRIX = {"ratings": ["A", "BBB", "D"], "rows": [[0.94, 0.05, 0.01], [0.05, 0.85, 0.1]]}
LOANS = [LOAN | {"id": str(at), "pd": None, "rating": "BBB", "coupon": 0.05} for at in range(30)]


@pytest.fixture(scope="module")
def sources():
    return MemorySources()


@pytest.fixture(scope="module")
def capital(sources):
    request = {"mode": "migration", "transition_matrix": MATRIX, "scenarios": 2000, "contributions": 0.999}
    return {"run_id": run("creditmetrics", request | {"exposures": LOANS, "as_of": "2026-09-30"}, sources).id}


def test_a_rating_takes_its_pds_from_the_runs_matrix(sources, capital):
    found = quote({"pd": None, "rating": "A", "maturity": 2}, sources, capital=capital)
    assert [each["pd"] for each in found["periods"]] == pytest.approx([0.01, 0.94 * 0.01 + 0.05 * 0.1])
    assert "pd_contradicts_rating" not in codes(found) and found["capital_source"]["as_of"] == "2026-09-30"


@pytest.mark.parametrize(("pd", "warned"), [(0.012, False), (0.08, True)])
def test_a_pd_of_another_grade_contradicts_the_rating(sources, capital, pd, warned):
    found = quote({"pd": pd, "rating": "A"}, sources, capital=capital)
    assert found["inputs"]["pd"] == pd and ("pd_contradicts_rating" in codes(found)) == warned


@pytest.mark.parametrize(("as_of", "warned"), [("2026-12-31", False), ("2027-06-30", True), ("2026-06-30", True)])
def test_a_run_of_another_quarter_gets_a_warning(sources, capital, as_of, warned):
    assert ("run_of_other_date" in codes(quote({"rating": "A"}, sources, capital=capital, as_of=as_of))) == warned


def test_raroc_takes_the_matrix_too_and_warns_of_another_date(sources, capital):
    found = run("raroc", BANK | {"capital": capital, "exposures": LOANS, "as_of": "2025-12-31"}, sources)
    assert found.tables["rows"]["pd"][0] == pytest.approx(0.1) and "run_of_other_date" in warning_codes(found)


BARE = [LOAN | {"id": str(at), "pd": 0.04, "interest_rate": 0.06} for at in range(20)]
SECURED = [row | {"collateral_value": 800_000} for row in BARE]
RECOGNISED = {"recognise_protection": True}


@pytest.mark.parametrize(
    ("request_of_run", "exposures", "expected"),
    [
        (RECOGNISED | {"exposures": SECURED}, SECURED, set()),
        (RECOGNISED | {"exposures": SECURED}, BARE, {"run_of_other_portfolio"}),
        (RECOGNISED | {"exposures": SECURED, "collateral_discount": 0.5}, SECURED, {"protection_differs"}),
        ({"exposures": SECURED}, SECURED, {"protection_differs"}),
        ({"exposures": BARE}, [row | {"pd": 0.01} for row in BARE], {"run_of_other_portfolio"}),
    ],
)
def test_raroc_warns_if_its_run_has_other_risk_inputs(sources, request_of_run, exposures, expected):
    capital = {"run_id": run("creditriskplus", request_of_run | {"contributions": 0.999}, sources).id}
    found = run("raroc", BANK | {"capital": capital, "exposures": exposures}, sources)
    assert warning_codes(found) & {"run_of_other_portfolio", "protection_differs"} == expected


def test_a_guarantor_in_the_run_has_the_runs_pd(sources):
    capital = {"run_id": run("creditriskplus", {"exposures": BARE}, sources).id}
    guarantee = {"guarantee_amount": 1_000_000, "guarantor_id": "0", "guarantor_pd": 0.0001}
    found = quote({"pd": 0.1, "maturity": 1} | guarantee, sources, capital=capital)
    assert found["expected_loss"] == pytest.approx(0.04 * 0.45 * 1_000_000) and "guarantor_pd_replaced" in codes(found)

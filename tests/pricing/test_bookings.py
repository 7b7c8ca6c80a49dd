"""Quotes after bookings. What is expected is the quote against a fresh run whose portfolio holds the booked loans."""

import numpy as np
import pytest

from benchmarks.portfolios import SECTOR_FACTORS
from benchmarks.pricing import exposures
from tests.pricing.helpers import Lender, codes
from tests.support import problems_of

PORTFOLIO = exposures(1000)
LARGEST = max(PORTFOLIO, key=lambda row: row["ead"])
LOAN = {"ead": 1e7, "pd": 0.012, "pd_volatility": 0.006, "lgd": 0.45, "maturity": 1, "sector": "S3"}
FURTHER = {"ead": 1e7, "lgd": 0.45, "maturity": 1}
SETTINGS = {"creditriskplus": {}, "creditmetrics": {"correlation": SECTOR_FACTORS, "scenarios": 50_000}}
each_model = pytest.mark.parametrize("model", SETTINGS)


def lender_of(portfolio, model, **more):
    return Lender(portfolio, model, **SETTINGS[model] | more)


@pytest.fixture(scope="module", params=list(SETTINGS))
def shared(request):
    return lender_of(PORTFOLIO, request.param)


@pytest.fixture
def lender(shared):
    shared.hold([])
    return shared


@pytest.mark.parametrize("row", [LOAN | {"id": "new"}, sorted(PORTFOLIO, key=lambda row: -row["ead"])[8], PORTFOLIO[0]])
def test_a_second_loan_to_an_obligor_costs_what_it_would_in_a_fresh_run(lender, row):
    obligor = row | {"obligor_id": row["id"]}
    first, second = obligor | FURTHER | {"id": "first"}, FURTHER | {"obligor_id": obligor["obligor_id"]}
    before = lender.quote(first)
    booking = lender.book(first)
    after, fresh = lender.quote(second), lender_of([*PORTFOLIO, first], lender.run.model).quote(second)
    assert after["capital"] == pytest.approx(fresh["capital"], rel=0.05)
    assert after["capital"] > 1.1 * before["capital"]
    assert after["capital_source"]["obligor_ead"] == pytest.approx(fresh["capital_source"]["obligor_ead"])
    assert after["capital_source"]["bookings"] == 1
    lender.cancel(booking)
    assert lender.quote(first) == before


def test_the_order_of_bookings_and_cancellations_does_not_matter(lender):
    loans = [LOAN | {"id": f"b{n}", "obligor_id": f"o{n % 3}", "ead": 1e6 * (n + 1)} for n in range(8)]
    booked, wanted = [lender.book(loan) for loan in loans], FURTHER | {"obligor_id": "o0"}
    for booking in booked[:4]:
        lender.cancel(booking)
        step_by_step = lender.quote(wanted)
    lender.sources.booked.clear()
    lender.hold(booked[:3:-1])
    assert lender.quote(wanted)["capital"] == pytest.approx(step_by_step["capital"], rel=1e-6)


def test_a_booked_obligor_keeps_its_sector_when_its_first_booking_is_cancelled(lender):
    first = lender.book(LOAN | {"obligor_id": "new"})
    lender.book(FURTHER | {"obligor_id": "new"})
    lender.cancel(first)
    response = lender.quote(FURTHER | {"obligor_id": "new"})
    lender.hold([first])
    assert response["capital"] == pytest.approx(lender.quote(FURTHER | {"obligor_id": "new"})["capital"])
    assert "bookings_not_counted" not in codes(response)


def test_a_booked_guarantee_is_an_exposure_to_the_guarantor(lender):
    further = FURTHER | {"obligor_id": LARGEST["id"]}
    lender.book(further)
    expected = lender.quote(further)["capital"]
    lender.hold([])
    lender.book(LOAN | {"pd": 0.3, "guarantee_amount": 1e7, "guarantor_id": LARGEST["id"]})
    assert lender.quote(further)["capital"] == pytest.approx(expected, rel=1e-6)


def test_a_quote_says_when_bookings_have_moved_the_portfolio_too_far(lender):
    lender.book(LOAN | {"ead": 1e6})
    assert "run_outdated" not in codes(lender.quote(LOAN))
    lender.book(LOAN | {"ead": 1e9})
    assert "run_outdated" in codes(lender.quote(LOAN))


def test_a_booking_that_the_run_cannot_place_is_reported(lender):
    elsewhere = Lender([LOAN | {"exposure_class": "corporate"}])
    lender.hold([elsewhere.propose(LOAN | {"exposure_class": "corporate", "sector": "Mining"})])
    assert "bookings_not_counted" in codes(lender.quote(LOAN))


def test_a_customer_can_be_quoted_and_booked_at_a_new_pd(lender):
    further = FURTHER | {"obligor_id": LARGEST["id"]}
    downgraded = further | {"pd": 4 * LARGEST["pd"]}
    assert "rerate" in problems_of(lender.quote, downgraded)[0].remedy
    change = {"pd": downgraded["pd"], "pd_volatility": downgraded["pd"] / 2}
    portfolio = [row | change if row is LARGEST else row for row in PORTFOLIO]
    response, fresh = lender.quote(downgraded, rerate=True), lender_of(portfolio, lender.run.model).quote(further)
    assert response["capital"] == pytest.approx(fresh["capital"], rel=0.05)
    assert response["expected_loss"] == pytest.approx(fresh["expected_loss"])
    assert "obligor_rerated" in codes(response)
    lender.book(downgraded, rerate=True)
    assert lender.quote(further)["inputs"]["pd"] == downgraded["pd"]


@pytest.mark.parametrize(("tonight", "expected"), [(LARGEST["pd"], 0.08), (0.15, 0.15)])
def test_a_booked_grade_gives_way_to_one_that_a_later_portfolio_changes(lender, tonight, expected):
    def with_pd(pd):
        return lender_of([row | {"pd": pd} if row is LARGEST else row for row in PORTFOLIO], lender.run.model)

    further, later, fresh = FURTHER | {"obligor_id": LARGEST["id"], "ead": 1e5}, with_pd(tonight), with_pd(expected)
    later.hold([lender.book(further | {"pd": 0.08}, rerate=True)])
    response = later.quote(further)
    assert response["inputs"]["pd"] == pytest.approx(expected)
    assert response["capital"] == pytest.approx(fresh.quote(further)["capital"], rel=0.05)


def test_a_booking_to_an_obligor_that_has_since_defaulted_is_outside_the_capital(lender):
    later = lender_of([*PORTFOLIO, LOAN | {"id": "bust", "pd": 1, "pd_volatility": 0}], lender.run.model)
    expected = later.quote(LOAN)
    later.hold([lender.book(LOAN | {"obligor_id": "bust"})])
    assert (later.quote(LOAN)["capital"], codes(later.quote(LOAN))) == (
        pytest.approx(expected["capital"]),
        codes(expected),
    )


def test_a_booking_in_another_sector_does_not_block_its_obligors_quotes(lender):
    further, elsewhere = FURTHER | {"obligor_id": LARGEST["id"]}, Lender([LOAN | {"exposure_class": "corporate"}])
    lender.hold([elsewhere.propose(further | {"exposure_class": "corporate", "pd": 0.01, "sector": "Mining"})])
    assert lender.quote(further)["capital_source"]["obligor_ead"] == pytest.approx(LARGEST["ead"] + 1e7)


def test_in_migration_mode_a_new_rating_and_a_guarantor_follow_the_matrix():
    bond = {"rating": "BBB", "ead": 100, "coupon": 0.04, "maturity": 4, "lgd": 0.5, "sector": "S0"}
    bonds = [bond | {"id": f"B{n}"} for n in range(100)]
    lender, further = lender_of(bonds, "creditmetrics", mode="migration"), bond | {"obligor_id": "B0", "rating": "B"}
    fresh = lender_of([bonds[0] | {"rating": "B"}, *bonds[1:]], "creditmetrics", mode="migration").quote(further)
    assert lender.quote(further, rerate=True)["capital"] == pytest.approx(fresh["capital"], rel=0.05)
    guaranteed = lender.quote(bond | {"rating": "B", "guarantee_amount": 100, "guarantor_rating": "BBB"})
    assert guaranteed["capital"] == pytest.approx(lender.quote(bond)["capital"])
    by_pd = lender.quote(bond | {"rating": "B", "guarantee_amount": 100, "guarantor_pd": 0.0018})
    assert (by_pd["capital"], "grade_from_pd" in codes(by_pd)) == (guaranteed["capital"], True)


@each_model
def test_a_new_subsidiary_is_priced_with_its_group(model):
    members = sorted(PORTFOLIO, key=lambda row: -row["ead"])[:3]
    shared = {"group_id": "G", "pd": LOAN["pd"], "pd_volatility": LOAN["pd_volatility"], "sector": "S3"}
    portfolio = [row | shared if row in members else row for row in PORTFOLIO]
    as_one = [row | shared | {"obligor_id": "G"} if row in members else row for row in PORTFOLIO]
    lender, subsidiary = lender_of(portfolio, model, group_default=True), LOAN | {"obligor_id": "new", "group_id": "G"}
    response = lender.quote(subsidiary)
    assert response["capital"] == pytest.approx(
        lender_of(as_one, model).quote(LOAN | {"obligor_id": "G"})["capital"], rel=0.02
    )
    assert response["capital"] > 1.5 * lender.quote(LOAN)["capital"]
    assert lender.quote(FURTHER | {"obligor_id": members[1]["id"]})["capital"] == pytest.approx(response["capital"])
    assert ["group_pd_differs" in codes(each) for each in (response, lender.quote(subsidiary | {"pd": 0.05}))] == [
        False,
        True,
    ]
    assert "new_group" in codes(lender.quote(subsidiary | {"group_id": "g"}))
    assert "group_not_in_capital" in codes(lender_of(portfolio, model).quote(subsidiary))
    by_parent = lender.quote(
        subsidiary | {"guarantee_amount": 1e7, "guarantor_id": members[0]["id"], "guarantor_lgd": 0.1}
    )
    assert (by_parent["capital"], "guarantee_not_in_capital" in codes(by_parent)) == (response["capital"], True)


@pytest.mark.system
@pytest.mark.parametrize(
    ("model", "asked"),
    [
        ("creditriskplus", {}),
        ("creditmetrics", {"scenarios": 100_000}),
        ("creditmetrics", {"method": "conditional", "scenarios": None}),
    ],
)
def test_after_500_bookings_a_quotes_capital_is_within_5_percent_of_a_fresh_runs(model, asked):
    portfolio, random = exposures(10_000), np.random.default_rng(1)
    largest, sizes = max(portfolio, key=lambda row: row["ead"]), random.lognormal(size=490)
    sizes *= 0.1 * sum(row["ead"] for row in portfolio if row["sector"] == "S3") / sizes.sum()
    pds = random.choice([row["pd"] for row in portfolio], sizes.size)
    loans = [
        LOAN | {"ead": ead, "pd": pd, "pd_volatility": pd / 2}
        for ead, pd in zip(sizes.tolist(), pds.tolist(), strict=True)
    ]
    loans += [largest | {"obligor_id": largest["id"], "ead": largest["ead"] / 10, "maturity": 1}] * 10
    loans = [loan | {"id": f"booked {n}"} for n, loan in enumerate(loans)]
    lender = lender_of(portfolio, model, **asked)
    for loan in loans:
        lender.book(loan)
    fresh = lender_of(portfolio + loans, model, **{"scenarios": 400_000, "seed": 5} if model == "creditmetrics" else {})
    further = [FURTHER | {"obligor_id": id, "ead": 5e7} for id in (largest["id"], loans[sizes.argmax()]["id"])]
    for wanted in (LOAN, LOAN | {"sector": "S1"}, LOAN | {"ead": 4e8}, *further):
        response = lender.quote(wanted)
        assert response["capital"] == pytest.approx(fresh.quote(wanted)["capital"], rel=0.05)
        assert "run_outdated" not in codes(response)

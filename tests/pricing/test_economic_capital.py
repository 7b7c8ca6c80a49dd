"""Quotes whose capital comes from a run of a loss model, against what-if runs and second runs."""

import pytest

from benchmarks import baseline
from benchmarks.portfolios import SECTOR_FACTORS
from benchmarks.pricing import exposures
from tailcap.core.sources import MemorySources
from tests.pricing.helpers import BANK, codes, column
from tests.support import problems_of, run, run_query

PORTFOLIO = [
    {"id": f"L{row}", "ead": 100, "pd": 0.02, "pd_volatility": 0.015, "lgd": 0.5, "sector": "S1" if row < 20 else "S0"}
    for row in range(200)
]
PORTFOLIO[0] = PORTFOLIO[0] | {"ead": 2500, "rating": "BB"}
LOAN = {"ead": 200, "pd": 0.02, "pd_volatility": 0.015, "lgd": 0.5, "maturity": 1, "sector": "S1"}
SETTINGS = {"creditriskplus": {}, "creditmetrics": {"correlation": SECTOR_FACTORS, "scenarios": 30_000}}


def quoter(model, **request):
    sources = MemorySources()
    finished = run(model, request, sources)

    def quote(exposure, **more):
        return run_query("pricing", BANK | {"exposure": exposure, "capital": {"run_id": finished.id}} | more, sources)

    return quote, finished, sources


@pytest.fixture(scope="module", params=list(SETTINGS))
def quote(request):
    return quoter(request.param, exposures=PORTFOLIO, confidence=[0.99, 0.999], **SETTINGS[request.param])[0]


def test_a_crowded_sector_a_large_loan_and_a_large_obligor_cost_more(quote):
    plain = quote(LOAN)
    assert plain["capital_source"]["confidence"] == 0.999
    assert quote(LOAN | {"sector": "S0"})["rate"] > plain["rate"]
    assert quote(LOAN | {"ead": 4000})["rate"] > plain["rate"]
    assert quote(LOAN | {"obligor_id": "L0"})["rate"] > plain["rate"]


def test_an_obligor_in_the_portfolio_brings_its_pd_and_sector(quote):
    response = quote({"obligor_id": "L0", "ead": 200, "lgd": 0.5, "maturity": 1})
    assert response["capital"] == pytest.approx(quote(LOAN | {"obligor_id": "L0", "rating": "Ba2"})["capital"])
    assert (response["inputs"]["pd"], response["capital_source"]["obligor_ead"]) == pytest.approx((0.02, 2500))
    assert "pd_derived" in codes(response)
    assert "new_obligor" in codes(quote(LOAN | {"obligor_id": "l0"}))


@pytest.mark.parametrize("model", SETTINGS)
@pytest.mark.parametrize("order", [1, -1])
def test_an_obligors_exposure_counts_its_defaulted_rows_and_its_rating_does_not_depend_on_row_order(model, order):
    own = [
        LOAN | {"id": "rated", "ead": 300, "rating": "BB"},
        LOAN | {"id": "second", "ead": 40, "rating": None if model == "creditmetrics" else "BB"},  # it may differ there
        LOAN | {"id": "defaulted", "ead": 5, "pd": 1, "pd_volatility": 0, "rating": "D"},
    ]
    portfolio = PORTFOLIO + [row | {"obligor_id": "mill"} for row in own[::order]]
    quote, _, _ = quoter(model, exposures=portfolio, **SETTINGS[model])
    response = quote(LOAN | {"obligor_id": "mill"})
    assert response["capital_source"]["obligor_ead"] == 345
    assert "rating_derived" in codes(response)
    assert problems_of(quote, LOAN | {"obligor_id": "mill", "rating": "A"})[0].code == "obligor_disagrees"


def test_an_unused_limit_and_a_later_drawing_need_the_capital_of_their_ead(quote):
    line = LOAN | {"ead": None, "undrawn": 400, "ccf": 0.5}
    assert quote(line)["capital"] == pytest.approx(quote(LOAN)["capital"])
    drawing = [{"time": 0.5, "amount": -200}, {"time": 1, "amount": 200}]
    assert quote(line | {"ccf": 0}, repayments=drawing)["capital"] == pytest.approx(quote(LOAN)["capital"])


def test_the_guaranteed_part_needs_the_capital_of_a_loan_to_the_guarantor(quote):
    guarantee = {"guarantee_amount": 150, "guarantor_pd": 0.002, "guarantor_sector": "S0", "guarantor_lgd": 0.4}
    parts = quote(LOAN | {"ead": 50}), quote(LOAN | {"ead": 150, "pd": 0.002, "lgd": 0.4, "sector": "S0"})
    assert quote(LOAN | guarantee)["capital"] == pytest.approx(sum(each["capital"] for each in parts))
    assert quote(LOAN | {"guarantee_amount": 200, "guarantor_pd": 0})["capital"] == 0
    by_customer = quote(LOAN | {"pd": 0.1, "guarantee_amount": 200, "guarantor_id": "L0"})
    assert by_customer["capital"] == pytest.approx(quote(LOAN | {"obligor_id": "L0"})["capital"])


def test_a_new_guarantor_is_in_the_obligors_sector_and_one_that_the_run_cannot_place_lowers_no_capital(quote):
    further, guarantee = (
        {"obligor_id": "L1", "ead": 200, "lgd": 0.5, "maturity": 1},
        {"guarantee_amount": 200, "guarantor_pd": 0.002},
    )
    assert quote(further | guarantee)["capital"] == pytest.approx(quote(LOAN | {"pd": 0.002})["capital"])
    response = quote(further | guarantee | {"guarantor_sector": "Banks"})
    assert (response["capital"], "guarantee_not_in_capital" in codes(response)) == (quote(further)["capital"], True)


def test_capital_rises_when_a_guarantee_ends(quote):
    loan = LOAN | {"maturity": 3}
    response = quote(loan | {"guarantee_amount": 200, "guarantor_pd": 0, "guarantee_maturity": 2})
    assert column(response, "capital") == pytest.approx([0, 0, quote(loan)["capital"]])


def test_an_obligor_in_default_gets_an_error_that_says_so():
    quote, _, _ = quoter("creditriskplus", exposures=[*PORTFOLIO, LOAN | {"id": "bust", "pd": 1, "pd_volatility": 0}])
    for loan in (LOAN, LOAN | {"pd": None}):
        for rerate in (False, True):
            assert problems_of(quote, loan | {"obligor_id": "bust"}, rerate=rerate)[0].code == "obligor_defaulted"


def test_later_balances_get_about_their_own_capital(quote):
    secured = LOAN | {"ead": 3000, "collateral_value": 700}
    response = quote(secured | {"maturity": 10, "amortisation": "linear"})
    alone = [quote(secured | {"ead": balance})["capital"] for balance in column(response, "balance")]
    assert response["capital"] == pytest.approx(alone[0])
    assert column(response, "capital") == pytest.approx(alone, abs=0.02 * alone[0])
    assert alone[-1] == 0


@pytest.mark.parametrize(
    ("change", "more", "place"),
    [
        ({"sector": "Mining"}, {}, "sector"),
        ({"obligor_id": "L0", "pd": 0.001}, {}, "pd"),
        ({"obligor_id": "L0", "rating": "A"}, {}, "rating"),
        ({"obligor_id": "L0", "sector": "S0"}, {}, "sector"),
        ({}, {"currency": "USD"}, "currency"),
    ],
)
def test_a_loan_that_does_not_fit_the_run_is_rejected(quote, change, more, place):
    problem = problems_of(quote, LOAN | change, **more)[0]
    assert place in (problem.column, problem.parameter)


def test_only_an_existing_run_of_a_loss_model_is_accepted():
    quote, _, _ = quoter("irb", regime="crr3", exposures=[LOAN | {"exposure_class": "corporate"}])
    assert problems_of(quote, LOAN)[0].code == "wrong_run"
    assert problems_of(quote, LOAN, capital={"run_id": "none"})[0].code == "not_found"


def test_the_runs_own_grades_apply_to_the_quote():
    portfolio = [row | {"pd": None, "rating": "D"} for row in PORTFOLIO]
    quote, _, _ = quoter("creditriskplus", exposures=portfolio, rating_scale={"A": 0.01, "D": 0.03})
    assert quote(LOAN | {"pd": None, "rating": "D"})["inputs"]["pd"] == pytest.approx(0.03)


def test_in_migration_mode_a_longer_loan_needs_more():
    bond = {"rating": "BBB", "nominal": 100, "coupon": 0.04, "maturity": 4, "lgd": 0.5, "sector": "S0"}
    quote, finished, sources = quoter(
        "creditmetrics", exposures=[bond] * 100, mode="migration", correlation=SECTOR_FACTORS
    )
    short, long = quote(bond | {"maturity": 1}), quote(bond | {"maturity": 8})
    assert long["capital"] > short["capital"]
    assert column(long, "capital") == sorted(column(long, "capital"), reverse=True)
    change = run("creditmetrics/what-if", {"run_id": finished.id, "add": [bond | {"maturity": 8}]}, sources)
    assert long["capital"] == pytest.approx(change.result_json["change"]["measures"][0]["es_capital"], rel=0.1)


def four_loans(portfolio):
    by_sector = {name: sum(row["ead"] for row in portfolio if row["sector"] == name) for name in baseline.SECTORS}
    largest = max(portfolio, key=lambda row: row["ead"])
    loan = {"id": "new", "ead": 1e6, "pd": 0.012, "pd_volatility": 0.006, "lgd": 0.45, "maturity": 1, "sector": "S3"}
    return {
        "small": loan | {"ead": 1e5},
        "2% of the portfolio": loan | {"ead": 0.02 * sum(by_sector.values())},
        "heaviest sector": loan | {"ead": 2e7, "sector": max(by_sector, key=by_sector.get)},
        "largest obligor": loan | largest | {"id": "new", "obligor_id": largest["id"], "ead": largest["ead"] / 2},
    }


LARGE_PORTFOLIO = exposures(10_000)
FOUR_LOANS = four_loans(LARGE_PORTFOLIO)


@pytest.fixture(scope="module")
def simulated():
    return quoter("creditmetrics", exposures=LARGE_PORTFOLIO, correlation=SECTOR_FACTORS)


@pytest.mark.system
@pytest.mark.parametrize("name", FOUR_LOANS)
def test_a_quotes_capital_is_within_5_percent_of_a_paired_what_if(simulated, name):
    quote, finished, sources = simulated
    request = {"run_id": finished.id, "add": [FOUR_LOANS[name]], "scenarios": 200_000}
    (change,) = run("creditmetrics/what-if", request, sources).result_json["change"]["measures"]
    assert change["es_standard_error"] < 0.01 * change["es_capital"]
    assert quote(FOUR_LOANS[name])["capital"] == pytest.approx(change["es_capital"], rel=0.05)


@pytest.mark.system
@pytest.mark.parametrize("name", FOUR_LOANS)
def test_a_quotes_capital_is_within_5_percent_of_a_second_creditriskplus_run(name):
    settings = {"loss_unit": 5000, "sector_variances": dict.fromkeys(baseline.SECTORS, 0.25)}
    quote, _, _ = quoter("creditriskplus", exposures=LARGE_PORTFOLIO, sector_variances=settings["sector_variances"])
    before, after = (
        run("creditriskplus", {"exposures": LARGE_PORTFOLIO + added} | settings).result_json
        for added in ([], [FOUR_LOANS[name]])
    )
    rise = after["measures"][0]["es"] - before["measures"][0]["es"] - (after["expected_loss"] - before["expected_loss"])
    assert quote(FOUR_LOANS[name])["capital"] == pytest.approx(rise, rel=0.05)

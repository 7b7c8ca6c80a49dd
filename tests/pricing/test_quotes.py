"""Loan quotes, against figures worked by hand, simulated defaults and the regulatory routes."""

import math

import httpx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailcap.core.context import Context
from tailcap.core.sources import MemorySources
from tailcap.credit.transitions import resolve_transitions
from tests.pricing.helpers import BANK, LOAN, codes, column, quote
from tests.support import problems_of, run, run_query

HAZARD = -math.log(0.99)
TERMS = st.fixed_dictionaries(
    {
        "pd": st.floats(0.0001, 0.3),
        "maturity": st.floats(0.2, 30),
        "amortisation": st.sampled_from(["bullet", "linear", "annuity"]),
        "payment_frequency": st.sampled_from([0.5, 1, 4, 12]),
    },
    optional={
        "balloon": st.floats(0, 1),
        "grace_period": st.floats(0, 3),
        "upfront_fee": st.floats(0, 0.02),
        "annual_fee": st.floats(0, 5000),
    },
)
POLICIES = st.fixed_dictionaries(
    {"hurdle_rate": st.floats(0, 0.3), "tax_rate": st.floats(0, 0.5)},
    optional={"upfront_cost": st.floats(0, 5000), "capital_return": st.floats(0, 0.05)},
)


def test_a_one_year_loan_by_hand():
    # Basel's worked risk weight for PD 1%, LGD 45% and one year is 73.28%.
    response = quote({"maturity": 1}, offered_rate=0.05)
    k = response["capital"] / 1e6
    assert k == pytest.approx(0.08 * 0.7328, abs=1e-5)
    parts = {"funding": 0.03, "expected_loss": 0.45 * HAZARD, "capital": 0.09 * k, "operating_cost": 0.004}
    assert response["components"] == pytest.approx(parts | {"tax": 0, "fees": 0})
    assert response["rate"] == pytest.approx(sum(parts.values()))
    assert response["raroc"] == pytest.approx((0.05 - 0.03 - 0.004 - 0.45 * HAZARD + 0.03 * k) / k)
    assert response["expected_loss"] == pytest.approx(4500)
    assert not response["warnings"]


@given(TERMS, POLICIES)
def test_the_components_add_up_to_the_rate_at_which_raroc_is_the_hurdle(terms, policy):
    response = quote(terms, **policy)
    assert sum(response["components"].values()) == pytest.approx(response["rate"], abs=1e-14)
    assert response["raroc"] is None
    at_par = quote(terms, **policy, offered_rate=response["rate"])
    assert at_par["rate"] == response["rate"]
    assert at_par["raroc"] == pytest.approx(policy["hurdle_rate"], abs=1e-9)
    assert at_par["economic_profit"] == pytest.approx(0, abs=1e-4)


@given(TERMS, POLICIES)
def test_the_periods_tie_to_the_economic_profit(terms, policy):
    response = quote(terms, **policy, offered_rate=0.07)
    upfront = (1 - policy["tax_rate"]) * (terms.get("upfront_fee", 0) * 1e6 - policy.get("upfront_cost", 0))
    present = (1 + policy["hurdle_rate"]) ** -np.array(column(response, "end")) @ column(response, "economic_profit")
    assert response["economic_profit"] == pytest.approx(present + upfront, abs=1e-6)
    assert sum(column(response, "pd")) == pytest.approx(1 - (1 - terms["pd"]) ** terms["maturity"])


def test_simulated_defaults_earn_the_stated_raroc():
    loan = {"pd": 0.08, "amortisation": "annuity", "payment_frequency": 2, "upfront_fee": 0.01, "annual_fee": 900}
    response = quote(loan, offered_rate=0.09, tax_rate=0.25, upfront_cost=2000)
    start, end, balance, capital = (np.array(column(response, name)) for name in ("start", "end", "balance", "capital"))
    default = (np.log((np.arange(100_000) + 0.5) / 100_000) / math.log(0.92))[:, None]
    alive, fails = np.clip(default - start, 0, 0.5), (start < default) & (default <= end)
    profit = alive * ((0.09 - 0.004) * balance - 0.03 * (balance - capital) + 900) - fails * 0.45 * balance
    earned = 0.75 * (profit.mean(axis=0) @ 1.12**-end + 10_000 - 2000)
    assert response["raroc"] == pytest.approx(earned / ((alive * capital).mean(axis=0) @ 1.12**-end), rel=1e-3)


def test_an_annuity_is_shown_on_the_schedule_of_its_rate():
    loan = {"amortisation": "annuity", "payment_frequency": 12}
    for response in quote(loan), quote(loan, offered_rate=0.2), quote(loan | {"interest_rate": 0.08}):
        monthly, balance = (response["offered_rate"] or response["rate"]) / 12, np.array(column(response, "balance"))
        instalments = balance * (1 + monthly) - np.append(balance[1:], 0)
        assert instalments == pytest.approx(1e6 * monthly / (1 - (1 + monthly) ** -60))


@pytest.mark.parametrize("regime", ["basel2", "crr", "basel3", "crr3"])
@pytest.mark.parametrize("basis", ["irb", "standardised"])
def test_each_periods_capital_is_that_of_the_regulatory_route(regime, basis):
    loan = {"amortisation": "linear", "rating": "BB", "turnover": 2e7}
    response = quote(loan, capital={"regime": regime, "basis": basis, "target_ratio": 0.13})
    rows = [LOAN | loan | {"ead": each["balance"], "maturity": 5 - each["start"]} for each in response["periods"]]
    rwa = run(basis, {"regime": regime, "exposures": rows}).tables["rows"]["rwa"].to_numpy()
    assert column(response, "balance") == pytest.approx([1e6, 8e5, 6e5, 4e5, 2e5])
    assert column(response, "capital") == pytest.approx(0.13 * rwa)
    assert (response["capital"], response["capital_source"]["rwa"]) == pytest.approx((0.13 * rwa[0], rwa[0]))


def test_the_floor_binds_on_a_safe_unrated_loan():
    floored = {"regime": "basel3", "basis": "floored"}
    assert quote({"pd": 0.0005}, capital=floored, as_of="2035-01-01")["capital"] == pytest.approx(0.08 * 0.725 * 1e6)


def test_a_commitment_pays_for_its_unused_limit():
    line = {"ead": None, "drawn": 6e5, "undrawn": 4e5, "ccf": 0.5, "maturity": 1}
    response = quote(line | {"commitment_fee": 0.003})
    irb = run("irb", {"regime": "crr3", "exposures": [LOAN | line]}).result_json
    assert (response["inputs"]["ead"], response["capital"]) == pytest.approx((8e5, irb["capital"]))
    assert response["components"]["expected_loss"] == pytest.approx(0.45 * HAZARD * 8 / 6)
    assert response["components"]["fees"] == pytest.approx(-0.003 * 4 / 6)
    assert response["components"]["funding"] == pytest.approx(0.03)


def test_collateral_covers_more_as_the_balance_falls():
    loan = {"amortisation": "linear", "collateral_value": 625_000, "collateral_type": "receivables"}
    response = quote(loan, collateral_discount=0.2)
    losses = np.array(column(response, "expected_loss")) / column(response, "pd") / 0.45
    assert losses == pytest.approx([5e5, 3e5, 1e5, 0, 0])
    assert "collateral_netted" in codes(response)
    assert response["capital"] == pytest.approx(quote()["capital"] / 2)
    assert quote(loan, net_collateral=False)["components"]["expected_loss"] == pytest.approx(0.45 * HAZARD)


def test_tax_is_what_the_hurdle_needs_before_tax():
    response = quote({"maturity": 1}, tax_rate=0.25)
    assert response["components"]["tax"] == pytest.approx((0.12 / 0.75 - 0.12) * response["capital"] / 1e6)


def test_a_funding_curve_funds_each_period_at_its_forward_rate():
    response = quote(
        {"maturity": 2, "pd": 0}, funding_rate=None, funding_curve={"tenors": [1, 2], "rates": [0.02, 0.04]}
    )
    assert column(response, "funding") == pytest.approx([20_000, 1e6 * (1.04**2 / 1.02 - 1)])


def test_a_matrix_gives_the_pds_of_its_powers():
    response = quote({"pd": None, "rating": "Baa2"}, transition_matrix="sp")
    chain = resolve_transitions("sp", Context())
    assert np.cumsum(column(response, "pd")) == pytest.approx(
        [chain.over(n, Context().diagnostics)[3, -1] for n in range(1, 6)]
    )
    assert response["rate"] > quote({"pd": None, "rating": "Baa2"})["rate"]  # a good rating mostly gets worse


def test_a_survival_curve_gives_later_years_their_pd_and_their_capital():
    curve = {"times": [1, 2], "survival": [0.99, 0.99 * 0.96]}
    response = quote({"pd": None, "maturity": 2}, survival_curve=curve)
    assert column(response, "pd") == pytest.approx([0.01, 0.99 * 0.04])
    assert column(response, "capital")[1] == pytest.approx(quote({"pd": 0.04, "maturity": 1})["capital"])
    assert codes(quote({"pd": None}, survival_curve=curve)) - codes(response) == {"survival_curve_extended"}


def test_a_given_schedule_prices_as_the_schedule_that_it_spells_out():
    repayments = [{"time": year, "amount": 200_000} for year in range(1, 6)]
    spelt, named = quote({"maturity": None}, repayments=repayments), quote({"amortisation": "linear"})
    assert spelt["components"] == pytest.approx(named["components"])


def test_a_further_drawing_uses_up_the_limit():
    line = {"ead": None, "drawn": 100, "undrawn": 900, "ccf": 0.5, "maturity": 2}
    response = quote(line, repayments=[{"time": 0.5, "amount": -600}, {"time": 2, "amount": 700}])
    assert (column(response, "balance"), column(response, "ead")) == ([100, 700], [550, 850])


@pytest.mark.parametrize(
    ("repayments", "words"),
    [
        ([(5, 999_999)], "leaves 1.00"),
        ([(1, 2e6), (5, -1e6)], "more than is owed"),
        ([(5, 5e5), (4, 5e5)], "later than"),
        ([(3, 1e6)], "maturity is 5"),
    ],
)
def test_a_schedule_that_does_not_repay_is_rejected(repayments, words):
    (problem,) = problems_of(quote, repayments=[{"time": time, "amount": amount} for time, amount in repayments])
    assert problem.code == "invalid_schedule"
    assert words in problem.message


@pytest.mark.parametrize(
    ("exposure", "column_name"),
    [
        ({"pd": 2}, "pd"),
        ({"pd": None}, "pd"),
        ({"ead": None}, "ead"),
        ({"ead": 0}, "drawn"),
        ({"maturity": None}, "maturity"),
        ({"maturity": 0}, "maturity"),
        ({"rating": "ZZ"}, "rating"),
        ({"maturity": 100, "payment_frequency": 365}, "payment_frequency"),
        ({"exposure_class": None}, "exposure_class"),
    ],
)
def test_an_exposure_that_cannot_be_priced_is_rejected_by_column(exposure, column_name):
    assert problems_of(quote, exposure)[0].column == column_name


@pytest.mark.parametrize("exposure", [{"pd": 1}, {"defaulted": True}, {"rating": "D"}])
def test_a_defaulted_obligor_gets_no_price(exposure):
    assert problems_of(quote, exposure)[0].code == "defaulted"


@pytest.mark.parametrize("amortisation", ["bullet", "annuity"])
def test_a_cost_that_no_rate_recovers_is_rejected(amortisation):
    assert problems_of(quote, {"ead": 10, "amortisation": amortisation}, upfront_cost=1e6)[0].code == "no_convergence"


def test_a_loan_without_capital_has_no_raroc():
    sovereign = {"exposure_class": "sovereign", "rating": "AAA"}
    response = quote(sovereign, capital={"regime": "basel3", "basis": "standardised"}, offered_rate=0.05)
    assert (response["capital"], response["raroc"]) == (0, None)
    assert response["economic_profit"] > 0
    assert "no_capital" in codes(response)


def test_what_is_derived_is_reported():
    exposure = {"pd": None, "lgd": None, "maturity": None, "rating": "Ba2", "maturity_date": "2031-01-01"}
    response = quote(exposure, as_of="2027-01-01")
    assert response["inputs"] == pytest.approx({"ead": 1e6, "pd": 0.0105, "lgd": 0.4887, "maturity": 4})
    assert {"pd_derived", "lgd_derived", "maturity_derived"} <= codes(response)


def test_a_lenders_grade_d_is_priced_on_its_own_scale():
    assert quote({"pd": None, "rating": "D"}, rating_scale={"A": 0.01, "D": 0.09})["inputs"]["pd"] == pytest.approx(
        0.09
    )


def test_a_batch_gives_each_loan_its_own_quote():
    changes = [{"id": "007"}, {"pd": None, "rating": "B", "amortisation": "annuity", "interest_rate": 0.1}]
    batch = run_query("pricing/batch", BANK | {"loans": [{"exposure": LOAN | change} for change in changes]})
    for row, (found, change) in enumerate(zip(batch["quotes"], changes, strict=True), start=1):
        alone = quote(change, periods=False)
        assert found | {"warnings": None, "run_id": None, "policy": None} == alone | {"warnings": None, "row": row}
        assert codes(found) == codes(alone)
        assert all(notice["rows"] in ([], [row]) for notice in found["warnings"])


def test_a_batch_can_list_each_loans_errors_beside_the_other_quotes():
    good = {"exposure": LOAN, "reference": "A-2"}
    loans = [{"exposure": LOAN | {"lgd": 45}}, good, good | {"offered_rate": "high"}, 7, good | {"rate": 1}, good]
    batch = run_query("pricing/batch", BANK | {"loans": loans, "skip_invalid": True})
    assert [(each["row"], each["reference"], each["rate"]) for each in batch["quotes"]] == [
        (row, "A-2", quote()["rate"]) for row in (2, 6)
    ]
    places = [(each["row"], each["column"] or each["parameter"]) for each in batch["errors"]]
    assert (places, codes(batch)) == ([(1, "lgd"), (3, "offered_rate"), (4, None), (5, "rate")], {"loans_skipped"})


@pytest.mark.parametrize("change", [{}, {"amortisation": "annuity", "payment_frequency": 12}, {"ead": 3e14}])
def test_the_required_rate_meets_the_hurdle_and_a_lower_one_does_not(change):
    rate = quote(change)["rate"]
    assert [quote(change, offered_rate=each)["meets_hurdle"] for each in (None, rate, rate - 1e-8)] == [
        None,
        True,
        False,
    ]


def test_a_batch_is_rejected_with_every_invalid_row():
    loans = [{"exposure": LOAN | change} for change in ({"lgd": 45}, {}, {"maturity": None})]
    problems = problems_of(run_query, "pricing/batch", BANK | {"loans": loans})
    assert [(problem.row, problem.column) for problem in problems] == [(1, "lgd"), (3, "maturity")]


def test_without_a_basis_the_exposures_own_approach_is_used():
    assert quote({"approach": "standardised"})["capital"] == quote(capital={"regime": "basel1"})["capital"] == 80_000
    foundation = LOAN | {"approach": "foundation"}
    irb = run("irb", {"regime": "crr3", "exposures": [foundation]}).result_json
    assert quote(foundation)["capital"] == pytest.approx(irb["capital"])


def test_protection_stops_counting_when_it_ends():
    pledged = {"collateral_type": "cash", "collateral_value": 1e6, "collateral_pledge_maturity": 2}
    capital = {"regime": "crr3", "basis": "standardised"}
    response = quote(pledged | {"collateral_original_maturity": 2}, capital=capital)
    assert [loss > 0 for loss in column(response, "expected_loss")] == [False, False, True, True, True]
    assert column(response, "capital")[2:] == pytest.approx([80_000] * 3)
    assert response["capital"] == pytest.approx(80_000 * (1 - 1.75 / 4.75))  # the regime's maturity mismatch


def test_a_scorecard_gives_the_pd():
    sources = MemorySources()
    records = [{"region": "N", "defaulted": row < 10} for row in range(100)]
    records += [{"region": "S", "defaulted": row < 30} for row in range(100)]
    scorecard = run("estimation/scorecard", {"records": records, "target": "defaulted"}, sources)
    response = quote({"pd": None, "region": "S"}, sources, scorecard={"run_id": scorecard.id})
    assert response["inputs"]["pd"] == pytest.approx(0.3, abs=1e-6)


def test_a_stored_quote_is_found_again_with_its_inputs(server):
    request = BANK | {"exposure": LOAN | {"pd": None, "rating": "BB"}, "offered_rate": 0.05, "keep": True}
    with httpx.Client(base_url=server, trust_env=False) as http:
        response = http.post("/v1/pricing", json=request).raise_for_status().json()
        stored = http.get(f"/v1/runs/{response['run_id']}").json()
        assert stored["result"] == response
        assert stored["assumptions"][0]["name"] == "sp"
        again = http.post("/v1/pricing", json=stored["parameters"] | {"keep": False}).json()
        assert again == response | {"run_id": None}
        assert http.post("/v1/pricing", json=request | {"capital": {"run_id": "none"}}).status_code == 404


UNUSED = {"ead": None, "undrawn": 1e6, "ccf": 0.4, "maturity": 1}


@pytest.mark.parametrize("amortisation", ["bullet", "annuity"])
def test_a_wholly_undrawn_commitment_is_priced_by_its_fee(amortisation):
    response = quote(UNUSED | {"amortisation": amortisation})
    k = 0.4 * 0.08 * 0.7328  # for 1 of the limit, at Basel's worked risk weight
    assert (response["rate"], response["components"]) == (None, None)
    assert response["capital"] == pytest.approx(1e6 * k, rel=1e-4)
    assert response["required_commitment_fee"] == pytest.approx(0.4 * 0.45 * HAZARD + 0.09 * k, rel=1e-4)
    assert "nothing_drawn" in codes(response)


@pytest.mark.parametrize("drawn", [0, 3e5])
def test_the_required_commitment_fee_earns_the_hurdle(drawn):
    line = UNUSED | {"drawn": drawn, "maturity": 4, "amortisation": "annuity", "commitment_fee": 0.001}
    policy = {"offered_rate": 0.045, "tax_rate": 0.3, "upfront_cost": 500}
    fee = quote(line, **policy)["required_commitment_fee"]
    assert quote(line | {"commitment_fee": fee}, **policy)["raroc"] == pytest.approx(0.12)


def test_the_rules_conversion_factor_needs_capital_though_the_lenders_is_0():
    response = quote(UNUSED | {"ccf": 0}, capital={"regime": "basel3", "basis": "standardised"})
    assert response["capital"] == pytest.approx(0.08 * 0.4 * 1e6)
    irb = run("irb", {"regime": "crr3", "exposures": [LOAN | UNUSED | {"ccf": 0}]}).result_json
    assert quote(UNUSED | {"ccf": 0})["capital"] == pytest.approx(irb["capital"])


def test_the_first_years_capital_covers_what_is_drawn_within_it():
    response = quote(UNUSED, repayments=[{"time": 0.5, "amount": -1e6}, {"time": 1, "amount": 1e6}])
    assert response["capital"] == pytest.approx(quote({"maturity": 1})["capital"])
    assert response["capital"] == pytest.approx(0.08 * response["capital_source"]["rwa"])
    assert response["rate"] > quote({"maturity": 1})["rate"]


@pytest.mark.parametrize(
    ("guarantee", "loss", "code"),
    [
        ({"guarantor_pd": 0.001}, 0.45 * (4e5 * 0.01 + 6e5 * 0.001), None),
        ({"guarantor_pd": 0.001, "guarantor_lgd": 0.2}, 0.45 * 4e5 * 0.01 + 0.2 * 6e5 * 0.001, None),
        ({"guarantor_pd": 0.001, "collateral_value": 7e5, "collateral_type": "cash"}, 0.45 * 3e5 * 0.001, None),
        ({"guarantor_rating": "A"}, 0.45 * (4e5 * 0.01 + 6e5 * 0.002), "guarantor_pd_derived"),
        ({"guarantor_pd": 0.05}, 4500, None),
        ({}, 4500, "guarantee_not_priced"),
    ],
)
def test_a_guaranteed_amount_loses_what_a_claim_on_a_better_guarantor_would(guarantee, loss, code):
    loan = {"maturity": 1, "guarantee_amount": 6e5, "guarantor_class": "institution", "interest_rate": 0.05} | guarantee
    scale = {"rating_scale": {"AA": 0.001, "A": 0.002}}
    response = quote(loan, **scale)
    assert response["expected_loss"] == pytest.approx(loss)
    assert code is None or code in codes(response)
    assert run("raroc", BANK | scale | {"exposures": [LOAN | loan]}).result_json["expected_loss"] == pytest.approx(loss)


def test_protection_that_ends_within_a_period_counts_for_its_share_of_it():
    pledge = {"collateral_type": "cash", "collateral_value": 5e5, "collateral_pledge_maturity": 0.25}
    promise = {"guarantee_amount": 8e5, "guarantor_class": "sovereign", "guarantor_pd": 0, "guarantee_maturity": 0.5}
    terms = {"maturity": 1, "collateral_original_maturity": 1, "guarantee_original_maturity": 1}
    assert quote(terms | pledge)["expected_loss"] == pytest.approx(4500 * (0.25 * 0.5 + 0.75))
    assert quote(terms | pledge | promise)["expected_loss"] == pytest.approx(4500 * (0.25 * 0.2 + 0.5))


def test_an_effective_maturity_shrinks_with_the_remaining_term():
    response = quote({"effective_maturity": 4})
    assert column(response, "capital")[:3] == pytest.approx([quote({"maturity": m})["capital"] for m in (4, 3.2, 2.4)])


def test_an_unused_column_gets_a_warning():
    (notice,) = quote({"schedule": "annuity"})["warnings"]
    assert (notice["code"], "schedule" in notice["message"]) == ("columns_not_used", True)

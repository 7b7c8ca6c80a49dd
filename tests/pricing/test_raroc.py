"""The RAROC of a portfolio, against the quotes of its loans and the runs that give their capital."""

import random

import pytest

from tailcap.core.sources import MemorySources
from tests.pricing.helpers import BANK, LOAN, column, quote
from tests.support import problems_of, run, warning_codes

LOANS = [
    LOAN | {"id": f"L{row}", "ead": 1e5 * (1 + row), "pd": 0.002 * (1 + row), "sector": "AB"[row % 2]} | terms
    for row, terms in enumerate(
        {"maturity": maturity, "amortisation": kind, "payment_frequency": frequency, "interest_rate": 0.055}
        for maturity in (0.4, 1, 7.3)
        for kind in ("bullet", "linear", "annuity")
        for frequency in (1, 12)
    )
]


def raroc(exposures, sources=None, **parameters):
    return run("raroc", {"exposures": exposures} | BANK | parameters, sources)


@pytest.mark.parametrize("basis", ["irb", "standardised"])
def test_a_one_year_loan_has_the_figures_of_its_quote(basis):
    loan = {"maturity": 1, "interest_rate": 0.05, "annual_fee": 500, "collateral_value": 2e5, "collateral_type": "cash"}
    policy = {"tax_rate": 0.3, "capital": {"regime": "crr3", "basis": basis, "target_ratio": 0.12}}
    result, quoted = raroc([LOAN | loan], **policy).result_json, quote(loan, **policy)
    assert (result["raroc"], result["required_rate"]) == pytest.approx((quoted["raroc"], quoted["rate"]))
    assert (result["capital"], result["expected_loss"]) == pytest.approx((quoted["capital"], quoted["expected_loss"]))


def test_to_maturity_each_loan_earns_and_loses_what_its_periods_do():
    rows = raroc(LOANS, horizon=200).tables["rows"]
    for name in ("interest", "funding", "expected_loss", "operating_cost"):
        assert rows[name].to_list() == pytest.approx([sum(column(quote(loan), name)) for loan in LOANS])


def test_a_year_of_bullets_ties_to_the_irb_run():
    bullets = [loan for loan in LOANS if loan["amortisation"] == "bullet" and loan["maturity"] >= 1]
    result, irb = raroc(bullets).result_json, run("irb", {"regime": "crr3", "exposures": bullets}).result_json
    for name in ("ead", "capital", "expected_loss"):
        assert result[name] == pytest.approx(irb[name])


def test_totals_and_groups_add_up_whatever_the_order():
    finished = raroc(LOANS, group_by=["sector"], horizon=3)
    result, rows = finished.result_json, finished.tables["rows"]
    assert sum(group["economic_profit"] for group in result["groups"]) == pytest.approx(result["economic_profit"])
    assert result["raroc"] == pytest.approx(rows["profit"].sum() / rows["capital_years"].sum())
    assert 0 < result["below_hurdle"] == (rows["raroc"] < 0.12).sum() < len(LOANS)
    assert raroc(random.Random(1).sample(LOANS, len(LOANS)), group_by=["sector"], horizon=3).result_json == result


def test_an_upfront_fee_is_spread_over_the_original_term():
    loan = LOAN | {"interest_rate": 0.05, "upfront_fee": 0.01, "original_maturity": 8}
    assert raroc([loan], horizon=2).result_json["fees"] == pytest.approx(10_000 * 2 / 8)


def test_defaulted_and_matured_rows_are_left_out_and_an_undrawn_line_has_no_rate():
    line = {"ead": None, "undrawn": 1e6, "ccf": 0.4, "commitment_fee": 0.005}
    changes = [{"pd": 1, "elbe": 0.4}, {"maturity": 0}, line]
    finished = raroc([LOAN | {"interest_rate": 0.05} | change for change in changes])
    rows = finished.tables["rows"]
    assert rows["raroc"].is_null().to_list() == [True, True, False]
    assert rows["required_rate"].is_null().all()
    assert finished.result_json["ead"] == 4e5
    assert {"defaulted_left_out", "matured_left_out"} <= warning_codes(finished)


def test_a_loan_without_a_rate_is_rejected():
    (problem,) = problems_of(raroc, [LOANS[0], LOAN | {"id": "bare"}])
    assert (problem.id, problem.column) == ("bare", "interest_rate")


@pytest.mark.parametrize("model", ["creditriskplus", "creditmetrics"])
def test_a_runs_contributions_add_up_to_its_capital(model):
    sources = MemorySources()
    losses = run(model, {"exposures": LOANS, "contributions": 0.999}, sources)
    result = raroc(LOANS[::-1], sources, capital={"run_id": losses.id}).result_json
    assert result["capital"] == pytest.approx(
        losses.result_json["measures"][0]["es"] - losses.result_json["expected_loss"]
    )


def test_a_run_must_have_this_portfolios_contributions():
    sources = MemorySources()
    without = run("creditriskplus", {"exposures": LOANS}, sources).id
    split = run("creditriskplus", {"exposures": LOANS[1:], "contributions": 0.99}, sources).id
    assert "contributions" in problems_of(raroc, LOANS, sources, capital={"run_id": without})[0].remedy
    assert (
        "contributions"
        in problems_of(raroc, LOANS[1:], sources, capital={"run_id": split, "confidence": 0.9})[0].remedy
    )
    changed = [LOANS[0], LOANS[1] | {"ead": 5}, *LOANS[2:]]
    assert [problem.id for problem in problems_of(raroc, changed, sources, capital={"run_id": split})] == ["L0", "L1"]


def test_a_mixed_portfolio_takes_each_rows_own_approach():
    portfolio = [LOANS[0], LOANS[1] | {"approach": "standardised"}]
    rows = raroc(portfolio, as_of="2026-12-31").tables["rows"]
    assert rows["capital"].to_list() == pytest.approx([quote(loan)["capital"] for loan in portfolio])


def test_the_floors_add_on_is_shared_among_the_rows():
    safe = [loan | {"pd": 0.0005} for loan in LOANS]
    result = raroc(safe, capital={"regime": "basel3", "basis": "floored", "phase_in": False}).result_json
    assert result["capital"] == pytest.approx(0.08 * 0.725 * result["ead"])

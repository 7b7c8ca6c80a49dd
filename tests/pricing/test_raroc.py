"""The RAROC of a portfolio, against the quotes of its loans and the runs that give their capital."""

import math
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


@pytest.mark.parametrize("measure", [None, "var"])
@pytest.mark.parametrize("model", ["creditriskplus", "creditmetrics"])
def test_a_runs_contributions_add_up_to_its_capital(model, measure):
    sources = MemorySources()
    losses = run(model, {"exposures": LOANS, "contributions": 0.999}, sources)
    result = raroc(LOANS[::-1], sources, capital={"run_id": losses.id, "measure": measure}).result_json
    assert result["capital"] == pytest.approx(
        losses.result_json["measures"][0][measure or "es"] - losses.result_json["expected_loss"]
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


def test_var_capital_of_one_loan_is_its_loss_less_its_expected_loss():
    sources, loan = MemorySources(), [LOAN | {"interest_rate": 0.05}]
    losses = run("creditriskplus", {"exposures": loan, "contributions": 0.999, "loss_unit": 450_000}, sources)
    # One default has a probability near 1%, and two are below 0.1%.
    assert raroc(loan, sources, capital={"run_id": losses.id, "measure": "var"}).result.capital == pytest.approx(
        450_000 - 4500
    )


ONE_YEAR = LOAN | {"id": "a", "maturity": 1, "interest_rate": 0.05}


@pytest.mark.parametrize(("model", "weight"), [("standardised", 1), ("irb", 0.7327838)])  # as in docs/pricing.md
def test_capital_from_a_basel_run_is_its_rwa_times_the_ratio(model, weight):
    sources = MemorySources()
    filed = run(model, {"regime": "crr3", "exposures": [ONE_YEAR]}, sources)
    finished = raroc([ONE_YEAR], sources, capital={"run_id": filed.id})
    assert finished.result.capital == pytest.approx(0.08 * weight * 1e6)
    assert finished.result.raroc == pytest.approx(
        (0.05 - 0.03 - 0.004 + 0.45 * math.log(0.99)) / (0.08 * weight) + 0.03
    )
    assert (finished.result.run_rwa.unallocated, finished.result.run_rwa.other_rows) == (0, 0)
    assert not warning_codes(finished) & {"rwa_left_out", "run_of_other_portfolio", "protection_differs"}


def test_capital_from_a_bank_run_is_floored_and_leaves_out_what_no_loan_owns():
    sources, safe = MemorySources(), ONE_YEAR | {"pd": 0.0005}
    loans = [safe, safe | {"id": "b", "ead": 3e6}, safe | {"id": "not priced", "ead": 2e6}]
    request = {"regime": "basel3", "phase_in": False, "exposures": loans, "other_risks": {"operational": 1e6}}
    filed = run("basel", request, sources)
    finished = raroc(loans[1::-1], sources, capital={"run_id": filed.id, "target_ratio": 0.1})
    # The floor is 72.5% of 6m at 100% and 1m of operational risk. Operational risk keeps its 1m, and the loans share
    # the other 4.075m by size.
    assert finished.tables["rows"]["capital"].to_list() == pytest.approx([407_500 * 3 / 6, 407_500 / 6])
    assert finished.result_json["run_rwa"] == pytest.approx(
        {"total": 5.075e6, "priced": 4.075e6 * 4 / 6, "other_rows": 4.075e6 * 2 / 6, "unallocated": 1e6}
    )
    assert "rwa_left_out" in warning_codes(finished)


def test_the_rules_own_ead_does_not_make_it_another_portfolio():
    line = ONE_YEAR | {"ead": None, "drawn": 6e5, "undrawn": 4e5, "facility": "commitment", "provisions": 1e5}
    sources = MemorySources()
    filed = run("standardised", {"regime": "basel3", "exposures": [line]}, sources)
    result = raroc([line | {"ccf": 0.75}], sources, capital={"run_id": filed.id}).result
    assert (result.ead, result.capital) == pytest.approx((6e5 + 0.75 * 4e5, 0.08 * (6e5 - 1e5 + 0.4 * 4e5)))


def test_a_basel_run_must_be_of_this_portfolio():
    sources, loans = MemorySources(), [ONE_YEAR, ONE_YEAR | {"id": "b"}, ONE_YEAR | {"id": "c", "pd": 1, "elbe": 0.4}]
    source = {"run_id": run("irb", {"regime": "crr", "as_of": "2026-06-30", "exposures": loans}, sources).id}
    others = [ONE_YEAR | {"ead": 5}, loans[1], ONE_YEAR | {"id": "c"}, ONE_YEAR | {"id": "d"}]
    assert [problem.id for problem in problems_of(raroc, others, sources, capital=source)] == ["a", "c", "d"]
    assert problems_of(raroc, loans, sources, capital=source, currency="USD")[0].code == "wrong_run"
    later = raroc([ONE_YEAR | {"pd": 0.02}, loans[2]], sources, capital=source, as_of="2026-12-31")
    assert {"run_of_other_date", "run_of_other_portfolio"} <= warning_codes(later)


@pytest.mark.parametrize(
    ("model", "option", "is_quote", "parameter"),
    [
        ("irb", {"measure": "es"}, False, "measure"),
        ("irb", {"confidence": 0.99}, False, "confidence"),
        ("irb", {}, True, "run_id"),
        ("creditriskplus", {"target_ratio": 0.1}, False, "target_ratio"),
        ("creditriskplus", {"target_ratio": 0.1}, True, "target_ratio"),
        ("creditriskplus", {"measure": "var"}, True, "measure"),
    ],
)
def test_what_does_not_apply_to_a_run_is_rejected(model, option, is_quote, parameter):
    sources, request = MemorySources(), {"regime": "crr"} if model == "irb" else {}
    source = {"run_id": run(model, request | {"exposures": [ONE_YEAR]}, sources).id} | option
    function, loans = (quote, ONE_YEAR) if is_quote else (raroc, [ONE_YEAR])
    (problem,) = problems_of(function, loans, sources, capital=source)
    assert (problem.parameter, bool(problem.remedy)) == (f"capital.{parameter}", True)

import pytest

from tests.support import run, warning_codes

# Selementová (2009), section 3.3: 10,000 for a year at 10%, with a fee of 1,000 and a commission of 800.
THESIS_LOAN = {"drawn": 10_000, "interest_rate": 0.1, "carrying_amount": 9800, "maturity": 1, "lgd": 0.8}
LOAN = {"ead": 1000, "pd": 0.04, "lgd": 0.5, "maturity": 2}


def ias39(*exposures, **parameters):
    return run("impairment", {"standard": "ias39", "exposures": exposures, **parameters})


def column(finished, name):
    return finished.tables["rows"][name].to_list()


def test_the_papers_impaired_loan():
    finished = ias39(THESIS_LOAN | {"pd": 0.2, "impaired": True})
    assert column(finished, "effective_rate") == pytest.approx([0.1224], abs=5e-5)
    assert column(finished, "present_value") == pytest.approx([8374.55], abs=0.005)
    assert finished.result_json["individual"] == finished.result_json["provision"] == pytest.approx(1425.45, abs=0.005)
    assert "effective_rate_derived" in warning_codes(finished)


def test_the_rounded_rate_gives_the_printed_present_value():
    finished = ias39(THESIS_LOAN | {"pd": 0.2, "impaired": True, "effective_rate": 0.1224})
    assert column(finished, "present_value") == pytest.approx([8374.91], abs=0.005)


def test_the_papers_sound_loan_has_no_individual_provision():
    assert ias39(THESIS_LOAN | {"pd": 0.03}).result_json["individual"] == 0
    assert ias39(THESIS_LOAN, loss_identification_period=0).result_json["provision"] == 0


def test_a_defaulted_loan_loses_its_best_estimate_once():
    finished = ias39(THESIS_LOAN | {"defaulted": True, "elbe": 0.6}, LOAN | {"days_past_due": 100, "maturity": 10})
    assert column(finished, "provision") == pytest.approx([6000 * 9800 / 11_000, 500])


def test_a_concession_on_interest_is_a_loss():
    loan = {"drawn": 1000, "carrying_amount": 1000, "effective_rate": 0.1, "interest_rate": 0.02, "maturity": 2}
    finished = ias39(loan | {"forborne": True, "pd": 0, "lgd": 0.5})
    assert finished.result_json["provision"] == pytest.approx(1000 - 20 / 1.1 - 1020 / 1.21)


def test_an_annuity_at_par_has_its_own_rate_as_effective_rate():
    loan = LOAN | {"carrying_amount": 1000, "interest_rate": 0.06, "amortisation": "annuity", "payment_frequency": 12}
    assert column(ias39(loan), "effective_rate") == pytest.approx([1.005**12 - 1], rel=1e-10)


def test_the_categories_change_after_30_90_180_and_360_days():
    days = [0, 30, 31, 90, 91, 180, 181, 360, 361]
    finished = ias39(*(LOAN | {"days_past_due": each} for each in days), LOAN | {"bankrupt": True})
    names = ["standard", "watch", "substandard", "doubtful", "loss"]
    assert column(finished, "loan_category") == [name for name in names for _ in range(2)]
    provisions = [finished.result_json["categories"][name]["provision"] for name in names]
    assert provisions == pytest.approx([40, 1000 * (1 - 0.96**2), 1000, 1000, 1000])
    assert finished.result_json["collective"] == pytest.approx(40)


def test_an_obligor_shares_its_worst_category_outside_retail():
    own = LOAN | {"obligor_id": "a"}
    finished = ias39(own | {"loan_category": "doubtful"}, own, own | {"exposure_class": "retail_other"})
    assert column(finished, "loan_category") == ["doubtful", "doubtful", "standard"]
    assert column(finished, "reason") == ["given", "obligor", "performing"]


def test_the_collective_provision_covers_the_identification_period_and_small_impaired_loans():
    late = LOAN | {"days_past_due": 200}
    finished = ias39(LOAN, late, late | {"ead": 5000}, loss_identification_period=0.5, individual_threshold=2000)
    assert finished.result_json["collective"] == pytest.approx(500 * (1 - 0.96**0.5) + 500)
    assert finished.result_json["individual"] == 2500


def test_expected_cash_flows_need_no_pd_or_lgd():
    flows = {"records": [{"id": "a", "time": 1, "amount": 330}, {"id": "a", "time": 2, "amount": 484}]}
    finished = ias39({"id": "a", "ead": 1000, "effective_rate": 0.1, "impaired": True}, expected_cash_flows=flows)
    assert finished.result_json["individual"] == pytest.approx(300)


def test_coefficients_apply_to_the_unsecured_part():
    shares = {"watch": 0.01, "substandard": 0.2, "doubtful": 0.5, "loss": 1}
    portfolio = [{"ead": 1000, "days_past_due": days, "collateral_value": 400} for days in (40, 100, 200, 400)]
    assert column(ias39(*portfolio, LOAN, coefficients=shares), "provision") == pytest.approx([6, 120, 300, 600, 20])


def test_undrawn_amounts_are_left_out():
    finished = ias39({"drawn": 1000, "undrawn": 500, "pd": 0.04, "lgd": 0.5})
    assert finished.result_json["provision"] == pytest.approx(20)
    assert "undrawn_left_out" in warning_codes(finished)

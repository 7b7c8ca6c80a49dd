import pytest
from scipy.stats import norm

from tailcap.core.job import Job
from tailcap.core.sources import MemorySources
from tests.support import problems_of, run, warning_codes

LOAN = {"exposure_class": "corporate", "lgd": 0.4, "maturity": 3}
LOANS = [
    LOAN | {"id": "a", "ead": 4e6, "rating": "A", "sector": "energy"},
    LOAN | {"id": "b", "ead": 3e6, "rating": "BBB", "sector": "retail", "group_id": "pair"},
    LOAN | {"id": "c", "ead": 2e6, "rating": "Ba2", "sector": "retail", "group_id": "pair"},
]
MODELS = {
    "irb": {"regime": "crr3"},
    "standardised": {"regime": "crr"},
    "basel": {"regime": "crr"},
    "solvency2": {"regime": "2015"},
    "creditriskplus": {"loss_unit": 1e5},
    "creditmetrics": {"scenarios": 2000, "mode": "migration"},
    "impairment": {"standard": "ifrs9"},
}
ENERGY = [{"column": "sector", "op": "==", "value": "energy"}]


def stress(model, loans=LOANS, job=None, **request):
    return run("stress", {"model": model, "parameters": MODELS[model], "exposures": loans, **request}, job=job)


def shocked(model, shock, loans=LOANS, **request):
    return stress(model, loans, scenarios=[{"name": "it", **shock}], **request).result_json["scenarios"][0]


def alone(model, loans):
    result = run(model, MODELS[model] | {"exposures": loans}).result_json
    return result | result.get("measures", [{}])[0] | {"irb_rwa": result.get("credit_rwa", result.get("rwa"))}


def provisions(shock, loans, **request):
    """Twelve months' loss with no discounting is EAD × PD × LGD, which shows the shocked inputs."""
    return stress("impairment", loans, scenarios=[{"name": "it", **shock}], **request).tables["rows"]["it"].to_list()


@pytest.mark.parametrize("model", MODELS)
def test_a_null_scenario_gives_the_base_exactly(model):
    neutral = {"name": "neutral", "shocks": [{"where": ENERGY, "pd_multiplier": 1, "lgd_add": 0, "downgrade": 0}]}
    result = stress(model, scenarios=[{"name": "empty"}, neutral], group_by=["sector"]).result_json
    assert result["base"]["value"] == alone(model, LOANS)[result["figure"]]
    for scenario in result["scenarios"]:
        assert scenario == result["base"] | {"name": scenario["name"]}
    assert sum(group["value"] for group in result["base"]["groups"]) == pytest.approx(result["base"]["value"])


@pytest.mark.parametrize("model", MODELS)
def test_a_downgrade_is_a_run_on_the_lower_ratings(model):
    lower = [row | {"rating": rating} for row, rating in zip(LOANS, ("BBB", "BB", "B"), strict=True)]
    outcome, expected = shocked(model, {"downgrade": 3}), alone(model, lower)
    assert outcome["figures"] == {name: expected[name] for name in outcome["figures"]}
    assert (outcome["change"] > 0, outcome["exposures_changed"]) == (True, 3)


@pytest.mark.parametrize("model", MODELS)
def test_the_largest_name_is_a_group_and_its_loss_counts_once(model):
    finished = stress(model, scenarios=[{"name": "it", "default_largest": 1}])
    outcome = finished.result_json["scenarios"][0]
    assert (outcome["defaulted_names"], outcome["default_loss"]) == (["pair"], 2e6)
    # The loss that was expected on the two rows before is not lost again.
    assert 2e6 * 0.97 < outcome["loss"] <= 2e6
    assert outcome["capital_needed"] == outcome["requirement"] + outcome["loss"]


def test_a_downgrade_moves_a_pd_of_the_rows_own_along_the_scale():
    loan = {"ead": 1, "lgd": 1}
    loans = [loan | {"rating": "BBB", "pd": 0.004}, loan | {"pd": 0.0027}, loan | {"rating": "CCC-"}]
    assert provisions({"downgrade": 3}, loans) == pytest.approx([0.004 * 0.0105 / 0.0027, 0.0105, 0.3203])


def test_a_lenders_own_grades_move_by_grade_and_its_d_is_no_default():
    loans = [{"ead": 1, "lgd": 1, "rating": grade} for grade in "BCD"]
    scale = {"A": 0.01, "B": 0.02, "C": 0.04, "D": 0.08}
    assert provisions({"downgrade": 1}, loans, rating_scale=scale) == pytest.approx([0.04, 0.08, 0.08])


def test_a_notch_that_the_scale_lacks_is_explained():
    assert {"same_pd", "no_effect"} <= warning_codes(stress("irb", scenarios=[{"name": "it", "downgrade": 1}]))


def test_shocks_follow_their_filters_in_order():
    shocks = [{"where": ENERGY, "pd_multiplier": 2, "pd_add": 0.001}, {"lgd_multiplier": 2, "lgd_add": 0.3}]
    assert provisions({"shocks": shocks}, LOANS) == pytest.approx([4e6 * 0.0026, 3e6 * 0.0027, 2e6 * 0.0105])


def test_no_shock_to_the_pd_defaults_a_row():
    assert provisions({"pd_multiplier": 1000}, [{"ead": 1, "lgd": 1, "pd": 0.5}]) == pytest.approx([0.999])


def test_a_shock_to_the_pd_reaches_the_models_that_read_ratings():
    shock = {"where": ENERGY, "pd_multiplier": 0.0027 / 0.0008}
    assert shocked("solvency2", shock)["value"] == alone("solvency2", [LOANS[0] | {"rating": "BBB"}, *LOANS[1:]])["scr"]
    assert shocked("solvency2", shock, ratings_follow_pd=False)["change"] == 0


def test_collateral_that_falls_raises_lgd_and_the_loan_to_value():
    loan = {"ead": 100, "pd": 0.1, "lgd": 0.2}
    loans = [loan | {"collateral_value": 200}, loan | {"property_value": 50}, loan]
    assert provisions({"collateral_fall": 0.25}, loans) == pytest.approx([4, 3, 2])
    mortgage = {"exposure_class": "retail_mortgage", "ead": 80_000, "property_value": 100_000}
    fallen = alone("standardised", [mortgage | {"property_value": 75_000}])["rwa"]
    assert shocked("standardised", {"collateral_fall": 0.25}, [mortgage])["value"] == fallen


def test_collateral_in_a_second_table_falls_too():
    def request(value):
        item = {"protection_id": "p", "exposure_id": "a", "collateral_type": "cash", "collateral_value": value}
        return {"regime": "crr", "protections": {"records": [item, item | {"exposure_id": "b"}]}}

    scenario = {"name": "it", "where": ENERGY, "collateral_fall": 0.5}
    finished = run(
        "stress", {"model": "standardised", "parameters": request(2e6), "exposures": LOANS, "scenarios": [scenario]}
    )
    assert (
        finished.result_json["scenarios"][0]["value"]
        == run("standardised", request(1e6) | {"exposures": LOANS}).result_json["rwa"]
    )
    assert finished.result_json["scenarios"][0]["change"] > 0


def test_limits_are_drawn_and_amounts_scaled():
    loans = [{"drawn": 100, "undrawn": 100, "ccf": 0.2, "pd": 0.1, "lgd": 1}]
    assert provisions({"drawdown": 0.5, "ead_multiplier": 2}, loans) == pytest.approx([32])


def test_a_factor_shock_gives_conditional_pds_in_correlated_sectors_too():
    loans = [{"ead": 1, "lgd": 1, "pd": 0.01, "sector": sector} for sector in "xy"]
    correlation = {"sectors": ["x", "y"], "matrix": [[1, 0.6], [0.6, 1]], "loading": 0.5}
    hit, beside = (norm.cdf((norm.ppf(0.01) + 2 * r) / (1 - r * r) ** 0.5) for r in (0.5, 0.5 * 0.6))
    assert provisions({"factor": {"x": -2}}, loans, correlation=correlation) == pytest.approx([hit, beside])
    assert provisions({"factor": -2}, loans, correlation=correlation) == pytest.approx([hit, hit])


def test_the_irb_factor_shock_costs_the_irb_capital():
    loans = [LOAN | {"ead": 1e6, "pd": 0.02, "maturity": 1}]
    assert shocked("irb", {"factor": norm.ppf(0.001)}, loans)["loss"] == pytest.approx(alone("irb", loans)["capital"])


def test_an_obligors_rows_keep_one_pd_in_a_loss_model():
    loans = [{"obligor_id": "o", "ead": 1e6, "pd": 0.01, "lgd": 0.5, "desk": desk} for desk in "xy"]
    shock = {"where": [{"column": "desk", "op": "==", "value": "x"}], "pd_multiplier": 2}
    assert shocked("creditriskplus", shock, loans)["loss"] == pytest.approx(1e4)


def test_a_scorecards_pds_are_shocked():
    sources = MemorySources()
    records = [{"x": at % 2, "bad": int(at % 20 < (2, 8)[at % 2])} for at in range(400)]
    card = {"run_id": run("estimation/scorecard", {"records": records, "target": "bad"}, sources).id}
    request = {"model": "impairment", "parameters": {"standard": "ifrs9"}, "scorecard": card}
    request |= {"exposures": [{"ead": 1, "lgd": 1, "x": 1}], "scenarios": [{"name": "it", "pd_multiplier": 2}]}
    result = run("stress", request, sources).result_json
    assert result["scenarios"][0]["value"] == pytest.approx(2 * result["base"]["value"])


def test_the_reverse_test_finds_a_known_severity():
    loans = [{"ead": 1000, "pd": 0.01, "lgd": 0.5}]
    found = stress("impairment", loans, reverse={"capital": 33, "pd_multiplier": 3}).result_json["reverse"]
    assert (found["reached"], found["severity"]) == (True, pytest.approx(3.3, rel=1e-6))
    assert 33 <= found["outcome"]["loss"] < 33.0001


def test_the_reverse_tests_shocks_can_be_run_again():
    shares = []
    test = {"capital": 1.5e6, "pd_multiplier": 2, "lgd_add": 0.01}
    found = stress("irb", reverse=test, job=Job(shares.append)).result_json["reverse"]
    assert shocked("irb", {"shocks": found["shocks"]})["capital_needed"] == pytest.approx(1.5e6, rel=1e-6)
    assert shares == pytest.approx(sorted(shares))
    assert 0 < shares[-1] <= 1


def test_the_reverse_test_counts_whole_names_and_tells_when_it_fails():
    def searched(**test):
        finished = stress("solvency2", reverse={"default_largest": 1, "used_by": "loss"} | test)
        return finished.result_json["reverse"], warning_codes(finished)

    assert searched(capital=2.5e6)[0]["outcome"]["defaulted_names"] == ["pair", "a"]
    found, codes = searched(capital=1e9)
    assert (found["reached"], found["outcome"]["loss"], "capital_not_used_up" in codes) == (False, 3.6e6, True)
    found, codes = searched(capital=1, used_by="requirement")
    assert (found["severity"], "capital_short_in_base" in codes) == (0, True)


@pytest.mark.parametrize(
    ("request_", "parameter"),
    [
        ({"parameters": {}}, "parameters.standard"),
        ({"parameters": {"standard": "ifrs9", "regime": "crr"}}, "parameters.regime"),
        ({"model": "bridge"}, "model"),
        ({"figure": "scr"}, "figure"),
        ({"scenarios": []}, None),
        ({"scenarios": [{"name": "base"}]}, None),
        ({"scenarios": [{"name": "x", "where": [{"column": "desk", "op": "present"}]}]}, "where"),
        ({"scenarios": [{"name": "x", "factor": {"mining": -1}}]}, "factor"),
        ({"reverse": {"capital": 1}}, "reverse"),
        ({"scenarios": [{"name": "x", "downgrade": 1}], "rating_scale": {"A": 1, "BBB": 1, "BB": 1}}, "rating_scale"),
    ],
)
def test_what_cannot_work_is_rejected(request_, parameter):
    request = {"model": "impairment", "parameters": {"standard": "ifrs9"}, "exposures": LOANS}
    assert problems_of(run, "stress", request | {"scenarios": [{"name": "x"}]} | request_)[0].parameter == parameter


CLAIM = {"exposure_class": "corporate", "maturity": 3}
ONE_FAILS = {"default_largest": 1}


def test_a_default_takes_the_rules_conversion_factor():
    line = CLAIM | {"drawn": 1000, "undrawn": 1000, "facility": "commitment", "pd": 0.01, "approach": "foundation"}
    outcome = shocked("irb", ONE_FAILS, [line])
    # CRR3: 40% of the commitment, and a foundation LGD of 40%.
    assert (outcome["default_loss"], outcome["loss"]) == pytest.approx((1400 * 0.4, 1400 * 0.4 * 0.99))


@pytest.mark.parametrize(("model", "approach"), [("standardised", "standardised"), ("irb", "foundation")])
def test_a_loan_that_cash_covers_is_not_the_dearest_name(model, approach):
    loan = CLAIM | {"pd": 0.01, "approach": approach}
    loans = [loan | {"id": "covered", "ead": 2000, "collateral_type": "cash", "collateral_value": 2000}]
    assert shocked(model, ONE_FAILS, [*loans, loan | {"id": "bare", "ead": 1000}])["defaulted_names"] == ["bare"]
    half = shocked(model, ONE_FAILS | {"collateral_fall": 0.5}, loans)["default_loss"]
    assert half == pytest.approx(shocked(model, ONE_FAILS, [loan | {"ead": 1000}])["default_loss"])


@pytest.mark.parametrize(
    ("model", "other"),
    [
        ("standardised", {"exposure_class": "other", "other_asset": "cash"}),
        ("standardised", {"exposure_class": "equity"}),
        ("solvency2", {"instrument": "property"}),
        ("impairment", {"days_past_due": 200, "lgd": 0.5}),
    ],
)
def test_only_performing_claims_default(model, other):
    assert shocked(model, ONE_FAILS, [other | {"id": "x", "ead": 1e9}, LOANS[0]])["defaulted_names"] == ["a"]


def test_a_default_adds_to_the_provisions_of_an_impairment_run():
    sources, loans = MemorySources(), [LOAN | {"id": "a", "ead": 1000, "pd": 0.01}]
    provided = {"run_id": run("impairment", {"standard": "ifrs9", "exposures": loans}, sources).id}
    request = {"model": "standardised", "parameters": {"regime": "crr", "provisions": provided}, "exposures": loans}
    result = run("stress", request | {"scenarios": [{"name": "it", **ONE_FAILS}]}, sources).result_json
    # 400 is provided for where 4 was, and the 600 left weighs 100% (CRR Article 127).
    outcome = result["scenarios"][0]
    assert (result["base"]["value"], outcome["value"], outcome["loss"]) == pytest.approx((996, 600, 396))


def test_an_issuers_rating_moves_and_a_short_term_one_is_said_to_stay():
    bond = {"market_value": 1000, "duration": 5, "issuer_rating": "A"}
    lower = alone("solvency2", [bond | {"issuer_rating": "BBB"}])["scr"]
    assert shocked("solvency2", {"downgrade": 3}, [bond])["value"] == lower
    paper = [LOANS[0] | {"short_term_rating": "A-1"}]
    assert "rating_kept" in warning_codes(stress("standardised", paper, scenarios=[{"name": "it", "downgrade": 3}]))


def test_a_column_of_the_users_own_is_not_scaled():
    loans = [{"ead": 100, "pd": 0.1, "lgd": 1, "notional": "see contract"}]
    assert provisions({"ead_multiplier": 2}, loans) == pytest.approx([20])


def test_provisions_are_grouped_by_their_stage_before_the_shock():
    loans = [{"ead": 100, "pd": 0.1, "lgd": 1, "maturity": 1, "days_past_due": days} for days in (0, 45)]
    groups = shocked("impairment", {"pd_multiplier": 2}, loans, group_by=["stage"])["groups"]
    assert {group["key"]["stage"]: group["change"] for group in groups} == pytest.approx({1: 10, 2: 10})

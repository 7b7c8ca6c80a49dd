"""The whole SCR, its allocation, and the properties that any result has."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from tailcap.regulatory.solvency2.outputs.tables import FIGURES
from tests.regulatory.solvency2.helpers import BUSINESS, CURVES, PORTFOLIO, column, solve
from tests.support import problems_of, warning_codes

NOTHING = {"instrument": "cash_in_hand"}
AMOUNTS = ("market_value", "nominal", "property_value", "market_exposure")


def resized(holding, factor):
    return holding | {name: holding[name] * factor for name in AMOUNTS if name in holding}


def test_the_basic_scr_of_lloyds_2020_workbook():
    receivable = {"instrument": "receivable", "market_value": 4097.984398 / 0.15}
    result = solve(receivable, health=2076.301782, non_life=20787.078571).result_json
    assert result["bscr"] == approx(23294.776035, abs=2e-6)
    assert result["modules"] == ["counterparty_default", "health", "non_life"]


def test_every_correlation_of_the_basic_scr():
    # Directive 2009/138/EC, Annex IV. Property of 100 among far larger assets has a market charge of 25.
    m, d, life, health, non_life = 25, 15, 7, 11, 13
    holdings = [{"instrument": "property"}, {"instrument": "receivable"}]
    result = solve(
        *holdings, total_assets=1e6, life=life, health=health, non_life=non_life, intangible_assets=10
    ).result_json
    cross = 0.25 * (m * (d + life + health + non_life) + d * (life + health) + life * health) + 0.5 * d * non_life
    assert result["bscr"] == approx(math.sqrt(m**2 + d**2 + life**2 + health**2 + non_life**2 + 2 * cross) + 8)


@pytest.mark.parametrize(
    ("volumes", "regime", "expected"),
    [
        ({"life_premium": 1000, "non_life_premium": 2000}, "2015", 40 + 60),
        ({"life_premium": 1000, "prior_life_premium": 500}, "2015", 40 + 0.04 * 400),
        ({"non_life_premium": 1000, "prior_non_life_premium": 500}, "2015", 30 + 0.03 * 400),
        ({"non_life_premium": 1000, "prior_non_life_premium": 500}, "qis5", 30 + 0.03 * 450),
        ({"non_life_premium": 1000, "prior_non_life_premium": 900}, "2015", 30),
        ({"life_premium": 100, "life_provisions": 10_000, "non_life_provisions": 1000}, "2015", 45 + 30),
        ({"life_provisions": -10_000, "non_life_provisions": 1000}, "2015", 30),
        ({"life_premium": 1e6, "unit_linked_expenses": 40}, "2015", 300 + 10),
    ],
)
def test_operational_risk_by_article_204(volumes, regime, expected):
    result = solve(NOTHING, regime=regime, life=1000, operational=volumes).result_json
    assert (result["operational"], result["scr"]) == approx((expected, 1000 + expected))


@pytest.mark.parametrize(("net", "benefits", "expected"), [(700, 500, -300), (700, 100, -100), (1200, 500, 0)])
def test_the_adjustment_by_article_206_and_the_solvency_ratio(net, benefits, expected):
    given = {"future_discretionary_benefits": benefits, "deferred_tax_adjustment": -50, "capital_add_on": 20}
    result = solve(NOTHING, life=1000, net_charges={"life": net}, own_funds=1500, **given).result_json
    assert (result["adjustment"], result["scr"]) == approx((expected - 50, 970 + expected))
    assert result["solvency_ratio"] == approx(1500 / (970 + expected))


def test_taxes_absorb_no_more_than_the_loss_and_never_add():
    finished = solve(NOTHING, life=10, deferred_tax_adjustment=-50, own_funds=5)
    assert (finished.result_json["scr"], finished.result_json["solvency_ratio"]) == (0, None)
    assert "deferred_tax_capped" in warning_codes(finished)
    assert problems_of(solve, NOTHING, deferred_tax_adjustment=50)[0].parameter == "deferred_tax_adjustment"
    assert "together" in problems_of(solve, NOTHING, net_charges={"life": 1})[0].message


@pytest.mark.parametrize("total_assets", [None, 4000])
def test_rows_names_and_groups_add_up(total_assets):
    finished = solve(*PORTFOLIO, risk_free_curves=CURVES, total_assets=total_assets, group_by=["instrument"])
    for name in FIGURES:
        expected = approx(finished.result_json[name])
        assert finished.result_json[name] > 0
        assert (finished.tables["rows"][name].sum(), finished.tables["names"][name].sum()) == (expected, expected)
        assert sum(group[name] for group in finished.result_json["groups"]) == expected
    largest = finished.tables["names"].sort("scr", descending=True).head(10).to_dicts()
    assert finished.result_json["largest_names"] == largest


def test_a_rows_share_is_the_scrs_derivative_in_its_size():
    def scr(at, factor):
        portfolio = [resized(holding, factor) if place == at else holding for place, holding in enumerate(PORTFOLIO)]
        return solve(*portfolio, risk_free_curves=CURVES, liabilities=BUSINESS["liabilities"], life=300).result_json[
            "scr"
        ]

    finished = solve(*PORTFOLIO, risk_free_curves=CURVES, liabilities=BUSINESS["liabilities"], life=300)
    slopes = [(scr(at, 1 + 1e-6) - scr(at, 1 - 1e-6)) / 2e-6 for at in range(len(PORTFOLIO))]
    assert column(finished, "scr") == approx(slopes, abs=1e-5)
    assert finished.result_json["holdings_scr"] == approx(sum(slopes))


def test_the_trees_children_add_up_to_their_parents():
    result = solve(*PORTFOLIO, risk_free_curves=CURVES, **BUSINESS).result_json
    tree = result["tree"]
    assert tree[0] == {"name": "scr", "parent": None, "charge": result["scr"], "contribution": result["scr"]}
    for node in tree:
        if children := [child["contribution"] for child in tree if child["parent"] == node["name"]]:
            assert sum(children) == approx(node["contribution"])
    charges = {node["name"]: node["charge"] for node in tree}
    assert len(result["modules"]) == 14
    assert all(charges[name] == result[name] for name in result["modules"])


@settings(max_examples=10)
@given(st.permutations(PORTFOLIO))
def test_row_order_changes_no_digit(portfolio):
    shuffled, plain = (solve(*each, risk_free_curves=CURVES, **BUSINESS).result_json for each in (portfolio, PORTFOLIO))
    assert shuffled == plain


def test_a_thousand_times_the_amounts_is_a_thousand_times_the_charges():
    small, large = (
        solve(*(resized(each, k) for each in PORTFOLIO), risk_free_curves=CURVES).result_json for k in (1, 1000)
    )
    assert [large[name] for name in FIGURES] == approx([1000 * small[name] for name in FIGURES], rel=1e-12)


def test_a_portfolio_worth_nothing_has_no_charge():
    result = solve(*(resized(holding, 0) for holding in PORTFOLIO), risk_free_curves=CURVES).result_json
    assert [result[name] for name in FIGURES] == [0] * len(FIGURES)


@pytest.mark.parametrize(("regime", "other"), [("2015", "2027"), ("2027", "2015")])
def test_the_differences_by_rule_add_up_to_the_other_regimes_scr(regime, other):
    parameters = {"risk_free_curves": CURVES, "symmetric_adjustment": 0.12, **BUSINESS}
    result = solve(*PORTFOLIO, regime=regime, compare_with=other, **parameters).result_json
    apart, comparison = solve(*PORTFOLIO, regime=other, **parameters).result_json, result["comparison"]
    assert all(comparison[name] == apart[name] for name in (*FIGURES, "solvency_ratio"))
    assert sum(step["difference"] for step in comparison["by_rule"]) == approx(apart["scr"] - result["scr"])
    assert [step["rule"] for step in comparison["by_rule"]] == [
        "spread.tables.non_sts_senior",
        "interest.down",
        "market.symmetric_adjustment_bound",
        "market.correlation_rates_down",
    ]
    assert any("2026/269" in rule["source"] for rule in result["unverified_rules"])


@pytest.mark.parametrize(("regime", "other"), [("qis5", "2027"), ("2015", "qis5")])
def test_the_study_compares_with_the_regulation_too(regime, other):
    portfolio = [holding for holding in PORTFOLIO if holding["id"] != "abs"]
    comparison = solve(*portfolio, regime=regime, compare_with=other).result_json["comparison"]
    assert sum(step["difference"] for step in comparison["by_rule"]) == approx(comparison["difference"])
    assert comparison["scr"] == solve(*portfolio, regime=other).result_json["scr"]


def test_one_changed_rule_has_the_whole_difference():
    tranche = {"instrument": "securitisation", "credit_quality_step": 0, "duration": 4}
    (step,) = solve(tranche, compare_with="2027", total_assets=1e6).result_json["comparison"]["by_rule"]
    assert step["difference"] == approx(4 * (2.7 - 12.5))
    assert step["source"] == "Article 178(8)-(9), as amended by Regulation 2026/269"

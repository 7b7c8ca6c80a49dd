import math

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit

from benchmarks.histories import applications
from tailcap.core.sources import MemorySources
from tests.estimation.helpers import covers, estimate, first_error, notices

PORTFOLIO = applications(1500).rename({"bad": "defaulted"})
GRADES = [
    {"rating": "good", "pd": 0.01, "obligors": 1000, "defaults": 15},
    {"rating": "fair", "pd": 0.05, "obligors": 400, "defaults": 18},
    {"rating": "weak", "pd": 0.2, "obligors": 100, "defaults": 30},
]


def test_auc_and_its_interval_are_delongs_by_all_pairs():
    table = PORTFOLIO.with_columns(PORTFOLIO["pd"].round(2))
    pd, bad = table["pd"].to_numpy(), table["defaulted"].to_numpy()
    wins = (np.sign(pd[bad][:, None] - pd[~bad]) + 1) / 2
    area = wins.mean()
    error = math.sqrt(wins.mean(axis=1).var(ddof=1) / bad.sum() + wins.mean(axis=0).var(ddof=1) / (~bad).sum())
    result = estimate("validation", table).result_json
    assert (result["auc"], result["gini"]) == pytest.approx((area, 2 * area - 1))
    reach = stats.norm.ppf(0.975) * error / (area * (1 - area))
    assert result["auc_interval"] == pytest.approx(expit(logit(area) + np.array([-reach, reach])))
    assert result["ks"] == pytest.approx(stats.ks_2samp(pd[bad], pd[~bad]).statistic)
    assert result["brier"] == pytest.approx(((pd - bad) ** 2).mean())


def test_the_curves_are_small_and_agree_with_the_figures():
    result = estimate("validation", PORTFOLIO).result_json
    roc, cap, ks = (result["curves"][name] for name in ("roc", "cap", "ks"))
    assert len(roc["x"]) <= 102
    assert (roc["x"][0], roc["y"][0], roc["x"][-1], roc["y"][-1]) == (0, 0, 1, 1)
    assert np.trapezoid(roc["y"], roc["x"]) == pytest.approx(result["auc"], abs=0.002)
    accuracy_ratio = (2 * np.trapezoid(cap["y"], cap["x"]) - 1) / (1 - result["default_rate"])
    assert accuracy_ratio == pytest.approx(result["gini"], abs=0.004)
    assert np.subtract(ks["bad"], ks["good"]).max() == pytest.approx(result["ks"])
    assert [each["obligors"] for each in result["buckets"]] == [150] * 10


def test_the_tests_of_a_grade_are_scipys():
    result = estimate("validation", GRADES).result_json
    for bucket, grade in zip(result["buckets"], GRADES, strict=True):
        bads, size, pd = grade["defaults"], grade["obligors"], grade["pd"]
        assert bucket["binomial_p_value"] == pytest.approx(stats.binom.sf(bads - 1, size, pd))
        assert bucket["jeffreys_p_value"] == pytest.approx(stats.beta.cdf(pd, bads + 0.5, size - bads + 0.5))
        assert bucket["default_rate_interval"] == pytest.approx(stats.binomtest(bads, size).proportion_ci())
    statistic = 5**2 / 9.9 + 2**2 / 19 + 10**2 / 16
    expected = {"statistic": statistic, "degrees_of_freedom": 3, "p_value": stats.chi2.sf(statistic, 3)}
    assert result["hosmer_lemeshow"] == pytest.approx(expected)
    assert estimate("validation", GRADES, in_sample=True).result_json["hosmer_lemeshow"]["degrees_of_freedom"] == 1


def test_the_correlated_binomial_test_is_the_integral_over_the_factor():
    def tail(z):
        rate = stats.norm.cdf((stats.norm.ppf(0.2) + math.sqrt(0.12) * z) / math.sqrt(0.88))
        return stats.binom.sf(29, 100, rate) * stats.norm.pdf(z)

    weak = estimate("validation", GRADES, asset_correlation=0.12).result_json["buckets"][2]
    assert weak["binomial_p_value"] == pytest.approx(integrate.quad(tail, -9, 9)[0], rel=1e-7)


def test_counts_give_what_their_rows_give():
    rows = [
        {"rating": each["rating"], "pd": each["pd"], "defaulted": row < each["defaults"]}
        for each in GRADES
        for row in range(each["obligors"])
    ]
    counted, listed = estimate("validation", GRADES).result_json, estimate("validation", rows).result_json
    for field in ("auc", "auc_interval", "ks", "brier", "brier_interval", "brier_p_value", "hosmer_lemeshow"):
        assert counted[field] == pytest.approx(listed[field])


def test_true_pds_fail_at_the_nominal_rate_and_halved_ones_always():
    # 200 portfolios: 10 false alarms are expected at 5%, and 2 to 21 lie within three and a half deviations.
    truth = estimate("validation", applications(300_000, seed=999).rename({"bad": "defaulted"})).result_json["auc"]
    results = [
        estimate("validation", applications(800, seed).rename({"bad": "defaulted"})).result_json for seed in range(200)
    ]
    assert 2 <= sum(each["hosmer_lemeshow"]["p_value"] < 0.05 for each in results) <= 21
    assert 2 <= sum(each["brier_p_value"] < 0.05 for each in results) <= 21
    assert 2 <= sum(not covers(each["auc_interval"], truth) for each in results) <= 21
    halved = estimate("validation", PORTFOLIO.with_columns(PORTFOLIO["pd"] / 2)).result_json
    assert max(halved["overall"]["jeffreys_p_value"], halved["hosmer_lemeshow"]["p_value"]) < 1e-6


def test_psi_by_grade_by_hand():
    reference = [{**grade, "obligors": size} for grade, size in zip(GRADES, (500, 300, 200), strict=True)]
    shares, before = np.array([1000, 400, 100]) / 1500, np.array([0.5, 0.3, 0.2])
    result = estimate("validation", GRADES, reference={"records": reference}).result_json
    assert result["psi"] == pytest.approx(((shares - before) * np.log(shares / before)).sum())
    assert "empty_class" in notices(estimate("validation", GRADES, reference={"records": reference[:2]}))
    problem = first_error("validation", GRADES, reference={"records": [{"rating": "good", "pd": 2}]})
    assert (problem.parameter, problem.row, problem.column) == ("reference", 1, "pd")


def test_a_scorecard_is_validated_against_its_own_sample():
    sources, fitted = MemorySources(), applications(4000).drop("pd")
    card = estimate("scorecard", fitted, sources, target="bad", outcome_years=3, folds=2)
    same = estimate("validation", fitted, sources, scorecard={"run_id": card.id}).result_json
    assert (same["auc"], same["psi"]) == pytest.approx((card.result_json["auc"], 0))
    assert same["overall"]["pd"] == pytest.approx(same["default_rate"], abs=1e-6)  # over the same three years
    poorer = fitted.with_columns(fitted["income"] - 1)
    shifted = estimate("validation", poorer, sources, scorecard={"run_id": card.id}).result_json
    assert {each["column"] for each in shifted["stability"] if each["psi"] > 0.1} == {"score", "income"}


def test_a_scale_gives_the_pds_and_a_score_alone_only_ranks():
    without = [{key: value for key, value in each.items() if key != "pd"} for each in GRADES]
    scale = {each["rating"]: each["pd"] for each in GRADES}
    assert estimate("validation", without, rating_scale=scale).result_json == estimate("validation", GRADES).result_json
    scored = estimate("validation", [{**each, "score": -scale[each["rating"]]} for each in without]).result_json
    assert (scored["auc"], scored["brier"]) == (estimate("validation", GRADES).result_json["auc"], None)


def test_degenerate_samples_are_reported():
    none = estimate("validation", [{"pd": 0.1, "defaulted": 0}, {"pd": 0.2, "defaulted": 0}])
    assert none.result_json["auc"] is None
    assert {"one_outcome", "too_few_defaults"} <= set(notices(none))
    assert "constant_column" in notices(estimate("validation", [{"pd": 0.1, "defaulted": bad} for bad in (0, 1)]))
    perfect = estimate("validation", [{"pd": bad, "defaulted": bad} for bad in (0, 1)] * 5)
    assert perfect.result_json["auc_interval"] == pytest.approx([0.025**0.2, 1])
    assert "certain_bucket" in notices(perfect)
    assert "ranking_reversed" in notices(estimate("validation", [{"score": bad, "defaulted": bad} for bad in (0, 1)]))
    assert first_error("validation", [{"pd": 0.1, "obligors": 1, "defaults": 2}]).column == "defaults"

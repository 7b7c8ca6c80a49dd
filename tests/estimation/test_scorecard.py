import math
from itertools import combinations, pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, xlogy
from scipy.stats import mannwhitneyu

from benchmarks.histories import applications
from tailcap.core.dataset import Dataset
from tailcap.core.sources import MemorySources
from tailcap.estimation.scorecard.engine.binning import BIN_PENALTY, TURN_PENALTY, optimal_starts
from tailcap.estimation.scorecard.engine.fitting import fit_logit
from tests.estimation.helpers import covers, estimate, first_error, notices, predictions
from tests.support import problems_of, run

PORTFOLIO = applications(6000)


def rows_of(name, bads_by_value, size=100):
    return [{name: value, "bad": int(row < bads)} for value, bads in bads_by_value.items() for row in range(size)]


def fitted(table=PORTFOLIO, sources=None, **parameters):
    return estimate("scorecard", table.drop("pd"), sources, target="bad", **parameters)


def auc(risk, bad):
    return mannwhitneyu(risk[bad], risk[~bad]).statistic / (bad.sum() * (~bad).sum())


@pytest.fixture(scope="module")
def card():
    return fitted()


def binning_score(good, bad, starts, trend, min_rows):
    """The objective of one partition, written out."""
    goods, bads = np.add.reduceat(good, starts), np.add.reduceat(bad, starts)
    rates = bads / (goods + bads)
    signs = np.sign(np.diff(rates))
    turns = np.count_nonzero(np.diff(signs))
    first = {"increasing": 1, "peak": 1, "decreasing": -1, "valley": -1}.get(trend)
    if (goods + bads < min_rows).any() or 0 in signs or turns > (trend in ("auto", "peak", "valley")):
        return -math.inf
    against = bool(first and signs.size and signs[0] != first)
    if against and (turns or trend in ("increasing", "decreasing")):
        return -math.inf
    likelihood = (xlogy(bads, rates) + xlogy(goods, 1 - rates)).sum()
    return likelihood - BIN_PENALTY * len(starts) - TURN_PENALTY * (turns or against)


@given(
    st.lists(st.tuples(st.integers(1, 80), st.integers(0, 80)), min_size=1, max_size=7),
    st.sampled_from(["auto", "monotone", "increasing", "decreasing", "peak", "valley"]),
    st.integers(2, 7),
    st.sampled_from([0, 0.1, 0.3]),
)
def test_binning_is_the_best_of_all_partitions(counts, trend, max_bins, share):
    good, bad = np.array(counts, dtype=float).T
    min_rows = share * (good + bad).sum()
    partitions = [(0, *cuts) for bins in range(max_bins) for cuts in combinations(range(1, len(counts)), bins)]
    found = tuple(optimal_starts(good, bad, trend, min_rows, max_bins))
    assert found in partitions
    best = max(binning_score(good, bad, starts, trend, min_rows) for starts in partitions)
    assert binning_score(good, bad, found, trend, min_rows) == pytest.approx(best)


def test_the_logit_without_a_prior_is_that_of_statsmodels():
    from statsmodels.discrete.discrete_model import Logit

    design, bad = (
        np.column_stack([np.ones(PORTFOLIO.height), PORTFOLIO["income", "arrears"]]),
        PORTFOLIO["bad"].to_numpy(),
    )
    ours, theirs = fit_logit(design, bad, np.zeros(3), np.zeros(3)), Logit(bad, design).fit(disp=0)
    assert ours.coefficients == pytest.approx(theirs.params, abs=1e-6)
    assert ours.errors == pytest.approx(theirs.bse, rel=1e-6)


@pytest.mark.parametrize("model", ["independence", "woe", "full"])
def test_missing_has_the_same_weight_in_the_table_and_in_the_score(model):
    # ln((40 / 210) / (60 / 90)); one variable reproduces each bin's own bad rate.
    card = estimate("scorecard", rows_of("x", {None: 60, 1: 20, 2: 10}), target="bad", model=model)
    bins = card.result_json["variables"][0]["bins"]
    assert [each["label"] for each in bins] == ["(−∞, 2)", "[2, ∞)", "missing"]
    assert bins[-1]["woe"] == pytest.approx(-1.252763, abs=1e-6)
    rows = predictions(card, records=[{"x": None}, {"x": 1}, {"x": 2}])["rows"]
    assert [row["pd"] for row in rows] == pytest.approx([0.6, 0.2, 0.1])
    assert rows[0]["score"] == pytest.approx(card.result_json["base_points"] + bins[-1]["points"])
    assert predictions(card, records=[{"x": None}])["rows"] == rows[:1]


@pytest.mark.parametrize("model", ["independence", "woe", "full"])
def test_a_bin_of_bads_alone_has_a_finite_weight_and_a_warning(model):
    card = estimate("scorecard", rows_of("x", {None: 100, 1: 20, 2: 10}), target="bad", model=model)
    missing = card.result_json["variables"][0]["bins"][-1]
    assert missing["bad_rate"] == 1
    assert missing["woe"] == pytest.approx(math.log((0.5 / 130) / (100.5 / 130)))
    assert "pure_bin" in notices(card)


def test_an_unseen_category_gets_the_samples_odds_and_a_warning():
    card = estimate("scorecard", rows_of("region", {"N": 30, "S": 10}), target="bad")
    response = predictions(card, records=[{"region": "N"}, {"region": "W"}, {"region": None}])
    assert [row["pd"] for row in response["rows"]] == pytest.approx([0.3, 0.2, 0.2])
    assert {each["code"]: each["rows"] for each in response["warnings"]} == {
        "unseen_category": [2],
        "unseen_missing": [3],
    }


def test_codes_are_the_same_categories_as_numbers_and_as_text():
    card = estimate("scorecard", rows_of("code", {1: 30, 2: 5, 3: 30}), target="bad", categorical=["code"])
    assert [each["categories"] for each in card.result_json["variables"][0]["bins"]] == [["2"], ["1", "3"]]
    assert predictions(card, records=[{"code": "2"}]) == predictions(card, records=[{"code": 2.0}])


@pytest.mark.parametrize("model", ["woe", "full"])
def test_true_pds_are_recovered_on_new_rows(model):
    sources, new = MemorySources(), applications(5000, seed=9)
    sources.datasets["new"] = Dataset(new)
    card = fitted(applications(30_000), sources, model=model, folds=2)
    pd = np.array([row["pd"] for row in predictions(card, sources, dataset_id="new")["rows"]])
    assert ((pd - new["pd"].to_numpy()) ** 2).mean() < 0.05 * new["pd"].var()  # bins are steps on a smooth truth
    assert auc(pd, new["bad"].to_numpy()) > auc(new["pd"].to_numpy(), new["bad"].to_numpy()) - 0.006
    assert {each["name"] for each in card.result_json["left_out"]} == {"noise", "channel"}


def test_the_full_model_recovers_effects_that_correlated_variables_hide():
    random = np.random.default_rng(1)
    a = random.integers(0, 3, 40_000)
    b = np.where(random.random(a.size) < 0.6, a == 1, random.random(a.size) < 0.5)
    bad = random.random(a.size) < expit(-2.5 + np.array([0, 0.3, 1.0])[a] + 1.2 * b)
    table = pl.DataFrame({"a": a.astype(str), "b": b, "bad": bad})
    card = estimate("scorecard", table, target="bad", model="full", points_to_double=math.log(2), folds=2)
    points = {each["label"]: each["points"] for variable in card.result_json["variables"] for each in variable["bins"]}
    gaps = points["0"] - points["1"], points["0"] - points["2"], points["false"] - points["true"]
    assert gaps == pytest.approx((0.3, 1.0, 1.2), abs=0.08)


def test_cross_validation_is_that_of_separate_fits(card):
    folded = PORTFOLIO.with_columns(fold=pl.int_range(pl.len()).over("bad") % 5)
    train, test = folded.filter(pl.col("fold") != 3).drop("fold"), folded.filter(pl.col("fold") == 3)
    rows = predictions(fitted(train, folds=2), records=test.to_dicts())["rows"]
    expected = auc(np.array([row["pd"] for row in rows]), test["bad"].to_numpy())
    assert card.result_json["fold_aucs"][3] == pytest.approx(expected, abs=1e-9)
    assert card.result_json["cross_validated_auc"] == pytest.approx(np.mean(card.result_json["fold_aucs"]))


def test_noise_has_no_cross_validated_power_though_it_fits():
    random = np.random.default_rng(2)
    table = pl.DataFrame(random.normal(size=(600, 12))).with_columns(bad=random.random(600) < 0.3)
    result = estimate("scorecard", table, target="bad").result_json
    assert result["auc"] > 0.62
    assert covers(result["cross_validated_auc_interval"], 0.5)


def test_an_overfit_is_reported_and_shrinking_brings_the_pds_nearer_the_truth():
    noise = pl.DataFrame(np.random.default_rng(3).normal(size=(5700, 15)))
    small, new = (applications(5700, seed=4).hstack(noise)[rows] for rows in (slice(700), slice(700, None)))
    loose, tight = fitted(small), fitted(small, shrink=True)
    assert "overfitted" in notices(loose)
    assert tight.result_json["mean_pd"] == pytest.approx(small["bad"].mean())
    assert tight.result_json["auc"] == pytest.approx(loose.result_json["auc"])
    pds = [[row["pd"] for row in predictions(each, records=new.to_dicts())["rows"]] for each in (loose, tight)]
    errors = ((np.array(pds) - new["pd"].to_numpy()) ** 2).mean(axis=1)
    assert errors[1] < errors[0]


def test_the_model_does_not_depend_on_the_order_of_rows(card):
    shuffled = fitted(PORTFOLIO.sample(fraction=1, shuffle=True, seed=1)).result_json
    for field in ("variables", "base_points", "auc", "curves"):
        assert shuffled[field] == card.result_json[field]


def test_a_trend_is_monotone_unless_a_turn_is_clear():
    records = rows_of("x", {1: 50, 2: 20, 3: 5, 4: 25, 5: 60})

    def rates(**parameters):
        bins = estimate("scorecard", records, target="bad", **parameters).result_json["variables"][0]["bins"]
        return [each["bad_rate"] for each in bins]

    assert rates() == [0.5, 0.2, 0.05, 0.25, 0.6]
    assert rates(trend="monotone") == [0.25, 0.6]
    assert all(a > b for a, b in pairwise(rates(trends={"x": "decreasing"})))


def test_points_follow_the_scaling():
    # Odds of 9 and of 1 good to a bad lie log2(9) doublings apart.
    scaling = {"base_score": 500, "base_odds": 9, "points_to_double": 40}
    card = estimate("scorecard", rows_of("x", {"a": 10, "b": 50}), target="bad", **scaling)
    rows = predictions(card, records=[{"x": "a"}, {"x": "b"}])["rows"]
    assert [row["score"] for row in rows] == pytest.approx([500, 500 - 40 * math.log2(9)])
    assert [row["reasons"] for row in rows] == [[], ["x"]]


def test_reasons_come_costliest_first(card):
    row = {"income": -3, "debt": -3, "arrears": 1, "region": "north", "noise": 0, "channel": "web"}
    assert predictions(card, records=[row], reasons=2)["rows"][0]["reasons"] == ["income", "arrears"]


def test_calibration_moves_the_mean_and_keeps_the_ranking(card):
    moved = fitted(central_tendency=0.02, outcome_years=3, folds=2)
    assert moved.tables["rows"]["pd"].mean() == pytest.approx(0.02)
    assert moved.result_json["auc"] == pytest.approx(card.result_json["auc"])


def test_a_longer_outcome_is_taken_to_one_year():
    card = estimate("scorecard", rows_of("x", {"a": 19, "b": 51}), target="bad", outcome_years=2)
    assert predictions(card, records=[{"x": "a"}, {"x": "b"}])["rows"][0]["pd"] == pytest.approx(0.1)  # 0.9² = 0.81


def test_selection_names_its_reasons():
    table = PORTFOLIO.with_columns(twin=pl.col("income") * 2, constant=1.0, name=pl.int_range(pl.len()).cast(pl.String))
    card = fitted(table, max_variables=3, min_information_value=0.02, folds=2)
    reasons = {each["name"]: each["reason"] for each in card.result_json["left_out"]}
    assert (reasons["twin"], reasons["channel"]) == ("correlated", "low_information")
    assert "max_variables" in reasons.values()
    assert {"constant_column", "too_many_categories"} <= set(notices(card))
    strict = fitted(min_information_value=0, max_p_value=1e-6, folds=2).result_json["left_out"]
    assert {each["name"]: each["reason"] for each in strict}["noise"] == "not_significant"


def test_a_variable_whose_weight_would_be_negative_is_left_out():
    cells = {(0, 0): (900, 90), (0, 1): (100, 3), (1, 0): (100, 70), (1, 1): (900, 360)}
    records = [{"a": a, "b": b, "bad": row < bads} for (a, b), (size, bads) in cells.items() for row in range(size)]
    left_out = estimate("scorecard", records, target="bad").result_json["left_out"]
    assert [(each["name"], each["reason"]) for each in left_out] == [("b", "wrong_sign")]


@pytest.mark.parametrize(
    ("records", "code"),
    [
        (rows_of("x", {1: 0, 2: 100}), "perfect_separation"),
        (rows_of("x", {"a": 0, "b": 100, "c": 0}), "perfect_separation"),
        (rows_of("x", {None: 100, 1: 0, 2: 0}), "perfect_separation"),
        (rows_of("x", {1: 1, 2: 0}), "too_few_defaults"),
        (rows_of("x", {1: 30}), "no_variables"),
        ([{"x": 1, "bad": 2}, {"x": 2, "bad": 1}], "invalid_value"),
        ([{"x": 1, "bad": None}, {"x": 2, "bad": 1}], "missing_value"),
        ([{"x": 1}], "missing_column"),
    ],
)
def test_what_cannot_be_fitted_is_rejected(records, code):
    assert first_error("scorecard", records, target="bad").code == code


def test_joint_separation_is_reported():
    records = [{"a": a, "b": b, "bad": a and b} for a in (0, 1) for b in (0, 1) for _ in range(50)]
    assert "perfect_separation" in notices(estimate("scorecard", records, target="bad"))


def test_predictions_reject_an_absent_variable_and_text_for_a_number(card):
    assert {problem.column for problem in problems_of(predictions, card, records=[{"income": 1}])} >= {"debt", "region"}
    row = {**PORTFOLIO.row(0, named=True), "income": "high"}
    assert [(each.row, each.column) for each in problems_of(predictions, card, records=[row])] == [(1, "income")]


def test_another_model_takes_its_pds_from_the_run():
    sources = MemorySources()
    card = estimate("scorecard", rows_of("region", {"N": 30, "S": 10}), sources, target="bad")
    exposures = [{"ead": 100, "lgd": 0.5, "lgd_sd": 0.1, "region": region} for region in "NSW"]
    priced = run("estimation/downturn-lgd", {"exposures": exposures, "scorecard": {"run_id": card.id}}, sources)
    assert priced.tables["rows"]["pd"].to_list() == pytest.approx([0.3, 0.1, 0.2])
    assert notices(priced)["unseen_category"].rows == (3,)


def test_a_flag_scores_the_same_however_it_is_spelt():
    records = [{"late": late, "bad": int(row < bads)} for late, bads in ((False, 2), (True, 12)) for row in range(20)]
    scorecard = estimate("scorecard", records, target="bad", model="independence")
    for late in (True, 1, "TRUE", "yes"):
        response = predictions(scorecard, records=[{"late": late}])
        assert (response["rows"][0]["pd"], response["warnings"]) == (pytest.approx(12 / 20), [])

import numpy as np
import pytest
from scipy import stats

from benchmarks.histories import balances
from tests.estimation.helpers import covers, estimate, first_error, notices

BALANCES = balances(2000)
PAIRS = [
    {"drawn": 400, "limit": 1000, "ead": 850},
    {"drawn": 100, "limit": 500, "ead": 300},
    {"drawn": 180, "limit": 200, "ead": 170},
]


def history(id, default, by_date, limit=1000):
    return [
        {"id": id, "date": day, "drawn": drawn, "limit": limit, "default_date": default}
        for day, drawn in by_date.items()
    ]


ONE = history("a", "2021-06-30", {"2020-05-31": 0, "2020-06-30": 200, "2020-12-31": 500, "2021-06-30": 800})


def factors(records, **parameters):
    return estimate("ccf", records, **parameters).tables["rows"]["ccf"].to_list()


def test_the_estimators_by_hand():
    finished = estimate("ccf", PAIRS, estimator="weighted")
    slope = np.linalg.lstsq(np.array([[0.6], [0.8], [0.1]]), np.array([0.45, 0.4, -0.05]))[0][0]
    expected = {"mean": 0.25, "weighted": 640 / 1020, "regression": slope, "long_run": 640 / 1020}
    assert {name: each["ccf"] for name, each in finished.result_json["estimates"].items()} == pytest.approx(expected)
    assert finished.result_json["ccf"] == pytest.approx(640 / 1020)
    interval = stats.ttest_1samp([0.75, 0.5, -0.5], 0).confidence_interval()
    assert finished.result_json["estimates"]["mean"]["ccf_interval"] == pytest.approx(interval)
    assert notices(finished)["ccf_out_of_range"].rows == (3,)
    assert factors(PAIRS, floor=0) == [0.75, 0.5, 0]
    assert factors(PAIRS, min_undrawn_share=0.2) == [0.75, 0.5]


def test_each_method_takes_its_own_reference_dates():
    assert factors(ONE) == [0.75]
    assert factors(ONE, method="variable_horizon") == [0.75, 0.6]
    assert factors(ONE, method="cohort", cohort_start="2015-12-31") == [0.6]
    assert factors(ONE, horizon_months=6) == [0.6]  # six months before the end of June is the end of December


def test_a_default_on_a_cohorts_first_day_belongs_to_the_cohort_before():
    assert factors(ONE, method="cohort", cohort_start="2021-06-30") == [0.75]


def test_the_long_run_average_weighs_dates_by_their_defaults():
    # Two defaults of 2020 draw 1,000 of 4,000, and one of 2021 draws 70%.
    records = [
        *history("a", "2020-06-01", {"2020-01-01": 0, "2020-06-01": 1000}),
        *history("b", "2020-07-01", {"2020-01-01": 0, "2020-07-01": 0}, limit=3000),
        *history("c", "2021-07-01", {"2021-01-01": 0, "2021-07-01": 700}),
    ]
    request = {"method": "cohort", "estimator": "long_run"}
    assert estimate("ccf", records, **request).result_json["ccf"] == pytest.approx((2 * 0.25 + 0.7) / 3)
    assert estimate("ccf", records, yearly_decay=0.5, **request).result_json["ccf"] == pytest.approx(0.475, abs=1e-3)


def test_the_factor_and_a_products_effect_are_recovered():
    result = estimate(
        "ccf", BALANCES, group_by=["card"], covariates=["card", "utilisation"], confidence=0.99
    ).result_json
    assert all(covers(each["ccf_interval"], 0.5) for each in result["estimates"].values())
    assert [group["ccf"] for group in result["groups"]] == pytest.approx([0.4, 0.6], abs=0.015)
    assert all(map(covers, (each["interval"] for each in result["regression"]["coefficients"]), (0.4, 0.2, 0)))


def test_a_facilitys_balances_count_as_one_observation():
    finished = estimate("ccf", BALANCES, method="variable_horizon")
    means = finished.tables["rows"].group_by("id").mean()["ccf"]
    assert (finished.result_json["facilities"], finished.result_json["references"]) == (2000, 24_000)
    assert finished.result_json["ccf_interval"] == pytest.approx(stats.ttest_1samp(means, 0).confidence_interval())


def test_what_is_left_out_is_reported():
    records = [
        *ONE,
        *history("young", "2021-06-30", {"2021-06-30": 5}),
        *history("sound", None, {"2020-06-30": 5}),
        *history("full", "2021-06-30", {"2020-06-30": 1000, "2021-06-30": 1100}),
        *history("gap", "2021-06-30", {"2020-06-30": 5}),
    ]
    found = notices(estimate("ccf", records))
    named = {code: found[code].ids for code in ("no_reference", "not_defaulted", "fully_drawn", "no_ead")}
    assert named == {
        "no_reference": ("young",),
        "not_defaulted": ("sound",),
        "fully_drawn": ("full",),
        "no_ead": ("gap",),
    }
    assert first_error("ccf", ONE + ONE[:1]).code == "repeated_date"
    assert first_error("ccf", ONE + history("a", "2022-01-01", {"2021-01-01": 1})).code == "conflicting_values"
    assert first_error("ccf", ONE[2:]).code == "too_few_defaults"


def test_the_balance_that_stands_for_the_exposure_is_no_reference():
    mid_month = history("a", "2021-01-15", {"2020-06-30": 200, "2020-12-31": 600})
    assert factors(mid_month, method="variable_horizon") == [0.5]
    assert factors([{**row, "ead": 800} for row in mid_month], method="variable_horizon") == [0.75, 0.5]
    assert first_error("ccf", mid_month, method="cohort", cohort_start="2019-12-31").code == "too_few_defaults"

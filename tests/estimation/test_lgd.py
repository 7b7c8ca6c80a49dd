import math

import numpy as np
import polars as pl
import pytest
from scipy import stats

from benchmarks.histories import workouts
from tailcap.core.dataset import Dataset
from tailcap.core.sources import MemorySources
from tailcap.estimation.lgd import LGD
from tests.estimation.helpers import covers, estimate, first_error, notices
from tests.support import run

# Novotný (2008), table 13
POOL = [
    {"ead": ead, "recovery": max(net, 0), "cost": max(-net, 0)}
    for ead, net in ((1e4, -2e3), (1e5, 1.1e5), (5e5, 4.4e5), (7.5e5, 7.8e5), (1e6, 9.3e5))
]
CASE = {"id": "a", "ead": 1000, "default_date": "2021-01-01"}
FLOWS = {"records": [{"id": "a", "date": "2022-01-01", "recovery": 330}]}


def priced(lgds, **columns):
    return pl.DataFrame({"price": 100 * (1 - lgds), **columns})


def test_novotnys_workout():
    finished = run("estimation/lgd", LGD.example)
    assert finished.tables["rows"]["net_recovery"][0] == pytest.approx(6471.08, abs=0.005)
    assert finished.result_json["recovery_rate"] == pytest.approx(0.647, abs=0.0005)


def test_novotnys_pool_with_and_without_bounds():
    free, bounded = estimate("lgd", POOL), estimate("lgd", POOL, bounded=True)
    assert free.result_json["recovery_rate"] == pytest.approx(2_258_000 / 2_360_000)
    assert (round(free.result_json["recovery_rate"], 2), round(bounded.result_json["recovery_rate"], 2)) == (0.96, 0.94)
    assert notices(free)["lgd_out_of_range"].rows == (1, 2, 4)
    lgds = [1.2, -0.1, 0.12, -0.04, 0.07]
    assert free.result_json["lgd_interval"] == pytest.approx(stats.ttest_1samp(lgds, 0).confidence_interval())


@pytest.mark.parametrize(("compounding", "value"), [("annual", 300), ("continuous", 330 * math.exp(-0.1))])
def test_discounting(compounding, value):
    own = estimate("lgd", [{**CASE, "discount_rate": 0.1}], flows=FLOWS, compounding=compounding, discount_rate=0.5)
    assert own.tables["rows"]["recovered"][0] == pytest.approx(value)


def test_a_cure_recovers_its_balance_on_its_day():
    cured = {**CASE, "status": "cured", "end_date": "2022-01-01"}
    given = estimate("lgd", [{**cured, "balance_at_cure": 770}], flows=FLOWS, discount_rate=0.1)
    assert (given.result_json["lgd"], given.result_json["cure_rate"]) == pytest.approx((0, 1))
    derived = estimate("lgd", [cured], flows=FLOWS, discount_rate=0.1)
    assert derived.result_json["lgd"] == pytest.approx(1 - 1 / 1.1)
    assert "balance_at_cure_derived" in notices(derived)


def test_an_open_case_gets_what_older_ones_recovered_later():
    # The closed cases recover 40% and 20% in their thirteenth month; the open one has had 10% after five.
    records = [{**CASE, "id": id, "status": "closed"} for id in "ab"]
    records.append({**CASE, "id": "c", "default_date": "2021-09-01", "status": "open"})
    paid = (("a", "2022-01-15", 400), ("b", "2022-01-15", 200), ("c", "2021-10-15", 100))
    flows = {"records": [{"id": id, "date": day, "recovery": amount} for id, day, amount in paid]}

    def lgds(**parameters):
        request = {"flows": flows, "discount_rate": 0, "observed_until": "2022-02-10", **parameters}
        return estimate("lgd", records, **request).tables["rows"]["lgd"].to_list()

    assert lgds() == pytest.approx([0.6, 0.8, 0.6])
    assert lgds(open_cases="as_is") == pytest.approx([0.6, 0.8, 0.9])
    assert lgds(open_cases="exclude") == lgds(min_open_months=6) == pytest.approx([0.6, 0.8])


def test_the_final_lgd_is_recovered_from_unfinished_workouts():
    (table, flows), sources = workouts(20_000), MemorySources()
    sources.datasets["flows"] = Dataset(flows)
    request = {"flows": {"dataset_id": "flows"}, "discount_rate": 0.05, "observed_until": "2020-01-01"}
    finished = estimate("lgd", table, sources, **request)
    closed = table["status"] == "closed"
    assert finished.tables["rows"]["lgd"].filter(closed).to_numpy() == pytest.approx(table["true_lgd"].filter(closed))
    assert finished.result_json["lgd"] == pytest.approx(0.4, abs=0.006)
    assert estimate("lgd", table, sources, open_cases="as_is", **request).result_json["lgd"] > 0.5


def test_the_beta_fit_covers_the_truth_at_the_nominal_rate():
    # Of 100 intervals at 95%, fewer than 88 cover once in 700 trials.
    samples = [np.random.default_rng(seed).beta(0.7, 1.6, 400) for seed in range(100)]
    fits = [estimate("lgd", priced(lgds), method="market").result_json["beta"] for lgds in samples]
    assert 88 <= sum(covers(fit["alpha_interval"], 0.7) for fit in fits) < 100
    assert 88 <= sum(covers(fit["beta_interval"], 1.6) for fit in fits) < 100
    expected = stats.kstest(samples[0], stats.beta(fits[0]["alpha"], fits[0]["beta"]).cdf).statistic
    assert fits[0]["distance"] == pytest.approx(expected)


def test_implied_lgds_invert_their_models():
    # A five-year zero bond with LGD 40% at maturity is worth 1 − 0.4 × (1 − 0.98⁵) of a risk-free one.
    bond = {"pd": 0.02, "maturity": 5, "spread": -math.log(1 - 0.4 * (1 - 0.98**5)) / 5}
    assert estimate("lgd", [bond], method="implied_market").result_json["lgd"] == pytest.approx(0.4)
    pools = [{"ead": 1000, "pd": 0.02, "loss": 10}, {"ead": 1000, "pd": 0.06, "loss": 18}]
    result = estimate("lgd", pools, method="implied_historical").result_json
    assert (result["lgd"], result["weighted_lgd"]) == pytest.approx((0.4, 28 / 80))


def test_pools_and_the_regression_recover_an_effect():
    random = np.random.default_rng(6)
    secured, size = random.random(3000) < 0.5, random.normal(50, 10, 3000)
    lgds = 0.3 - 0.2 * secured + 0.004 * size + random.uniform(-0.1, 0.1, 3000)
    table, request = priced(lgds, secured=secured, size=size), {"method": "market", "covariates": ["secured", "size"]}
    result = estimate("lgd", table, group_by=["secured"], confidence=0.99, **request).result_json
    assert [group["lgd"] for group in result["groups"]] == pytest.approx([0.5, 0.3], abs=0.006)
    assert all(map(covers, (each["interval"] for each in result["regression"]["coefficients"]), (0.3, -0.2, 0.004)))
    normal = stats.norm.ppf(stats.beta.cdf(lgds, result["beta"]["alpha"], result["beta"]["beta"]).clip(0.001, 0.999))
    expected = np.linalg.lstsq(np.c_[np.ones(3000), secured, size], normal)[0]
    transformed = estimate("lgd", table, transform="beta", **request).result_json["regression"]["coefficients"]
    assert [each["estimate"] for each in transformed] == pytest.approx(expected)


def test_the_table_by_seniority_feeds_other_models():
    sources = MemorySources()
    bonds = [{"price": price, "seniority": "subordinated"} for price in (20, 40)]
    table = {"run_id": estimate("lgd", bonds, sources, method="market").id}
    request = {"exposures": [{"ead": 1, "pd": 0.01, "seniority": "subordinated"}], "lgd_table": table}
    rows = run("estimation/downturn-lgd", request, sources).tables["rows"]
    assert rows["lgd", "lgd_sd"].row(0) == pytest.approx((0.7, 0.1))


def test_what_cannot_be_estimated_is_rejected():
    late = first_error("lgd", [{**CASE, "default_date": "2023-01-01"}], flows=FLOWS, discount_rate=0)
    assert (late.code, late.parameter, late.row) == ("dates_out_of_order", "flows", 1)
    assert first_error("lgd", [CASE], flows=FLOWS).parameter == "discount_rate"
    assert first_error("lgd", [CASE, CASE], flows=FLOWS, discount_rate=0).code == "repeated_id"
    assert first_error("lgd", [{**CASE, "id": "b"}], flows=FLOWS, discount_rate=0).code == "unknown_case"
    assert first_error("lgd", [{"ead": 0, "recovery": 1}]).column == "ead"
    assert first_error("lgd", [{"ead": 1, "recovery": 1, "status": "open"}]).parameter == "flows"
    assert "price_scale" in notices(estimate("lgd", [{"price": 0.4}], method="market"))


def test_a_case_that_paid_nothing_was_open_until_its_end_date():
    # Of two cases that ran for two years, one paid in full and one nothing. So an open case can expect half.
    ended = {"ead": 1000, "default_date": "2020-01-01", "end_date": "2022-01-10", "status": "closed"}
    records = [{"id": "paid", **ended}, {"id": "lost", **ended}, {**CASE, "status": "open"}]
    flows = {"records": [{"id": "paid", "date": "2022-01-10", "recovery": 1000}]}
    finished = estimate("lgd", records, flows=flows, discount_rate=0)
    assert finished.tables["rows"]["lgd"].to_list() == pytest.approx([0, 1, 0.5])
    del records[1]["end_date"]
    assert notices(estimate("lgd", records, flows=flows, discount_rate=0))["end_date_derived"].ids == ("lost",)


def test_what_is_paid_after_a_cure_does_not_count_twice():
    cured = {**CASE, "status": "cured", "end_date": "2021-06-01", "balance_at_cure": 900}
    finished = estimate("lgd", [cured], flows=FLOWS, discount_rate=0)
    assert finished.result_json["lgd"] == pytest.approx(0.1)
    assert "flow_after_cure" in notices(finished)


def test_what_a_workout_assumes_or_passes_over_is_reported():
    records = [{**CASE, "end_date": "2021-06-01", "cost": 50}, {**CASE, "id": "b"}]
    found = notices(estimate("lgd", records, flows=FLOWS, discount_rate=0))
    assert (found["flow_after_end"].ids, found["status_assumed"].ids) == (("a",), ("b",))
    assert "cost" in found["column_ignored"].message

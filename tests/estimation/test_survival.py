import math
import warnings

import numpy as np
import polars as pl
import pytest
from scipy import stats

from benchmarks.histories import lifetimes
from tailcap.core.sources import MemorySources
from tests.estimation.helpers import covers, estimate, first_error, notices
from tests.support import cases, check_case, run

SIX = [{"time": time, "event": event} for time, event in enumerate((0, 1, 1, 2, 2, 0), 1)]
TIED = lifetimes(500).with_columns(pl.col("time").round(1) + 0.1, pl.col("entry").round(1) * 0.97)
ON_TIME = TIED.drop("entry")


@cases("estimation/survival")
def test_reference_case(case):
    check_case(case)


def test_the_reporting_grid_changes_no_estimate():
    coarse, fine = (estimate("survival", SIX, times=times).result_json for times in ([0, 2, 4, 6], list(range(7))))
    assert coarse["cumulative_prepayment"] == pytest.approx([0, 0, 0.2, 0.4])
    assert coarse["cumulative_default"] == fine["cumulative_default"][::2] == pytest.approx([0, 0.2, 0.4, 0.4])
    assert coarse["survival_curve"] == fine["survival_curve"]


def test_survival_and_its_bands_are_scipys():
    sample = stats.CensoredData.right_censored(ON_TIME["time"].to_numpy(), ON_TIME["event"].to_numpy() != 1)
    theirs, times = stats.ecdf(sample).sf, [1, 3, 6]
    with warnings.catch_warnings(action="ignore"):  # its bands are undefined while nothing has happened
        band = theirs.confidence_interval(method="log-log")
    result = estimate("survival", ON_TIME, times=times).result_json
    assert result["survival"] == pytest.approx(theirs.evaluate(times))
    assert result["survival_interval"] == pytest.approx(np.c_[band.low.evaluate(times), band.high.evaluate(times)])


def test_incidence_and_the_log_rank_test_are_those_of_statsmodels():
    from statsmodels.duration.survfunc import CumIncidenceRight, survdiff

    time, event = ON_TIME["time"].to_numpy(), ON_TIME["event"].to_numpy().astype(int)
    result = estimate("survival", ON_TIME, times=[4], group_by=["secured"]).result_json
    theirs = CumIncidenceRight(time, event)
    at = np.searchsorted(theirs.times, 4, side="right") - 1
    for cause, name in enumerate(("cumulative_default", "cumulative_prepayment")):
        value, error = theirs.cinc[cause][at], theirs.cinc_se[cause][at]
        power = math.exp(stats.norm.ppf(0.975) * error / (-(1 - value) * math.log(1 - value)))
        assert result[name] == pytest.approx([value])
        assert result[f"{name}_interval"][0] == pytest.approx([1 - (1 - value) ** p for p in (1 / power, power)])
    statistic, p_value = survdiff(time, event == 1, ON_TIME["secured"].to_numpy())
    assert result["log_rank"] == pytest.approx({"statistic": statistic, "degrees_of_freedom": 1, "p_value": p_value})
    secured = estimate("survival", ON_TIME, times=[4], where={"secured": [True]}).result_json
    assert result["groups"][1]["survival"] == secured["survival"]


def test_cox_with_ties_and_late_entry_is_that_of_statsmodels():
    from statsmodels.duration.hazard_regression import PHReg

    time, entry, event = (TIED[name].to_numpy() for name in ("time", "entry", "event"))
    theirs = PHReg(time, TIED["x", "secured"].to_numpy(), event == 1, entry, ties="efron").fit()
    model = estimate("survival", TIED, covariates=["x", "secured"]).result_json["cox"]
    assert [each["term"] for each in model["coefficients"]] == ["x", "secured=true"]
    assert [each["estimate"] for each in model["coefficients"]] == pytest.approx(theirs.params, abs=1e-6)
    assert [each["standard_error"] for each in model["coefficients"]] == pytest.approx(theirs.bse, rel=1e-6)
    assert model["log_likelihood"] == pytest.approx(theirs.llf)


def test_hazard_ratios_are_recovered():
    x, secured = estimate("survival", lifetimes(30_000), covariates=["x", "secured"]).result_json["cox"]["coefficients"]
    assert covers(x["hazard_ratio_interval"], math.exp(0.5))
    assert covers(secured["interval"], -0.4)
    assert (x["estimate"], secured["estimate"]) == pytest.approx((0.5, -0.4), abs=0.04)


def test_the_curve_and_the_weibull_are_recovered_despite_late_entry():
    random = np.random.default_rng(4)
    entry, life = random.uniform(-1, 4, 30_000).clip(0), 8 * random.weibull(1.5, 30_000)
    table = pl.DataFrame({"entry": entry, "time": life.clip(max=9), "defaulted": life < 9}).filter(life > entry)
    result = estimate("survival", table, times=[1, 4, 8], confidence=0.99).result_json
    truth = np.exp(-((np.array([1, 4, 8]) / 8) ** 1.5))
    assert all(map(covers, result["survival_interval"], truth))
    assert covers(result["weibull"]["shape_interval"], 1.5)
    assert covers(result["weibull"]["scale_interval"], 8)
    assert estimate("survival", table.drop("entry"), times=[4]).result_json["survival"][0] > truth[1] + 0.05


def test_the_weibull_is_scipys_and_its_intervals_follow_the_information():
    # Without censoring the variances of ln(shape) and ln(scale) are 0.6079 / n and 1.1087 / (n shape²).
    life = 5 * np.random.default_rng(5).weibull(2, 20_000)
    fit = estimate("survival", pl.DataFrame({"time": life, "defaulted": True})).result_json["weibull"]
    shape, _, scale = stats.weibull_min.fit(life, floc=0)
    assert (fit["shape"], fit["scale"]) == pytest.approx((shape, scale), rel=1e-4)
    errors = [math.log(fit[f"{name}_interval"][1] / fit[name]) / 1.96 for name in ("shape", "scale")]
    assert errors == pytest.approx([math.sqrt(0.6079 / life.size), math.sqrt(1.1087 / life.size) / 2], rel=0.02)


def test_means_by_hand():
    result = estimate("survival", SIX).result_json
    assert result["exponential"]["hazard"] == pytest.approx(2 / 21)
    assert result["restricted_mean"] == pytest.approx(2 + 0.8 + 3 * 0.6)


def test_dates_give_the_ages_and_observation_ends_where_it_is_said_to():
    records = [
        {"start_date": "2020-01-01", "end_date": "2020-01-11", "status": "lost"},
        {"start_date": "2020-01-01", "end_date": "2020-01-21", "status": "paid"},
        {"start_date": "2020-01-01", "end_date": None, "status": "live"},
        {"start_date": "2020-01-01", "end_date": "2020-03-01", "status": "lost"},
    ]
    request = {"columns": {"defaulted": "status", "prepaid": "status"}, "bad_values": ["lost"], "time_unit": "days"}
    request["prepaid_values"] = ["paid"]
    finished = estimate("survival", records, observed_until="2020-01-31", **request)
    assert finished.tables["steps"]["time", "at_risk", "defaults"].rows() == [(10, 4, 1), (20, 3, 0)]
    assert notices(finished)["after_end"].rows == (4,)
    assert first_error("survival", records, **request).remedy == "Give observed_until."
    assert first_error("survival", records, observed_until="2019-01-01", **request).code == "dates_out_of_order"


def test_no_default_leaves_a_band_and_times_past_the_data_are_reported():
    finished = estimate("survival", [{"time": 2, "defaulted": False}] * 10, times=[1, 3])
    assert finished.result_json["survival_interval"] == [pytest.approx([0.025**0.1, 1]), [0, 1]]
    assert {"too_few_defaults", "beyond_data"} <= set(notices(finished))


def test_covariates_that_cannot_be_estimated_are_rejected():
    table = TIED.with_columns(one=1.0, twice=2 * pl.col("x"), leak=pl.col("event") == 1, order=-pl.col("time"))
    assert first_error("survival", table, covariates=["one"]).code == "constant_column"
    assert first_error("survival", table, covariates=["x", "twice"]).code == "collinear"
    for name in ("leak", "order"):
        assert first_error("survival", table.unique("time"), covariates=["x", name]).code == "perfect_separation"
    assert first_error("survival", [{"time": 1, "entry": 2, "defaulted": 0}]).code == "dates_out_of_order"


def test_the_curve_feeds_impairment_by_segment():
    sources = MemorySources()
    table = TIED.with_columns(product=pl.when("secured").then(pl.lit("homes")).otherwise(pl.lit("cards")))
    finished = estimate("survival", table, sources, times=[1], group_by=["product"])
    loan = {"ead": 1000, "lgd": 1, "maturity": 3, "stage": 1, "pd_curve": "homes", "eir": 0}
    provided = run(
        "impairment", {"standard": "ifrs9", "exposures": [loan], "survival_curve": {"run_id": finished.id}}, sources
    )
    assert provided.result_json["provision"] == pytest.approx(
        1000 * (1 - finished.result_json["groups"][1]["survival"][0])
    )


@pytest.mark.parametrize(
    ("spelt", "parameters"),
    [
        (lambda event: {"event": int(event == 1), "prepaid": event == 2}, {}),
        (lambda event: {"event": (0, 2, 1)[event]}, {"bad_values": [2], "prepaid_values": [1]}),
        (lambda event: {"defaulted": "odp"[event]}, {"bad_values": ["d"], "prepaid_values": ["p"]}),
        (lambda event: {"how": event, "defaulted": 0}, {"columns": {"event": "how"}}),
    ],
)
def test_every_spelling_of_the_endings_gives_the_same_curves(spelt, parameters):
    records = [{"time": row["time"], **spelt(row["event"])} for row in SIX]
    assert estimate("survival", records, **parameters).result_json == estimate("survival", SIX).result_json


def test_ages_and_dates_do_not_pass_each_other_over():
    dated = {"from": "2020-01-01", "end_date": "2024-01-01", "defaulted": 1, "entry": 2, "time": 99}
    finished = estimate("survival", [dated], columns={"start_date": "from"})
    assert finished.result_json["exponential"]["hazard"] == pytest.approx(1 / 2)
    assert "time" in notices(finished)["column_ignored"].message
    assert "long_lifetimes" in notices(estimate("survival", [dated]))
    assert first_error("survival", SIX, observed_until="2020-01-01").parameter == "observed_until"
    assert first_error("survival", [{**SIX[0], "entry_date": "2020-01-01"}]).column == "entry_date"

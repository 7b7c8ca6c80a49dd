"""Public files through the reader and the method that suits each. Counts and totals are those of a plain CSV reader."""

import numpy as np
import pytest

from tailcap.core.context import Context
from tailcap.core.dataset import Dataset
from tailcap.core.sources import MemorySources
from tailcap.ingest.upload import UploadOptions, read_dataset
from tests.estimation.helpers import estimate, first_error, notices
from tests.support import PUBLIC_DATA, needs_public_data

pytestmark = needs_public_data

MOODYS = ["Aaa", "Aa", "A", "Baa", "Ba", "B"]
SP = ["AAA", "AA", "A", "BBB", "BB", "B", "CCC", "D"]


def read(name, **mapping):
    return read_dataset(PUBLIC_DATA / name, UploadOptions(mapping=mapping), Context()).dataset.table


@pytest.mark.parametrize(
    ("name", "mapping", "request_", "bads", "optbinning"),
    [
        ("german.data", {"header_row": 0}, {"target": "column_21", "bad_values": [2]}, 300, 0.7873),
        ("hmeq.csv", {}, {"target": "BAD"}, 1189, 0.9119),
    ],
)
def test_the_default_scorecard_is_as_good_as_optbinnings_on_the_same_folds(name, mapping, request_, bads, optbinning):
    result = estimate("scorecard", read(name, **mapping), **request_).result_json
    assert result["bad"] == bads
    assert result["cross_validated_auc"] >= optbinning


def test_mortgages_with_prepayment():
    table = read("mortgage-survival.xlsx", sheet="mortgage")
    assert first_error("survival", table, columns={"event": "event"}).remedy == "Give observed_until."
    request = {"observed_until": table["end_date"].max(), "covariates": ["cred_score", "DBT_RATIO"]}
    result = estimate("survival", table, **request).result_json
    assert (result["count"], result["defaults"], result["prepayments"]) == (1023, 172, 605)
    assert result["cumulative_default"][-1] < 1 - result["survival"][-1]
    assert result["cox"]["count"] == table.drop_nulls(request["covariates"]).height
    assert result["cox"]["coefficients"][0]["interval"][1] < 0  # a better credit score defaults less


@pytest.mark.parametrize("method", ["cohort", "duration", "aalen_johansen"])
def test_rating_histories(method):
    columns = {"id": "CustomerId", "date": "Date", "rating": "Rating"}
    finished = estimate("migration", read("rating-histories.csv"), method=method, columns=columns)
    assert finished.result_json["transition_matrix"]["ratings"] == SP
    assert notices(finished)["rating_withdrawn"].count == 569
    assert {"rating_after_default", "same_day_rating", "rating_merged"} <= set(notices(finished))
    pds = finished.result_json["rating_scale"]["pd"]
    assert pds["A"] < pds["BB"] < pds["B"] < pds["CCC"]


def test_agency_ratings():
    columns = {"id": ["Symbol", "Rating Agency Name"], "date": "Date", "rating": "Rating"}
    finished = estimate("migration", read("agency-ratings.csv", columns=columns), method="duration")
    assert {"dates_out_of_order", "too_few_defaults"} <= set(notices(finished))
    assert np.diagonal(finished.result_json["transition_matrix"]["rows"]).min() > 0.5


def test_sps_published_matrix():
    table = read("sp-transitions-1981-2016.csv", header_row=0, first_row=3, last_row=9, headers=[*SP, "NR"])
    result = estimate("migration", table, method="published", ratings=SP, horizons=[0.5]).result_json
    assert result["rating_scale"]["pd"]["BBB"] == pytest.approx(0.001919, abs=5e-7)
    half = np.array(result["horizons"][0]["rows"])
    assert half @ half == pytest.approx(np.array(result["transition_matrix"]["rows"]), abs=5e-4)


def test_moodys_default_rates_and_the_feds_series():
    request, sources = {"columns": {"year": "Year"}, "rate_columns": MOODYS}, MemorySources()
    assert "percent" in first_error("pd", read("moodys-default-rates.csv"), **request).remedy
    sources.datasets["fed"] = Dataset(read("fed-macro-history.csv"))
    macro = {"dataset_id": "fed", "year": "Date", "variables": ["Real GDP growth"]}
    table = read("moodys-default-rates.csv", units=dict.fromkeys(MOODYS, "percent"))
    result = estimate("pd", table, sources, macro=macro, **request).result_json
    rates = [grade["long_run_rate"] for grade in result["grades"]]
    assert rates[3:] == pytest.approx([0.002664, 0.010624, 0.033557], abs=5e-7)
    assert (result["grades"][0]["asset_correlation"], result["macro"]["years"]) == (None, 39)
    assert result["macro"]["coefficients"][0]["estimate"] < 0  # fewer defaults when output grows


def test_lending_clubs_grades_and_losses():
    table = read("lendingclub-2015-12.csv")
    columns = {"rating": "grade", "defaulted": "loan_status"}
    grades = estimate("pd", table, columns=columns, bad_values=["Charged Off"], outcome_years=3.25).result_json[
        "grades"
    ]
    counted = [(5, 213), (32, 292), (49, 271), (35, 140), (17, 61), (4, 18), (3, 4)]
    assert [(grade["defaults"], grade["obligors"]) for grade in grades] == counted
    columns = {"ead": "funded_amnt", "repaid": "total_rec_prncp", "recovery": "recoveries"}
    result = estimate("lgd", table, columns=columns, where={"loan_status": ["Charged Off"]}).result_json
    assert (result["count"], result["weighted_lgd"]) == pytest.approx((145, 0.897152), abs=5e-7)

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import expit, logit
from scipy.stats import norm

from tailcap.core.context import Context
from tailcap.core.sources import MemorySources
from tailcap.ingest.upload import UploadOptions, read_dataset
from tests.support import PUBLIC_DATA, needs_public_data, problems_of, run

MATRIX = {"ratings": ["A", "BB", "D"], "rows": [[0.9, 0.09, 0.01], [0.1, 0.8, 0.1]]}
MODEL = {
    "variables": {"gdp": {"intercept": 1, "lags": [0.5], "recent": [2]}, "jobless": {"intercept": 0}},
    "variable_covariance": [[4, -1], [-1, 1]],
    "sectors": {"firms": {"intercept": logit(0.02), "coefficients": {"gdp": -0.3}, "mean_rate": 0.02}},
    "sector_covariance": [[0.25]],
    "last_year": 2026,
}
LOAN = {"exposure_class": "corporate", "ead": 1000, "lgd": 0.5, "maturity": 3, "rating": "A", "sector": "firms"}


def projected(portfolio=(LOAN,), model="creditriskplus", parameters=None, group_by=(), **macro):
    macro = {"model": MODEL, "transition_matrix": MATRIX, "years": 2} | macro
    request = {"model": model, "parameters": parameters or {}, "exposures": portfolio, "group_by": group_by}
    return run("stress", request | {"macro": macro})


def on_path(*gdp):
    return {"paths": [{"name": "given", "values": {"gdp": gdp}}], "sector_noise": False, "simulations": 100}


def odds_times(probability, ratio):
    return expit(logit(probability) + np.log(ratio))


def shifted_by_hand(ratio):
    a_low, a_default, b_low, b_default = odds_times(np.array([0.1, 0.01, 0.9, 0.1]), ratio)
    return np.array([[1 - a_low, a_low - a_default, a_default], [1 - b_low, b_low - b_default, b_default], [0, 0, 1]])


def test_an_average_year_leaves_the_matrix_and_a_rows_own_pd_as_they_are():
    finished = projected([LOAN, LOAN | {"pd": 0.03, "desk": "own"}], group_by=["desk"], **on_path(0, 0))
    assert finished.tables["matrices"]["probability"].to_list() == pytest.approx(np.ravel(MATRIX["rows"] * 2))
    path = finished.result_json["macro"][0]
    assert path["years"][0]["loss"]["mean"] == pytest.approx(5 + 15)
    # The row with its own PD has three times the matrix's in each grade, and its survivors move as the matrix's do.
    own, plain = 0.03 + 0.97 * (0.9 * 0.03 + 0.09 * 0.3) / 0.99, 0.01 + 0.9 * 0.01 + 0.09 * 0.1
    assert [group["cumulative_loss"] for group in path["groups"]] == pytest.approx([500 * own, 500 * plain])


def test_a_given_path_shifts_the_matrix_and_gives_losses_and_rwa_by_year():
    years = projected(model="standardised", parameters={"regime": "crr"}, **on_path(-4, -1)).result_json["macro"][0][
        "years"
    ]
    first = shifted_by_hand(np.exp(1.2))[0]
    second = first @ shifted_by_hand(np.exp(0.3))
    assert [year["year"] for year in years] == [2027, 2028]
    assert [year["cumulative_loss"]["mean"] for year in years] == pytest.approx([500 * first[2], 500 * second[2]])
    # CRR Articles 122 and 127: 50% for A, 100% for BB, and 100% of what is left after provisions in default.
    assert [year["rwa"]["mean"] for year in years] == pytest.approx(
        [each @ [500, 1000, 500] for each in (first, second)]
    )
    assert years[0]["loss"]["standard_error"] == 0


def test_simulated_losses_meet_their_integral():
    year = projected(simulations=40_000).result_json["macro"][0]["years"][0]
    mean, spread = -0.3 * 2, np.sqrt(0.09 * 4 + 0.25)

    def loss(z):
        return 500 * odds_times(0.01, np.exp(mean + spread * z))

    assert (
        abs(year["loss"]["mean"] - quad(lambda z: loss(z) * norm.pdf(z), -9, 9)[0]) < 3 * year["loss"]["standard_error"]
    )
    low, high = year["loss"]["quantile_interval"]
    assert low < loss(norm.ppf(0.99)) < high < 1.1 * low
    assert year["rwa"] is None


def test_a_variable_that_is_left_out_follows_the_given_ones():
    years = projected(paths=[{"name": "slump", "values": {"jobless": [3]}}]).result_json["macro"][0]["years"]
    # A surprise of 3 in one moves the other by 3 times their covariance over its variance, and then decays.
    assert years[0]["variables"] == pytest.approx({"gdp": 2 - 3, "jobless": 3}, abs=0.06)
    assert years[1]["variables"] == pytest.approx({"gdp": 1 - 0.5, "jobless": 0}, abs=0.06)


@pytest.mark.parametrize(
    ("macro", "parameter"),
    [
        ({"paths": [{"name": "x", "values": {"oil": [1]}}]}, "macro.paths"),
        ({"sectors": {"firms": "banks"}}, "macro.sectors"),
        ({"years": 30, "simulations": 1_000_000}, "macro.simulations"),
    ],
)
def test_a_projection_that_cannot_work_is_rejected(macro, parameter):
    assert problems_of(projected, **macro)[0].parameter == parameter


@needs_public_data
def test_moodys_default_rates_follow_the_federal_reserves_series():
    sources = MemorySources()
    for name in ("moodys-default-rates", "fed-macro-history"):
        sources.datasets[name] = read_dataset(PUBLIC_DATA / f"{name}.csv", UploadOptions(), Context()).dataset
    request = {
        "dataset_id": "moodys-default-rates",
        "time": "Year",
        "sectors": ["Ba", "B"],
        "unit": "percent",
        "macro_data": {"dataset_id": "fed-macro-history"},
        "macro_time": "Date",
        "variables": [
            {"column": "Unemployment rate", "transform": "change", "name": "unemployment"},
            "BBB corporate yield",
        ],
        "zero_rate": 0.002,
    }
    fit = run("estimation/macro", request, sources)
    for regression in fit.result_json["sectors"].values():
        assert (regression["first_year"], regression["last_year"]) == (1989, 2014)
        assert all(term["estimate"] > 0 for term in regression["coefficients"][1:])
        assert regression["r_squared"] > 0.5
    paths = [{"name": "simulated"}, {"name": "as 2008 to 2010", "values": {"unemployment": [1.2, 3.5, 0.3]}}]
    macro = {"model": {"run_id": fit.id}, "paths": paths, "sector_column": "rating", "sectors": {"B": "B", "*": "Ba"}}
    portfolio = [LOAN | {"rating": rating} for rating in ("BBB", "BB", "B")]
    request = {"model": "irb", "parameters": {"regime": "crr3"}, "exposures": portfolio, "macro": macro}
    usual, crisis = (path["years"][1] for path in run("stress", request, sources).result_json["macro"])
    assert crisis["year"] == 2025
    assert crisis["loss"]["mean"] > 1.5 * usual["loss"]["mean"]


def test_a_banks_portfolio_is_projected_with_its_commitments_and_other_assets():
    line = LOAN | {"ead": None, "drawn": 800, "undrawn": 500, "facility": "commitment"}  # CRR3 converts 40%
    building = {"exposure_class": "other", "ead": 70}
    plain, mixed = (
        projected(portfolio, "standardised", {"regime": "crr3"}, **on_path(0, 0)).result_json["macro"][0]["years"][0]
        for portfolio in ([LOAN], [line, building])
    )
    assert mixed["loss"]["mean"] == pytest.approx(plain["loss"]["mean"])
    assert mixed["rwa"]["mean"] == pytest.approx(plain["rwa"]["mean"] + 70)


def test_the_sector_can_stand_in_a_column_of_the_users_own():
    by_desk = projected([LOAN | {"sector": "other", "desk": "firms"}], sector_column="desk")
    assert by_desk.result_json["macro"] == projected().result_json["macro"]
    assert "only_sector" not in {each.code for each in by_desk.warnings}

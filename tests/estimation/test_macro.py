import numpy as np
import pytest
from scipy.special import expit

from tailcap.estimation.macro import MACRO_FIT
from tests.support import problems_of, run, warning_codes


def test_the_fit_recovers_known_parameters():
    rng, years = np.random.default_rng(1), 400
    shocks = rng.multivariate_normal([0, 0], [[1, -0.3], [-0.3, 0.25]], years)
    noise = rng.multivariate_normal([0, 0], [[0.09, 0.03], [0.03, 0.04]], years)
    x = np.zeros((years, 2))
    for year in range(2, years):
        x[year] = [1, 0] + x[year - 1] * [0.5, 0.8] + x[year - 2] * [-0.2, 0] + shocks[year]
    rates = expit([-4, -3] + x @ [[-0.3, -0.1], [0.2, 0.4]] + noise)
    records = [
        dict(zip(("year", "gdp", "jobless", "a", "b"), (1800 + at, *row), strict=True))
        for at, row in enumerate(np.hstack([x, rates]).tolist())
    ]
    request = {"records": records, "sectors": ["a", "b"], "variables": ["gdp", "jobless"], "confidence": 0.999}
    result = run("estimation/macro", request).result_json
    truth = {"a": [-4, -0.3, 0.2], "b": [-3, -0.1, 0.4], "gdp": [1, 0.5, -0.2], "jobless": [0, 0.8, 0]}
    for name, regression in (result["sectors"] | result["variables"]).items():
        for term, true in zip(regression["coefficients"], truth[name], strict=True):
            assert term["interval"][0] < true < term["interval"][1]
            assert term["standard_error"] < 0.1
    model = result["macro_model"]
    assert model["sector_covariance"] == pytest.approx(np.array([[0.09, 0.03], [0.03, 0.04]]), rel=0.25)
    assert model["variable_covariance"] == pytest.approx(np.array([[1, -0.3], [-0.3, 0.25]]), rel=0.25)
    assert model["sectors"]["a"]["mean_rate"] == pytest.approx(rates[:, 0].mean(), rel=0.05)
    assert (model["last_year"], model["variables"]["gdp"]["recent"]) == (2199, [x[-1, 0], x[-2, 0]])


def test_quarters_are_averaged_and_transformed_and_a_year_without_defaults_is_floored():
    levels = [100, 104, 103, 110, 108, 115, 116, 125]
    quarters = [
        {"date": f"{2000 + at}-{month:02}-01", "index": level + month - 5.5}
        for at, level in enumerate([*levels, 999])
        for month in ((1, 4, 7, 10) if at < 8 else (1,))
    ]
    growth = 100 * np.diff(levels) / levels[:-1]
    rates = [{"year": 2001 + at, "firms": 100 * expit(-3 - 0.2 * value)} for at, value in enumerate(growth.tolist())]
    floor, rates[-1]["firms"] = rates[-1]["firms"] / 100, 0
    request = {"records": rates, "sectors": ["firms"], "unit": "percent", "zero_rate": floor, "lags": 0}
    request |= {"macro_data": {"records": quarters}, "macro_time": "date"}
    finished = run("estimation/macro", request | {"variables": [{"column": "index", "transform": "growth"}]})
    assert [term["estimate"] for term in finished.result_json["sectors"]["firms"]["coefficients"]] == pytest.approx(
        [-3, -0.2]
    )
    assert {"incomplete_year", "zero_rate", "few_years"} <= warning_codes(finished)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda at, row: row | {"gdp_growth": 1}, "no_variation"),
        (lambda at, row: row | {"industry": 0}, "no_variation"),
        (lambda at, row: row | {"industry": 4.4}, "out_of_range"),
        (lambda at, row: row | {"year": 2000}, "repeated_time"),
        (lambda at, row: row | {"industry": None if at > 3 else 0.01}, "too_few_years"),
    ],
)
def test_a_history_that_cannot_be_fitted_is_rejected(change, code):
    records = [change(at, row) for at, row in enumerate(MACRO_FIT.example["records"])]
    assert problems_of(run, "estimation/macro", MACRO_FIT.example | {"records": records})[0].code == code


def test_a_fit_that_explains_nothing_or_misses_the_mean_warns():
    assert not run("estimation/macro", MACRO_FIT.example).warnings
    records = [row | {"industry": 0.02 * (at % 4 > 0)} for at, row in enumerate(MACRO_FIT.example["records"])]
    finished = run("estimation/macro", MACRO_FIT.example | {"records": records, "zero_rate": 1e-5})
    assert {"mean_missed", "not_significant"} <= warning_codes(finished)

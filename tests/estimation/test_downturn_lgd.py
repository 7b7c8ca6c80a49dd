import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate
from scipy.special import betaincc, betaincinv, ndtr, ndtri

from tests.estimation.helpers import notices
from tests.support import cases, check_case, problems_of, run


def downturn(*exposures, **parameters):
    return run("estimation/downturn-lgd", {"exposures": [{"ead": 100, **each} for each in exposures], **parameters})


def one(pd, lgd, deviation, **parameters):
    return downturn({"pd": pd, "lgd": lgd, "lgd_sd": deviation}, **parameters).tables["rows"]["downturn_lgd"][0]


@cases("estimation/downturn-lgd")
def test_reference_case(case):
    check_case(case)


@pytest.mark.parametrize(
    ("pd", "lgd", "capital"),
    [
        (0.002, 0.45, (2.40, 2.62, 2.85)),
        (0.01, 0.45, (5.86, 6.56, 7.28)),
        (0.05, 0.45, (10.55, 12.18, 13.84)),
        (0.3, 0.45, (18.89, 25.31, 31.78)),
        (0.9, 0.45, (4.23, 18.92, 33.46)),
        (0.01, 0.15, (1.95, 2.74, 3.45)),
        (0.01, 0.85, (11.07, 11.57, 11.73)),
    ],
)
def test_selementovas_tables_2_and_3(pd, lgd, capital):
    rows = downturn(*({"pd": pd, "lgd": lgd, "lgd_sd": math.sqrt(each)} for each in (0, 0.022, 0.1))).tables["rows"]
    assert rows["capital"].to_list() == pytest.approx(capital, abs=0.005)
    assert rows["capital_at_mean_lgd"].to_list() == pytest.approx([capital[0]] * 3, abs=0.005)


def test_a_simulation_of_the_model_agrees():
    returns = -math.sqrt(0.3) * ndtri(0.99) + math.sqrt(0.7) * np.random.default_rng(7).normal(size=200_000)
    lgds = betaincinv(2, 3, 1 - ndtr(returns[ndtr(returns) < 0.05]) / 0.05)
    found = one(0.05, 0.4, 0.2, asset_correlation=0.3, confidence=0.99)
    assert found == pytest.approx(lgds.mean(), abs=3 * lgds.std() / math.sqrt(lgds.size))


@given(st.floats(1e-5, 0.99), st.floats(0.01, 0.99), st.floats(0.02, 0.99), st.floats(0, 0.5))
def test_the_fixed_rule_agrees_with_adaptive_quadrature(pd, lgd, spread, correlation):
    size = 1 / spread**2 - 1

    def stressed(rate):
        return ndtr((ndtri(rate) + math.sqrt(correlation) * ndtri(0.999)) / math.sqrt(1 - correlation))

    def exceeds(level):
        return stressed(pd * betaincc(lgd * size, (1 - lgd) * size, level)) / stressed(pd)

    expected = integrate.quad(exceeds, 0, 1, points=[lgd], limit=200, epsabs=1e-9)[0]
    found = one(pd, lgd, spread * math.sqrt(lgd * (1 - lgd)), asset_correlation=correlation)
    assert found == pytest.approx(expected, abs=1e-6)
    assert found >= lgd - 1e-6


def test_totals_and_groups_leave_defaulted_rows_out():
    rows = [{"pd": pd, "lgd": 0.45, "lgd_sd": 0.2, "desk": desk} for pd, desk in ((0.01, "a"), (1, "b"), (0, "a"))]
    finished = downturn(*rows, group_by=["desk"])
    first, second = finished.result_json["groups"]
    assert (finished.result_json["ead"], finished.result_json["capital"]) == (
        200,
        finished.tables["rows"]["capital"][0],
    )
    assert (first["capital"], second["downturn_lgd"]) == (finished.result_json["capital"], None)
    assert notices(finished)["defaulted"].rows == (2,)


def test_a_deviation_is_needed_and_must_be_possible():
    assert problems_of(downturn, {"pd": 0.01, "lgd": 0.45})[0].column == "lgd_sd"
    assert problems_of(downturn, {"pd": 0.01, "lgd": 0.05, "lgd_sd": 0.3})[0].code == "out_of_range"
    assert one(0.01, 0.5, 0.5, asset_correlation=0) == pytest.approx(0.5)


def test_a_defaulted_row_needs_no_deviation():
    finished = downturn({"pd": 0.01, "lgd": 0.45, "lgd_sd": 0.2}, {"defaulted": True, "lgd": 0.6})
    assert finished.tables["rows"].select("lgd_sd", "downturn_lgd").row(1) == (None, 0.6)
    assert finished.result_json["ead"] == 100

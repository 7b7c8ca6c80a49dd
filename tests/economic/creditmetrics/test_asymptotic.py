"""The asymptotic method against closed forms and the exact method. Pykhtin's table is among the cases."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from tests.economic.creditmetrics.helpers import TWO_SECTORS, bonds, creditmetrics, loans
from tests.support import problems_of, warning_codes


def test_one_factor_gives_vasicek_and_the_granularity_adjustment():
    """The adjustment for equal loans is Martin and Wilde's closed form."""
    count, pd, rho, z = 500, 0.01, 0.2, ndtri(0.999)
    exposures = [{"ead": 1, "lgd": 1, "pd": pd, "loading": np.sqrt(rho)}] * count
    parts = creditmetrics(exposures, method="asymptotic").result_json["measures"][0]["var_parts"]
    x = (ndtri(pd) + np.sqrt(rho) * z) / np.sqrt(1 - rho)
    rate = ndtr(x)
    adjustment = (rate * (1 - rate) / stats.norm.pdf(x) * (z * np.sqrt((1 - rho) / rho) - x) + 2 * rate - 1) / 2
    expected = {"one_factor": count * rate, "multi_factor_adjustment": 0, "granularity_adjustment": adjustment}
    assert parts == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("exposures", "mode"), [(loans(3, lgd_sd=0.2)[:2], "default"), (bonds(5), "migration")])
def test_the_standard_deviation_and_its_split_are_exact(exposures, mode):
    asked = {"mode": mode, "correlation": TWO_SECTORS, "contributions": 0.999}
    ours, exact = (creditmetrics(exposures, method=method, **asked) for method in ("asymptotic", "exact"))
    assert ours.tables["rows"]["sd_contribution"].to_numpy() == pytest.approx(exact.tables["rows"]["sd_contribution"])
    assert "asymptotic_rough" in warning_codes(ours)


@pytest.mark.parametrize(("exposures", "mode"), [(loans(1200), "default"), (bonds(1200), "migration")])
def test_it_is_near_the_simulation_on_a_large_portfolio(exposures, mode):
    asked = {"mode": mode, "correlation": TWO_SECTORS, "scenarios": 20_000}
    ours, simulated = (creditmetrics(exposures, method=method, **asked) for method in ("asymptotic", "simulation"))
    for name in ("var", "es"):
        assert ours.result_json["measures"][0][name] == pytest.approx(
            simulated.result_json["measures"][0][name], rel=0.025
        )
    loss, probability = ours.tables["distribution"].to_numpy().T
    assert probability[loss > ours.result_json["measures"][0]["var"]].sum() == pytest.approx(0.001, rel=0.06)


def test_a_contribution_is_the_slope_of_var():
    exposures, asked = loans(200, sector="A"), {"method": "asymptotic", "correlation": TWO_SECTORS}
    base = creditmetrics(exposures, contributions=0.999, **asked)
    larger = creditmetrics([exposures[0] | {"ead": exposures[0]["ead"] * 1.0001}, *exposures[1:]], **asked)
    for name in ("var", "es"):
        slope = (larger.result_json["measures"][0][name] - base.result_json["measures"][0][name]) / 0.0001
        assert base.tables["rows"][f"{name}_contribution"][0] == pytest.approx(slope, rel=1e-3)


def test_a_portfolio_with_no_common_factor_is_rejected():
    assert problems_of(creditmetrics, loans(50, loading=0), method="asymptotic")[0].code == "no_common_factor"
